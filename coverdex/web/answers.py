"""What the routes share: the service's state, JSON answers, and the errors that the schema declares."""

import json
from dataclasses import dataclass, make_dataclass
from typing import Annotated, Any

from fastapi import HTTPException, Query
from fastapi.responses import Response

from coverdex.web.guard import Policy, Slots
from coverdex.web.playback import Decoder
from indexer.catalog import Catalog
from indexer.errors import UnknownTrackError
from indexer.results import Track

Search = Annotated[str, Query(max_length=200)]
Offset = Annotated[int, Query(ge=0, le=2**40)]
Limit = Annotated[int, Query(ge=1, le=1000)]
_CAUSES = {
    400: "The Host header is not one of this service's names, or the form is malformed",
    401: "The token is missing or wrong",
    403: "The request comes from another site's page, or would write to a read-only service",
    404: "No track has this id",
    408: "The upload has stalled or is too slow",
    410: "The track's file has moved or changed",
    413: "The request, the recording or the catalogue is over its limit",
    416: "The range lies outside the file",
    422: "The audio is not usable, or a parameter is wrong",
    503: "The service is busy, or the catalogue cannot be read",
}


@dataclass(frozen=True)
class Service:
    catalog: Catalog
    policy: Policy
    decoder: Decoder
    working: Slots  # held during anything costly

    def track(self, track_id: str) -> Track:
        found = self.catalog.track(track_id)
        if found.track_id != track_id:  # over HTTP neither a path nor part of an id names a track
            raise UnknownTrackError(track_id)
        return found

    def grouping(self) -> Slots:
        """``working``, for a request that needs the works."""
        if self.catalog.info().ungrouped > (most := self.policy.groups_tracks):
            raise HTTPException(413, f"over {most} tracks are not yet grouped; run `coverdex groups`")
        return self.working


def _fields(record: Any) -> dict[str, Any]:
    """A record's matrices and curves are private, and stay out."""
    return {name: value for name, value in vars(record).items() if not name.startswith("_")}


def as_json(content: Any, status: int = 200) -> Response:
    """ASCII only, so that a file name that is not UTF-8 survives."""
    return Response(json.dumps(content, default=_fields), status, media_type="application/json")


def page_of(name: str, **fields: Any) -> Any:
    """The model of an answer that has a stretch of a list, and that list's length as ``total``."""
    return make_dataclass(name, [("total", int), *fields.items()], frozen=True)


@dataclass(frozen=True)
class Problem:
    detail: str


@dataclass(frozen=True)
class ParameterFault:
    loc: list[str | int]
    msg: str
    type: str


@dataclass(frozen=True)
class Unprocessable:
    """A sentence about the input, or a list of the parameters that are missing or out of range."""

    detail: str | list[ParameterFault]


def declared(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These, and those that any request can get."""
    return {
        status: {"description": _CAUSES[status], "model": Unprocessable if status == 422 else Problem}
        for status in sorted({400, 403, 408, 413, 503, *statuses})
    }
