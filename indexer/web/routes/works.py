"""Works, and the review of doubtful pairs. Links are never stored from here, and decisions only if that is allowed."""

from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import FastAPI, HTTPException
from fastapi import Query as Parameter
from fastapi.responses import Response

from indexer.results import Group, Link, Track
from indexer.web.answers import Service, as_json
from indexer.web.problems import declared

_SURE = 0.99


@dataclass(frozen=True)
class Pair:
    link: Link
    track: Track
    other: Track


@dataclass(frozen=True)
class Review:
    allowed: bool  # whether this service records decisions
    total: int
    pairs: list[Pair]


@dataclass(frozen=True)
class Decision:
    track_id: str
    other_track_id: str
    decision: Literal["link", "unlink"] | None  # null takes an earlier one back


def _doubt(link: Link) -> float:
    """0 for a pair that needs no answer: a shared passage, a sure match, a weak one within a work, or a decided one."""
    chance = link.probability or 0
    is_settled = link.same_work and (chance < 0.5 or chance >= _SURE)
    return 0 if link.decision or link.relation != "version" or is_settled else 1 - abs(chance - 0.5)


def add(app: FastAPI, service: Service) -> None:
    catalog, policy = service.catalog, service.policy

    def check_size() -> None:
        if catalog.info().ungrouped > policy.groups_tracks:
            raise HTTPException(413, f"over {policy.groups_tracks} tracks are not yet grouped; run `coverdex groups`")

    @app.get("/api/groups", response_model=list[Group], responses=declared(401))
    def groups() -> Response:
        """The works with several tracks or files, largest first."""
        check_size()
        with service.working:
            return as_json(catalog.groups(store=False))

    @app.get("/api/review", response_model=Review, responses=declared(401, 422))
    def review(limit: Annotated[int, Parameter(ge=1, le=1000)] = 25) -> Response:
        """The pairs that nobody has decided on, the most doubtful first."""
        check_size()
        with service.working:
            links = sorted(filter(_doubt, catalog.links(store=False)), key=_doubt, reverse=True)
        pairs = [Pair(link, catalog.track(link.track_id), catalog.track(link.other_track_id)) for link in links[:limit]]
        return as_json(Review(policy.allow_review, len(links), pairs))

    @app.post("/api/decisions", response_model=Link, responses=declared(401, 404, 422))
    def decide(said: Decision) -> Response:
        """Record that two tracks are one work, or are not. Only with `--allow-review`."""
        verb = catalog.unlink if said.decision == "unlink" else catalog.link
        return as_json(verb(service.track(said.track_id), service.track(said.other_track_id), undo=not said.decision))
