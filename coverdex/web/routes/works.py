"""Works, and the review of doubtful pairs. Links are never stored from here, and decisions only if that is allowed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import FastAPI, HTTPException
from fastapi import Query as Parameter
from fastapi.responses import Response

from coverdex.web.answers import Service, as_json, declared
from indexer.results import Disagreement, DoubtfulPair, Group, Link

_Search = Annotated[str, Parameter(max_length=200)]
_Offset = Annotated[int, Parameter(ge=0, le=2**40)]
_Limit = Annotated[int, Parameter(ge=1, le=1000)]


@dataclass(frozen=True)
class GroupPage:
    total: int
    groups: list[Group]


@dataclass(frozen=True)
class DisagreementPage:
    total: int
    disagreements: list[Disagreement]


@dataclass(frozen=True)
class Review:
    allowed: bool  # whether this service records decisions
    total: int
    pairs: list[DoubtfulPair]


@dataclass(frozen=True)
class Decision:
    track_id: str
    other_track_id: str
    decision: Literal["link", "unlink"] | None  # null takes an earlier one back


def add(app: FastAPI, service: Service) -> None:
    catalog, policy = service.catalog, service.policy

    @contextmanager
    def grouping() -> Iterator[None]:
        if catalog.info().ungrouped > policy.groups_tracks:
            raise HTTPException(413, f"over {policy.groups_tracks} tracks are not yet grouped; run `coverdex groups`")
        with service.working:
            yield

    @app.get("/api/groups", response_model=list[Group], responses=declared(401, 422))
    def groups(titles: bool = False) -> Response:
        """All works with several tracks or files, largest first, with their links."""
        with grouping():
            return as_json(catalog.group_page(titles=titles, links=True).items)

    @app.get("/api/works", response_model=GroupPage, responses=declared(401, 422))
    def works(search: _Search = "", offset: _Offset = 0, limit: _Limit = 20, titles: bool = False) -> Response:
        """A page of the works that have a track with every word of `search`, without their links."""
        with grouping():
            page = catalog.group_page(search=search, offset=offset, limit=limit, titles=titles)
            return as_json(GroupPage(page.total, page.items))

    @app.get("/api/disagreements", response_model=DisagreementPage, responses=declared(401, 422))
    def disagreements(search: _Search = "", offset: _Offset = 0, limit: _Limit = 20, titles: bool = False) -> Response:
        """A page of the cases where titles or ISWCs disagree with the music."""
        with grouping():
            page = catalog.disagreement_page(search=search, offset=offset, limit=limit, titles=titles)
            return as_json(DisagreementPage(page.total, page.items))

    @app.get("/api/review", response_model=Review, responses=declared(401, 422))
    def review(limit: _Limit = 25, titles: bool = False) -> Response:
        """The pairs that nobody has decided on, the most doubtful first."""
        with grouping():
            page = catalog.doubtful_pairs(limit=limit, titles=titles)
        return as_json(Review(policy.allow_review, page.total, page.items))

    @app.post("/api/decisions", response_model=Link, responses=declared(401, 404, 422))
    def decide(said: Decision) -> Response:
        """Record that two tracks are one work, or are not. Only with `--allow-review`."""
        verb = catalog.unlink if said.decision == "unlink" else catalog.link
        return as_json(verb(service.track(said.track_id), service.track(said.other_track_id), undo=not said.decision))
