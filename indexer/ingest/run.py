"""An ingest, stage by stage. Any commit on the way is one from which the same command reaches the same result."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

from descriptors.errors import UsageError
from indexer.checkpoints import Checkpoints
from indexer.ingest import backfill
from indexer.ingest.additions import REANALYSED, Reanalysis, SpectralPeaks
from indexer.ingest.discover import FileQueue, discover
from indexer.ingest.file_index import open_file_index
from indexer.ingest.identify import analyse, identify
from indexer.ingest.job import IngestJob, IngestOptions
from indexer.ingest.reconcile import Reconciler
from indexer.jobs.pool import Pool
from indexer.results import IngestReport
from indexer.settings import Settings
from indexer.store import tables
from indexer.store.manifest import Manifest
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

_TRANSCRIPTION_TIMEOUT_S = 3600


def run(store: Store, options: IngestOptions) -> IngestReport:
    settings = options.applied_to(Settings())
    create = None if options.needs_catalog else Manifest(settings.segmenter, settings.detail)
    with writing(store, create=create, dry_run=options.dry_run) as writer, ExitStack() as stack:
        if not options.dry_run:
            adopt(writer, options.applied_to(writer.snapshot.settings), reanalyse=options.reanalyse)
        job = IngestJob(options, writer, stack.enter_context(open_file_index(writer)))
        with Checkpoints(writer, options.workers, dry_run=options.dry_run) as checkpoints:
            queue = discover(job)
            reconciler = Reconciler(job, queue)
            with _pool(job) as pool:
                files = identify(job, queue, pool, checkpoints)
                files = analyse(job, files, pool)
                for file in files:
                    reconciler.enter(file)
                    checkpoints.commit_if_due()
            if options.prune:
                reconciler.prune(checkpoints)
            for failure in options.metadata.join(job.index, writer) if options.metadata else ():
                job.fail(failure) if failure else checkpoints.commit_if_due()
        _backfill(job, queue)
        return _report(job)


def adopt(writer: Writer, wanted: Settings, *, reanalyse: bool = False) -> None:
    """Sections and fingerprints depend on the settings, so a catalogue with tracks takes others only to ``reanalyse``.

    Until its turn comes, each track names the segmenter that it had.
    """
    snapshot, current = writer.snapshot, writer.snapshot.settings
    if wanted.is_missing and reanalyse:
        raise UsageError(f"{snapshot.folder.name}: its segmenter {wanted.segmenter} is not here; name the one to use")
    if wanted == current:
        return
    if snapshot.manifest.tracks and not reanalyse:
        raise UsageError(
            f"{snapshot.folder.name}: its tracks were analysed with segmenter {current.segmenter}, detail "
            f"{current.detail} and {'its own' if current.weights else 'the shipped'} weights; "
            "leave those options out, or add --reanalyse to change them"
        )
    for part in snapshot.manifest.parts if wanted.segmenter != current.segmenter else ():
        for serial, entry in snapshot.entries(part).items():
            writer.put(serial, replace(entry, segmenter=entry.segmenter or current.segmenter))
        writer.commit()
    stored = None
    if wanted.weights:
        with snapshot.folder.create("models", "onnx") as file:
            file.write(wanted.weights)
        stored = file.stored
    writer.publish(segmenter=wanted.segmenter, detail=wanted.detail, weights=stored)


def _pool(job: IngestJob) -> Pool:
    """While its workers read the first files, a thread loads what their answers will need."""
    options, snapshot = job.options, job.writer.snapshot

    def read_ahead() -> None:  # an error here comes again where the thing is needed
        job.index.read_ahead()
        tables.tracks_table({})  # for which Arrow imports pandas
        _untranscribed(snapshot)

    pool = Pool(options.workers, tasks=job.files_to_read)
    if job.files_to_read and job.settings.is_missing:
        log.warning(
            "the segmenter %s is not here, so new tracks are segmented by %s",
            job.settings.segmenter,
            job.settings.method,
        )
    if job.files_to_read:
        options.workers.report(0, job.files_to_read)
        pool.enter_context(ThreadPoolExecutor(1)).submit(read_ahead)
    return pool


def _backfill(job: IngestJob, queue: FileQueue) -> None:
    """The singing, and what the options ask for: for the tracks among the paths, or with no path for all."""
    options, writer, counts = job.options, job.writer, job.counts
    may_hear = job.hearing.is_on and job.first_new_serial and (options.paths or options.reanalyse)
    if options.dry_run or not (may_hear or options.reanalyse or options.landmarks or options.lyrics):
        return
    serials = queue.serials() if options.paths else writer.snapshot.live_serials()
    if options.reanalyse:
        older = (serial for serial in serials if serial < job.first_new_serial)
        plan = backfill.plan(
            writer.snapshot,
            [Reanalysis(hears=job.hearing.prepare())],
            older,
            only_at_hand=False,
            with_secrets=queue.with_secrets,
            settings=job.settings,
        )
        outcome = backfill.run(writer, plan, options.workers)
        writer.snapshot.folder.delete(REANALYSED)
        job.failures += outcome.failures
        counts["reanalysed"], counts["unchanged"] = len(outcome.done), max(counts["unchanged"] - len(outcome.done), 0)
    if may_hear and (known := [serial for serial in serials if serial < job.first_new_serial]):
        plan = backfill.plan_with_singing(writer.snapshot, [], job.hearing, known, with_secrets=queue.with_secrets)
        if plan:
            log.info("adding the singing to %d indexed track(s); --no-singing skips that", sum(map(len, plan.tasks)))
        outcome = backfill.run_with_singing(writer, plan, job.hearing, options.workers)
        job.failures += outcome.failures
    if options.landmarks:
        plan = backfill.plan(writer.snapshot, [SpectralPeaks(landmarks=True)], serials, with_secrets=queue.with_secrets)
        job.failures += backfill.run(writer, plan, options.workers).failures
        if plan.out_of_reach:
            log.warning("%d track(s) got no landmarks, as their audio is out of reach", plan.out_of_reach)
    if options.lyrics:
        workers = replace(options.workers, timeout_s=_TRANSCRIPTION_TIMEOUT_S)
        transcription = backfill.transcribe(
            writer, serials, workers, model=options.model, with_secrets=queue.with_secrets
        )
        job.failures += transcription.failures
        counts["transcribed"] = transcription.transcribed


def _untranscribed(snapshot: Snapshot) -> int:
    """How many tracks lack words, if others have been transcribed."""
    return snapshot.manifest.tracks - len(snapshot.serials_with("words")) if snapshot.transcription_model() else 0


def _report(job: IngestJob) -> IngestReport:
    snapshot = job.writer.snapshot
    if job.with_unreachable_path:
        log.info(
            "%d track(s) keep another path that is out of reach, as on an unplugged drive; "
            "if it is gone for good, make its folder again and ingest that with --prune",
            job.with_unreachable_path,
        )
    if count := _untranscribed(snapshot):
        log.info("%d track(s) lack words; `coverdex transcribe %s` adds them", count, snapshot.folder.name)
    names = "added", "replaced", "linked", "unchanged", "removed", "reanalysed", "transcribed"
    return IngestReport(
        **{name: job.counts[name] for name in names},
        tracks=snapshot.manifest.tracks,
        failures=tuple(job.failures),
        would_drop=tuple(job.would_drop),
        dry_run=job.options.dry_run,
    )
