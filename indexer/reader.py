"""The verbs of a catalogue that the service and the workers use too: searching, listing and reviewing."""

import builtins
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from descriptors.errors import UsageError
from indexer import recordings
from indexer.errors import UnknownTrackError
from indexer.inputs.sources import Audio, Loaded, Location
from indexer.reports import exports
from indexer.reports.output import Output
from indexer.results import (
    Disagreement,
    Group,
    Info,
    Link,
    LivePlay,
    Match,
    Progress,
    QueryResult,
    Scan,
    Track,
    TrackWords,
)
from indexer.search.query import Query, prepare, search
from indexer.search.searcher import Searcher
from indexer.search.track_query import query_track
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot, Store
from segmenters.structure import Span, Structure

if TYPE_CHECKING:
    from indexer.scan.long_audio import LongRecording
    from indexer.works.groups import Works
    from indexer.works.keeping import Keeper

Reporter = Callable[[Progress], None]
TrackName = Location | Track | Match


def several(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | os.PathLike | Track | Match) else list(items)


def name_of(track: TrackName) -> Location:
    return track.track_id if isinstance(track, Track | Match) else track


def silent(_: Progress) -> None:
    pass


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise UsageError("workers must be positive")
    if workers and scheduler:
        raise UsageError("workers is for the local cluster; a scheduler brings its own")


