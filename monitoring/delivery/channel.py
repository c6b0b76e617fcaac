"""A way to reach people, through Apprise. Its URL is a secret and appears in no log, message or store."""

import logging
from typing import TYPE_CHECKING

from pydantic import SecretStr, field_validator

from estimators.errors import InputError
from monitoring.contract import PRIORITY_RANK, Priority
from monitoring.delivery.messages import Message
from sensors.settings import Settings

if TYPE_CHECKING:
    import apprise

_NOTIFY_TYPE = {"low": "info", "medium": "warning", "high": "failure", None: "success"}


def _notifier(url: str) -> "apprise.Apprise | None":
    import apprise

    # Its log lines quote hosts, paths and replies, any of which can hold the secret.
    logging.getLogger("apprise").propagate = False
    notifier = apprise.Apprise(asset=apprise.AppriseAsset(app_id="plantwatch", app_desc="plantwatch", async_mode=False))
    return notifier if notifier.add(url) else None


class Channel(Settings):
    url: SecretStr
    min_priority: Priority = "low"
    send_cleared: bool = False
    send_suggestions: bool = True

    @field_validator("url")
    @classmethod
    def _is_valid(cls, url: SecretStr) -> SecretStr:
        if _notifier(url.get_secret_value()) is None:
            raise InputError("This is no URL that Apprise can send to. Write it as mailto://... or json://host/path.")
        return url

    def wants(self, priority: str, event: str) -> bool:
        return PRIORITY_RANK[priority] >= PRIORITY_RANK[self.min_priority] and (event == "raised" or self.send_cleared)

    def send(self, message: Message) -> bool:
        notifier = _notifier(self.url.get_secret_value())
        kind = _NOTIFY_TYPE[message.priority]
        return notifier is not None and bool(
            notifier.notify(message.body, message.title, notify_type=kind, body_format="text")
        )
