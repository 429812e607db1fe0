"""One run of ``scan --follow``: from a feed's blocks and gaps to plays with the time of day."""

import logging
import math
import threading
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import IO

from descriptors.frames import RATE_HZ
from descriptors.inputs.errors import InputError
from indexer.errors import CatalogError
from indexer.io.live import Block, Feed
from indexer.io.sources import Location
from indexer.results import LivePlay
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot, Store
from indexer.tasks.query_words import query_model
from indexer.tasks.scan import plays
from indexer.tasks.scan.candidates import Candidate
from indexer.tasks.scan.monitor import Monitor
from indexer.tasks.scan.search import Search

log = logging.getLogger("coverdex")

_CLOCK_BLOCKS = 256
_CUT_OFF_S = 2.0  # a play that ends this near to the end of the audio may have gone on


def _stamp(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")


class _Follower:
    def __init__(self, store: Store, searcher: Searcher, name: str, lyrics: bool) -> None:
        self._store, self._searcher, self._name, self._lyrics = store, searcher, name, lyrics
        self._model: str | None = None
        self._search: Search | None = None
        self._monitor: Monitor | None = None
        self._read_s, self._is_failing = 0.0, False
        self._origins_s = deque[float](maxlen=_CLOCK_BLOCKS)

    @property
    def _origin_s(self) -> float:
        """The time of day at second 0. Audio can come late but never early, so the earliest estimate holds."""
        return min(self._origins_s)

    def _play(self, snapshot: Snapshot, one: Candidate, is_last: bool) -> LivePlay:
        fields = plays.fields(snapshot, one, self._read_s)
        started_at, ended_at = (_stamp(self._origin_s + fields[name]) for name in ("start_s", "end_s"))
        is_cut_off = is_last and fields["end_s"] > self._read_s - _CUT_OFF_S
        return LivePlay(query=self._name, started_at=started_at, ended_at=ended_at, is_cut_off=is_cut_off, **fields)

    def _ended(self, monitor: Monitor, is_last: bool) -> Iterator[LivePlay]:
        def searched(snapshot: Snapshot) -> list[tuple[Candidate, LivePlay]]:
            if not self._search or self._search.snapshot.manifest != snapshot.manifest:
                self._search = Search(self._searcher, snapshot)
                self._model = query_model(snapshot) if self._lyrics else None
            ended = monitor.ended(self._search, self._model, is_last=is_last)
            return [(one, self._play(snapshot, one, is_last)) for one in ended]

        try:
            found, self._is_failing = self._store.read(searched), False
        except CatalogError as error:  # its storage may be back in a minute, and the last ten are kept
            if is_last:
                raise
            if not self._is_failing:
                log.warning("%s; trying again while the stream goes on", error)
            found, self._is_failing = [], True
        for one, play in found:
            monitor.settle(one)
            yield play

    def add(self, block: Block) -> Iterator[LivePlay]:
        length_s = len(block.samples) / RATE_HZ
        if self._monitor is None:
            if self._origins_s:
                lost_at_s, back_at_s = self._origin_s + self._read_s, block.arrival_s - length_s
                gap_s = max(back_at_s - lost_at_s, 0)
                log.warning("%s: back after a gap of %.0f s from %s", self._name, gap_s, _stamp(lost_at_s))
                self._read_s = math.ceil(self._read_s + gap_s)
                self._origins_s.clear()
            self._monitor = Monitor(int(self._read_s))
        self._read_s += length_s
        self._origins_s.append(block.arrival_s - self._read_s)
        if self._monitor.add(block.samples):
            yield from self._ended(self._monitor, False)

    def finish(self) -> Iterator[LivePlay]:
        """The plays in progress. The next block starts a new stretch."""
        if self._monitor:
            self._monitor.add(None)
            yield from self._ended(self._monitor, True)
            self._monitor = None


def _plays(follower: _Follower, feed: Feed) -> Iterator[LivePlay]:
    interruption = None
    try:
        try:
            for item in feed:
                if isinstance(item, Block):
                    yield from follower.add(item)
                else:
                    log.warning("%s: %s; waiting for more", feed.name, item.cause)
                    yield from follower.finish()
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
    store: Store,
    searcher: Searcher,
    source: Location | IO[bytes],
    lyrics: bool,
    stop: threading.Event | None,
) -> Iterator[LivePlay]:
    """Wrong arguments are refused at once. The source is opened when the first play is asked for."""
    feed = Feed(source, stop or threading.Event())
    return _plays(_Follower(store, searcher, feed.name, lyrics), feed)
