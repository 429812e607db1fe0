"""Searching with an uploaded recording, an indexed track or typed words."""

from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import Depends, FastAPI, UploadFile
from fastapi import Query as Parameter
from fastapi.responses import Response

import coverdex
from coverdex.web import playback
from coverdex.web.answers import Service, as_json, declared
from descriptors import hearing
from descriptors.errors import UsageError
from indexer.inputs.sources import Loaded, content_id
from indexer.results import Comparison, QueryResult, Scan
from segmenters.structure import Structure


@dataclass(frozen=True)
class _Options:
    top: Annotated[int, Parameter(ge=1, le=100)] = 10
    stage: Literal["fingerprint", "shortlist", "align"] = "align"
    shortlist: Annotated[int | None, Parameter(ge=1, le=1000)] = None
    min_probability: Annotated[float | None, Parameter(ge=0, le=1)] = None
    titles: bool = False
    singing: bool = True
    lyrics: bool | None = None


def add(app: FastAPI, service: Service) -> None:
    catalog, policy, decoder = service.catalog, service.policy, service.decoder

    def loaded(upload: UploadFile) -> Loaded:
        recording = decoder.upload(playback.decoded, upload.file, upload.filename or "the upload", policy.upload_s)
        tags, words = recording.contents.tags, recording.contents.words
        return Loaded(upload.filename, content_id(upload.file), recording.samples, recording.score, tags, words)

    @app.post("/api/query", response_model=QueryResult, responses=declared(401, 422))
    def query(file: UploadFile, options: Annotated[_Options, Depends()]) -> Response:
        """The tracks most like an uploaded recording, best first."""
        with service.working:
            return as_json(catalog.query(loaded(file), **vars(options)))

    @app.get("/api/query", response_model=QueryResult, responses=declared(401, 404, 422))
    def query_indexed(
        options: Annotated[_Options, Depends()],
        track: str | None = None,
        section: Annotated[str | None, Parameter(max_length=100)] = None,
        words: Annotated[str | None, Parameter(max_length=2000)] = None,
    ) -> Response:
        """The tracks most like the indexed `track` or its `section`, or else those that have a line like `words`."""
        if (track is None) == (words is None) or (section is not None and track is None):
            raise UsageError("give `words`, or else the id of a `track` and perhaps its `section`")
        with service.working:
            found = None if track is None else service.track(track)
            return as_json(catalog.query(track=found, section=section, words=words, **vars(options)))

    @app.post("/api/segment", response_model=Structure, responses=declared(401, 422))
    def segment(file: UploadFile, singing: bool = True) -> Response:
        """The sections of an uploaded recording."""
        with service.working:
            return as_json(coverdex.segment(loaded(file), singing=singing))

    @app.post("/api/compare", response_model=Comparison, responses=declared(401, 422))
    def compare(query: UploadFile, track: UploadFile, singing: bool = True) -> Response:
        """Whether two uploaded recordings are versions of one work."""
        with service.working:
            return as_json(coverdex.compare(loaded(query), loaded(track), singing=singing))

    @app.post("/api/scan", response_model=Scan, responses=declared(401, 422))
    def scan(file: UploadFile, singing: bool = True) -> Response:
        """Every play of a track in an uploaded concert, mix or broadcast."""
        with service.working:
            name = file.filename or "the upload"
            hears = hearing.is_on(singing) and catalog.info().has_voice and hearing.for_search()
            recording = decoder.upload(
                playback.analysed_for_scan, file.file, name, policy.scan_s, hears, timeout_s=policy.scan_analysis_s
            )
            return as_json(catalog.scan(recording))
