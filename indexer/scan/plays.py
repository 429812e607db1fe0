"""Candidates for plays, and from them a track list: the verdict for a recording this long, one track for each sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from descriptors.frames import Array
from indexer.matching.calibration import QUERY_PRIOR
from indexer.matching.landmarks import PeakMatch
from indexer.matching.pairs import Pair
from indexer.matching.relations import COPY
from indexer.search import match_fields
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

_SONG_S = 240.0
_EXPECTED, _SURE, _FEWEST_TRIES = 0.5, 0.95, 0.25  # chosen on benchmarks/scan.py
GAP_S = 25.0  # a solo or a voice-over that parts two passages of one play


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its pair's times count from the start of the recording."""

    serial: int
    pair: Pair
    by_peaks: PeakMatch | None = None
    cells: Array | None = None  # the recording's prominent peaks that it explains, if peaks found it

    @property
    def span_s(self) -> Span:
        if self.by_peaks:  # its passages leave out a voice-over
            return self.by_peaks.pieces[0].query_span_s[0], self.by_peaks.pieces[-1].query_span_s[1]
        paths_s = self.pair.shared.passages_s
        return float(min(path_s[0, 0] for path_s in paths_s)), float(max(path_s[-1, 0] for path_s in paths_s))

    @property
    def length_s(self) -> float:
        return self.span_s[1] - self.span_s[0]


def overlap_s(span_s: Span, other_s: Span) -> float:
    """Negative for the gap between two that do not meet."""
    return min(span_s[1], other_s[1]) - max(span_s[0], other_s[0])


def moved(pair: Pair, by_s: float) -> Pair:
    shared, step_s = pair.shared, np.array([by_s, 0])
    paths_s = tuple(path_s + step_s for path_s in shared.passages_s)
    return replace(pair, shared=replace(shared, passages_s=paths_s, path_s=shared.path_s + step_s))


def span_of(path_s: Array, side: int = 0) -> Span:
    return path_s[0, side], path_s[-1, side]


def starts_again(earlier_s: Span, later_s: Span) -> bool:
    """Whether two spans of a track are mostly the same, and so belong to two plays of it."""
    shorter_s = min(end_s - start_s for start_s, end_s in (earlier_s, later_s))
    return 2 * overlap_s(earlier_s, later_s) > shorter_s and later_s[0] < earlier_s[0] + GAP_S


def _allowing_for_length(
    candidates: Sequence[Candidate], duration_s: float, earlier: Sequence[Candidate] = ()
) -> list[Candidate]:
    """Every song's length of the recording is a further try at a false play, and a short play has more places to lie.
    Peaks have allowed for those places already.

    A recording is expected to hold half a version, and one for each that is beyond doubt. So a long one with nothing in
    it is judged more strictly than a query, and a concert of the catalogue's songs less.
    """
    versions = [play for play in (*candidates, *earlier) if not play.pair.shared.is_copied]
    sure = len(_one_for_each_sound([play for play in versions if play.pair.probability > _SURE]))
    tries = max(QUERY_PRIOR * duration_s / _SONG_S / (_EXPECTED + sure), 1 / (1 + sure), _FEWEST_TRIES)
    places = (1 if play.by_peaks else max(min(duration_s, _SONG_S) / play.length_s, 1) for play in candidates)
    return [
        replace(play, pair=replace(play.pair, chances=play.pair.chances * tries * more))
        for play, more in zip(candidates, places, strict=True)
    ]


def _precedence(play: Candidate) -> tuple[float, ...]:
    """Copies first: the track that explains most, and of its variants the one that is played whole and as it is."""
    if play.by_peaks and play.cells is not None:
        return 0, -len(play.cells) * (1 + 0.1 * play.by_peaks.coverage - 0.05 * (play.pair.shared.relation != COPY))
    return 1, -play.pair.score


def _is_taken(play: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether they explain half of its peaks; or half of its time, where peaks cannot tell two sounds apart."""
    near = [other for other in others if overlap_s(play.span_s, other.span_s) > 0]
    cells = [other.cells for other in near if other.cells is not None and play.cells is not None]
    if cells and play.cells is not None and 2 * np.isin(play.cells, np.concatenate(cells)).sum() >= len(play.cells):
        return True
    rest = (other for other in near if other.cells is None or play.cells is None or other.serial == play.serial)
    return 2 * sum(overlap_s(play.span_s, other.span_s) for other in rest) >= play.length_s


def _one_for_each_sound(candidates: Sequence[Candidate], earlier: Sequence[Candidate] = ()) -> list[Candidate]:
    """In order of precedence, each unless it is taken. So plays overlap in a crossfade, and when two sound at once."""
    kept, spans_s = list(earlier), np.empty((len(earlier) + len(candidates), 2))
    spans_s[: len(kept)] = np.reshape([play.span_s for play in kept], (-1, 2))
    for play in sorted(candidates, key=_precedence):
        starts_s, ends_s = spans_s[: len(kept)].T
        if not _is_taken(
            play, [kept[at] for at in np.flatnonzero((starts_s < play.span_s[1]) & (ends_s > play.span_s[0]))]
        ):
            spans_s[len(kept)] = play.span_s
            kept.append(play)
    return sorted(kept[len(earlier) :], key=lambda play: play.span_s)


def _joined(plays: list[Candidate]) -> list[Candidate]:
    """Two stretches of one performance, found apart, are one play. Peaks have told their plays apart already."""
    joined = list[Candidate]()
    for play in plays:
        last = joined[-1] if joined and not (play.by_peaks and joined[-1].by_peaks) else None
        if last and last.serial == play.serial and -overlap_s(last.span_s, play.span_s) < GAP_S:
            paths_s = last.pair.shared.passages_s, play.pair.shared.passages_s
            if overlap_s(last.span_s, play.span_s) > GAP_S or not starts_again(
                *(span_of(paths[0], 1) for paths in paths_s)
            ):
                best = max(joined.pop().pair, play.pair, key=lambda pair: pair.score)
                play = Candidate(
                    play.serial, replace(best, shared=replace(best.shared, passages_s=paths_s[0] + paths_s[1]))
                )
        joined.append(play)
    return joined


def accepted(candidates: Sequence[Candidate], duration_s: float, earlier: Sequence[Candidate] = ()) -> list[Candidate]:
    """The plays of a recording of this length, in order, beside the ``earlier`` ones that are settled.

    An advert that only has a track's bed, under another voice, is no play of it, whatever the notes say.
    """
    beds = [play for play in candidates if play.by_peaks and play.by_peaks.main.is_bed]
    matches = [
        play
        for play in _allowing_for_length(candidates, duration_s, earlier)
        if play.pair.is_match
        and not any(bed.serial == play.serial and 2 * overlap_s(bed.span_s, play.span_s) > bed.length_s for bed in beds)
    ]
    return _joined(_one_for_each_sound(matches, earlier))


def fields(snapshot: Snapshot, play: Candidate, duration_s: float) -> dict[str, Any]:
    """Those of a :class:`indexer.results.Play` in a recording that has lasted so long."""
    track = snapshot.entry(play.serial).to_track()
    found = match_fields.fields(
        play.pair, duration_s, track.duration_s, lambda: snapshot.structure(play.serial).sections
    )
    start_s, end_s = (round(min(time_s, duration_s), 2) for time_s in play.span_s)
    return {"start_s": start_s, "end_s": end_s} | match_fields.track_fields(track) | found
