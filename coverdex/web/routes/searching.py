"""Uploaded recordings, and typed words."""

from typing import Annotated, Literal

from fastapi import FastAPI, UploadFile
from fastapi import Query as Parameter
from fastapi.responses import Response

import coverdex
from coverdex.web import playback
from coverdex.web.answers import Service, as_json, declared
from descriptors import hearing
from indexer.inputs.sources import Loaded, content_id
from indexer.results import Comparison, QueryResult, Scan
from segmenters.structure import Structure


def add(app: FastAPI, service: Service) -> None:
    catalog, policy, decoder = service.catalog, service.policy, service.decoder

    def loaded(upload: UploadFile) -> Loaded:
        recording = decoder.upload(playback.decoded, upload.file, upload.filename or "the upload", policy.upload_s)
        tags, words = recording.contents.tags, recording.contents.words
        return Loaded(upload.filename, content_id(upload.file), recording.samples, recording.score, tags, words)

    @app.post("/api/query", response_model=QueryResult, responses=declared(401, 422))
    def query(
        file: UploadFile,
        top: Annotated[int, Parameter(ge=1, le=100)] = 10,
        stage: Literal["fingerprint", "shortlist", "align"] = "align",
        shortlist: Annotated[int | None, Parameter(ge=1, le=1000)] = None,
        titles: bool = False,
        singing: bool = True,
        lyrics: bool | None = None,
    ) -> Response:
        """The tracks most like an uploaded recording, best first."""
        with service.working:
            return as_json(
                catalog.query(
                    loaded(file),
                    top=top,
                    stage=stage,
                    shortlist=shortlist,
                    titles=titles,
                    singing=singing,
                    lyrics=lyrics,
                )
            )

    @app.get("/api/query", response_model=QueryResult, responses=declared(401, 422))
    def query_words(
        words: Annotated[str, Parameter(max_length=2000)], top: Annotated[int, Parameter(ge=1, le=100)] = 10
    ) -> Response:
        """The tracks that have a line like `words`, best first."""
        with service.working:
            return as_json(catalog.query(words=words, top=top))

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
