"""One pass over the audio of indexed tracks, which adds whatever each lacks: see :mod:`indexer.ingest.additions`.

A track that fails stays as it was. Ids, serials, metadata and decisions always do.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from descriptors.errors import InputError
from descriptors.hearing import Hearing
from descriptors.singing import OtherWeightsError
from descriptors.transcription import models
from indexer.checkpoints import INTERVAL_S, Checkpoints
from indexer.ingest.additions import (
    Addition,
    BackfillTask,
    BeatsAndChords,
    Made,
    NewAnalysis,
    SpectralPeaks,
    SungSounds,
    Transcript,
    Wanted,
    WrittenWords,
)
from indexer.inputs.files import changed, is_as_read, presence
from indexer.inputs.sources import Location
from indexer.inputs.urls import is_url, lacks_secrets
from indexer.jobs.pool import Pool, Workers
from indexer.results import Failure, TranscriptionReport
from indexer.search import indexing
from indexer.settings import Settings
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

UPGRADE = (NewAnalysis(), SpectralPeaks(), BeatsAndChords(), WrittenWords())
"""What a track of an earlier release may lack. The analysis comes first, since it can vouch for a retagged file."""


@dataclass(frozen=True)
class Plan:
    """What to read. It is false if that is nothing."""

    lacking: dict[Addition, set[int]]
    tasks: list[list[int]]  # the serials of each task's tracks
    out_of_reach: int  # tracks that lack something and are left out
    with_secrets: Callable[[str], str]
    settings: Settings

    def __bool__(self) -> bool:
        return bool(self.tasks)


@dataclass
class Outcome:
    done: list[int] = field(default_factory=list)  # serials
    failures: list[Failure] = field(default_factory=list)


def _is_at_hand(path: str, silent_hosts: set[str]) -> bool:
    """A server that gives no clear answer is asked only once."""
    host = path.split("/")[2] if is_url(path) else ""
    if host in silent_hosts or lacks_secrets(path):
        return False
    answer = presence(path)
    if host and answer is None:
        silent_hosts.add(host)
    return bool(answer)


def plan(
    snapshot: Snapshot,
    additions: Sequence[Addition],
    serials: Iterable[int] | None = None,
    *,
    only_at_hand: bool = True,
    with_secrets: Callable[[str], str] = str,
    settings: Settings | None = None,
) -> Plan:
    """For these tracks, or for all. Without ``only_at_hand``, one whose audio is missing will count as a failure.

    ``with_secrets`` gives a stored URL its password or signature back, where the caller knows it. ``settings`` are the
    catalogue's, with a segmenter that only the caller has.
    """
    asked = set(snapshot.live_serials() if serials is None else serials)
    lacking = {addition: addition.lacking(snapshot, asked) for addition in additions}
    by_file, out_of_reach, silent_hosts = defaultdict(list), 0, set[str]()
    for serial in sorted(set[int]().union(*lacking.values())):
        entry = snapshot.entry(serial)
        if only_at_hand and not any(_is_at_hand(with_secrets(file.path), silent_hosts) for file in entry.files):
            out_of_reach += 1
        elif entry.span_s and not any(addition.is_slow and serial in lacking[addition] for addition in additions):
            by_file[entry.files[0].path, entry.stream].append(serial)
        else:
            by_file["", serial].append(serial)
    return Plan(lacking, list(by_file.values()), out_of_reach, with_secrets, settings or snapshot.settings)


def _tasks(writer: Writer, work: Plan) -> Iterator[BackfillTask]:
    for serials in work.tasks:
        tracks = tuple(
            Wanted(serial, writer.entry(serial), tuple(kind for kind, needy in work.lacking.items() if serial in needy))
            for serial in serials
        )
        files = sorted(
            tracks[0].entry.files, key=lambda file: (is_url(file.path) or not is_as_read(file), is_url(file.path))
        )
        yield BackfillTask(
            tuple(replace(file, path=work.with_secrets(file.path)) for file in files), tracks, work.settings
        )


def _is_its_audio(snapshot: Snapshot, track: Wanted, made: Made) -> bool:
    if made.has_its_id:
        return True
    analysis = made.results[0]
    is_as_long = analysis.structure.duration_s == track.entry.duration_s
    return is_as_long and snapshot.is_same_sound(track.serial, analysis.sequence)


def run(writer: Writer, work: Plan, workers: Workers) -> Outcome:
    """Carry out a plan. What is done survives a kill. Failures are logged too."""
    outcome, total = Outcome(), sum(map(len, work.tasks))
    unsaved: dict[Addition, dict[int, Any]] = {addition: {} for addition in work.lacking}

    def save() -> None:
        for addition, results in unsaved.items():
            if results:
                unsaved[addition] = {}
                addition.store(writer, results)

    def take(track: Wanted, made: Made | InputError, name: str) -> None:
        if isinstance(made, Made) and not _is_its_audio(writer.snapshot, track, made):
            made = changed(made.path)
        if isinstance(made, InputError):
            log.error("%s", made)
            outcome.failures.append(Failure(path=name, message=str(made)))
            return
        for addition, result in zip(track.additions, made.results, strict=True):
            unsaved[addition][track.serial] = result
        if made.described:
            writer.put(track.serial, replace(writer.entry(track.serial), **made.described))
        outcome.done.append(track.serial)

    if not work:
        return outcome
    workers.report(0, total)
    first_s = 0 if any(addition.is_slow for addition in work.lacking) else INTERVAL_S
    with (
        Checkpoints(writer, workers, save=save, first_s=first_s) as checkpoints,
        Pool(workers, tasks=len(work.tasks)) as pool,
    ):
        for task, answer in pool.as_finished(_tasks(writer, work), while_waiting=checkpoints.commit_if_due):
            answers = [answer] * len(task.tracks) if isinstance(answer, InputError) else answer
            for track, made in zip(task.tracks, answers, strict=True):
                take(track, made, task.name)
            workers.report(len(outcome.done) + len(outcome.failures), total)
            checkpoints.commit_if_due()
    return outcome


def hearing_for(snapshot: Snapshot, asked: bool, workers: Workers) -> Hearing:
    notice = f"the singing is left out, and `coverdex upgrade {snapshot.folder.name}` adds it once the model is at hand"
    return Hearing(asked, notice, is_remote=workers.scheduler is not None)


def plan_with_singing(
    snapshot: Snapshot,
    additions: Sequence[Addition],
    hearing: Hearing,
    serials: Iterable[int] | None = None,
    **how: Any,
) -> Plan:
    """As :func:`plan`, with the singing if it can be had. The model is fetched only if there is a track to hear."""
    if hearing.is_on and not hearing.has_failed:
        work = plan(snapshot, [*additions, sung := SungSounds()], serials, **how)
        if all(map(work.lacking[sung].isdisjoint, work.tasks)) or hearing.prepare():
            return work
    return plan(snapshot, additions, serials, **how)


def run_with_singing(writer: Writer, work: Plan, hearing: Hearing, workers: Workers) -> Outcome:
    """As :func:`run`. If a worker lacks the model, the rest of the plan is carried out without the singing."""
    try:
        return run(writer, work, workers)
    except OtherWeightsError:
        raise
    except models.ModelError as error:
        hearing.report(str(error))
    indexing.refresh(writer)
    others = [addition for addition in work.lacking if not isinstance(addition, SungSounds)]
    serials = (serial for task in work.tasks for serial in task)
    return run(writer, plan(writer.snapshot, others, serials, with_secrets=work.with_secrets), workers)


def check_transcription(model: Location | None, device: str) -> None:
    """Raise now, before any audio is read, for a wrong option."""
    from descriptors.transcription import transcriber

    transcriber.check_device(device)
    if model is not None:
        models.model_name(model)


def transcribe(
    writer: Writer,
    serials: Iterable[int] | None,
    workers: Workers,
    *,
    model: Location | None,
    device: str = "cpu",
    with_secrets: Callable[[str], str] = str,
) -> TranscriptionReport:
    """Transcribe those of these tracks, or of all, that have no words."""
    from descriptors.transcription import transcriber

    snapshot = writer.snapshot
    asked = set(snapshot.live_serials() if serials is None else serials)
    name = models.model_name(model) if model else snapshot.transcription_model() or models.DEFAULT_MODEL
    work = plan(snapshot, [Transcript(name, device)], asked, only_at_hand=False, with_secrets=with_secrets)
    if work and not workers.scheduler:
        transcriber.prepare(name, device)  # here, where the user sees the download
    if device == "cuda" and not workers.scheduler:
        workers = replace(workers, count=workers.count or 1)
    outcome = run(writer, work, workers)
    transcripts = (writer.words(serial) for serial in sorted(outcome.done))
    return TranscriptionReport(
        model=name,
        transcribed=len(outcome.done),
        without_voice=sum(not (words and words.lines) for words in transcripts),
        skipped=len(asked) - len(work.tasks),
        failures=tuple(outcome.failures),
    )
