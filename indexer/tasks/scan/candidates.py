"""Finding what may be playing: windows of the recording are queries, and each hint is followed to its ends.

Short windows find copies. Long ones, where no copy plays, find versions, which take a minute or two to tell.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from descriptors import sequences
from descriptors.frames import Array
from indexer.matching import copies, relations
from indexer.matching.alignment import Pair, Side, Variant
from indexer.matching.judging import CLOSE_HZ, aligned, copy_bonus
from indexer.matching.screening import Sketch
from indexer.matching.verdict import Verdict
from indexer.retrieval import shortlist
from indexer.retrieval.pipeline import Effort, rerank
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

GAP_S = 25.0  # a solo or a voice-over that parts two passages of one play
_MARGIN_S = 45.0  # how much longer than its track a performance may go on at either end
_SHORTEST_COPY_S, _SHORTEST_VERSION_S = 6.0, 15.0
_LONGEST_SAMPLE_S = 45.0  # a song that loops this little of a track is no play of it
_COHORT_SHORTLIST = 20


@dataclass(frozen=True)
class _Pass:
    length_s: float
    hop_s: float
    shortlist: int
    effort: Effort
    least_probability: float


# Chosen on benchmarks/scan.py.
_SHORT = _Pass(24, 15, 5, Effort(close_looks=1, own_levels=0, threads=1), 0.2)
_LONG = _Pass(120, 60, 64, Effort(close_looks=5, own_levels=0, least_lead=0.2, threads=1), 0.02)
_AGAIN = Effort(close_looks=1, own_levels=1, threads=1, cut_to_first=True)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its verdict's times count from the start of the recording."""

    serial: int
    verdict: Verdict

    @property
    def span_s(self) -> Span:
        paths_s = self.verdict.shared.passages_s
        return float(min(path_s[0, 0] for path_s in paths_s)), float(max(path_s[-1, 0] for path_s in paths_s))

    @property
    def length_s(self) -> float:
        return self.span_s[1] - self.span_s[0]


def overlap_s(one: Span, other: Span) -> float:
    """Negative for the gap between two that do not meet."""
    return min(one[1], other[1]) - max(one[0], other[0])


def _moved(verdict: Verdict, by_s: float) -> Verdict:
    shared, step_s = verdict.shared, np.array([by_s, 0])
    paths_s = tuple(path_s + step_s for path_s in shared.passages_s)
    return replace(verdict, shared=replace(shared, passages_s=paths_s, path_s=shared.path_s + step_s))


def _span(path_s: Array, side: int = 0) -> Span:
    return path_s[0, side], path_s[-1, side]


def _extended(path_s: Array, tempo: float, query: Side, track: Side) -> Array:
    """The straight line through a path, as far as both sides go."""
    query_s = np.arange(0, query.duration_s)
    track_s = path_s[0, 1] + tempo * (query_s - path_s[0, 0])
    return np.column_stack([query_s, track_s])[(track_s > -1) & (track_s < track.duration_s + 1)]


def starts_again(earlier_s: Array, later_s: Array) -> bool:
    """Whether two paths cover mostly the same part of the track, and so are two plays of it."""
    spans = _span(earlier_s, 1), _span(later_s, 1)
    return (
        2 * overlap_s(*spans) > min(end_s - start_s for start_s, end_s in spans) and later_s[0, 1] < spans[0][0] + GAP_S
    )


def _chain(paths_s: list[Array], seed_s: Span) -> list[int]:
    """Of paths in the recording's order, those of the play that is on during ``seed_s``."""
    plays: list[list[int]] = []
    for at, path_s in enumerate(paths_s):
        earlier = [paths_s[one] for one in plays[-1]] if plays else []
        if earlier and path_s[0, 0] - earlier[-1][-1, 0] < GAP_S and not starts_again(earlier[0], path_s):
            plays[-1].append(at)
        else:
            plays.append([at])
    during = {sum(max(overlap_s(_span(paths_s[at]), seed_s), 0) for at in play): play for play in plays}
    return during[max(during)] if during and max(during) > 0 else []


