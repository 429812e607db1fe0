"""What every request must pass before the application sees it, and before its body is read."""

import hashlib
import hmac
import ipaddress
import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

COOKIE = "coverdex_session"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src 'self' blob:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_WRITING = "/api/decisions"
_COSTLY = re.compile(r"/api/(query|compare|scan|groups|review|tracks/.*/wav)")


@dataclass(frozen=True)
class Policy:
    token: str | None = None
    hosts: tuple[str, ...] = ()  # besides localhost and loopback addresses
    upload_bytes: int = 200_000_000
    upload_s: float = 20 * 60
    song_s: float = 60 * 60  # of an image, which has no other way to be played
    scan_s: float = 6 * 60 * 60
    decode_s: float = 120
    hearing_s: float = 900  # for a scan, whose pitch is found as it is decoded
    decode_bytes: int = 1500 << 20
    running: int = 2  # costly requests at once...
    admitted: int = 24  # ...and with those that wait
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


class Guard:
    def __init__(self, app: ASGIApp, policy: Policy) -> None:
        self._app, self._policy, self._admitted = app, policy, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        costly, received = bool(_COSTLY.fullmatch(scope["path"])), 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._policy.upload_bytes:
                raise self._too_large()
            return message

        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if refusal := self._refusal(Request(scope), costly):
            return await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(
                scope, receive, stamped
            )
        self._admitted += costly
        try:
            await self._app(scope, counted, stamped)
        finally:
            self._admitted -= costly

    def _too_large(self) -> HTTPException:
        return HTTPException(413, f"uploads are limited to {self._policy.upload_bytes / 1e6:g} MB")

    def _refusal(self, request: Request, costly: bool) -> HTTPException | None:
        host, length = request.headers.get("host", "").lower(), request.headers.get("content-length", "")
        if not self._is_ours(host):
            return HTTPException(400, "this service does not answer to that host name; see --allow-host")
        origin = request.headers.get("origin", f"//{host}").lower()
        path, site = request.scope["path"], request.headers.get("sec-fetch-site", "none")
        is_foreign = site not in ("none", "same-origin") if path == _WRITING else costly and site == "cross-site"
        if origin.partition("//")[2] != host or is_foreign:
            return HTTPException(403, "requests from other sites' pages are refused")
        if path.startswith("/api/") and path != "/api/health" and not self._is_authorised(request):
            return HTTPException(401, "send the token as `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
        if path == _WRITING and not self._policy.allow_review:
            return HTTPException(403, "this service is read-only; start it with --allow-review to record decisions")
        if length.isdecimal() and int(length) > self._policy.upload_bytes:
            return self._too_large()
        if costly and self._admitted >= self._policy.admitted:
            return HTTPException(503, "the service is busy; try again shortly", {"Retry-After": "5"})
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
