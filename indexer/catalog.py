"""The catalogue's verbs. Each checks its arguments and calls the package that does the work.

Most import that package when they are called, so that a query does not wait for what only an ingest needs.
"""

import builtins
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self

from descriptors.errors import UsageError
from indexer.errors import UnknownTrackError
from indexer.inputs.sources import Audio, Loaded, Location
from indexer.jobs.pool import Workers
from indexer.jobs.residents import Residents
from indexer.reports.output import Output
from indexer.results import (
    Clip,
    Disagreement,
    DoubtfulPair,
    Duplicates,
    Failure,
    Group,
    Info,
    IngestReport,
    Link,
    LivePlay,
    Match,
    MergeReport,
    Page,
    Progress,
    QueryResult,
    Scan,
    Track,
    TrackFile,
    TrackWords,
    TranscriptionReport,
    Verification,
)
from indexer.search import indexing
from indexer.search.query import Query, query_audio
from indexer.search.searcher import Searcher
from indexer.search.track_query import query_track
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot, Store
from indexer.store.work_ids import WorkIds
from indexer.store.writer import writing
from segmenters.methods import Segmenter
from segmenters.structure import Span, Structure

if TYPE_CHECKING:
    from indexer.scan.long_audio import LongRecording
    from indexer.works.cache import WorksCache

Reporter = Callable[[Progress], None]
TrackName = Location | Track | Match


def _several(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | os.PathLike | Track | Match) else list(items)


def _name_of(track: TrackName) -> Location:
    return track.track_id if isinstance(track, Track | Match) else track


def _names_of(tracks: TrackName | Iterable[TrackName] | None) -> list[Location] | None:
    """None stands for all tracks."""
    return None if tracks is None else [_name_of(track) for track in _several(tracks)]


def _check_stretch(offset: int, limit: int | None) -> None:
    if offset < 0 or (limit or 0) < 0:
        raise UsageError("offset and limit cannot be negative")


