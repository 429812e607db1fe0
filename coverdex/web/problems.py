"""The errors that the routes answer with, as the schema declares them."""

from dataclasses import dataclass
from typing import Any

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
