"""The `piwebapi` source: recorded values of PI points and AF attributes."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self
from urllib.parse import quote, urlsplit

import numpy as np
import pandas as pd
from pydantic import SecretStr, model_validator

from estimators.errors import InputError
from sensors.signals.samples import Trace
from sensors.signals.timebase import SECOND_NS, iso_utc
from sensors.sources.contract import SourceContext
from sensors.sources.exports.reading import Reading, TagCounts
from sensors.sources.servers.connecting import Unreachable, retrying, without_secrets
from sensors.sources.servers.history import Pager, ServerSettings, one_a_time, tag_pager

if TYPE_CHECKING:
    import httpx


class PiWebApiSettings(ServerSettings):
    meaning: ClassVar = {"server", "accept_questionable"}

    server: str | None = None
    user: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    ca_certificate: str | None = None
    accept_questionable: bool = False

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        parts = urlsplit(self.url.get_secret_value())
        if not parts.hostname or not (
            parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in ("127.0.0.1", "localhost"))
        ):
            raise InputError("url must be written as https://host/piwebapi.")
        return self

    @contextmanager
    def connect(self, context: SourceContext, reading: Reading) -> Iterator[dict[str, Pager]]:
        import httpx

        try:
            trust = ssl.create_default_context(cafile=self.ca_certificate and context.folder / self.ca_certificate)
        except OSError as error:
            raise InputError(f"ca_certificate cannot be loaded ({error.strerror}). Give a PEM file.") from None
        with httpx.Client(
            base_url=self.url.get_secret_value(),
            auth=(self.user, self.password.get_secret_value() if self.password else "") if self.user else None,
            headers={"Authorization": f"Bearer {self.token.get_secret_value().strip()}"} if self.token else None,
            verify=trust,
            timeout=self.timeout_ns / SECOND_NS,
            trust_env=False,
        ) as client:
            tags = self.wanted_tags(context)
            yield {
                tag: tag_pager(tag, partial(self._fetch, client, tag, self._web_id(client, tag, reading)))
                for tag in tags
            }

    def _web_id(self, client: "httpx.Client", tag: str, reading: Reading) -> str:
        if not tag.startswith("\\\\") and not self.server:
            raise InputError("server: Give the name of the PI Data Archive, or write each tag as its full path.")
        path = tag if tag.startswith("\\\\") else f"\\\\{self.server}\\{tag}"
        found = self._get(client, tag, "attributes" if "|" in path else "points", {"path": path}, "WebId")
        reading.tags.setdefault(tag, TagCounts()).unit = str(found.get("EngineeringUnits") or "")
        return str(found["WebId"])

    def _get(
        self, client: "httpx.Client", tag: str, route: str, parameters: dict[str, Any], key: str
    ) -> dict[str, Any]:
        import httpx

        secrets = [secret.get_secret_value() for secret in (self.password, self.token) if secret]

        def once() -> dict[str, Any]:
            try:
                response = client.get(route, params=parameters)
            except httpx.HTTPError as error:
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise InputError(
                        "The server's certificate is not trusted. Give its authority's as ca_certificate."
                    ) from None
                raise Unreachable(
                    f"The server cannot be reached: {without_secrets(str(error), secrets)}. Check url."
                ) from None
            try:
                content = dict(response.json())
            except (ValueError, TypeError):
                content = {}
            # A failure in the middle of a reply comes with status 200, and the values after it are missing.
            errors = content.get("Errors") or next(
                (item["Errors"] for item in content.get("Items") or () if item.get("Errors")), None
            )
            status = response.status_code
            if status == 200 and not errors and key in content:
                return content
            said = without_secrets(str(errors or response.reason_phrase), secrets)
            if status in (401, 403):
                raise InputError(
                    f"{tag}: The server refused access (status {status}). Check user and password, or token."
                )
            if status == 404:
                raise InputError(f"{tag}: The server does not find it ({said}). Check the tag, server and url.")
            if status == 429:
                asked = response.headers.get("retry-after", "")
                raise Unreachable(
                    "The server's rate limit is still reached. Read fewer tags.",
                    float(asked) if asked.isdecimal() else 1,
                )
            passes = status >= 500 or (status == 200 and errors)
            raise (Unreachable if passes else InputError)(
                f"{tag}: The server answered {status}: {said}. Check url and the server."
            )

        return retrying(once)

    def _fetch(self, client: "httpx.Client", tag: str, web_id: str, from_ns: int, until_ns: int) -> tuple[Trace, bool]:
        span = {
            "startTime": iso_utc(from_ns),
            "endTime": iso_utc(until_ns),
            "boundaryType": "Inside",
            "maxCount": self.page,
        }
        items = self._get(client, tag, f"streams/{quote(web_id, safe='')}/recorded", span, "Items")["Items"]
        time_ns = pd.to_datetime([item["Timestamp"] for item in items], utc=True, format="ISO8601").as_unit("ns").asi8
        return one_a_time(time_ns, np.array([self._number(item) for item in items], float)), len(items) >= self.page

    def _number(self, item: dict[str, Any]) -> float:
        """A digital state is its number, unless it is one of the system's, such as "I/O Timeout"."""
        value = item.get("Value")
        if isinstance(value, dict):
            value = None if value.get("IsSystem") else value.get("Value")
        is_good = item.get("Good", True) and (self.accept_questionable or not item.get("Questionable"))
        return float(value) if is_good and isinstance(value, int | float) and np.isfinite(value) else np.nan