class Catalog:
    """A catalogue at ``path``, which is a folder or an fsspec URL. The first :meth:`ingest` creates it.

    Each call sees the latest commit, from any process. Keep the object to keep the index in memory;
    threads may share it. A *track* argument is a track or match that it returned, an id or the start of one, or
    the path of an indexed file. A call that writes waits up to ``wait_s`` for another writer to finish.

    With the address of a Dask ``scheduler``, that cluster's workers hold the index instead, each some of its shards.
    They must be able to read ``path``.
    """

    def __init__(self, path: Location, *, scheduler: str | None = None, wait_s: float = 0) -> None:
        if not wait_s >= 0:
            raise UsageError("the time to wait for the lock must be 0 seconds or more")
        self._store = Store(path)
        self._store.folder.wait_s = wait_s
        self._searcher = Searcher(self._store, Residents(scheduler) if scheduler else None)
        self._work_ids = WorkIds(self._store)

    def __repr__(self) -> str:
        return f"Catalog({self._store.folder.name!r})"

    def __len__(self) -> int:
        return self._store.snapshot().manifest.tracks

    def __bool__(self) -> bool:
        """Also while it is empty or yet to be created."""
        return True

    def __iter__(self) -> Iterator[Track]:
        """Tracks in the order they were added. Those that are removed meanwhile do not upset it."""
        serials = self._store.read(Snapshot.live_serials)
        return self._tracks(entry for _, entry in self._store.each(serials, Snapshot.entry))

    def _tracks(self, entries: Iterable[Entry]) -> Iterator[Track]:
        work_id = self._work_ids.latest()
        return (entry.to_track(work_id(entry.track_id)) for entry in entries)

    def __contains__(self, track: object) -> bool:
        try:
            return isinstance(track, str | os.PathLike | Track | Match) and bool(self.find(track))
        except UnknownTrackError:
            return False

    def read_only(self) -> Self:
        """Another handle on this catalogue, which stores nothing but decisions, and leaves a damaged index in place."""
        handle = type(self)(self._store.folder.url)
        handle._store.is_read_only, handle._searcher.cluster = True, self._searcher.cluster
        return handle

    def ingest(
        self,
        paths: Location | Iterable[Location] = (),
        *,
        segmenter: Segmenter | None = None,
        detail: str | None = None,
        weights: Location | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        metadata: Location | None = None,
        prune: bool = False,
        dry_run: bool = False,
        stream: int | None = None,
        scores: bool = False,
        reanalyse: bool = False,
        exclude: str | Iterable[str] = (),
        landmarks: bool = False,
        singing: bool = True,
        lyrics: bool = False,
        model: Location | None = None,
        encoding: str | None = None,
        timeout_s: float = 600,
        progress: Reporter | None = None,
    ) -> IngestReport:
        """Add what is new or changed among ``paths``: files, folders, lists and URLs. Bad files are reported.

        - ``segmenter``, ``detail``, ``weights``: how sections are found, as in :func:`segment`. After the first
          ingest, they change only with ``reanalyse``.
        - ``workers``: how many local processes analyse; one for each core by default.
        - ``scheduler``: the address of a Dask cluster to use instead.
        - ``metadata``: a CSV or Excel table, joined to the tracks by its column ``path``.
        - ``prune``: drop the tracks whose files are definitely gone. ``dry_run`` only lists those files.
        - ``stream``: which of a file's audio streams, from 0.
        - ``scores``: index a folder's MIDI files as well as its audio.
        - ``reanalyse``: analyse indexed tracks again with today's models: those among the paths, or else all.
          The same call resumes a run that was stopped.
        - ``exclude``: shell patterns for the files and folders to skip.
        - ``landmarks``: index denser peaks, which find music under speech, for the tracks among the paths or else all.
        - ``singing``: store the sounds that each track's voice makes, also for indexed tracks among the paths that
          lack them. The first use downloads a model; without a network the tracks are indexed by their notes.
        - ``lyrics``: transcribe those of these tracks that have no words, with ``model`` as in :meth:`transcribe`.
        - ``encoding``: the code page of text files and old tags that are not Unicode.
        - ``timeout_s``: give up on a file after this many seconds.
        - ``progress``: called with a :class:`Progress` after each file.
        """
        from indexer.ingest.job import IngestOptions
        from indexer.ingest.metadata import Metadata
        from indexer.ingest.run import run

        options = IngestOptions(
            paths=_several(paths),
            metadata=None if metadata is None else Metadata(metadata, encoding),
            exclude=_several(exclude),
            workers=Workers(workers, scheduler, progress, timeout_s),
            segmenter=segmenter,
            detail=detail,
            weights=weights,
            prune=prune,
            dry_run=dry_run,
            stream=stream,
            scores=scores,
            reanalyse=reanalyse,
            landmarks=landmarks,
            singing=singing,
            lyrics=lyrics,
            model=model,
            encoding=encoding,
        )
        return run(self._store, options)

    def transcribe(
        self,
        tracks: TrackName | Iterable[TrackName] | None = None,
        *,
        model: Location | None = None,
        device: str = "cpu",
        workers: int | None = None,
        scheduler: str | None = None,
        timeout_s: float = 3600,
        progress: Reporter | None = None,
    ) -> TranscriptionReport:
        """Transcribe those of ``tracks``, or of all tracks, that have no words.

        ``model`` is a Whisper model's name on Hugging Face or its folder; by default the one that the catalogue has
        used, or else ``openai/whisper-base``. ``device`` is ``cpu`` or ``cuda``. The work runs on ``workers`` local
        cores or on the Dask cluster at ``scheduler``, and gives up on a track after ``timeout_s``. ``progress`` is
        called after each track. Bad files are reported, not raised, and the same call resumes a job that was stopped.
        """
        from indexer.ingest import backfill

        where = Workers(workers, scheduler, progress, timeout_s)
        backfill.check_transcription(model, device)
        with writing(self._store) as writer:
            found = (writer.snapshot.find_all(_name_of(track)) for track in _several(tracks or ()))
            serials = None if tracks is None else [serial for songs in found for serial in songs]
            return backfill.transcribe(writer, serials, where, model=model, device=device)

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
        singing: bool = True,
        lyrics: bool | None = None,
    ) -> QueryResult:
        """The tracks most like a recording, best first, rejected ones included. Give one of the first three:

        - ``audio``: a path, a URL, an open file, a description, or an array at ``sample_rate``.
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
        - ``singing``: compare the sounds that the voice makes, if the catalogue has any.
        - ``lyrics``: by default, written words that come with the query are compared with the catalogue's. ``True``
          also transcribes a query that has none, which is slow. ``False`` ignores words.
        """
        query = Query(top, stage, shortlist, min_probability, titles, lyrics, singing)
        if sum(subject is not None for subject in (audio, track, words)) != 1:
            raise UsageError("a query needs a recording or an indexed track or words, and only one of them")
        if words is not None:
            from indexer.search.word_query import query_text

            found = self._store.read(lambda snapshot: query_text(self._searcher, snapshot, words, top))
        elif audio is None or isinstance(audio, Track | Match):
            named = _name_of(track or audio)  # type: ignore[arg-type]
            found = self._store.read(lambda snapshot: query_track(self._searcher, snapshot, named, section, query))
        elif section is not None:
            raise UsageError("a section belongs to an indexed track; name one")
        else:
            found = query_audio(self._searcher, audio, sample_rate, query)
        return self._work_ids.added_to(found)

    def query_all(
        self,
        paths: Location | Iterable[Location],
        *,
        top: int = 10,
        stage: str = "align",
        shortlist: int | None = None,
        min_probability: float | None = None,
        titles: bool = False,
        singing: bool = True,
        lyrics: bool | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        scores: bool = False,
        encoding: str | None = None,
        progress: Reporter | None = None,
    ) -> Iterator[QueryResult | Failure]:
        """Query with every file among ``paths``: files, folders and lists. Results come in order, a bad file's too.

        ``top``, ``stage``, ``shortlist``, ``min_probability``, ``titles``, ``singing`` and ``lyrics`` are as in
        :meth:`query`. ``workers``, ``scheduler``, ``scores``, ``encoding`` and ``progress`` are as in :meth:`ingest`.
        """
        from indexer.search.batch import query_all

        query = Query(top, stage, shortlist, min_probability, titles, lyrics, singing)
        where = Workers(workers, scheduler, progress)
        found = query_all(self._searcher, _several(paths), query, where, scores=scores, encoding=encoding)
        return (self._work_ids.added_to(result) for result in found)

    def scan(
        self,
        audio: "Audio | LongRecording",
        sample_rate: float | None = None,
        *,
        singing: bool = True,
        lyrics: bool = False,
        out: Location | None = None,
        plot: Location | None = None,
        overwrite: bool = False,
        progress: Reporter | None = None,
    ) -> Scan:
        """Every play of the catalogue's tracks in a recording of any length, in order of time.

        - ``audio``: a path, a URL, an open file, or an array at ``sample_rate``.
        - ``singing``: as in :meth:`query`.
        - ``lyrics``: where the catalogue has words, transcribe the music that the notes leave in doubt. This is slow.
        - ``out``: a file for the plays: ``.csv``, ``.xlsx``, ``.parquet``, ``.cue``, or ``.txt`` for Audacity labels.
        - ``plot``: a file for their timeline: ``.png``, ``.svg`` or ``.pdf``.
        - ``overwrite``: replace a file that Coverdex did not write, or that has been changed since.
        - ``progress``: called with a :class:`Progress` in per cent.
        """
        from indexer.reports.scans import ScanFiles
        from indexer.scan.job import scan

        files = ScanFiles(out, plot, self._output(overwrite, audio))
        found = scan(self._searcher, audio, sample_rate, lyrics=lyrics, singing=singing, progress=progress)
        return files.write(self._work_ids.added_to(found))

    def _output(self, overwrite: bool, *inputs: object) -> Output:
        return Output(overwrite=overwrite, inputs=inputs, catalog=self._store.folder.name)

    def follow(
        self,
        source: Location | IO[bytes],
        *,
        singing: bool = True,
        lyrics: bool = False,
        out: Location | None = None,
        overwrite: bool = False,
        stop: threading.Event | None = None,
    ) -> Iterator[LivePlay]:
        """Each play in a live stream, soon after it has ended. A stream that drops is reconnected, and the gap logged.

        - ``source``: an open pipe, the path of a growing file, or an Icecast or HLS URL.
        - ``singing``, ``lyrics``: as in :meth:`scan`.
        - ``out``: a ``.csv`` or ``.jsonl`` file to which each play is appended.
        - ``overwrite``: if ``out`` holds anything but such plays, empty it first.
        - ``stop``: set it to end the iteration. Then, as on ``KeyboardInterrupt``, the plays in progress come last.
        """
        from indexer.reports.scans import PlayLog
        from indexer.scan.follow import follow

        found = follow(self._searcher, source, lyrics=lyrics, singing=singing, stop=stop)
        plays = (self._work_ids.added_to(play) for play in found)
        return plays if out is None else map(PlayLog(out, self._output(overwrite, source)).append, plays)

    @cached_property
    def _works_cache(self) -> "WorksCache":
        from indexer.works.cache import WorksCache

        return WorksCache(self._searcher, self._work_ids)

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
        return self._works_cache.works(Workers(workers, scheduler, progress), store=store, titles=titles).groups()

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
        works = self._works_cache.works(Workers(workers, scheduler, progress), store=store, titles=titles)
        return works.disagreement_page("", 0, None).items

    def duplicates(
        self,
        *,
        search: str = "",
        titles: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        store: bool = True,
        progress: Reporter | None = None,
    ) -> builtins.list[Duplicates]:
        """The recordings that have several files, and which of those are spare. Nothing is deleted.

        ``search`` is as in :meth:`list`. ``titles``, ``workers``, ``scheduler``, ``store`` and ``progress`` are as in
        :meth:`groups`.
        """
        works = self._works_cache.works(Workers(workers, scheduler, progress), store=store, titles=titles)
        return works.duplicates(search)

    def work(self, track: TrackName) -> Group:
        """The work of ``track``, even if it is alone. Its ``links`` lead from ``track`` to each other member."""
        return self._works_cache.work(self._entry(track).track_id)

    def work_ids(
        self, *, known: Mapping[str, str] | None = None, workers: int | None = None, progress: Reporter | None = None
    ) -> dict[str, str]:
        """The work's id for every track id. ``workers`` and ``progress`` are as in :meth:`groups`.

        ``known`` has, by track id, the ids that another program already uses for works. The catalogue takes them over.
        """
        return self._works_cache.works(Workers(workers, None, progress), store=True, known_ids=known).work_ids()

    def group_page(
        self, *, search: str = "", offset: int = 0, limit: int | None = None, titles: bool = False, links: bool = False
    ) -> Page[Group]:
        """A stretch of :meth:`groups`. Only those works are built, and nothing is stored.

        ``search``, ``offset`` and ``limit`` are as in :meth:`list`, and ``titles`` as in :meth:`groups`.
        The works have their ``links`` only on request, since a large one has many thousands.
        """
        _check_stretch(offset, limit)
        return self._works_cache.works(titles=titles).group_page(search, offset, limit, links=links)

    def disagreement_page(
        self, *, search: str = "", offset: int = 0, limit: int | None = None, titles: bool = False
    ) -> Page[Disagreement]:
        """A stretch of :meth:`disagreements`, by ``search``, ``offset``, ``limit`` and ``titles`` as above."""
        _check_stretch(offset, limit)
        return self._works_cache.works(titles=titles).disagreement_page(search, offset, limit)

    def doubtful_pairs(self, *, limit: int = 25, titles: bool = False) -> Page[DoubtfulPair]:
        """The ``limit`` undecided pairs that are nearest to even odds. ``titles`` is as in :meth:`groups`."""
        _check_stretch(0, limit)
        return self._works_cache.works(titles=titles).doubtful(limit)

    def links(self, *, store: bool = True) -> builtins.list[Link]:
        """Every accepted, possible or decided pair, in one work or not.

        New tracks are searched first, and ``store`` is as in :meth:`groups`.
        """
        return self._works_cache.works(store=store).links()

    def decision_page(self, *, offset: int = 0, limit: int | None = None) -> Page[Link]:
        """The decided pairs, the newest first. ``offset`` and ``limit`` are as in :meth:`list`."""
        _check_stretch(offset, limit)
        return self._works_cache.works().decision_page(offset, limit)

    def link(self, track: TrackName, other: TrackName, *, undo: bool = False, decided_at: str | None = None) -> Link:
        """Record that ``track`` and ``other`` are one work, whatever the evidence.

        ``undo`` withdraws all decisions on the pair, or only that of ``decided_at``, so that another's holds again.
        """
        return self._works_cache.decide(_name_of(track), _name_of(other), None if undo else "link", decided_at)

    def unlink(self, track: TrackName, other: TrackName, *, undo: bool = False, decided_at: str | None = None) -> Link:
        """Record that ``track`` and ``other`` are two works. ``undo`` and ``decided_at`` are as in :meth:`link`."""
        return self._works_cache.decide(_name_of(track), _name_of(other), None if undo else "unlink", decided_at)

    def list(self, *, search: str = "", offset: int = 0, limit: int | None = None) -> builtins.list[Track]:
        """Tracks in the order they were added; with ``search``, those whose names contain all its words.

        The first ``offset`` are skipped, and at most ``limit`` are returned.
        """
        _check_stretch(offset, limit)
        _, entries = self._store.read(lambda snapshot: snapshot.page(search, offset, limit))
        return list(self._tracks(entries))

    def list_words(self, *, search: str = "") -> builtins.list[tuple[Track, TrackWords | None]]:
        """The tracks that :meth:`list` finds with this ``search``, each with its :meth:`words`."""
        pairs = self._store.read(lambda snapshot: snapshot.page_with_words(search))
        work_id = self._work_ids.latest()
        return [(entry.to_track(work_id(entry.track_id)), words) for entry, words in pairs]

    def count(self, *, search: str = "") -> int:
        """How many tracks :meth:`list` finds with this ``search``."""
        return self._store.read(lambda snapshot: snapshot.page(search, 0, 0))[0]

    def track(self, track: TrackName) -> Track:
        """The files, tags and metadata of ``track``."""
        return next(self._tracks([self._entry(track)]))

    def _entry(self, track: TrackName) -> Entry:
        return self._store.read(lambda snapshot: snapshot.entry(snapshot.find(_name_of(track))))

    def find(self, track: TrackName) -> builtins.list[Track]:
        """The one track that ``track`` means, or all the songs of an album's image or cue sheet."""
        entries = self._store.read(lambda snapshot: list(map(snapshot.entry, snapshot.find_all(_name_of(track)))))
        return list(self._tracks(entries))

    def files(self, track: TrackName) -> builtins.list[TrackFile]:
        """The files of ``track``, as they were when it was indexed."""
        entry = self._entry(track)
        return [
            TrackFile(path=file.path, size_bytes=file.size, stamp=file.stamp, audio_id=entry.audio_id)
            for file in entry.files
        ]

    def structure(self, track: TrackName) -> Structure:
        """The stored sections of ``track``, with its words if it has any. Needs no audio."""
        return self._store.read(lambda snapshot: snapshot.structure_with_words(snapshot.find(_name_of(track))))

    def words(self, track: TrackName) -> TrackWords | None:
        """The words of ``track``, section by section where they have times; None if it has none."""
        return self._store.read(lambda snapshot: snapshot.track_words(snapshot.find(_name_of(track))))

    def export(
        self,
        tracks: TrackName | Iterable[TrackName] | None = None,
        *,
        out: Location,
        format: str = "json",
        overwrite: bool = False,
    ) -> builtins.list[Path]:
        """Write one file for each of ``tracks``, or of all tracks, into the folder ``out``. Needs no audio.

        ``format`` is ``json``, ``jams``, ``lab``, ``csv``, ``audacity``, ``cue`` or ``chapters``; or ``rekordbox``,
        for which all tracks go into one file: ``rekordbox.xml``, or ``out`` itself if that ends in ``.xml``.
        An ``out`` that ends in ``.csv``, ``.xlsx`` or ``.parquet``, and is no folder, gets all sections as one table.
        If a file there is not as Coverdex wrote it, nothing is written, unless ``overwrite`` is set.
        """
        from indexer.reports.exports import export

        return export(self._store, _names_of(tracks), out, format, self._output(overwrite))

    def clip(
        self,
        tracks: TrackName | Iterable[TrackName] | None = None,
        *,
        out: Location,
        section: str | Span = "preview",
        seconds: float | None = None,
        format: str | None = None,
        overwrite: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Reporter | None = None,
    ) -> builtins.list[Clip | Failure]:
        """Cut a clip of each of ``tracks``, or of all tracks, from its own file into the folder ``out``.

        A track whose audio is gone or changed, or that has no such section, gives a :class:`Failure`.

        - ``section``: ``"preview"``, ``"thumbnails"`` for two clips, a function such as ``"chorus"``, a letter, or a
          start and an end in seconds. Of a section that recurs, the longest is cut.
        - ``seconds``: each clip's length, in place of the section's.
        - ``format``: ``"mp3"``, ``"flac"`` or ``"wav"``. By default MP3 for a lossy source and FLAC for a lossless one.
        - ``overwrite``: replace a file that Coverdex did not write, or that has been changed since.
        - ``workers``, ``scheduler``, ``progress``: as in :meth:`ingest`.
        """
        from indexer.reports.clips import clip

        output, where = self._output(overwrite), Workers(workers, scheduler, progress, timeout_s=600)
        names = _names_of(tracks)
        return clip(self._store, names, out, output, where, section=section, seconds=seconds, format_name=format)

    def info(self) -> Info:
        """The catalogue's size, settings and format."""
        return self._store.read(Snapshot.info)

    def remove(self, tracks: TrackName | Iterable[TrackName]) -> builtins.list[Track]:
        """Remove ``tracks``, but not their audio files, and return them. If one is unknown, none is removed."""
        with writing(self._store) as writer:
            self._works_cache.keep_first_ids(writer)
            work_id, removed = self._work_ids.latest(), writer.remove(map(_name_of, _several(tracks)))
            indexing.refresh(writer)
        return [entry.to_track(work_id(entry.track_id)) for entry in removed]

    def verify(self, *, repair: bool = False) -> Verification:
        """Check every file's checksum. ``repair`` sets damaged parts aside and rebuilds the index."""
        from indexer.store import verify

        return verify.repair(self._store, indexing.refresh) if repair else verify.verify(self._store)

    def compact(self) -> Info:
        """Merge small parts, and free the space of removed tracks."""
        with writing(self._store) as writer:
            writer.compact()
            indexing.refresh(writer, tidy=True)
        return self.info()

    def reindex(self, *, workers: int | None = None, scheduler: str | None = None) -> Info:
        """Rebuild the search index from Parquet. ``workers`` and ``scheduler`` are as in :meth:`ingest`."""
        with writing(self._store) as writer:
            indexing.rebuild(writer, self._searcher.workers(Workers(workers, scheduler)))
        return self.info()

    def upgrade(
        self,
        *,
        singing: bool = True,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Reporter | None = None,
    ) -> Info:
        """Move to the current format and models, and remove the secrets of stored URLs.

        Tracks whose audio is at hand also get the singing, peaks and written words that they lack. A catalogue that
        needs nothing is not touched. ``singing``, ``workers``, ``scheduler`` and ``progress`` are as in :meth:`ingest`.
        """
        from indexer.ingest.upgrade import upgrade

        upgrade(self._store, Workers(workers, scheduler, progress, timeout_s=600), singing=singing)
        return self.info()

    def merge(
        self,
        others: "Location | Catalog | Iterable[Location | Catalog]",
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Reporter | None = None,
    ) -> MergeReport:
        """Copy the tracks of ``others``, catalogues of any format, into this one, which is created if need be.

        No audio is needed, and the others are only read. Identical tracks become one. Where two disagree, this
        catalogue's value stays and the conflict is reported. Tracks of another window model get new vectors, on
        ``workers`` local processes or the Dask cluster at ``scheduler``. ``progress`` is as in :meth:`ingest`.
        """
        from indexer.ingest.merge import merge

        named = [others] if isinstance(others, Catalog) else _several(others)
        places = [other._store.folder.name if isinstance(other, Catalog) else other for other in named]
        return merge(self._store, places, Workers(workers, scheduler, progress))
