"""The application: its routes, its page, and errors as statuses."""

import mimetypes
from pathlib import Path

from fastapi import Depends, FastAPI, Request
from fastapi.responses import FileResponse, Response
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles

import coverdex
from coverdex.web.answers import Service, as_json, declared
from coverdex.web.guard import COOKIE, Guard, Policy, Slots, is_https
from coverdex.web.playback import Decoder
from coverdex.web.routes import searching, tracks, works
from descriptors.errors import CoverdexError, InputError, TooLongError, UsageError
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


def _explain(request: Request, error: Exception) -> Response:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)
    return as_json({"detail": "no track has this id" if status == 404 else str(error)}, status)


def create_app(catalog: Catalog, policy: Policy) -> FastAPI:
    """It has a handle of its own, ``app.state.catalog``, which stores nothing but decisions."""
    catalog, slots = catalog.read_only(), Slots(policy.running, policy.admitted)
    app = FastAPI(
        title="Coverdex",
        version=coverdex.__version__,
        docs_url=None,  # FastAPI's own pages load their scripts from elsewhere
        redoc_url=None,
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the schema; the guard does the checking
    )
    app.add_middleware(Guard, policy=policy, slots=slots)
    app.add_exception_handler(CoverdexError, _explain)
    app.state.catalog = catalog
    decoder = app.state.decoder = Decoder(ProcessPool(), policy.decode_s, policy.decode_bytes, slots)
    service = Service(catalog, policy, decoder, slots)
    for routes in (searching, tracks, works):
        routes.add(app, service)
    for suffix, media_type in _PAGE_TYPES.items():  # Windows's registry may say otherwise, and browsers then refuse
        mimetypes.add_type(media_type, suffix)

    @app.get("/api/health", responses=declared())
    def health() -> dict[str, str]:
        """200 while the catalogue can be read. Needs no token."""
        len(catalog)
        return {"status": "ok"}

    @app.post("/api/session", status_code=204, include_in_schema=False)
    def session(request: Request, response: Response) -> None:
        response.set_cookie(COOKIE, policy.session, httponly=True, samesite="strict", secure=is_https(request))

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html")

    app.mount("/page", StaticFiles(directory=_PAGE))
    return app
