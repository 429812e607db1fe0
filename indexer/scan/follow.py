"""One run of ``scan --follow``: from a feed's blocks and gaps to plays with the time of day."""

import logging
import math
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import IO

import numpy as np

from descriptors import hearing
from descriptors.errors import InputError
from descriptors.frames import RATE_HZ
from indexer.errors import CatalogError
from indexer.inputs.live import Block, Feed
from indexer.inputs.sources import Location
from indexer.results import LivePlay
from indexer.scan import plays
from indexer.scan.monitor import Monitor
from indexer.scan.plays import GAP_S, Candidate, span_of, starts_again
from indexer.scan.search import Search
from indexer.search.query_words import query_model
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

log = logging.getLogger("coverdex")

_CLOCK_BLOCKS = 256
_BRIDGED_S = 10.0  # less than the silence after which the monitor takes a play to have ended
_CUT_OFF_S = 2.0  # a play that ends this near to the end of the audio may have gone on


def _stamp(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")


class _Follower:
    def __init__(self, searcher: Searcher, name: str, *, lyrics: bool, singing: bool) -> None:
        self._searcher, self._name, self._lyrics = searcher, name, lyrics
        self._singing, self._hears = singing, False
        with suppress(CatalogError):  # the first search reports it
            self._hears = singing and searcher.store.read(lambda snapshot: snapshot.has_voice)
        self._model: str | None = None
        self._search: Search | None = None
        self._monitor: Monitor | None = None
        self._read_s, self._is_failing = 0.0, False
        self._cut_off = dict[int, tuple[Candidate, float]]()  # by serial: the play, and its track's duration
        self._origins_s = deque[float](maxlen=_CLOCK_BLOCKS)

    @property
    def _origin_s(self) -> float:
        """The time of day at second 0. Audio can come late but never early, so the earliest estimate holds."""
        return min(self._origins_s)

    def _play(self, snapshot: Snapshot, candidate: Candidate, is_last: bool) -> LivePlay:
        fields = plays.fields(snapshot, candidate, self._read_s)
        started_at, ended_at = (_stamp(self._origin_s + fields[name]) for name in ("start_s", "end_s"))
        is_cut_off = is_last and fields["end_s"] > self._read_s - _CUT_OFF_S
        return LivePlay(query=self._name, started_at=started_at, ended_at=ended_at, is_cut_off=is_cut_off, **fields)

    def _ended(self, monitor: Monitor, *, is_last: bool) -> Iterator[LivePlay]:
        def searched(snapshot: Snapshot) -> list[tuple[Candidate, LivePlay, float]]:
            if not self._search or self._search.snapshot.manifest != snapshot.manifest:
                self._hears = self._singing and snapshot.has_voice
                self._search = Search(self._searcher, snapshot)
                self._model = query_model(snapshot) if self._lyrics else None
            ended = monitor.ended(self._search, self._model, is_last=is_last)
            return [
                (
                    candidate,
                    self._play(snapshot, candidate, is_last),
                    snapshot.entry(candidate.serial).to_track().duration_s,
                )
                for candidate in ended
            ]

        try:
            found, self._is_failing = self._searcher.store.read(searched), False
        except CatalogError as error:  # its storage may be back in a minute, and the last ten are kept
            if is_last:
                raise
            if not self._is_failing:
                log.warning("%s; trying again while the stream goes on", error)
            found, self._is_failing = [], True
        for candidate, play, track_s in found:
            monitor.settle(candidate)
            if self._goes_on(candidate):
                log.warning(
                    "%s: the play of %s that was cut off went on until %s", self._name, play.path, play.ended_at
                )
            else:
                yield play
            if is_last and candidate.span_s[1] > self._read_s - GAP_S:
                self._cut_off[candidate.serial] = candidate, track_s

    def _goes_on(self, candidate: Candidate) -> bool:
        """Whether it is the rest of an airing that a gap cut off, and that was given out then."""
        if candidate.serial not in self._cut_off:
            return False
        earlier, track_s = self._cut_off.pop(candidate.serial)
        if candidate.span_s[1] < earlier.span_s[0] + track_s + _BRIDGED_S / 2:  # whichever repeat it was matched to
            return True
        heard_s, rest_s = (span_of(part.pair.shared.passages_s[0], 1) for part in (earlier, candidate))
        gap_s = candidate.span_s[0] - earlier.span_s[1]
        return gap_s < track_s - heard_s[1] + GAP_S and not starts_again(heard_s, rest_s)

    def _bridge(self, block: Block) -> Iterator[LivePlay]:
        """Account for the audio that is missing before a block. A short gap becomes silence within a play."""
        lost_at_s, back_at_s = self._origin_s + self._read_s, block.arrival_s - len(block.samples) / RATE_HZ
        gap_s = max(back_at_s - lost_at_s, 0) if block.lost_s is None else block.lost_s
        if block.lost_s != 0:
            log.warning("%s: back after a gap of %.0f s from %s", self._name, gap_s, _stamp(lost_at_s))
        if self._monitor and gap_s <= _BRIDGED_S:
            self._read_s += (count := round(gap_s * RATE_HZ)) / RATE_HZ
            if self._monitor.add(np.zeros(count, np.float32), hears=self._hears):
                yield from self._ended(self._monitor, is_last=False)
        else:
            yield from self.finish()
            self._read_s = math.ceil(self._read_s + gap_s)
        if block.lost_s is None or self._monitor is None:
            self._origins_s.clear()

    def add(self, block: Block) -> Iterator[LivePlay]:
        if self._origins_s and (block.lost_s != 0 or self._monitor is None):
            yield from self._bridge(block)
        self._monitor = self._monitor or Monitor(int(self._read_s))
        self._read_s += len(block.samples) / RATE_HZ
        self._origins_s.append(block.arrival_s - self._read_s)
        if self._monitor.add(block.samples, hears=self._hears):
            yield from self._ended(self._monitor, is_last=False)

    def finish(self) -> Iterator[LivePlay]:
        """The plays in progress. The next block starts a new stretch."""
        if self._monitor:
            self._monitor.add(None, hears=self._hears)
            yield from self._ended(self._monitor, is_last=True)
            self._monitor = None


def _plays(follower: _Follower, feed: Feed) -> Iterator[LivePlay]:
    interruption = None
    try:
        try:
            for item in feed:
                yield from follower.add(item) if isinstance(item, Block) else follower.finish()
        except (KeyboardInterrupt, InputError) as error:
            interruption = error
        for block in feed.rest():
            yield from follower.add(block)
        yield from follower.finish()
    finally:
        feed.close()
    if interruption:
        raise interruption


def follow(
    searcher: Searcher,
    source: Location | IO[bytes],
    *,
    lyrics: bool,
    singing: bool,
    stop: threading.Event | None,
) -> Iterator[LivePlay]:
    """Wrong arguments are refused at once. The source is opened when the first play is asked for."""
    feed = Feed(source, stop or threading.Event())
    return _plays(_Follower(searcher, feed.name, lyrics=lyrics, singing=hearing.is_on(singing)), feed)
