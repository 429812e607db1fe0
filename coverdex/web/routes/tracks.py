"""A catalogue's tracks, with their structure and their audio."""

from typing import Annotated, Any
from urllib.parse import quote

from fastapi import FastAPI, Header
from fastapi import Query as Parameter
from fastapi.responses import Response

from coverdex.web import audio
from coverdex.web.answers import Limit, Offset, Search, Service, as_json, declared, page_of
from coverdex.web.playback import Player
from indexer.reports import exports
from indexer.results import Track, TrackWords
from segmenters.structure import Structure

_SOUND: dict[str, Any] = {"content": {"audio/*": {"schema": {"type": "string", "format": "binary"}}}}
_PLAYBACK = {200: _SOUND, 206: _SOUND | {"description": "The range asked for"}} | declared(401, 404, 410, 416, 422)
_Range = Annotated[str | None, Header(alias="Range")]
TrackPage = page_of("TrackPage", tracks=list[Track])


def add(app: FastAPI, service: Service) -> None:
    catalog, policy, player = service.catalog, service.policy, Player(service.catalog, service.decoder)

    @app.get("/api/tracks", response_model=TrackPage, responses=declared(401, 422))
    def tracks(search: Search = "", offset: Offset = 0, limit: Limit = 50) -> Response:
        """A page of the tracks whose names contain every word of `search`."""
        return as_json(TrackPage(catalog.count(search=search), catalog.list(search=search, offset=offset, limit=limit)))

    @app.get("/api/tracks/{track_id}", response_model=Track, responses=declared(401, 404, 422))
    def track(track_id: str) -> Response:
        """One track, with its tags and joined metadata."""
        return as_json(service.track(track_id))

    @app.get("/api/tracks/{track_id}/structure", response_model=Structure, responses=declared(401, 404, 422))
    def structure(
        track_id: str, format: Annotated[str, Parameter(description=", ".join(exports.FORMATS))] = "json"
    ) -> Response:
        """A track's structure, as `coverdex export` writes it."""
        chosen = exports.named_format(format)
        found = catalog.structure(service.track(track_id))
        name = exports.file_name(found.path, found.track_id, chosen.suffix)
        disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
        return Response(
            chosen.render(found), headers={"Content-Disposition": disposition}, media_type=chosen.media_type
        )

    @app.get("/api/tracks/{track_id}/words", response_model=TrackWords | None, responses=declared(401, 404, 422))
    def words(track_id: str) -> Response:
        """A track's words, section by section where they have times; null if it has none."""
        return as_json(catalog.words(service.track(track_id)))

    @app.get("/api/tracks/{track_id}/audio", response_class=Response, responses=_PLAYBACK)
    def original(track_id: str, byte_range: _Range = None) -> Response:
        """The indexed file; or, for a score, DTS, a song of an image or a file's further stream, the same as `wav`."""
        found = service.track(track_id)
        if found.span_s or found.stream or found.format in ("midi", "dca"):
            return wav(track_id, byte_range)
        file = player.file(found)
        return audio.original(file.path, file.size, byte_range)

    @app.get("/api/tracks/{track_id}/wav", response_class=Response, responses=_PLAYBACK)
    def wav(track_id: str, byte_range: _Range = None) -> Response:
        """The track as 16 kHz mono WAV, for players that cannot play the original."""
        found = service.track(track_id)
        with service.working:
            return audio.wav(player.wav(found, policy.song_s if found.span_s else policy.upload_s), byte_range)
