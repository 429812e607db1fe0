"""The searches by peaks and by notes together: hints from windows of the recording, then candidates from the hints."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from descriptors.words import Words
from indexer.scan.by_notes import LONG, SHORT, NoteSearch, Pass, is_open
from indexer.scan.by_peaks import Hint, PeakSearch
from indexer.scan.long_audio import LongRecording
from indexer.scan.plays import Candidate
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

_PEAK_WINDOW_S = 20.0
_NEEDS_NO_WORDS = 0.99  # a probability that stays a match in any recording of hours

Map = Callable[..., Iterable[Any]]
Lead = Hint | Candidate  # to a copy, or to a version
T = TypeVar("T", Hint, Candidate)


def _by_track(hints: Iterable[T]) -> list[list[T]]:
    tracks = defaultdict[int, list[T]](list)
    for hint in hints:
        tracks[hint.serial].append(hint)
    return list(tracks.values())


class Search:
    """For one snapshot. It keeps the tracks that it has read."""

    def __init__(self, searcher: Searcher, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.notes, self.peaks = NoteSearch(searcher, snapshot), PeakSearch(searcher, snapshot)

    def hints(self, how: Pass, recording: LongRecording, start_s: float, end_s: float) -> list[Lead]:
        """By a window's notes: hints of copies that the peaks confirm, and candidates that may be versions."""
        examined = self.notes.hints(how, recording, start_s, end_s)
        confirmed = [hint for candidate in examined for hint in self.peaks.confirmed(recording, candidate)]
        return [
            *confirmed,
            *(candidate for candidate in examined if candidate.pair.probability >= how.least_probability),
        ]

    def copies(self, recording: LongRecording, hints: Iterable[Lead], each: Map = map) -> list[Candidate]:
        tracks = _by_track(hint for hint in hints if isinstance(hint, Hint))
        return list(chain.from_iterable(each(partial(self.peaks.followed, recording), tracks)))

    def versions(
        self, recording: LongRecording, hints: Iterable[Lead], known: Sequence[Candidate], each: Map = map
    ) -> list[Candidate]:
        tracks = _by_track(hint for hint in hints if isinstance(hint, Candidate))
        return list(chain.from_iterable(each(partial(self.notes.followed, recording, known), tracks)))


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

    def hints(stage: int, find: Callable[..., Iterable[Lead]], windows: list[Span]) -> Iterator[Lead]:
        for done, leads in enumerate(pool.map(lambda window: find(recording, *window), windows), 1):
            yield from leads
            report((stage + done / len(windows)) / stages)

    def note_hints(stage: int, how: Pass, taken: list[Candidate]) -> list[Lead]:
        windows = _windows(recording.duration_s, how.length_s, how.hop_s)
        wanted = [window for window in windows if is_open(recording, window, taken)]
        return list(hints(stage, partial(search.hints, how), wanted))

    def is_wanted(span_s: Span) -> bool:
        report((3 + span_s[0] / recording.duration_s) / stages)
        return is_open(recording, span_s, sure)

    with ThreadPoolExecutor(threads) as pool:
        short = [*hints(0, search.peaks.hints, _windows(recording.duration_s, _PEAK_WINDOW_S, _PEAK_WINDOW_S))]
        short += note_hints(1, SHORT, [])
        copies = search.copies(recording, short, pool.map)
        long = note_hints(2, LONG, [copy for copy in copies if copy.pair.is_copy])
        copies += search.copies(recording, long, pool.map)
        found = copies + search.versions(recording, short + long, copies, pool.map)
        if transcribe:
            sure = [play for play in found if play.pair.is_copy or play.pair.probability > _NEEDS_NO_WORDS]
            recording = replace(recording, words=transcribe(is_wanted))
            found += search.versions(recording, note_hints(3, LONG, sure), copies, pool.map)
        return found
