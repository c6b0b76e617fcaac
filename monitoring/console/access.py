"""Who may see and act: sessions, slowed logins, and the checks that every request passes."""

import base64
import hashlib
import hmac
import secrets
import threading
import time
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from monitoring.console.passwords import is_password
from monitoring.console.settings import ConsoleSettings, is_loopback

COOKIE = "plantwatch_session"
# A session lasts for as long as its page is open and refreshing, and this long after.
_IDLE_S = 12 * 3600
_FREE_FAILURES, _LONGEST_WAIT_S, _FORGOTTEN_S = 2, 60, 900
_MOST_REMEMBERED = 10_000
_MOST_BODY_BYTES, _MOST_QUERY_BYTES = 65_536, 4096


@dataclass(frozen=True)
class Visitor:
    """`token` goes into each form, and shows that the form came from the console."""

    name: str
    may_act: bool
    token: str


class LoginNeeded(Exception):
    pass


class Gate:
    def __init__(self, settings: ConsoleSettings) -> None:
        self.settings, self._lock, self._hashing = settings, threading.Lock(), threading.Semaphore(2)
        self._local = Visitor("console", True, secrets.token_urlsafe())
        self._sessions: dict[str, tuple[Visitor, float]] = {}
        self._failures: dict[str, tuple[int, float]] = {}
        self._secret = secrets.token_bytes()

    def check_request(self, request: Request) -> None:
        headers = request.headers
        if len(request.scope["query_string"]) + len(request.scope["path"]) > _MOST_QUERY_BYTES:
            raise HTTPException(414, f"The address is past the limit of {_MOST_QUERY_BYTES:,} bytes.")
        # Another site can point its own name at loopback, and would then count as the console itself.
        if not self.settings.users and not is_loopback(request.url.hostname or ""):
            raise HTTPException(403, "With no login, the console answers only as localhost or 127.0.0.1.")
        if request.method in ("GET", "HEAD"):
            return
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal() or int(length) > _MOST_BODY_BYTES:
            raise HTTPException(413, f"A request must state its length, and the limit is {_MOST_BODY_BYTES:,} bytes.")
        own, origin = (headers.get("host"), urlsplit(self.settings.address).netloc), headers.get("origin")
        is_foreign = headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        if is_foreign or (origin is not None and origin.partition("://")[2] not in own):
            raise HTTPException(403, "This request came from another site, and was refused.")

    def visitor(self, request: Request) -> Visitor:
        """By the session's cookie, or by HTTP Basic for programs."""
        if not self.settings.users:
            return self._local
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "basic":
            return self._resume(request.cookies.get(COOKIE, ""))
        # Hashing is slow on purpose, so a program that has passed once is remembered.
        key = hmac.new(self._secret, encoded.encode(), hashlib.sha256).hexdigest()
        try:
            return self._resume(key)
        except LoginNeeded:
            try:
                name, _, password = base64.b64decode(encoded).decode().partition(":")
            except ValueError:
                raise LoginNeeded from None
            return self._resume(self.log_in(request, name, password, key))

    def _resume(self, key: str) -> Visitor:
        with self._lock:
            visitor, seen_s = self._sessions.get(key, (None, 0))
            if visitor is None or time.monotonic() - seen_s > _IDLE_S:
                raise LoginNeeded
            self._sessions[key] = visitor, time.monotonic()
            return visitor

    def log_in(self, request: Request, name: str, password: str, key: str | None = None) -> str:
        """Gives the session's key.

        Each failure from an address, or for a name, doubles the wait before the next try.
        """
        counted = [f"from {request.client.host if request.client else ''}", f"as {name[:200]}"]
        with self._lock:
            now_s = time.monotonic()
            self._failures = {
                who: (count, at_s) for who, (count, at_s) in self._failures.items() if now_s - at_s < _FORGOTTEN_S
            }
            before = [self._failures.get(who, (0, now_s)) for who in counted]
            wait_s = max(at_s + _wait_s(count) - now_s for count, at_s in before)
            if wait_s > 0:
                seconds = str(int(wait_s) + 1)
                raise HTTPException(429, f"Too many failed logins. Try again in {seconds} s.", {"Retry-After": seconds})
            # It counts as failed until it has passed, so that tries made side by side are slowed too.
            self._failures |= {who: (count + 1, now_s) for who, (count, _) in zip(counted, before, strict=True)}
        user = self.settings.users.get(name)
        with self._hashing:
            if not is_password(password, user.password_hash if user else None) or user is None:
                raise LoginNeeded
        with self._lock:
            # Passing as one user does not wipe out guesses at another from the same address.
            self._failures |= {counted[0]: before[0], counted[1]: (0, now_s)}
            self._sessions = dict(sorted(self._sessions.items(), key=lambda item: item[1][1])[-_MOST_REMEMBERED:])
            key = key or secrets.token_urlsafe()
            self._sessions[key] = Visitor(name, user.role == "operator", secrets.token_urlsafe()), now_s
            return key

    def log_out(self, request: Request) -> None:
        with self._lock:
            self._sessions.pop(request.cookies.get(COOKIE, ""), None)


def _wait_s(failures: int) -> float:
    return 0 if failures <= _FREE_FAILURES else min(2.0 ** min(failures - _FREE_FAILURES, 10), _LONGEST_WAIT_S)


def check_may_act(visitor: Visitor, token: str | None = None) -> None:
    """`token` is a form's. The JSON interface needs none, since no form of another site can send JSON."""
    if not visitor.may_act:
        raise HTTPException(403, f"{visitor.name} is a viewer and cannot act. Log in as an operator.")
    if token is not None and not hmac.compare_digest(token.encode(), visitor.token.encode()):
        raise HTTPException(403, "This form is out of date, and nothing was changed. Load the page again.")