class Search:
    def __init__(self, searcher: Searcher, snapshot: Snapshot, sequence: Array, threads: int) -> None:
        self._searcher, self._snapshot, self._sequence, self._threads = searcher, snapshot, sequence, threads
        self._sketch = lru_cache(1024)(lambda serial: Sketch(snapshot.sequence(serial)))
        self._duration_s = len(sequence) / sequences.RATE_HZ

    def _cut(self, start_s: float, end_s: float) -> tuple[Array, float]:
        """The frames of a span, and where they start."""
        first = max(int(start_s * sequences.RATE_HZ), 0)
        return self._sequence[first : int(end_s * sequences.RATE_HZ) + 1], first / sequences.RATE_HZ

    def _listed(self, cut: Array, count: int) -> shortlist.Ranking:
        return shortlist.fused(self._searcher, self._snapshot, cut, count, neighbours=shortlist.FEW_NEIGHBOURS)

    def _hints(self, start_s: float, how: _Pass) -> list[Candidate]:
        cut, first_s = self._cut(start_s, start_s + how.length_s)
        listed, tracks = self._listed(cut, how.shortlist), self._snapshot.manifest.tracks
        return [
            Candidate(serial, _moved(verdict, first_s))
            for serial, verdict in rerank(cut, listed, self._sketch, tracks, how.effort)
            if verdict.probability >= how.least_probability or verdict.shared.is_copied
        ]

    def _sides(self, hint: Candidate) -> tuple[Side, Side, float]:
        """As much of the recording as the whole track could fill, the track, and where that stretch starts."""
        track, shared = Side(self._sketch(hint.serial).sequence), hint.verdict.shared
        query_s, track_s = shared.path_s[[0, -1]].T
        start_s, end_s = query_s + (np.array([0, track.duration_s]) - track_s) / shared.tempo_ratio
        cut, first_s = self._cut(start_s - _MARGIN_S, end_s + _MARGIN_S)
        return Side(cut), track, first_s

    def _as_copy(self, hint: Candidate) -> Candidate | None:
        (around, track, first_s), seen = self._sides(hint), hint.verdict
        path_s = seen.shared.path_s - [first_s, 0]
        traced = copies.trace(
            around,
            track,
            seen.semitones,
            seen.shared.tempo_ratio,
            [_extended(path_s, seen.shared.tempo_ratio, around, track)],
        )
        exact = [piece for piece in traced if piece.is_exact]
        chained = [exact[at] for at in _chain([piece.path_s for piece in exact], _span(path_s))]
        pieces = copies.copied(around, track, seen.semitones, chained)
        if sum(piece.length_s for piece in pieces) < _SHORTEST_COPY_S:
            return None
        shared = relations.of_copy(pieces)
        if relations.is_looped(shared) and relations.covered_s(shared.passages_s)[1] < _LONGEST_SAMPLE_S:
            return None
        score = max(seen.score, *(1 + copy_bonus(piece.exactness, piece.length_s) for piece in pieces))
        return Candidate(hint.serial, _moved(replace(seen, score=score, shared=shared), first_s))

    def _as_version(self, hint: Candidate) -> Candidate | None:
        """Judged again, as a query of just the stretch in which it seems to be played."""
        (around, track, first_s), seen = self._sides(hint), hint.verdict
        _, paths_s = aligned(Pair(around, track, CLOSE_HZ), Variant(seen.semitones, seen.shared.tempo_ratio))
        paths_s = sorted((path_s + np.array([first_s, 0]) for path_s in paths_s), key=lambda path_s: path_s[0, 0])
        chain = _chain(paths_s, _span(seen.shared.path_s))
        start_s, end_s = (paths_s[chain[0]][0, 0], paths_s[chain[-1]][-1, 0]) if chain else _span(seen.shared.path_s)
        if end_s - start_s < _SHORTEST_VERSION_S:
            return None
        cut, first_s = self._cut(start_s, end_s)
        others = [serial for serial in self._listed(cut, _COHORT_SHORTLIST).serials.tolist() if serial != hint.serial]
        listed = shortlist.Ranking(np.array([hint.serial, *others]), np.zeros(1 + len(others)))

        def fetch(serial: int) -> Array | Sketch:
            return self._sketch(serial).sequence if serial == hint.serial else self._sketch(serial)

        verdict = dict(rerank(cut, listed, fetch, self._snapshot.manifest.tracks, _AGAIN))[hint.serial]
        return Candidate(hint.serial, _moved(verdict, first_s))

    def _followed(self, hints: list[Candidate]) -> list[Candidate]:
        """One track's hints, best first. Those within a play that is already found add nothing."""
        found = list[Candidate]()
        for hint in sorted(hints, key=lambda hint: -hint.verdict.score):
            span_s = _span(hint.verdict.shared.path_s)
            if not any(overlap_s(span_s, one.span_s) > 0.7 * (span_s[1] - span_s[0]) for one in found):
                candidate = (self._as_copy(hint) if hint.verdict.shared.is_copied else None) or self._as_version(hint)
                found += [candidate] if candidate else []
        return found

    def _starts_s(self, how: _Pass, taken: Iterable[Candidate]) -> Iterator[float]:
        """Of the windows with enough music that is not yet accounted for."""
        is_open = self._sequence.max(axis=(1, 2)) > 0
        for one in taken:
            is_open[slice(*(int(time_s * sequences.RATE_HZ) for time_s in one.span_s))] = False
        room_s = max(self._duration_s - how.length_s, 0)
        for start_s in np.linspace(0, room_s, int(np.ceil(room_s / how.hop_s)) + 1).tolist():
            if is_open[int(start_s * sequences.RATE_HZ) :][: int(how.length_s * sequences.RATE_HZ)].mean() > 0.25:
                yield start_s

    def run(self, report: Callable[[float], None]) -> list[Candidate]:
        """``report`` is told the share of the search that is done."""
        found = list[Candidate]()
        with ThreadPoolExecutor(self._threads) as pool:
            for number, how in enumerate((_SHORT, _LONG)):
                starts_s = list(self._starts_s(how, (one for one in found if one.verdict.is_copy)))
                by_track = defaultdict[int, list[Candidate]](list)
                for done, hints in enumerate(pool.map(self._hints, starts_s, [how] * len(starts_s)), 1):
                    for hint in hints:
                        by_track[hint.serial].append(hint)
                    report((number + done / len(starts_s)) / 2)
                found += [one for some in pool.map(self._followed, by_track.values()) for one in some]
        return found
