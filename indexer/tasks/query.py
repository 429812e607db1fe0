"""One query against one snapshot, as far as the stage asked for."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from descriptors.chroma import signed
from descriptors.features import Features
from descriptors.frames import Array
from descriptors.inputs.errors import UsageError
from indexer.analysis import fingerprints_of, model_checksums, sequence_of, structure_of
from indexer.errors import CatalogError
from indexer.matching import findings
from indexer.matching.verdict import Verdict
from indexer.results import Match, QueryResult, Track
from indexer.retrieval import shortlist
from indexer.retrieval.pipeline import Effort, rerank
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot

STAGES = ("fingerprint", "shortlist", "align")
SHORTLIST = 50


@dataclass(frozen=True)
class Query:
    top: int = 10
    stage: str = "align"
    shortlist: int | None = None
    min_probability: float | None = None

    def __post_init__(self) -> None:
        if self.stage not in STAGES:
            raise UsageError(f"unknown stage {self.stage!r}; choose from {', '.join(STAGES)}")
        if self.top < 1 or (self.shortlist is not None and self.shortlist < 1):
            raise UsageError("top and shortlist must be at least 1")
        if self.min_probability is not None and not (0 <= self.min_probability <= 1 and self.stage == "align"):
            raise UsageError("a minimum probability lies between 0 and 1, and needs the stage align")

    def result(self, name: str | None, duration_s: float, matches: tuple[Match, ...]) -> QueryResult:
        accepted = sum(bool(match.is_match) for match in matches) if self.stage == "align" else None
        kept = tuple(match for match in matches if (match.probability or 0) >= (self.min_probability or 0))
        return QueryResult(query=name, matches=kept[: self.top], accepted=accepted, duration_s=round(duration_s, 3))


def check_models(snapshot: Snapshot) -> None:
    if snapshot.manifest.models != model_checksums(snapshot.window_model):
        raise CatalogError(
            f"{snapshot.folder.name}: analysed with other models than this Coverdex ships; "
            "use the release that made it, or ingest into a new catalogue"
        )


def track_fields(track: Track) -> dict[str, Any]:
    """What a match says about its track."""
    names = "track_id", "path", "title", "artist", "work"
    return {name: getattr(track, name) for name in names} | {"metadata": track.identifiers | track.metadata}


def _match(snapshot: Snapshot, serial: int, **fields: Any) -> Match:
    return Match(**track_fields(snapshot.entry(serial).to_track()), **fields)


def search(searcher: Searcher, snapshot: Snapshot, features: Features, query: Query) -> tuple[Match, ...]:
    """Best first. Alignment may give more than ``query.top``, so that the caller can count the accepted ones."""
    if query.stage != "fingerprint" or not snapshot.manifest.tracks:
        best = search_sequence(searcher, snapshot, sequence_of(features), features.duration_s, query)
        for other in features.retuned() if best and best[0].is_match is False else ():
            found = search_sequence(searcher, snapshot, sequence_of(other), features.duration_s, query)
            # Only in the track's own key and tempo: every further try at a verdict is a further chance of a false one.
            if found[0].score > best[0].score and found[0].transposition_semitones == 0 and found[0].tempo_ratio == 1:
                best = found
            if best[0].is_match:
                break
        return best
    fingerprints = fingerprints_of(features, structure_of(features, snapshot.settings))
    return search_fingerprints(searcher, snapshot, fingerprints, query.top)


def search_fingerprints(
    searcher: Searcher, snapshot: Snapshot, fingerprints: Array, top: int, without: int = -1
) -> tuple[Match, ...]:
    ranking = shortlist.by_fingerprints(searcher, snapshot, fingerprints, top + (without >= 0))
    assert ranking.semitones is not None
    ranked = zip(ranking.serials.tolist(), ranking.scores.tolist(), ranking.semitones, strict=True)
    return tuple(
        _match(snapshot, serial, score=round(score, 4), transposition_semitones=signed(semitones))
        for serial, score, semitones in ranked
        if serial != without
    )


def search_sequence(
    searcher: Searcher, snapshot: Snapshot, sequence: Array, duration_s: float, query: Query, without: int = -1
) -> tuple[Match, ...]:
    """The stages that need only the query's pitch sequence. ``without`` is the serial of a track to leave out."""
    if not snapshot.manifest.tracks:
        return ()
    if query.stage == "shortlist":
        ranking = shortlist.fused(searcher, snapshot, sequence, query.top, without)
        pairs = zip(ranking.serials.tolist(), ranking.scores.tolist(), strict=True)
        return tuple(_match(snapshot, serial, score=round(score, 4)) for serial, score in pairs)

    def match(serial: int, verdict: Verdict) -> Match:
        track_s = snapshot.entry(serial).duration_s
        fields = findings.fields(verdict, duration_s, track_s, lambda: snapshot.structure(serial).sections)
        return _match(snapshot, serial, **fields)

    ranking = shortlist.fused(searcher, snapshot, sequence, query.shortlist or max(SHORTLIST, query.top), without)
    effort = Effort(close_looks=max(query.top, Effort.close_looks))
    verdicts = rerank(sequence, ranking, snapshot.sequence, snapshot.manifest.tracks, effort)
    with ThreadPoolExecutor(effort.threads) as pool:  # in a large catalogue each match is read from another part
        return tuple(pool.map(lambda pair: match(*pair), verdicts))
