"""The routes. docs/http.md describes them."""

import json
import mimetypes
import threading
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, FastAPI, Header, HTTPException, Request, UploadFile
from fastapi import Query as Parameter
from fastapi.responses import FileResponse, Response
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles

from descriptors.inputs.errors import CoverdexError, InputError, TooLongError, UsageError
from indexer.catalog import Catalog
from indexer.errors import CatalogError, GoneError, UnknownTrackError
from indexer.jobs.isolation import Crew
from indexer.playback.decoder import Decoder
from indexer.playback.player import Player
from indexer.results import Comparison, Group, QueryResult, Track
from indexer.sources import Loaded, content_id
from indexer.web import audio
from indexer.web.guard import COOKIE, Guard, Policy
from indexer.web.problems import declared
from segmenters.formats import exports
from segmenters.structure import Structure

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
_SOUND: dict[str, Any] = {"content": {"audio/*": {"schema": {"type": "string", "format": "binary"}}}}
_PLAYBACK = {200: _SOUND, 206: _SOUND | {"description": "The range asked for"}} | declared(401, 404, 410, 416, 422)
_Range = Annotated[str | None, Header(alias="Range")]


@dataclass(frozen=True)
class TrackPage:
    total: int
    tracks: list[Track]


def _json(content: Any, status: int = 200) -> Response:
    """ASCII only, so that a file name that is not UTF-8 survives."""
    return Response(json.dumps(content, default=vars), status, media_type="application/json")


def _explain(request: Request, error: Exception) -> Response:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)
    return _json({"detail": "no track has this id" if status == 404 else str(error)}, status)


def create_app(catalog: Catalog, policy: Policy) -> FastAPI:
    app = FastAPI(
        title="Coverdex",
        version=version("coverdex"),
        docs_url=None,  # FastAPI's own pages load their scripts from elsewhere
        redoc_url=None,
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the schema; the guard does the checking
    )
    app.add_middleware(Guard, policy=policy)
    app.add_exception_handler(CoverdexError, _explain)
    working = threading.BoundedSemaphore(policy.running)
    decoder = app.state.decoder = Decoder(Crew(), policy.decode_s, policy.decode_bytes)
    _add_search(app, catalog, policy, working, decoder)
    _add_tracks(app, catalog, policy, working, Player(catalog, decoder))
    for suffix, media_type in _PAGE_TYPES.items():  # Windows's registry may say otherwise, and browsers then refuse
        mimetypes.add_type(media_type, suffix)

    @app.get("/api/health", responses=declared())
    def health() -> dict[str, str]:
        """200 while the catalogue can be read. Needs no token."""
        len(catalog)
        return {"status": "ok"}

    @app.post("/api/session", status_code=204, include_in_schema=False)
    def session(request: Request, response: Response) -> None:
        response.set_cookie(
            COOKIE, policy.session, httponly=True, samesite="strict", secure=request.url.scheme == "https"
        )

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html")

    app.mount("/page", StaticFiles(directory=_PAGE))
    return app


def _add_search(app: FastAPI, catalog: Catalog, policy: Policy, working: threading.Semaphore, decoder: Decoder) -> None:
    grouping, grouped = threading.Lock(), dict[int, list[Group]]()

    def loaded(upload: UploadFile) -> Loaded:
        samples = decoder.upload(upload.file, upload.filename or "the upload", policy.upload_s)
        return Loaded(upload.filename, content_id(upload.file), samples)

    @app.post("/api/query", response_model=QueryResult, responses=declared(401, 422))
    def query(
        file: UploadFile,
        top: Annotated[int, Parameter(ge=1, le=100)] = 10,
        stage: Literal["fingerprint", "shortlist", "align"] = "align",
        shortlist: Annotated[int | None, Parameter(ge=1, le=1000)] = None,
    ) -> Response:
        """The tracks most like an uploaded recording, best first."""
        with working:
            return _json(catalog.query(loaded(file), top=top, stage=stage, shortlist=shortlist))

    @app.post("/api/compare", response_model=Comparison, responses=declared(401, 422))
    def compare(query: UploadFile, track: UploadFile) -> Response:
        """Whether two uploaded recordings are versions of one work."""
        with working:
            return _json(catalog.compare(loaded(query), loaded(track)))

    @app.get("/api/groups", response_model=list[Group], responses=declared(401))
    def groups() -> Response:
        """The works with several tracks. Worked out once for each state of the catalogue."""
        with grouping:
            described = catalog.info()
            if described.tracks > policy.groups_tracks:
                raise HTTPException(413, f"above {policy.groups_tracks} tracks, run `coverdex groups` instead")
            if described.generation not in grouped:
                grouped.clear()
                with working:
                    grouped[described.generation] = catalog.groups()
            return _json(grouped[described.generation])


def _add_tracks(app: FastAPI, catalog: Catalog, policy: Policy, working: threading.Semaphore, player: Player) -> None:
    def with_id(track_id: str) -> Track:
        found = catalog.track(track_id)
        if found.track_id != track_id:  # over HTTP neither a path nor part of an id names a track
            raise UnknownTrackError(track_id)
        return found

    @app.get("/api/tracks", response_model=TrackPage, responses=declared(401, 422))
    def tracks(
        search: Annotated[str, Parameter(max_length=200)] = "",
        offset: Annotated[int, Parameter(ge=0, le=2**40)] = 0,
        limit: Annotated[int, Parameter(ge=1, le=1000)] = 50,
    ) -> Response:
        """A page of the tracks whose names contain every word of `search`."""
        return _json(TrackPage(catalog.count(search=search), catalog.list(search=search, offset=offset, limit=limit)))

    @app.get("/api/tracks/{track_id}", response_model=Track, responses=declared(401, 404, 422))
    def track(track_id: str) -> Response:
        """One track, with its tags and joined metadata."""
        return _json(with_id(track_id))

    @app.get("/api/tracks/{track_id}/structure", response_model=Structure, responses=declared(401, 404, 422))
    def structure(
        track_id: str, format: Annotated[str, Parameter(description=", ".join(exports.FORMATS))] = "json"
    ) -> Response:
        """A track's structure, as `coverdex export` writes it."""
        chosen = exports.named_format(format)
        found = catalog.structure(with_id(track_id))
        disposition = f"attachment; filename*=UTF-8''{quote(exports.file_name(found, chosen.suffix), safe='')}"
        return Response(
            chosen.render(found), headers={"Content-Disposition": disposition}, media_type=chosen.media_type
        )

    @app.get("/api/tracks/{track_id}/audio", response_class=Response, responses=_PLAYBACK)
    def original(track_id: str, byte_range: _Range = None) -> Response:
        """The indexed file; or, for a song of an image or one of a file's several streams, the same as `wav`."""
        found = with_id(track_id)
        if found.span_s or found.stream:
            return wav(track_id, byte_range)
        file = player.file(found)
        return audio.original(file.path, file.size, byte_range)

    @app.get("/api/tracks/{track_id}/wav", response_class=Response, responses=_PLAYBACK)
    def wav(track_id: str, byte_range: _Range = None) -> Response:
        """The track as 16 kHz mono WAV, for players that cannot play the original."""
        found = with_id(track_id)
        with working:
            return audio.wav(player.wav(found, policy.song_s if found.span_s else policy.upload_s), byte_range)
