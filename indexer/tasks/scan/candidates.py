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
from indexer.matching import copy_detection, pair_features, relations
from indexer.matching.alignment import Aligner, Chromagram, KeyTempo
from indexer.matching.pairs import Pair, Recording
from indexer.retrieval.evidence import Evidence
from indexer.retrieval.pipeline import Preset, match
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

GAP_S = 25.0  # a solo or a voice-over that parts two passages of one play
_MARGIN_S = 45.0  # how much longer than its track a performance may go on at either end
_SHORTEST_VERSION_S = 15.0
_LONGEST_SAMPLE_S = 45.0  # a song that loops this little of a track is no play of it


@dataclass(frozen=True)
class _Pass:
    length_s: float
    hop_s: float
    preset: Preset
    least_probability: float


# Chosen on benchmarks/scan.py.
_ROUGH = Preset(neighbours=256, coarse_rate_hz=0.55, threads=1)
_SHORT = _Pass(24, 15, replace(_ROUGH, shortlist=5, examined=1), 0.2)
_LONG = _Pass(120, 60, replace(_ROUGH, shortlist=64, examined=5, least_lead=0.2), 0.02)
_AGAIN = Preset(neighbours=256, shortlist=20, examined=0, threads=1)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its pair's times count from the start of the recording."""

    serial: int
    pair: Pair

    @property
    def span_s(self) -> Span:
        paths_s = self.pair.shared.passages_s
        return float(min(path_s[0, 0] for path_s in paths_s)), float(max(path_s[-1, 0] for path_s in paths_s))

    @property
    def length_s(self) -> float:
        return self.span_s[1] - self.span_s[0]


def overlap_s(one: Span, other: Span) -> float:
    """Negative for the gap between two that do not meet."""
    return min(one[1], other[1]) - max(one[0], other[0])


def _moved(pair: Pair, by_s: float) -> Pair:
    shared, step_s = pair.shared, np.array([by_s, 0])
    paths_s = tuple(path_s + step_s for path_s in shared.passages_s)
    return replace(pair, shared=replace(shared, passages_s=paths_s, path_s=shared.path_s + step_s))


def _span(path_s: Array, side: int = 0) -> Span:
    return path_s[0, side], path_s[-1, side]


def _extended(path_s: Array, tempo: float, query: Chromagram, track: Chromagram) -> Array:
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
        self._fetch = lru_cache(1024)(lambda serial: Chromagram(snapshot.sequence(serial)))
        self._duration_s = len(sequence) / sequences.RATE_HZ

    def _cut(self, start_s: float, end_s: float) -> tuple[Array, float]:
        """The frames of a span, and where they start."""
        first = max(int(start_s * sequences.RATE_HZ), 0)
        return self._sequence[first : int(end_s * sequences.RATE_HZ) + 1], first / sequences.RATE_HZ

    def _match(self, start_s: float, end_s: float, preset: Preset, *others: Evidence) -> list[Candidate]:
        cut, first_s = self._cut(start_s, end_s)
        found = match(self._searcher, self._snapshot, Recording(cut), preset, fetch=self._fetch, others=others)
        return [Candidate(serial, _moved(pair, first_s)) for serial, pair in found]

    def _hints(self, start_s: float, how: _Pass) -> list[Candidate]:
        found = self._match(start_s, start_s + how.length_s, how.preset)
        return [one for one in found if one.pair.probability >= how.least_probability or one.pair.shared.is_copied]

    def _sides(self, hint: Candidate) -> tuple[Chromagram, Chromagram, float]:
        """As much of the recording as the whole track could fill, the track, and where that stretch starts."""
        track, shared = Chromagram(self._fetch(hint.serial).sequence), hint.pair.shared
        query_s, track_s = shared.path_s[[0, -1]].T
        start_s, end_s = query_s + (np.array([0, track.duration_s]) - track_s) / shared.tempo_ratio
        cut, first_s = self._cut(start_s - _MARGIN_S, end_s + _MARGIN_S)
        return Chromagram(cut), track, first_s

    def _as_copy(self, hint: Candidate) -> Candidate | None:
        (around, track, first_s), seen = self._sides(hint), hint.pair
        path_s = seen.shared.path_s - [first_s, 0]
        traced = copy_detection.trace(
            around,
            track,
            seen.semitones,
            seen.shared.tempo_ratio,
            [_extended(path_s, seen.shared.tempo_ratio, around, track)],
        )
        exact = [piece for piece in traced if piece.exactness >= track.settings.exact_correlation]
        chained = [exact[at] for at in _chain([piece.path_s for piece in exact], _span(path_s))]
        pieces = copy_detection.copied(around, track, seen.semitones, chained)
        if not pieces:
            return None
        shared = relations.of_copy([piece.path_s for piece in pieces], copy_detection.speed(pieces))
        played_s, of_track_s = relations.covered_s(shared.passages_s)
        if of_track_s < min(_LONGEST_SAMPLE_S, played_s / 1.5):
            return None
        return Candidate(hint.serial, _moved(seen.adding(copy_detection.features(pieces), shared=shared), first_s))

    def _as_version(self, hint: Candidate) -> Candidate | None:
        """Judged again, as a query of just the stretch in which it seems to be played."""
        (around, track, first_s), seen = self._sides(hint), hint.pair
        how = KeyTempo(seen.semitones, seen.shared.tempo_ratio)
        _, paths_s = pair_features.align(Aligner(around, track, pair_features.RATE_HZ), how)
        paths_s = sorted((path_s + np.array([first_s, 0]) for path_s in paths_s), key=lambda path_s: path_s[0, 0])
        chain = _chain(paths_s, _span(seen.shared.path_s))
        start_s, end_s = (paths_s[chain[0]][0, 0], paths_s[chain[-1]][-1, 0]) if chain else _span(seen.shared.path_s)
        if end_s - start_s < _SHORTEST_VERSION_S:
            return None
        found = self._match(start_s, end_s, _AGAIN, Evidence([hint.serial]))
        return next(one for one in found if one.serial == hint.serial)

    def _followed(self, hints: list[Candidate]) -> list[Candidate]:
        """One track's hints, best first. Those within a play that is already found add nothing."""
        found = list[Candidate]()
        for hint in sorted(hints, key=lambda hint: -hint.pair.score):
            span_s = _span(hint.pair.shared.path_s)
            if not any(overlap_s(span_s, one.span_s) > 0.7 * (span_s[1] - span_s[0]) for one in found):
                candidate = (self._as_copy(hint) if hint.pair.shared.is_copied else None) or self._as_version(hint)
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
                starts_s = list(self._starts_s(how, (one for one in found if one.pair.is_copy)))
                by_track = defaultdict[int, list[Candidate]](list)
                for done, hints in enumerate(pool.map(self._hints, starts_s, [how] * len(starts_s)), 1):
                    for hint in hints:
                        by_track[hint.serial].append(hint)
                    report((number + done / len(starts_s)) / 2)
                found += [one for some in pool.map(self._followed, by_track.values()) for one in some]
        return found
