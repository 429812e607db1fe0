"""Transcribing a catalogue's tracks on Dask."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO

from descriptors.frames import Array
from descriptors.inputs.errors import CoverdexError, InputError
from descriptors.transcription import models, transcriber
from descriptors.words import TRANSCRIPT, Words
from indexer.errors import GoneError
from indexer.io.sources import Location, content_id, open_audio
from indexer.jobs import cluster
from indexer.results import Failure, Progress, TranscriptionReport
from indexer.retrieval import indexing
from indexer.store.records import Entry, song_id
from indexer.store.snapshot import Store
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

_COMMITTING_SHARE = 0.02  # of the job's time, at most; so a small catalogue commits every track


@dataclass(frozen=True)
class Request:
    """The options of :meth:`indexer.Catalog.transcribe`."""

    model: Location | None = None
    device: str = "cpu"
    workers: int | None = None
    scheduler: str | None = None
    timeout_s: float = 3600
    progress: Callable[[Progress], None] | None = None

    def __post_init__(self) -> None:
        transcriber.check_device(self.device)
        if self.model is not None:
            models.model_name(self.model)


@dataclass(frozen=True)
class Task:
    """Its outcome is the track's words, or the error that says why there are none."""

    serial: int
    entry: Entry
    model: str
    device: str

    @property
    def name(self) -> str:
        return self.entry.files[0].path

    def perform(self) -> Words | CoverdexError:
        try:
            samples = _indexed_audio(self.entry)
        except CoverdexError as error:
            return self.failed(str(error))
        except Exception as error:  # one strange file must not end a job of a million
            return self.failed(f"{self.name}: decoding failed ({type(error).__name__}: {error})")
        try:
            if samples is None:
                return Words((), TRANSCRIPT, self.model)
            return transcriber.transcribe(samples, self.model, device=self.device)
        except CoverdexError as error:
            return error
        except Exception as error:
            return self.failed(f"{self.name}: transcription failed ({type(error).__name__}: {error})")

    def failed(self, message: str) -> InputError:
        return InputError(message)


def _indexed_audio(entry: Entry) -> Array | None:
    """From the first of the track's files that still holds it. None for a MIDI file, in which nobody sings."""
    from descriptors.inputs.decoding import decode, excerpt  # only the worker's child needs the decoder
    from descriptors.inputs.media import score_bytes

    errors = []
    for source in entry.files:
        try:
            with open_audio(source.path) as file:
                if not _holds(file, source.path, entry):
                    raise GoneError(f"{source.path}: no longer holds the audio that was indexed; ingest it again")
                if score_bytes(file, source.path):
                    return None
                if entry.span_s:
                    return excerpt(file, source.path, entry.span_s, stream=entry.stream)
                return decode(file, source.path, stream=entry.stream, shortest_s=0).samples
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _holds(file: IO[bytes], name: str, entry: Entry) -> bool:
    from descriptors.inputs.media import identify

    ids = {content_id(file), identify(file, name, stream=entry.stream).audio_id}
    if entry.span_s:
        ids = {song_id(one, entry.span_s[0], end_s) for one in ids for end_s in (entry.span_s[1], None)}
    return bool(ids & {entry.track_id, entry.audio_id})


def transcribe(store: Store, tracks: Sequence[Location] | None, request: Request) -> TranscriptionReport:
    """Lock the catalogue, and transcribe those of the named tracks, or of all, that have no words."""
    with writing(store) as writer:
        serials = None if tracks is None else [serial for one in tracks for serial in writer.snapshot.find_all(one)]
        return transcribe_tracks(writer, serials, request)


def transcribe_tracks(writer: Writer, serials: Iterable[int] | None, request: Request) -> TranscriptionReport:
    """As :func:`transcribe`, for a writer that has committed these tracks. What is done survives a kill."""
    snapshot = writer.snapshot
    asked = set(snapshot.is_live.nonzero()[0].tolist() if serials is None else serials)
    wanted = sorted(asked.difference(snapshot.serials_with("words").tolist()))
    model = (
        models.model_name(request.model) if request.model else snapshot.transcription_model() or models.DEFAULT_MODEL
    )
    outcomes = _run(writer, wanted, model, request) if wanted else []
    failures = tuple(one for one in outcomes if isinstance(one, Failure))
    return TranscriptionReport(
        model=model,
        transcribed=len(outcomes) - len(failures),
        without_voice=outcomes.count(0),
        skipped=len(asked) - len(wanted),
        failures=failures,
    )


def _run(writer: Writer, serials: list[int], model: str, request: Request) -> list[int | Failure]:
    """For each track, how many lines it got, or its failure."""
    if not request.scheduler:
        transcriber.prepare(model, request.device)  # here, where the user sees the download
    report, outcomes, due_s = request.progress or (lambda _: None), list[int | Failure](), 0.0
    tasks = (Task(serial, writer.snapshot.entry(serial), model, request.device) for serial in serials)
    workers = min(request.workers or (1 if request.device == "cuda" else cluster.default_workers()), len(serials))
    report(Progress(done=0, total=len(serials)))
    try:
        with cluster.connect(request.scheduler, workers, request.timeout_s, tasks=len(serials)) as pool:
            for task, outcome in _as_finished(pool, tasks):
                if isinstance(outcome, Words):
                    writer.put_words(task.serial, outcome)
                    outcomes.append(len(outcome.lines))
                elif isinstance(outcome, InputError):
                    log.error("%s", outcome)
                    outcomes.append(Failure(path=task.name, message=str(outcome)))
                else:  # the model's fault, which every track would meet
                    raise outcome
                if (now_s := time.monotonic()) >= due_s:
                    writer.commit()
                    indexing.refresh(writer, busy=True)
                    due_s = now_s + (time.monotonic() - now_s) / _COMMITTING_SHARE
                report(Progress(done=len(outcomes), total=len(serials)))
    finally:
        writer.commit()
    indexing.refresh(writer)
    return outcomes


def _as_finished(pool: cluster.Cluster, tasks: Iterator[Task]) -> Iterator[tuple[Task, Words | CoverdexError]]:
    upcoming = next(tasks, None)
    while upcoming or len(pool):
        while upcoming and pool.has_room:
            pool.submit(upcoming)
            upcoming = next(tasks, None)
        if finished := pool.next_outcome(wait_s=1):
            yield finished
