"""The service's log and metrics.

A client's text reaches neither, since a path, a parameter, a header or an exception's message may hold a secret or
lyrics. A request is known by its route's template, and an error by its type and its place in the code.
"""

import logging
import math
import re
import secrets
import time
import traceback
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from http import HTTPMethod
from pathlib import PurePath

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from starlette.datastructures import MutableHeaders
from starlette.responses import JSONResponse
from starlette.routing import Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coverdex.web.guard import Slots
from indexer.catalog import Catalog
from indexer.errors import CatalogError

log = logging.getLogger("coverdex")

_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900)
_request_id = ContextVar("request_id", default="")


def _stamp(record: logging.LogRecord) -> bool:
    """Whatever is logged during a request starts with the time and the request's id."""
    if request_id := _request_id.get():
        now = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        record.msg = f"time={now} id={request_id} {record.msg}"
    return True


def _route(scope: Scope) -> str:
    found = (route.path for route in scope["app"].routes if route.matches(scope)[0] != Match.NONE)
    return next(found, "other")


def whereabouts(error: BaseException) -> str:
    """Its type and its frames, the innermost first, and then those of its cause."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    places = " < ".join(f"{'/'.join(PurePath(frame.filename).parts[-2:])}:{frame.lineno}" for frame in frames)
    cause = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__
    return f"{type(error).__name__} at {places}" + (f", from {whereabouts(cause)}" if cause else "")


def catalog_metrics(catalog: Catalog, slots: Slots) -> CollectorRegistry:
    def tracks() -> float:
        with suppress(CatalogError):
            return len(catalog)
        return math.nan

    ProcessCollector(registry=(registry := CollectorRegistry()))
    for name, meaning, value in (
        ("tracks", "Tracks in the catalogue, or NaN if it cannot be read", tracks),
        ("analyses_running", "Costly requests at work", slots.running),
        ("analyses_waiting", "Costly requests that are uploading or waiting for a turn", slots.waiting),
    ):
        Gauge(f"coverdex_{name}", meaning, registry=registry).set_function(value)
    return registry


class Monitor:
    """Gives each request an id, logs and counts it when it ends, and answers 500 to an unexpected error."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app, labels = app, ["method", "route"]
        self._count = Counter("coverdex_requests", "Requests that have ended", [*labels, "status"], registry=registry)
        self._duration = Histogram(
            "coverdex_request_duration_seconds", "Until the last byte", labels, registry=registry, buckets=_BUCKETS_S
        )
        log.addFilter(_stamp)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started_s, status, route = time.monotonic(), 0, _route(scope)
        token = _request_id.set(request_id := secrets.token_hex(8))

        async def identified(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, MutableHeaders(scope=message)["X-Request-ID"] = message["status"], request_id
            await send(message)

        try:
            await self._app(scope, receive, identified)
        except Exception as error:
            log.error("%s", whereabouts(error))
            if not status:
                detail = f"an unexpected error; the service's log has it under the id {request_id}"
                await JSONResponse({"detail": detail}, 500)(scope, receive, identified)
            status = 500  # also of an answer that broke off
        finally:
            self._record(scope, route, status or 500, time.monotonic() - started_s)
            _request_id.reset(token)

    def _record(self, scope: Scope, route: str, status: int, duration_s: float) -> None:
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._count.labels(method, route, status).inc()
        self._duration.labels(method, route).observe(duration_s)
        client = re.fullmatch(r"[0-9a-fA-F:.]{2,45}", (scope.get("client") or [""])[0])  # a proxy's header can set it
        fields = client[0] if client else "-", method, route, status, duration_s
        log.info("client=%s method=%s route=%s status=%d duration_s=%.3f", *fields)
