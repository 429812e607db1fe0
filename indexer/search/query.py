"""One query against one snapshot, as far as the stage asked for."""

from dataclasses import dataclass
from typing import Any

from descriptors.features import Features
from descriptors.frames import Array
from descriptors.inputs.errors import UsageError
from indexer.analysis import fingerprints_of, model_checksums, sequence_of, structure_of
from indexer.errors import CatalogError
from indexer.matching.verdict import signed
from indexer.results import Match
from indexer.search import shortlist
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

STAGES = ("fingerprint", "shortlist", "align")
SHORTLIST = 50


@dataclass(frozen=True)
class Query:
    top: int = 10
    stage: str = "align"
    shortlist: int | None = None

    def __post_init__(self) -> None:
        if self.stage not in STAGES:
            raise UsageError(f"unknown stage {self.stage!r}; choose from {', '.join(STAGES)}")
        if self.top < 1 or (self.shortlist is not None and self.shortlist < 1):
            raise UsageError("top and shortlist must be at least 1")


def check_models(snapshot: Snapshot) -> None:
    if snapshot.manifest.models != model_checksums(snapshot.window_model):
        raise CatalogError(
            f"{snapshot.folder.name}: analysed with other models than this Coverdex ships; "
            "use the release that made it, or ingest into a new catalogue"
        )


def _match(snapshot: Snapshot, serial: int, **fields: Any) -> Match:
    track = snapshot.entry(serial).to_track()
    return Match(track_id=track.track_id, path=track.path, title=track.title, artist=track.artist, **fields)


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
    ranking = shortlist.by_fingerprints(searcher, snapshot, fingerprints, query.top)
    assert ranking.semitones is not None
    return tuple(
        _match(snapshot, serial, score=round(score, 4), transposition_semitones=signed(semitones))
        for serial, score, semitones in zip(
            ranking.serials.tolist(), ranking.scores.tolist(), ranking.semitones, strict=True
        )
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

    from indexer.search.rerank import rerank  # loads numba

    ranking = shortlist.fused(searcher, snapshot, sequence, query.shortlist or max(SHORTLIST, query.top), without)
    verdicts = rerank(sequence, ranking, snapshot.sequence, snapshot.manifest.tracks, query.top)
    return tuple(
        _match(snapshot, serial, **verdict.fields(duration_s, snapshot.entry(serial).duration_s))
        for serial, verdict in verdicts
    )
