"""A way to reach people, through Apprise. Its URL is a secret and appears in no log, message or store."""

import logging
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from pydantic import BeforeValidator, Field, SecretStr, field_validator

from estimators.errors import InputError
from monitoring.contract import PRIORITY_RANK, Priority
from monitoring.delivery.messages import Message
from monitoring.store.events import Alarm
from sensors.common.settings import Names, PositiveDurationNs, Settings

Kind = Literal["alarm", "suggestion", "health"]
_LONGEST_SEND_S = 120
_NOTIFY_TYPE = {"low": "info", "medium": "warning", "high": "failure", None: "success"}
# Apprise's log lines quote hosts, paths and replies, any of which can hold the secret. Only their gist is passed on.
_CAUSES = {
    r"authentic|credential|password|not authori[sz]ed|\b(401|403|535)\b": "It refused the user name, password or token",
    r"certificate|\bssl\b|\btls\b": "A secure connection could not be made",
    r"timed? ?out": "It did not answer in time",
    r"resol|getaddrinfo|name or service": "Its host name is not known",
    r"refused|unreachable|connection ?error|could not connect": "It could not be reached",
}


def names_match(pattern: str, name: str) -> bool:
    return pattern == name or fnmatchcase(name, pattern)


def _service(url: str) -> Any:
    import apprise

    logging.getLogger("apprise").propagate = False
    asset = apprise.AppriseAsset(app_id="plantwatch", app_desc="plantwatch", async_mode=False)
    try:
        return apprise.Apprise.instantiate(url.strip(), asset=asset, suppress_exceptions=True)
    except (ValueError, TypeError):
        return None


def _gist(complaints: str, url: str) -> str:
    for part in re.findall(r"[^:/@?&=]{4,}", url):
        complaints = complaints.replace(part, "").replace(unquote(part), "")
    status = re.search(r"error=([45]\d\d)\b", complaints)
    causes = [cause for pattern, cause in _CAUSES.items() if re.search(pattern, complaints, re.IGNORECASE)]
    return (causes[0] if causes else "It did not accept the message") + (f" (status {status[1]})." if status else ".")


class Channel(Settings):
    url: SecretStr = Field(max_length=8000)
    min_priority: Priority = "low"
    monitors: Names | None = None
    kinds: Annotated[
        tuple[Kind, ...],
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
        Field(min_length=1),
    ] = ("alarm", "suggestion", "health")
    send_cleared: bool = False
    repeat_ns: PositiveDurationNs | None = Field(None, alias="repeat")
    escalate_ns: PositiveDurationNs | None = Field(None, alias="escalate_after")

    @field_validator("url")
    @classmethod
    def _is_valid(cls, url: SecretStr) -> SecretStr:
        if re.search(r"[\s,][\w+]+://", url.get_secret_value()):
            raise InputError("This holds several URLs. Give each a [notify] table, so that each is retried on its own.")
        if _service(url.get_secret_value()) is None:
            raise InputError("This is no URL that Apprise can send to. Write it as mailto://... or json://host/path.")
        return url

    def hears(self, kind: str, monitor: str) -> bool:
        return kind in self.kinds and any(names_match(pattern, monitor) for pattern in self.monitors or ("*",))

    def wants(self, alarm: Alarm) -> bool:
        is_grave = PRIORITY_RANK[alarm.priority] >= PRIORITY_RANK[self.min_priority]
        return is_grave and self.hears("health" if alarm.kind == "health" else "alarm", alarm.monitor)

    def send(self, message: Message, key: str, picture: Callable[[], bytes | None] = lambda: None) -> str | None:
        """Gives the reason if it fails. `key` is the message's id, and only mail asks for the PNG `picture`."""
        import apprise
        from apprise.attachment.memory import AttachMemory

        service, attached = _service(self.url.get_secret_value()), None
        is_mail = type(service).__name__ == "NotifyEmail"
        if isinstance(getattr(service, "headers", None), dict):
            service.headers["X-Plantwatch-Id"] = key
        if type(service).__name__ == "NotifyMQTT":
            # At the lowest quality of service, a broker that has gone away is reported as success.
            service.qos = max(service.qos, 1)
        if is_mail and (png := picture()):
            attached = AttachMemory(content=png, name="evidence.png", mimetype="image/png")
        notifier, body = apprise.Apprise(asset=service.asset), f"{message.body}\nMessage id: {key}"
        notifier.add(service)
        kind = _NOTIFY_TYPE[message.priority]
        with notifier.notify(body, message.title, kind, "text", attach=attached, timeout=_LONGEST_SEND_S) as result:
            return (
                None
                if result
                else _gist(" ".join(entry.message for entry in result.logs()), self.url.get_secret_value())
            )
