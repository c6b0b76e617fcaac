"""The `opcua` source: raw history reads (OPC UA part 11)."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC
from functools import partial
from typing import Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, SecretStr, model_validator

from estimators.errors import InputError
from sensors.signals.samples import Trace
from sensors.signals.timebase import SECOND_NS, to_datetime, to_ns
from sensors.sources.contract import SourceContext
from sensors.sources.exports.reading import Reading
from sensors.sources.servers.connecting import Unreachable, needs_extra, retrying, without_secrets
from sensors.sources.servers.history import Pager, ServerSettings, one_a_time, tag_pager

ResultT = TypeVar("ResultT")
_PASSING = (
    "Timeout",
    "Session",
    "SecureChannel",
    "Connection",
    "Communication",
    "Shutdown",
    "TooMany",
    "NotConnected",
    "Busy",
)
_ADVICE = {
    "User": "Check user and password",
    "Identity": "Check user and password",
    "Security": "Check security and the certificates",
    "Certificate": "Check the certificates",
    "Node": "Check the node's id",
}


class OpcUaSettings(ServerSettings):
    nodes: dict[str, str] = Field(default_factory=dict)
    user: str | None = None
    password: SecretStr | None = None
    security: Literal["None", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "None"
    certificate: str | None = None
    private_key: str | None = None
    server_certificate: str | None = None
    application_uri: str = "urn:plantwatch:client"
    accept_uncertain: bool = False

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.url.get_secret_value().startswith("opc.tcp://"):
            raise InputError("url must be written as opc.tcp://host:4840.")
        files = [self.certificate, self.private_key, self.server_certificate]
        if not all(files) if self.security != "None" else any(files):
            raise InputError(
                "security, certificate, private_key and server_certificate go together. Set all four or none."
            )
        return self

    def interpretation(self, context: SourceContext) -> dict[str, Any]:
        return {"kind": self.kind, "accept_uncertain": self.accept_uncertain}

    @contextmanager
    def connect(self, context: SourceContext, reading: Reading) -> Iterator[dict[str, Pager]]:
        needs_extra("asyncua", "opcua")
        logging.getLogger("asyncua").addHandler(logging.NullHandler())
        logging.getLogger("asyncua").propagate = False
        nodes = self.nodes | {tag: tag for tag in self.tags or ()} or {tag: tag for tag in self.wanted_tags(context)}
        with asyncio.Runner() as runner:
            session = _Session(self, context, runner)
            try:
                for tag, node in nodes.items():
                    session.ask(f"{tag} ({node})", partial(session.check_node, node))
                yield {
                    f"{tag} ({node})": tag_pager(tag, partial(session.fetch, tag, node)) for tag, node in nodes.items()
                }
            finally:
                runner.run(session.close())


class _Session:
    def __init__(self, settings: OpcUaSettings, context: SourceContext, runner: asyncio.Runner) -> None:
        self._settings, self._folder, self._runner = settings, context.folder, runner
        self._client: Any = None

    async def _open(self) -> None:
        from asyncua import Client
        from asyncua.crypto import security_policies

        settings = self._settings
        self._client = client = Client(
            settings.url.get_secret_value(), timeout=settings.timeout_ns / SECOND_NS, watchdog_intervall=3600
        )
        client.application_uri, client.name = settings.application_uri, "plantwatch"
        if settings.user:
            client.set_user(settings.user)
            client.set_password(settings.password.get_secret_value() if settings.password else "")
        if settings.security != "None":
            own, key, theirs = (
                str(self._folder / str(name))
                for name in (settings.certificate, settings.private_key, settings.server_certificate)
            )
            try:
                policy = getattr(security_policies, f"SecurityPolicy{settings.security}")
                await client.set_security(policy, own, key, server_certificate=theirs)
            except (OSError, ValueError) as error:
                raise InputError(f"The certificates cannot be loaded: {error}. Give .pem or .der files.") from None
        await client.connect()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 5)

    def ask(self, subject: str, question: Callable[[], Awaitable[ResultT]]) -> ResultT:
        from asyncua import ua

        async def once() -> ResultT:
            about = "The server"
            try:
                if self._client is None:
                    await self._open()
                about = subject
                return await question()
            except (ua.UaError, OSError, EOFError) as error:
                await self.close()
                name, password = type(error).__name__, self._settings.password
                cause = without_secrets(str(error) or name, [password.get_secret_value() if password else None])
                if isinstance(error, ua.UaError) and not any(word in name for word in _PASSING):
                    advice = next((text for word, text in _ADVICE.items() if word in name), "Check the settings")
                    raise InputError(f"{about}: {cause}. {advice}.") from None
                raise Unreachable(
                    f"The server cannot be reached: {cause}. Check url, the server and the certificates."
                ) from None

        return retrying(lambda: self._runner.run(once()))

    async def check_node(self, node: str) -> None:
        """Some servers answer a history read of an unknown node with no values and no error."""
        await self._client.get_node(node).read_browse_name()

    def fetch(self, tag: str, node: str, from_ns: int, until_ns: int) -> tuple[Trace, bool]:
        values, has_more = self.ask(f"{tag} ({node})", partial(self._read_page, node, from_ns, until_ns))
        # The top two bits of a status are its severity, and a good one may have others set.
        worst = 1 if self._settings.accept_uncertain else 0
        times_ns, numbers = [], []
        for value in values:
            if stamp := value.SourceTimestamp or value.ServerTimestamp:
                number, status = (
                    value.Value.Value if value.Value else None,
                    value.StatusCode.value if value.StatusCode else 0,
                )
                times_ns.append(to_ns(stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC), ZoneInfo("UTC")))
                numbers.append(number if isinstance(number, int | float) and status >> 30 <= worst else np.nan)
        finite = np.nan_to_num(np.array(numbers, float), nan=np.nan, posinf=np.nan, neginf=np.nan)
        return one_a_time(np.array(times_ns, np.int64), finite), has_more

    async def _read_page(self, node: str, from_ns: int, until_ns: int) -> tuple[list[Any], bool]:
        from asyncua import ua

        page, values, point = self._settings.page, list[Any](), None
        details = ua.ReadRawModifiedDetails(False, to_datetime(from_ns), to_datetime(until_ns), page, False)

        async def read(*, release: bool) -> Any:
            wanted = ua.HistoryReadValueId(NodeId=ua.NodeId.from_string(node), ContinuationPoint=point)
            asked = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, release, [wanted])
            return (await self._client.uaclient.history_read(asked))[0]

        # A server may give fewer values than were asked for, even none, with a point to continue from.
        for _ in range(1000):
            result = await read(release=False)
            if result.StatusCode.value >> 31:
                result.StatusCode.check()
            values += getattr(result.HistoryData, "DataValues", None) or []
            point = result.ContinuationPoint
            if not point or len(values) >= 2:
                break
        if point:
            await read(release=True)
        return values, bool(point) or len(values) >= page