class CatalogReader:
    """The base of :class:`indexer.catalog.Catalog`."""

    segment = staticmethod(recordings.segment)
    compare = staticmethod(recordings.compare)

    def __init__(self, path: Location) -> None:
        self._store = Store(path)
        self._searcher = Searcher(self._store)

    def __repr__(self) -> str:
        return f"Catalog({self._store.folder.name!r})"

    def __len__(self) -> int:
        return self._store.snapshot().manifest.tracks

    def __bool__(self) -> bool:
        """Also while it is empty or yet to be created."""
        return True

    def __iter__(self) -> Iterator[Track]:
        """Tracks in the order they were added. Those that are removed meanwhile do not upset it."""
        serials = self._store.read(lambda snapshot: snapshot.is_live.nonzero()[0].tolist())
        return (entry.to_track() for _, entry in self._store.each(serials, Snapshot.entry))

    def __contains__(self, track: object) -> bool:
        try:
            return isinstance(track, str | os.PathLike | Track | Match) and bool(self._ids(track))
        except UnknownTrackError:
            return False

    def query(
        self,
        audio: Audio | Loaded | Track | Match | None = None,
        sample_rate: float | None = None,
        *,
        top: int = 10,
        stage: str = "align",
        shortlist: int | None = None,
        track: TrackName | None = None,
        section: str | Span | None = None,
        min_probability: float | None = None,
        words: str | None = None,
        titles: bool = False,
        lyrics: bool | None = None,
    ) -> QueryResult:
        """The tracks most like a recording, best first, rejected ones included. Give one of the first three:

        - ``audio``: a path, a URL, an open file, or an array at ``sample_rate``.
        - ``track``: an indexed track, which needs no audio and is left out of the results. ``section`` takes a part of
          it: a function such as ``"chorus"``, a letter, or a start and an end in seconds.
        - ``words``: a line of lyrics. The results have no verdict, and of the options only ``top`` applies.

        Options:

        - ``top``: how many tracks to return.
        - ``stage``: ``"align"`` gives each track a probability and a verdict. ``"fingerprint"`` and ``"shortlist"``
          stop earlier, and only rank.
        - ``shortlist``: how many candidates are aligned. More find more versions, and take longer.
        - ``min_probability``: leave out less likely tracks.
        - ``titles``: tracks with the query's title become candidates, and need less evidence.
        - ``lyrics``: by default, written words that come with the query are compared with the catalogue's. ``True``
          also transcribes a query that has none, which is slow. ``False`` ignores words.
        """
        query = Query(top, stage, shortlist, min_probability, titles, lyrics)
        if sum(one is not None for one in (audio, track, words)) != 1:
            raise UsageError("a query needs a recording or an indexed track or words, and only one of them")
        if words is not None:
            from indexer.search.word_query import query_text

            return self._store.read(lambda snapshot: query_text(self._searcher, snapshot, words, top))
        if audio is None or isinstance(audio, Track | Match):
            named = name_of(track or audio)  # type: ignore[arg-type]
            return self._store.read(lambda snapshot: query_track(self._searcher, snapshot, named, section, query))
        if section is not None:
            raise UsageError("a section belongs to an indexed track; name one")
        name, features, recording = prepare(self._searcher, self._store, audio, sample_rate, query)
        matches = self._store.read(lambda snapshot: search(self._searcher, snapshot, features, recording, query))
        return query.result(name, features.duration_s, matches)

    def scan(
        self,
        audio: "Audio | LongRecording",
        sample_rate: float | None = None,
        *,
        lyrics: bool = False,
        out: Location | None = None,
        plot: Location | None = None,
        overwrite: bool = False,
        progress: Reporter | None = None,
    ) -> Scan:
        """Every play of the catalogue's tracks in a recording of any length, in order of time.

        - ``audio``: a path, a URL, an open file, or an array at ``sample_rate``.
        - ``lyrics``: where the catalogue has words, transcribe the music that the notes leave in doubt. This is slow.
        - ``out``: a file for the plays: ``.csv``, ``.xlsx``, ``.parquet``, ``.cue``, or ``.txt`` for Audacity labels.
        - ``plot``: a file for their timeline: ``.png``, ``.svg`` or ``.pdf``.
        - ``overwrite``: replace a file that Coverdex did not write, or that has been changed since.
        - ``progress``: called with a :class:`Progress` in per cent.
        """
        from indexer.reports import tracklists
        from indexer.scan.job import scan

        output = self._output(overwrite, audio)
        if out is not None:
            output.check(out, tracklists.SUFFIXES)
        if plot is not None:
            from indexer.reports import pictures

            pictures.check(plot, output)
        found = scan(self._store, self._searcher, audio, sample_rate, lyrics, progress or silent)
        if out is not None:
            tracklists.write_scan(found, out, output)
        if plot is not None:
            pictures.draw_scan(found, Path(plot), output)
        return found

    def _output(self, overwrite: bool, *inputs: object) -> Output:
        return Output(overwrite=overwrite, inputs=inputs, catalog=self._store.folder.name)

    def follow(
        self,
        source: Location | IO[bytes],
        *,
        lyrics: bool = False,
        out: Location | None = None,
        overwrite: bool = False,
        stop: threading.Event | None = None,
    ) -> Iterator[LivePlay]:
        """Each play in a live stream, soon after it has ended. A stream that drops is reconnected, and the gap logged.

        - ``source``: an open pipe, the path of a growing file, or an Icecast or HLS URL.
        - ``lyrics``: as in :meth:`scan`.
        - ``out``: a ``.csv`` or ``.jsonl`` file to which each play is appended.
        - ``overwrite``: if ``out`` holds anything but such plays, empty it first.
        - ``stop``: set it to end the iteration. Then, as on ``KeyboardInterrupt``, the plays in progress come last.
        """
        from indexer.reports.play_log import PlayLog
        from indexer.scan.follow import follow

        plays = follow(self._store, self._searcher, source, lyrics, stop)
        return plays if out is None else map(PlayLog(out, self._output(overwrite, source)).append, plays)

    @cached_property
    def _keeper(self) -> "Keeper":
        from indexer.works.keeping import Keeper

        return Keeper(self._store, self._searcher)

    def groups(
        self,
        *,
        titles: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        store: bool = True,
        progress: Reporter | None = None,
    ) -> builtins.list[Group]:
        """The works that have several tracks or files, or are part of a medley, largest first.

        Tracks that no earlier call has searched are searched first.

        - ``titles``: tracks of one title need less evidence.
        - ``workers``, ``scheduler``: search on this many local processes, or on the Dask cluster at this address.
        - ``store``: save the links found, if the catalogue can be written, so that later calls need not search again.
        - ``progress``: called with a :class:`Progress` that counts the tracks searched.
        """
        return self._works(titles, workers, scheduler, store, progress).groups()

    def disagreements(
        self,
        *,
        titles: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        store: bool = True,
        progress: Reporter | None = None,
    ) -> builtins.list[Disagreement]:
        """The works with several titles or ISWCs, and the titles and ISWCs that unrelated music shares.

        ``titles``, ``workers``, ``scheduler``, ``store`` and ``progress`` are as in :meth:`groups`.
        With ``titles``, a file's name also stands in for a missing title.
        """
        return self._works(titles, workers, scheduler, store, progress).disagreement_page("", 0, None)[1]

    def _works(
        self, titles: bool, workers: int | None, scheduler: str | None, store: bool, progress: Reporter | None
    ) -> "Works":
        """The service reads this page by page."""
        check_cluster(workers, scheduler)
        return self._keeper.works(workers, scheduler, progress or silent, store=store, titles=titles)

    def links(self, *, store: bool = True) -> builtins.list[Link]:
        """Every accepted, possible or decided pair, in one work or not.

        New tracks are searched first, and ``store`` is as in :meth:`groups`.
        """
        return self._keeper.works(None, None, silent, store=store).links()

    def link(self, track: TrackName, other: TrackName, *, undo: bool = False) -> Link:
        """Record that ``track`` and ``other`` are one work, whatever the evidence. ``undo`` withdraws a decision."""
        return self._keeper.decide(name_of(track), name_of(other), None if undo else "link")

    def unlink(self, track: TrackName, other: TrackName, *, undo: bool = False) -> Link:
        """Record that ``track`` and ``other`` are two works, whatever the evidence. ``undo`` withdraws a decision."""
        return self._keeper.decide(name_of(track), name_of(other), None if undo else "unlink")

    def list(self, *, search: str = "", offset: int = 0, limit: int | None = None) -> builtins.list[Track]:
        """Tracks in the order they were added; with ``search``, those whose names contain all its words.

        The first ``offset`` are skipped, and at most ``limit`` are returned.
        """
        if offset < 0 or (limit or 0) < 0:
            raise UsageError("offset and limit cannot be negative")
        _, entries = self._store.read(lambda snapshot: snapshot.page(search, offset, limit))
        return [entry.to_track() for entry in entries]

    def count(self, *, search: str = "") -> int:
        """How many tracks :meth:`list` finds with this ``search``."""
        return self._store.read(lambda snapshot: snapshot.page(search, 0, 0))[0]

    def track(self, track: TrackName) -> Track:
        """The files, tags and metadata of ``track``."""
        return self._entry(track).to_track()

    def _entry(self, track: TrackName) -> Entry:
        return self._store.read(lambda snapshot: snapshot.entry(snapshot.find(name_of(track))))

    def _ids(self, track: TrackName) -> builtins.list[str]:
        """Of the one track meant, or of an image's songs."""
        return self._store.read(
            lambda snapshot: [snapshot.entry(one).track_id for one in snapshot.find_all(name_of(track))]
        )

    def structure(self, track: TrackName) -> Structure:
        """The stored sections of ``track``, with its words if it has any. Needs no audio."""
        return self._store.read(lambda snapshot: snapshot.structure_with_words(snapshot.find(name_of(track))))

    def words(self, track: TrackName) -> TrackWords | None:
        """The words of ``track``, section by section where they have times; None if it has none."""
        return self._store.read(lambda snapshot: snapshot.track_words(snapshot.find(name_of(track))))

    def export(
        self,
        tracks: TrackName | Iterable[TrackName] | None = None,
        *,
        out: Location,
        format: str = "json",
        overwrite: bool = False,
    ) -> builtins.list[Path]:
        """Write one file for each of ``tracks``, or of all tracks, into the folder ``out``. Needs no audio.

        ``format`` is ``json``, ``jams``, ``lab``, ``csv`` or ``audacity``.
        An ``out`` that ends in ``.csv``, ``.xlsx`` or ``.parquet``, and is no folder, gets all sections as one table.
        If a file there is not as Coverdex wrote it, nothing is written, unless ``overwrite`` is set.
        """
        from indexer.reports import sheets

        exports.named_format(format)

        def serials(snapshot: Snapshot) -> Iterable[int]:
            if tracks is None:
                return snapshot.is_live.nonzero()[0].tolist()
            return dict.fromkeys(serial for one in named for serial in snapshot.find_all(name_of(one)))

        named = [] if tracks is None else several(tracks)
        chosen, output = self._store.read(serials), self._output(overwrite)
        structures = (structure for _, structure in self._store.each(chosen, Snapshot.structure_with_words))
        if Path(out).suffix.lower() in sheets.WRITERS and not Path(out).is_dir():
            return [sheets.write_table(structures, out, output, Structure)]
        if Path(out).is_dir():
            for _, entry in self._store.each(chosen, Snapshot.entry):
                output.check(sheets.export_path(entry.to_track().path, entry.track_id, out, format))
        return [sheets.write_export(structure, out, format, output) for structure in structures]

    def info(self) -> Info:
        """The catalogue's size, settings and format."""
        described = self._store.snapshot().manifest
        return Info(
            path=self._store.folder.url,
            format_version=described.format_version,
            tracks=described.tracks,
            duration_s=round(sum(part.duration_s for part in described.parts), 3),
            segmenter=described.segmenter,
            detail=described.detail,
            index="quantised" if described.index and described.index.trained_tracks else "exact",
            parts=len(described.parts),
            size_bytes=sum(file.size for file in described.files()),
            generation=described.generation,
            ungrouped=self._store.read(Snapshot.ungrouped),
            upgrade_helps=self._store.read(Snapshot.upgrade_helps),
            with_words=self._store.read(lambda snapshot: len(snapshot.serials_with("words"))),
            with_peaks=self._store.read(lambda snapshot: len(snapshot.serials_with("peaks"))),
        )
