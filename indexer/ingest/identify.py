"""The second and third stages: tell which tracks each queued file holds, and analyse those that are new.

Files come in an order that lets every track follow its audio through a renaming:

1. Each queued file is read. One that displaces a track from its path is held back.
2. Files that the run did not name, but to which a displaced track may have moved, are read too.
3. The files that were held back come last, and ahead of them all the known tracks among them get their new paths.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from descriptors.errors import InputError
from indexer.checkpoints import Checkpoints
from indexer.ingest.discover import FileQueue
from indexer.ingest.job import IngestJob
from indexer.ingest.reading import FileJob, FoundTrack, Reading
from indexer.inputs.files import SourceFile, exists, is_as_read, local_file, looks_alike
from indexer.inputs.midi import SUFFIXES as SCORE_SUFFIXES
from indexer.inputs.names import names_in
from indexer.inputs.references import AUDIO_SUFFIXES
from indexer.inputs.urls import is_url
from indexer.inputs.walk import is_audio_name, walk
from indexer.jobs.pool import Pool
from indexer.store.records import Entry

_SUFFIXES = AUDIO_SUFFIXES + SCORE_SUFFIXES
_CODEC_DELAY_S = 0.12  # a tagger that rewrites an MP3's first frame changes how much of its ends is trimmed
_LOOKS_A_FILE = 100  # checking that this many files exist costs less than reading one


@dataclass(frozen=True, eq=False)
class IdentifiedFile:
    task: FileJob
    reading: Reading
    tracks: list[tuple[FoundTrack, int | None]]  # each with the serial of the indexed track that it is
    displaced: list[int]  # the tracks that are listed at its path, but are not in it
    is_arrival: bool = False  # if so, only its known tracks are to get its path, and it comes again

    @property
    def known(self) -> list[tuple[FoundTrack, int]]:
        return [(track, serial) for track, serial in self.tracks if serial is not None]

    @property
    def lacks_analysis(self) -> bool:
        return any(serial is None and not track.analysis for track, serial in self.tracks)


def identify(job: IngestJob, queue: FileQueue, pool: Pool, checkpoints: Checkpoints) -> Iterator[IdentifiedFile]:
    """Also gives the outcomes of the tasks that :func:`analyse` adds to the pool."""
    renamed = list[IdentifiedFile]()  # held back with known tracks; the others wait in the queue and are read again

    def read(tasks: Iterable[FileJob]) -> Iterator[IdentifiedFile]:
        for task, outcome in pool.as_finished(tasks, while_waiting=checkpoints.commit_if_due):
            yield _identified(
                job, task, Reading(faults=(str(outcome),)) if isinstance(outcome, InputError) else outcome
            )

    def hold_back(file: IdentifiedFile) -> None:
        job.index.note_vacated(file.task.name, file.displaced)
        renamed.append(file) if file.known else queue.mark(file.task.name, "postponed")

    if not job.files_to_read:
        return
    may_have_moved = job.options.dry_run or _may_have_moved(job, queue)
    tasks = (
        _task(job, file, analyse=not (may_have_moved or job.index.may_be_known(file)))
        for file in queue.files("changed")
    )
    for file in read(tasks):
        if file.displaced and not _needs_analysis_to_tell(job, file):
            hold_back(file)
        else:
            yield file

    serials = iter(job.index.values("select distinct serial from vacated"))
    followed = 0
    while unnamed := _unnamed(job, queue, chain(serials, _involved(renamed[followed:]))):
        followed = len(renamed)
        for file in read(_task(job, file, analyse=False) for file in unnamed):  # nothing is added from these
            if not file.tracks:
                job.unread[file.task.file.size, file.task.file.stamp].add(file.task.name)
            elif len(file.known) == len(file.tracks):
                job.files_to_read += 1
                if file.displaced:
                    hold_back(file)
                else:
                    yield file

    yield from (replace(_identified(job, file.task, file.reading), is_arrival=True) for file in renamed)
    yield from (_identified(job, file.task, file.reading) for file in renamed)
    yield from read(_task(job, file, analyse=not job.options.dry_run) for file in queue.files("postponed"))


def analyse(job: IngestJob, files: Iterable[IdentifiedFile], pool: Pool) -> Iterator[IdentifiedFile]:
    """Send each file with new tracks back to the workers. It comes again with their analyses."""
    for file in files:
        if file.lacks_analysis and not (file.is_arrival or job.options.dry_run):
            known = frozenset(track.entry.audio_id or "" for track, _ in file.known)
            pool.submit(_analysing(job, replace(file.task, known=known)))
        else:
            yield file


def _task(job: IngestJob, file: SourceFile, *, analyse: bool) -> FileJob:
    """``analyse`` saves a file that must be new from being read twice."""
    options, index = job.options, job.index
    task = FileJob(
        replace(file, encoding=file.encoding or index.encoding_of(file)),
        settings=None,
        stream=index.stream_of(file) if options.stream is None else options.stream,
        sidecars=job.sidecars.paths(file),
        landmarks=options.landmarks,
    )
    return _analysing(job, task) if analyse else task


def _analysing(job: IngestJob, task: FileJob) -> FileJob:
    hears = not is_audio_name(task.name, SCORE_SUFFIXES) and job.hearing.prepare()
    return replace(task, settings=job.settings, hears=hears)


def _may_have_moved(job: IngestJob, queue: FileQueue) -> bool:
    """Whether a file of a new name and size could be an indexed one, renamed and retagged."""
    most = _LOOKS_A_FILE * min(job.files_to_read, 1000)
    if job.writer.snapshot.manifest.tracks - len(queue.serials()) > most:
        return True
    unseen = list(islice(queue.unseen(), most + 1))
    return len(unseen) > most or any(is_url(path) or not exists(path) for path in unseen)


def _needs_analysis_to_tell(job: IngestJob, file: IdentifiedFile) -> bool:
    """Whether a track without an audio id seems displaced, but may only have been retagged."""
    has_no_id = any(not job.writer.entry(serial).audio_id for serial in file.displaced)
    return has_no_id and file.lacks_analysis and not job.options.dry_run


def _involved(files: Iterable[IdentifiedFile]) -> Iterator[int]:
    return (serial for file in files for serial in (*file.displaced, *(serial for _, serial in file.known)))


def _unnamed(job: IngestJob, queue: FileQueue, serials: Iterable[int]) -> list[SourceFile]:
    """Queue and return the changed files where these tracks may now be."""
    places = _likely_places(map(job.writer.entry, serials), queue.has)
    files = {file.path: file for file in places if not job.index.is_unchanged(file)}.values()
    return [queue.add(file) for file in files]


def _identified(job: IngestJob, task: FileJob, reading: Reading) -> IdentifiedFile:
    tracks = [(track, _serial(job, track)) for track in reading.tracks]
    staying = {serial for _, serial in tracks}
    displaced = [serial for serial in job.index.serials_at(task.name) if serial not in staying] if tracks else []
    return IdentifiedFile(task, reading, tracks, displaced)


def _serial(job: IngestJob, track: FoundTrack) -> int | None:
    """The indexed track that this is: by its bytes, by its audio id, or where none is stored by its sound."""
    entry, index, writer = track.entry, job.index, job.writer
    path, serial = entry.files[0].path, index.serial_of(entry.track_id)
    if serial is not None:
        return serial
    here = index.serial_at(path)
    if here is not None and entry.span_s is None and writer.entry(here).audio_id is None:
        if track.analysis is None:
            return None
        if _sounds_like(job, track, here):
            return here
    serial = index.serial_of_audio(entry.audio_id, path)
    if serial is not None or track.analysis is None or entry.span_s:
        return serial
    alike = index.without_audio_id(entry.duration_s - _CODEC_DELAY_S, entry.duration_s + _CODEC_DELAY_S)
    moved = (other for other in alike if not any(map(is_as_read, writer.entry(other).files)))
    return next((other for other in moved if _sounds_like(job, track, other)), None)


def _sounds_like(job: IngestJob, track: FoundTrack, serial: int) -> bool:
    assert track.analysis
    snapshot, apart_s = job.writer.snapshot, abs(job.writer.entry(serial).duration_s - track.entry.duration_s)
    if serial >= snapshot.manifest.next_serial or apart_s > _CODEC_DELAY_S:
        return False
    return snapshot.is_same_sound(serial, track.analysis.sequence, shifted=apart_s > 0)


def _likely_places(entries: Iterable[Entry], is_seen: Callable[[str], bool]) -> Iterator[SourceFile]:
    """The files not yet seen where a renaming may have put these tracks: at one another's paths, or beside them."""
    by_folder = dict[Path, dict[int, list[SourceFile]]]()
    for file in (file for entry in entries for file in entry.files if not file.sheet):
        if not is_url(file.path):
            by_folder.setdefault(Path(file.path).parent, {}).setdefault(file.size, []).append(file)
        if not is_seen(file.path) and not os.path.isdir(file.path):  # noqa: PTH112 (it never raises)
            yield from (found for found in walk(file.path) if isinstance(found, SourceFile))
    for folder, by_size in by_folder.items():
        for path in (str(folder / name) for names in names_in(folder).values() for name in names):
            now = local_file(path) if is_audio_name(path, _SUFFIXES) and not is_seen(path) else None
            if now and any(looks_alike(now, file) for file in by_size.get(now.size, ())):
                yield now
