"""The `[console]` table of the plant file."""

import ipaddress
import socket
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from estimators.errors import InputError
from monitoring.console.passwords import check_hash
from sensors.common.settings import Settings


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class User(Settings):
    password_hash: Annotated[str, AfterValidator(check_hash)] = Field(repr=False)
    role: Literal["viewer", "operator"] = "viewer"


class ConsoleSettings(Settings):
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8765, ge=0, le=65_535)
    url: str | None = None
    certificate: str | None = None
    private_key: str | None = None
    users: dict[str, User] = Field(default_factory=dict)

    @field_validator("url")
    @classmethod
    def _is_plain(cls, url: str) -> str:
        parts = urlsplit(url)
        if (
            parts.scheme not in ("http", "https")
            or not parts.hostname
            or parts.username
            or parts.path.strip("/")
            or parts.query
        ):
            raise InputError(
                'Write the address at which people reach the console, such as "https://plantwatch.works:8765".'
            )
        return f"{parts.scheme}://{parts.netloc}"

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if bool(self.certificate) != bool(self.private_key):
            raise InputError("certificate and private_key go together. Set both or neither.")
        return self

    @property
    def address(self) -> str:
        """For links in messages."""
        host = (
            socket.gethostname()
            if self.host in ("0.0.0.0", "::")
            else f"[{self.host}]"
            if ":" in self.host
            else self.host
        )
        return self.url or f"http{'s' * bool(self.certificate)}://{host}:{self.port}"

    def check_access(self) -> None:
        outside = [host for host in (self.host, urlsplit(self.address).hostname or "") if not is_loopback(host)]
        if outside and not self.users:
            raise InputError(
                f"The console would be reached at {outside[0]} with no login, "
                "and refuses to start without credentials. "
                "Add a user to the plant file; plantwatch password NAME prints the lines."
            )
