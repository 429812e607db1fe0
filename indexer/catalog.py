"""The public catalogue: a reader with the verbs that change it or start other processes. Nothing below imports it."""

import builtins
from collections.abc import Iterable, Iterator

from descriptors.errors import UsageError
from indexer.inputs.sources import Location
from indexer.reader import CatalogReader, Reporter, TrackName, check_cluster, name_of, several, silent
from indexer.results import (
    Failure,
    Info,
    IngestReport,
    MergeReport,
    QueryResult,
    Track,
    TranscriptionReport,
    Verification,
)
from indexer.search import indexing
from indexer.search.query import Query
from indexer.store import verify
from indexer.store.writer import writing


class Catalog(CatalogReader):
    """A catalogue at ``path``, which is a folder or an fsspec URL. The first :meth:`ingest` creates it.

    Each call sees the latest commit, from any process. Keep the object to keep the index in memory;
    threads may share it. A *track* argument is a track or match that it returned, an id or the start of one, or
    the path of an indexed file.
    """

    def ingest(
        self,
        paths: Location | Iterable[Location] = (),
        *,
        segmenter: str | None = None,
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
        lyrics: bool = False,
        model: Location | None = None,
        encoding: str | None = None,
        timeout_s: float = 600,
        progress: Reporter | None = None,
    ) -> IngestReport:
        """Add what is new or changed among ``paths``: files, folders, lists and URLs. Bad files are reported.

        - ``segmenter``, ``detail``, ``weights``: how sections are found, as in :meth:`segment`. After the first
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
        - ``lyrics``: transcribe those of these tracks that have no words, with ``model`` as in :meth:`transcribe`.
        - ``encoding``: the code page of text files and old tags that are not Unicode.
        - ``timeout_s``: give up on a file after this many seconds.
        - ``progress``: called with a :class:`Progress` after each file.
        """
        from indexer.ingest.job import IngestOptions
        from indexer.ingest.metadata import Metadata
        from indexer.ingest.run import run

        check_cluster(workers, scheduler)
        options = IngestOptions(
            paths=several(paths),
            metadata=None if metadata is None else Metadata(metadata, encoding),
            exclude=several(exclude),
            progress=progress or silent,
            segmenter=segmenter,
            detail=detail,
            weights=weights,
            workers=workers,
            scheduler=scheduler,
            prune=prune,
            dry_run=dry_run,
            stream=stream,
            scores=scores,
            reanalyse=reanalyse,
            landmarks=landmarks,
            lyrics=lyrics,
            model=model,
            encoding=encoding,
            timeout_s=timeout_s,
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

        check_cluster(workers, scheduler)
        backfill.check_transcription(model, device)
        with writing(self._store) as writer:
            found = (writer.snapshot.find_all(name_of(track)) for track in several(tracks or ()))
            serials = None if tracks is None else [serial for songs in found for serial in songs]
            return backfill.transcribe(
                writer,
                serials,
                model=model,
                device=device,
                workers=workers,
                scheduler=scheduler,
                timeout_s=timeout_s,
                progress=progress or silent,
            )

    def query_all(
        self,
        paths: Location | Iterable[Location],
        *,
        top: int = 10,
        stage: str = "align",
        shortlist: int | None = None,
        min_probability: float | None = None,
        titles: bool = False,
        lyrics: bool | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        scores: bool = False,
        encoding: str | None = None,
        progress: Reporter | None = None,
    ) -> Iterator[QueryResult | Failure]:
        """Query with every file among ``paths``: files, folders and lists. Results come in order, a bad file's too.

        ``top``, ``stage``, ``shortlist``, ``min_probability``, ``titles`` and ``lyrics`` are as in :meth:`query`.
        ``workers``, ``scheduler``, ``scores``, ``encoding`` and ``progress`` are as in :meth:`ingest`.
        """
        from indexer.search.batch import Batch

        check_cluster(workers, scheduler)
        batch = Batch(
            self, Query(top, stage, shortlist, min_probability, titles, lyrics), workers, scheduler, progress or silent
        )
        return batch.run(several(paths), encoding, scores)

    def remove(self, tracks: TrackName | Iterable[TrackName]) -> builtins.list[Track]:
        """Remove ``tracks``, but not their audio files, and return them. If one is unknown, none is removed."""
        with writing(self._store) as writer:
            found = map(writer.snapshot.find_all, map(name_of, several(tracks)))
            entries = {serial: writer.entry(serial) for serials in found for serial in serials}
            for serial in entries:
                writer.put(serial, None)
            writer.commit()
            indexing.refresh(writer)
        return [entry.to_track() for entry in entries.values()]

    def verify(self, *, repair: bool = False) -> Verification:
        """Check every file's checksum. ``repair`` sets damaged parts aside and rebuilds the index."""
        return verify.repair(self._store, indexing.refresh) if repair else verify.verify(self._store)

    def compact(self) -> Info:
        """Merge small parts, and free the space of removed tracks."""
        with writing(self._store) as writer:
            writer.compact()
            indexing.refresh(writer, tidy=True)
        return self.info()

    def reindex(self) -> Info:
        """Rebuild the search index from Parquet."""
        with writing(self._store) as writer:
            indexing.rebuild(writer)
        return self.info()

    def upgrade(
        self,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Reporter | None = None,
    ) -> Info:
        """Move to the current format and models, and remove the secrets of stored URLs.

        Tracks whose audio is at hand also get the peaks and written words that they lack. A catalogue that needs
        nothing is not touched. ``workers``, ``scheduler`` and ``progress`` are as in :meth:`ingest`.
        """
        from indexer.ingest.upgrade import upgrade

        check_cluster(workers, scheduler)
        upgrade(self._store, workers=workers, scheduler=scheduler, report=progress or silent)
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

        check_cluster(workers, scheduler)
        named = [others] if isinstance(others, Catalog) else several(others)
        places = [one._store.folder.name if isinstance(one, Catalog) else one for one in named]
        return merge(self._store, places, workers=workers, scheduler=scheduler, report=progress or silent)

    def serve(
        self,
        *,
        host: str = "127.0.0.1",
        port: int = 8000,
        token: str | None = None,
        allow_hosts: Iterable[str] = (),
        allow_review: bool = False,
    ) -> None:
        """Run the web page and HTTP service on ``host`` and ``port`` until interrupted. Needs the extra ``serve``.

        Clients must send ``token``, which is required unless the host is loopback. ``allow_hosts`` are further names by
        which the service may be addressed, such as a proxy's. ``allow_review`` lets clients link and unlink tracks.
        """
        try:
            from coverdex.web.server import serve
        except ModuleNotFoundError as error:
            raise UsageError(f"serving needs {error.name}: install Coverdex with its extra [serve]") from error
        serve(self, host, port, token, tuple(allow_hosts), allow_review)
