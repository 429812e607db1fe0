"""The searches by peaks and by notes together: hints from windows of the recording, then candidates from the hints."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from descriptors.words import Words
from indexer.matching.relations import covered_s
from indexer.scan.by_notes import LONG, SHORT, NoteSearch, Pass, is_open
from indexer.scan.by_peaks import Hint, PeakSearch
from indexer.scan.candidates import Candidate, overlap_s
from indexer.scan.long_audio import LongRecording
from indexer.search.peak_evidence import is_traced_better_by_notes
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

_PEAK_WINDOW_S = 20.0
_NEEDS_NO_WORDS = 0.99  # a probability that stays a match in any recording of hours

Map = Callable[..., Iterable[Any]]
T = TypeVar("T", Hint, Candidate)


def _by_track(hints: Iterable[T]) -> list[list[T]]:
    tracks = defaultdict[int, list[T]](list)
    for hint in hints:
        tracks[hint.serial].append(hint)
    return list(tracks.values())


def _without_lesser_tracings(by_peaks: list[Candidate], by_notes: list[Candidate]) -> list[Candidate]:
    """Of a play that both have found, the peaks have the exact edges, unless they lost much of it."""
    lesser = set[Candidate]()
    for one in by_notes:
        same = [other for other in by_peaks if other.serial == one.serial and overlap_s(one.span_s, other.span_s) > 0]
        by_peaks_s = sum(other.length_s for other in same)
        is_longer = one.pair.is_copy and covered_s(one.pair.shared.passages_s)[0] > 1.25 * by_peaks_s + 5
        if is_longer or is_traced_better_by_notes(one.pair, by_peaks_s):
            lesser.update(other for other in same if other.pair.is_copy)
    return [one for one in (*by_peaks, *by_notes) if one not in lesser]


class Search:
    """For one snapshot. It keeps the tracks that it has read."""

    def __init__(self, searcher: Searcher, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.notes, self.peaks = NoteSearch(searcher, snapshot), PeakSearch(searcher, snapshot)

    def by_notes(
        self, recording: LongRecording, hints: Iterable[Candidate], known: Sequence[Candidate], each: Map = map
    ) -> list[Candidate]:
        found = each(partial(self.notes.followed, recording, known), _by_track(hints))
        return [one for some in found for one in some]

    def copies(
        self, recording: LongRecording, peak_hints: Iterable[Hint], note_hints: Iterable[Candidate], each: Map = map
    ) -> list[Candidate]:
        """What the hints of short windows lead to. That may be a version too."""
        by_peaks = [
            one for some in each(partial(self.peaks.followed, recording), _by_track(peak_hints)) for one in some
        ]
        steady = [one for one in by_peaks if one.pair.shared.tempo_ratio == 1]
        return _without_lesser_tracings(by_peaks, self.by_notes(recording, note_hints, steady, each))


def _windows(duration_s: float, length_s: float, hop_s: float) -> list[Span]:
    room_s = max(duration_s - length_s, 0)
    starts_s = np.linspace(0, room_s, int(np.ceil(room_s / hop_s)) + 1).tolist()
    return [(start_s, start_s + length_s) for start_s in starts_s]


def whole(
    search: Search,
    recording: LongRecording,
    transcribe: Callable[[Callable[[Span], bool]], Words] | None,
    threads: int,
    report: Callable[[float], None],
) -> list[Candidate]:
    """The candidates of a recording that has ended. ``report`` is told the share of the search that is done.

    ``transcribe`` is given a test of which spans are worth it: those with music that no sure play accounts for.
    """
    stages = 3 if transcribe is None else 4

    def hints(stage: int, find: Callable[..., list[T]], windows: list[Span]) -> Iterator[T]:
        for done, some in enumerate(pool.map(lambda window: find(recording, *window), windows), 1):
            yield from some
            report((stage + done / len(windows)) / stages)

    def note_hints(stage: int, how: Pass, taken: list[Candidate]) -> list[Candidate]:
        windows = _windows(recording.duration_s, how.length_s, how.hop_s)
        wanted = [window for window in windows if is_open(recording, window, taken)]
        return list(hints(stage, partial(search.notes.hints, how), wanted))

    def is_wanted(span_s: Span) -> bool:
        report((3 + span_s[0] / recording.duration_s) / stages)
        return is_open(recording, span_s, sure)

    with ThreadPoolExecutor(threads) as pool:
        peak_hints = list(hints(0, search.peaks.hints, _windows(recording.duration_s, _PEAK_WINDOW_S, _PEAK_WINDOW_S)))
        found = search.copies(recording, peak_hints, note_hints(1, SHORT, []), pool.map)
        copies = [one for one in found if one.pair.is_copy]
        found += search.by_notes(recording, note_hints(2, LONG, copies), [], pool.map)
        if transcribe:
            sure = copies + [one for one in found if one.pair.probability > _NEEDS_NO_WORDS]
            recording = replace(recording, words=transcribe(is_wanted))
            found += search.by_notes(recording, note_hints(3, LONG, sure), [], pool.map)
        return found
