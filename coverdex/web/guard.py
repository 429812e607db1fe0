"""What every request must pass before the application sees it, and before its body is read."""

import asyncio
import hashlib
import hmac
import ipaddress
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

COOKIE = "coverdex_session"
IS_HEAD = "coverdex.is_head"
"""True in the scope of a HEAD request, which the routes see as a GET. The server drops the body."""
_HEADERS = {
    "Cache-Control": "no-cache",  # or a browser keeps a 410 for ever, and the page of an earlier release for days
    "Content-Security-Policy": "default-src 'self'; media-src 'self' blob:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_WRITING = "/api/decisions"
_COSTLY = re.compile(
    r"/api/(query|compare|segment|scan|groups|works|duplicates|disagreements|review|reports/.*|tracks/.*/(wav|work))"
)
"""These are admitted before their body is read. Any other is admitted when it asks for a turn to run."""


@dataclass(frozen=True)
class Policy:
    token: str | None = None
    hosts: tuple[str, ...] = ()  # besides localhost and loopback addresses
    upload_bytes: int = 200_000_000
    stall_s: float = 20  # an upload may pause this long, or lag this far behind the next rate
    slowest_bytes_per_s: int = 8000
    upload_s: float = 20 * 60
    song_s: float = 60 * 60  # of an image, which has no other way to be played
    scan_s: float = 6 * 60 * 60
    decode_s: float = 120
    scan_analysis_s: float = 900  # the time limit of a scan's child, which finds the pitch as it decodes
    decode_bytes: int = 1500 << 20
    running: int = 2  # costly requests at once
    waiting: int = 22  # and those that may wait for a turn
    groups_tracks: int = 5000  # that `coverdex groups` has not yet been run on
    allow_review: bool = False

    @property
    def session(self) -> str:
        """Stands for the token in a cookie, which is how an ``<audio>`` element can show it."""
        return hmac.new((self.token or "").encode(), b"session", hashlib.sha256).hexdigest()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_https(request: Request) -> bool:
    """Whether the browser's own connection is, which may end at a proxy. A false claim only restricts its sender."""
    headers = request.headers
    return (
        request.url.scheme == "https"
        or headers.get("origin", "").lower().startswith("https://")
        or headers.get("x-forwarded-proto", "").lower().startswith("https")
        or bool(re.search(r'(?i)\bproto="?https', headers.get("forwarded", "")))
    )


def _too_large(policy: Policy) -> HTTPException:
    return HTTPException(413, f"uploads are limited to {policy.upload_bytes / 1e6:g} MB")


class _Body:
    """Receives a request's body within the limits on its size and its speed."""

    def __init__(self, receive: Receive, policy: Policy) -> None:
        self._receive, self._policy = receive, policy
        self._bytes, self._credit_s, self._is_complete = 0, policy.stall_s, False

    async def __call__(self) -> Message:
        if self._is_complete:  # the application now listens for a disconnection
            return await self._receive()
        policy, started_s = self._policy, time.monotonic()
        try:
            async with asyncio.timeout(self._credit_s):
                message = await self._receive()
        except TimeoutError:
            raise HTTPException(408, "the upload has stalled or is too slow", {"Connection": "close"}) from None
        size, self._is_complete = len(message.get("body", b"")), not message.get("more_body")
        self._bytes += size
        gained_s = size / policy.slowest_bytes_per_s - (time.monotonic() - started_s)
        self._credit_s = min(self._credit_s + gained_s, policy.stall_s)
        if self._bytes > policy.upload_bytes:
            raise _too_large(policy)
        return message


@dataclass(eq=False)
class _Ticket:
    depth: int = 0  # of nested ``with`` statements


_ticket = ContextVar[_Ticket]("ticket")


class Slots:
    """``with slots:`` waits for a turn to run. It first admits the request, or answers 503 if too many are."""

    def __init__(self, running: int, waiting: int) -> None:
        self._turns, self._places = threading.Semaphore(running), running + waiting
        self._admitted, self._lock = set[_Ticket](), threading.Lock()

    def running(self) -> int:
        return sum(ticket.depth > 0 for ticket in self._admitted.copy())

    def waiting(self) -> int:
        return sum(ticket.depth == 0 for ticket in self._admitted.copy())

    @contextmanager
    def request(self) -> Iterator[None]:
        token = _ticket.set(_Ticket())
        try:
            yield
        finally:
            self.leave()
            _ticket.reset(token)

    def admit(self) -> None:
        with self._lock:
            if len(self._admitted - {_ticket.get()}) >= self._places:
                raise HTTPException(503, "the service is busy; try again shortly", {"Retry-After": "5"})
            self._admitted.add(_ticket.get())

    def leave(self) -> None:
        """Give up the request's place, if it has one."""
        self._admitted.discard(_ticket.get())

    def __enter__(self) -> None:
        self.admit()
        if not (ticket := _ticket.get()).depth:
            self._turns.acquire()
        ticket.depth += 1

    def __exit__(self, *_: object) -> None:
        ticket = _ticket.get()
        ticket.depth -= 1
        if not ticket.depth:
            self._turns.release()


class Guard:
    def __init__(self, app: ASGIApp, policy: Policy, slots: Slots) -> None:
        self._app, self._policy, self._slots = app, policy, slots

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if scope["method"] == "HEAD":
            scope = {**scope, "method": "GET", IS_HEAD: True}
        costly = bool(_COSTLY.fullmatch(scope["path"]))

        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
                self._slots.leave()  # a paused player may take hours over the rest
            await send(message)

        with self._slots.request():
            try:
                if refusal := self._refusal(Request(scope), costly):
                    raise refusal
                if costly:
                    self._slots.admit()
            except HTTPException as error:
                answer = JSONResponse({"detail": error.detail}, error.status_code, error.headers)
                return await answer(scope, receive, stamped)
            await self._app(scope, _Body(receive, self._policy), stamped)

    def _refusal(self, request: Request, costly: bool) -> HTTPException | None:
        host, length = request.headers.get("host", "").lower(), request.headers.get("content-length", "")
        if not self._is_ours(host):
            return HTTPException(400, "this service does not answer to that host name; see --allow-host")
        origin = request.headers.get("origin", f"//{host}").lower()
        path, site = request.scope["path"], request.headers.get("sec-fetch-site", "none")
        is_foreign = site not in ("none", "same-origin") if path == _WRITING else costly and site == "cross-site"
        if origin.partition("//")[2] != host or is_foreign:
            return HTTPException(403, "requests from other sites' pages are refused")
        if path.startswith(("/api/", "/metrics")) and path != "/api/health" and not self._is_authorised(request):
            return HTTPException(401, "send the token as `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
        if path == _WRITING and not self._policy.allow_review:
            return HTTPException(403, "this service is read-only; start it with --allow-review to record decisions")
        if length.isdecimal() and int(length) > self._policy.upload_bytes:
            return _too_large(self._policy)
        return None

    def _is_ours(self, host: str) -> bool:
        """A hostile page can point its own name at us, but not an address. So with a token any address will do."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if not re.fullmatch(r"[\w.:\[\]-]+", host):
                return False
            return (
                is_loopback(name)
                or name in self._policy.hosts
                or bool(self._policy.token and ipaddress.ip_address(name))
            )
        except ValueError:
            return False

    def _is_authorised(self, request: Request) -> bool:
        if not self._policy.token:
            return True
        scheme, _, sent = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return hmac.compare_digest(sent.encode(), self._policy.token.encode())
        return hmac.compare_digest(request.cookies.get(COOKIE, "").encode(), self._policy.session.encode())
