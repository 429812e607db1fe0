"""Scanning one unbroken stretch of a stream as it comes: each play is given out soon after it has ended."""

import math
from collections import deque
from dataclasses import replace

from descriptors.frames import RATE_HZ, Array
from indexer.scan import long_audio, plays
from indexer.scan.by_notes import LONG, SHORT, is_open
from indexer.scan.by_peaks import Hint
from indexer.scan.long_audio import UNIT_S, Chunker, LongRecording
from indexer.scan.plays import Candidate, overlap_s
from indexer.scan.search import Lead, Search
from indexer.search.query_words import transcribed

# A play has ended when it has been silent for a while. With the wait for the next search and the look ahead, a copy is
# given out within 14 + 12 + 2 s, and a version within 50 + 48 + 2 s.
_STEP_S, _AHEAD_S, _LONG_STEPS = 12, 2, 4
_COPY_SILENCE_S, _VERSION_SILENCE_S = 14.0, 50.0
_KEPT_S, _MOST_KEPT_S = 600, 4 * 3600  # of the past, before the oldest hint and in all
_JUDGED_AS_S = 3600.0  # a stream is held to the standard of a recording of this length


class Monitor:
    """Times count from ``start_s``. It keeps only the last minutes, and what the plays in progress need."""

    def __init__(self, start_s: int) -> None:
        self._chunker, self._start_s = Chunker(_STEP_S // UNIT_S, _AHEAD_S // UNIT_S), start_s
        self._recording: LongRecording | None = None
        self._searched_s, self._steps = float(start_s), 0
        self._hints = list[Lead]()
        self._settled = list[Candidate]()
        self._samples, self._samples_from_s, self._read_s = deque[Array](), float(start_s), float(start_s)

    @property
    def end_s(self) -> float:
        """Of what has been analysed."""
        return self._recording.end_s if self._recording else self._start_s

    def add(self, samples: Array | None, *, hears: bool = False) -> bool:
        """Take more samples, or None at the end, and perhaps their singing. True if there is more to search."""
        self._chunker.hears = hears
        if samples is not None:
            self._samples.append(samples)
            self._read_s += len(samples) / RATE_HZ
            while self._read_s - self._samples_from_s > LONG.length_s + len(self._samples[0]) / RATE_HZ:
                self._samples_from_s += len(self._samples.popleft()) / RATE_HZ
        parts = [job() for job in (self._chunker.finish() if samples is None else self._chunker.add(samples))]
        if parts:
            oldest_s = min([self.end_s, *(hint.span_s[0] for hint in self._hints)])
            since_s = int(max(oldest_s - _KEPT_S, self.end_s - _MOST_KEPT_S))
            empty = LongRecording(None, 0, parts[0].sequence[:0], start_s=self._start_s)
            self._recording = long_audio.joined([self._recording.since(since_s) if self._recording else empty, *parts])
        return bool(parts)

    def _with_words(self, recording: LongRecording, model: str, copies: list[Candidate]) -> LongRecording:
        """With the words of the samples that have come since the last call, unless copies account for them."""
        new = transcribed(self._samples, model, lambda span_s: is_open(recording, span_s, copies), self._samples_from_s)
        self._samples, self._samples_from_s = deque(), self._read_s
        older = recording.words_between(recording.start_s, self._read_s)
        return replace(recording, words=replace(new, lines=(*(older.lines if older else ()), *new.lines)))

    def _candidates(
        self, search: Search, recording: LongRecording, with_versions: bool, model: str | None
    ) -> list[Candidate]:
        end_s, is_live = recording.end_s, search.snapshot.is_live
        self._hints = [hint for hint in self._hints if is_live[hint.serial]]
        self._hints += search.peaks.hints(recording, self._searched_s - UNIT_S, end_s)
        if is_open(recording, window := (end_s - SHORT.length_s, end_s), []):
            self._hints += search.hints(SHORT, recording, *window)
        found = search.copies(recording, self._hints)
        if not with_versions:
            return found
        copies = [play for play in (*found, *self._settled) if play.pair.is_copy]
        if model:
            self._recording = recording = self._with_words(recording, model, copies)
        if is_open(recording, window := (end_s - LONG.length_s, end_s), copies):
            self._hints += (long := search.hints(LONG, recording, *window))
            found += search.copies(recording, long)
        return found + search.versions(recording, self._hints, copies)

    def _forget(self, going_on: list[Candidate], with_versions: bool) -> None:
        """A hint is kept while it is recent, or lies in a candidate that has not ended."""

        def is_needed(hint: Lead) -> bool:
            silence_s = _COPY_SILENCE_S if isinstance(hint, Hint) else _VERSION_SILENCE_S if with_versions else math.inf
            return hint.span_s[1] > self.end_s - silence_s or (
                hint.span_s[0] > self.end_s - _MOST_KEPT_S
                and any(play.serial == hint.serial and overlap_s(play.span_s, hint.span_s) > 0 for play in going_on)
            )

        self._hints = list(filter(is_needed, self._hints))
        self._settled = [play for play in self._settled if play.span_s[1] > self.end_s - _JUDGED_AS_S]

    def ended(self, search: Search, model: str | None = None, *, is_last: bool = False) -> list[Candidate]:
        """Search what is new, and give the plays that have ended: all of them if nothing follows.

        With a Whisper ``model``, versions are sought by their words too.
        """
        if not (self._recording and search.snapshot.manifest.tracks):
            self._searched_s = self.end_s
            return []
        with_versions = is_last or (self._steps + 1) % _LONG_STEPS == 0
        found = self._candidates(search, self._recording, with_versions, model)

        def has_ended(play: Candidate) -> bool:
            silence_s = _COPY_SILENCE_S if play.pair.shared.is_copied else _VERSION_SILENCE_S
            return is_last or (
                play.span_s[1] <= self.end_s - silence_s and (with_versions or play.pair.shared.is_copied)
            )

        accepted = plays.accepted(found, _JUDGED_AS_S, self._settled)
        self._forget([play for play in (*found, *accepted) if not has_ended(play)], with_versions)
        self._searched_s, self._steps = self.end_s, self._steps + 1
        return list(filter(has_ended, accepted))

    def settle(self, play: Candidate) -> None:
        """Note that a play has been given out, so that it is not found again."""
        self._settled.append(play)
