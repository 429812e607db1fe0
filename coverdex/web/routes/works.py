"""Works, and the review of doubtful pairs. Links are never stored from here, and decisions only if that is allowed."""

from dataclasses import dataclass
from typing import Literal

from fastapi import FastAPI
from fastapi.responses import Response

from coverdex.web.answers import Limit, Offset, Search, Service, as_json, declared, page_of
from indexer.results import Disagreement, DoubtfulPair, Duplicates, Group, Link

GroupPage = page_of("GroupPage", groups=list[Group])
DisagreementPage = page_of("DisagreementPage", disagreements=list[Disagreement])
DuplicatesPage = page_of("DuplicatesPage", spare_bytes=int, duplicates=list[Duplicates])
LinkPage = page_of("LinkPage", links=list[Link])
Review = page_of("Review", allowed=bool, pairs=list[DoubtfulPair])


@dataclass(frozen=True)
class Decision:
    track_id: str
    other_track_id: str
    decision: Literal["link", "unlink"] | None  # null takes back the one of decided_at, or else all on the pair
    decided_at: str | None = None


def add(app: FastAPI, service: Service) -> None:
    catalog, policy, grouping = service.catalog, service.policy, service.grouping

    @app.get("/api/groups", response_model=list[Group], responses=declared(401, 422))
    def groups(titles: bool = False) -> Response:
        """All works with several tracks or files, largest first, with their links."""
        with grouping():
            return as_json(catalog.group_page(titles=titles, links=True).items)

    @app.get("/api/works", response_model=GroupPage, responses=declared(401, 422))
    def works(search: Search = "", offset: Offset = 0, limit: Limit = 20, titles: bool = False) -> Response:
        """A page of the works that have a track with every word of `search`, without their links."""
        with grouping():
            page = catalog.group_page(search=search, offset=offset, limit=limit, titles=titles)
            return as_json(GroupPage(page.total, page.items))

    @app.get("/api/tracks/{track_id}/work", response_model=Group, responses=declared(401, 404, 422))
    def work(track_id: str) -> Response:
        """A track's work, with the links that lead from the track to each other member."""
        with grouping():
            return as_json(catalog.work(service.track(track_id)))

    @app.get("/api/duplicates", response_model=DuplicatesPage, responses=declared(401, 422))
    def duplicates(search: Search = "", offset: Offset = 0, limit: Limit = 20) -> Response:
        """A page of the recordings that have several files, with the files to keep."""
        with grouping():
            found = catalog.duplicates(search=search, store=False)
        spare_bytes = sum(recording.spare_bytes for recording in found)
        return as_json(DuplicatesPage(len(found), spare_bytes, found[offset:][:limit]))

    @app.get("/api/disagreements", response_model=DisagreementPage, responses=declared(401, 422))
    def disagreements(search: Search = "", offset: Offset = 0, limit: Limit = 20, titles: bool = False) -> Response:
        """A page of the cases where titles or ISWCs disagree with the music."""
        with grouping():
            page = catalog.disagreement_page(search=search, offset=offset, limit=limit, titles=titles)
            return as_json(DisagreementPage(page.total, page.items))

    @app.get("/api/review", response_model=Review, responses=declared(401, 422))
    def review(limit: Limit = 25, titles: bool = False) -> Response:
        """The pairs that nobody has decided on, the most doubtful first."""
        with grouping():
            page = catalog.doubtful_pairs(limit=limit, titles=titles)
        return as_json(Review(page.total, policy.allow_review, page.items))

    @app.get("/api/decided", response_model=LinkPage, responses=declared(401, 422))
    def decided(offset: Offset = 0, limit: Limit = 20) -> Response:
        """A page of the pairs that people have decided on, the newest first."""
        with grouping():
            page = catalog.decision_page(offset=offset, limit=limit)
        return as_json(LinkPage(page.total, page.items))

    @app.post("/api/decisions", response_model=Link, responses=declared(401, 404, 422))
    def decide(said: Decision) -> Response:
        """Record that two tracks are one work, or are not. Only with `--allow-review`."""
        verb = catalog.unlink if said.decision == "unlink" else catalog.link
        tracks = map(service.track, (said.track_id, said.other_track_id))
        return as_json(verb(*tracks, undo=not said.decision, decided_at=said.decided_at))
