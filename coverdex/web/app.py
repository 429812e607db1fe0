"""The service: its application, with the routes, the page and errors as statuses, and the server that runs it."""

import logging
import mimetypes
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import uvicorn
from anyio.to_thread import current_default_thread_limiter
from fastapi import Depends, FastAPI, Request
from fastapi.responses import FileResponse, PlainTextResponse, Response
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from prometheus_client import generate_latest

import coverdex
from coverdex.web.answers import Service, as_json, declared
from coverdex.web.guard import COOKIE, Guard, Policy, Slots, is_https, is_loopback
from coverdex.web.monitoring import Monitor, catalog_metrics, whereabouts
from coverdex.web.playback import Decoder
from coverdex.web.routes import reports, searching, tracks, works
from descriptors.errors import CoverdexError, InputError, TooLongError, UsageError
from descriptors.frames import RATE_HZ
from indexer.catalog import Catalog
from indexer.errors import CatalogError, GoneError, UnknownTrackError
from indexer.jobs.isolation import ProcessPool

_PAGE = Path(__file__).parent / "page"
_STATUSES = {
    UnknownTrackError: 404,
    GoneError: 410,
    TooLongError: 413,
    InputError: 422,
    CatalogError: 503,
    UsageError: 422,
}
_PAGE_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}
_CHEAP_THREADS = 16  # for other requests, since a costly one holds a thread while it waits

log = logging.getLogger("coverdex")


def _explain(request: Request, error: Exception) -> Response:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)
    if isinstance(error, CatalogError):  # no client's text is in it
        log.error("%s", error)
    elif status == 500:
        log.error("%s", whereabouts(error))
    return as_json({"detail": "no track has this id" if status == 404 else str(error)}, status)


def create_app(catalog: Catalog, policy: Policy) -> FastAPI:
    """It has a handle of its own, ``app.state.catalog``, which stores nothing but decisions."""
    catalog, slots = catalog.read_only(), Slots(policy.running, policy.waiting)
    metrics = catalog_metrics(catalog, slots)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        current_default_thread_limiter().total_tokens = policy.running + policy.waiting + _CHEAP_THREADS
        yield

    app = FastAPI(
        lifespan=lifespan,
        title="Coverdex",
        version=coverdex.__version__,
        docs_url=None,  # FastAPI's own pages load their scripts from elsewhere
        redoc_url=None,
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the schema; the guard does the checking
    )
    app.add_middleware(Guard, policy=policy, slots=slots)
    app.add_middleware(Monitor, registry=metrics)
    app.add_exception_handler(CoverdexError, _explain)
    app.state.catalog = catalog
    decoder = app.state.decoder = Decoder(ProcessPool(), policy.decode_s, policy.decode_bytes, slots)
    service = Service(catalog, policy, decoder, slots)
    for routes in (searching, reports, tracks, works):
        routes.add(app, service)
    for suffix, media_type in _PAGE_TYPES.items():  # Windows's registry may say otherwise, and browsers then refuse
        mimetypes.add_type(media_type, suffix)

    @app.get("/api/health", responses=declared())
    def health() -> dict[str, str]:
        """200 while the catalogue can be read. Needs no token."""
        len(catalog)
        return {"status": "ok"}

    @app.get("/metrics", response_class=PlainTextResponse, responses=declared(401))
    def scraped() -> Response:
        """Counts and durations of requests, the queue, and the process's resources, in Prometheus's text format."""
        return Response(generate_latest(metrics), media_type="text/plain; version=0.0.4")

    @app.post("/api/session", status_code=204, include_in_schema=False)
    def session(request: Request, response: Response) -> None:
        response.set_cookie(COOKIE, policy.session, httponly=True, samesite="strict", secure=is_https(request))

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html")

    app.mount("/page", StaticFiles(directory=_PAGE))
    return app


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise CoverdexError(f"cannot listen on {host}, port {port}: {error.strerror}; try another --port") from error
    # asyncio turns Nagle's algorithm off only if the socket names its protocol. Left on, it delays answers by 40 ms.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, listener.detach())


def serve(catalog: Catalog, host: str, port: int, policy: Policy) -> None:
    token = policy.token
    if policy.running < 1:
        raise UsageError("the service needs at least one analysis at a time")
    if not token and not is_loopback(host):
        raise UsageError(f"serving on {host or 'every address'} needs a token: set COVERDEX_TOKEN or pass --token")
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise UsageError("the token travels in an HTTP header, so it must be printable ASCII")
    catalog.info()  # says what is wrong before a port is taken
    names = (*policy.hosts, *(() if is_loopback(host) else (host, socket.gethostname())))
    policy = replace(policy, hosts=tuple(name.lower() for name in names))
    if not log.hasHandlers():  # a program that has not set up logging still gets the service's log
        log.addHandler(logging.StreamHandler())
        log.setLevel(logging.INFO)
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        app, noise = create_app(catalog, policy), np.random.default_rng(0).standard_normal(10 * RATE_HZ, np.float32)
        app.state.catalog.query(noise, RATE_HZ)  # loads the index and the models
        app.state.decoder.children.prepare(1)
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5)
        address = f"[{host}]" if ":" in host else host
        log.info("serving %s at http://%s:%d/ (Ctrl-C stops)", catalog.info().path, address, listener.getsockname()[1])
        uvicorn.Server(config).run([listener])
