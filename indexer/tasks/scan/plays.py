"""From candidates to a track list: the verdict for a recording of this length, and one track at a time."""

import math
from collections.abc import Callable
from dataclasses import replace

from indexer.jobs.task import THREADS
from indexer.matching.calibration import QUERY_PRIOR
from indexer.matching.relations import COPY
from indexer.results import Play
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot
from indexer.tasks import match_fields
from indexer.tasks.scan.candidates import GAP_S, Candidate, Search, overlap_s, starts_again
from indexer.tasks.scan.long_audio import Hearing

_SONG_S, _SAME_LENGTH = 240.0, 0.2
_EXPECTED, _SURE, _FEWEST_TRIES = 0.5, 0.95, 0.25  # chosen on benchmarks/scan.py


def _allowing_for_length(candidates: list[Candidate], duration_s: float) -> list[Candidate]:
    """Every song's length of the recording is a further try at a false play, and a short play has more places to lie.

    A recording is expected to hold half a version, and one for each that is beyond doubt. So a long one with nothing in
    it is judged more strictly than a query, and a concert of the catalogue's songs less.
    """
    sure = len(_one_at_a_time([one for one in candidates if not one.pair.is_copy and one.pair.probability > _SURE]))
    tries = max(QUERY_PRIOR * duration_s / _SONG_S / (_EXPECTED + sure), 1 / (1 + sure), _FEWEST_TRIES)
    places = (max(min(duration_s, _SONG_S) / one.length_s, 1) for one in candidates)
    return [
        replace(one, pair=replace(one.pair, chances=one.pair.chances * tries * more))
        for one, more in zip(candidates, places, strict=True)
    ]


def _precedence(one: Candidate) -> tuple[float, ...]:
    """Copies first: the track that explains the longest stretch, and of its variants the one played as it is."""
    if not one.pair.is_copy:
        return 1, -one.pair.score
    return 0, -round(math.log(one.length_s) / _SAME_LENGTH), one.pair.shared.relation != COPY, -one.pair.score


def _one_at_a_time(candidates: list[Candidate]) -> list[Candidate]:
    """In order of precedence, each unless half of it is taken. So two plays may overlap in a crossfade."""
    kept = list[Candidate]()
    for one in sorted(candidates, key=_precedence):
        taken_s = sum(max(overlap_s(one.span_s, other.span_s), 0) for other in kept)
        if 2 * taken_s < one.length_s:
            kept.append(one)
    return sorted(kept, key=lambda one: one.span_s)


def _joined(plays: list[Candidate]) -> list[Candidate]:
    """Two stretches of one performance, found apart, are one play."""
    joined = list[Candidate]()
    for one in plays:
        last = joined[-1] if joined else None
        if last and last.serial == one.serial and -overlap_s(last.span_s, one.span_s) < GAP_S:
            paths_s = last.pair.shared.passages_s, one.pair.shared.passages_s
            if overlap_s(last.span_s, one.span_s) > GAP_S or not starts_again(paths_s[0][0], paths_s[1][0]):
                best = max(joined.pop().pair, one.pair, key=lambda pair: pair.score)
                one = Candidate(
                    one.serial, replace(best, shared=replace(best.shared, passages_s=paths_s[0] + paths_s[1]))
                )
        joined.append(one)
    return joined


def find_plays(
    searcher: Searcher, snapshot: Snapshot, hearing: Hearing, report: Callable[[float], None]
) -> tuple[Play, ...]:
    if not snapshot.manifest.tracks:
        return ()
    candidates = _allowing_for_length(
        Search(searcher, snapshot, hearing.sequence, THREADS).run(report), hearing.duration_s
    )

    def play(one: Candidate) -> Play:
        track = snapshot.entry(one.serial).to_track()
        fields = match_fields.fields(
            one.pair, hearing.duration_s, track.duration_s, lambda: snapshot.structure(one.serial).sections
        )
        start_s, end_s = (round(min(time_s, hearing.duration_s), 2) for time_s in one.span_s)
        return Play(start_s=start_s, end_s=end_s, **match_fields.track_fields(track), **fields)

    return tuple(map(play, _joined(_one_at_a_time([one for one in candidates if one.pair.is_match]))))
