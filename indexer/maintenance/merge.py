"""Joining other catalogues to one, without their audio. The others are only read.

Merging a track that is there already changes nothing, so the same command resumes after a kill. Links are not
carried over, since their probabilities depend on the catalogue's size: ``groups`` finds them again.
"""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from descriptors.errors import UsageError
from descriptors.sequences import is_same_sound
from indexer.checkpoints import Checkpoints
from indexer.ingest.ledger import Ledger, ledger_of
from indexer.ingest.opening import adopt
from indexer.inputs.sources import Location
from indexer.maintenance.conflicts import Reconciler, better
from indexer.maintenance.embedding import Embedder
from indexer.results.upkeep import Conflict, MergeReport, Progress
from indexer.store import decisions, migrate
from indexer.store.manifest import Manifest
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot, Store
from indexer.store.streaming import whole_tracks
from indexer.store.tables import OPTIONAL
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

_LEAST_ACTIVATION = 0.1  # the sequences of unpitched sounds are near zero, and so all alike


def _is_same_place(one: Store, other: Store) -> bool:
    with suppress(OSError):
        return os.path.samefile(one.folder.url, other.folder.url)  # noqa: PTH121
    return one.folder.url == other.folder.url


def merge(
    store: Store,
    locations: Sequence[Location],
    workers: int | None,
    scheduler: str | None,
    report: Callable[[Progress], None],
) -> MergeReport:
    others = [Store(location) for location in locations]
    if not others:
        raise UsageError("name at least one catalogue to merge")
    for other in others:  # before the target is made or changed
        decisions.read(other.folder)
        if _is_same_place(store, other):
            raise UsageError(f"{other.folder.name}: a catalogue cannot be merged into itself")
    manifests, first = [other.snapshot().manifest for other in others], others[0].snapshot().settings
    with writing(store, create=Manifest(first.segmenter, first.detail)) as writer:
        before = writer.snapshot.manifest.tracks
        if not before:
            adopt(writer, first)
        total = sum(one.tracks for one in manifests)
        with ledger_of(writer) as ledger, Embedder(workers, scheduler, total) as embedder:
            job = _Merge(writer, ledger, embedder, lambda done: report(Progress(done=min(done, total), total=total)))
            for other in others:
                other.read(job.take)
        tracks = writer.snapshot.manifest.tracks
    for conflict in job.conflicts:
        log.warning("%s", conflict.message)
    return MergeReport(
        added=tracks - before,
        identical=job.done - (tracks - before),
        decisions=job.decisions,
        tracks=tracks,
        conflicts=tuple(job.conflicts),
    )


class _Merge:
    def __init__(self, writer: Writer, ledger: Ledger, embedder: Embedder, report: Callable[[int], None]) -> None:
        self._writer, self._ledger, self._embedder, self._report = writer, ledger, embedder, report
        self.done = self.decisions = 0
        self.conflicts: dict[Conflict, None] = {}

    def take(self, other: Snapshot) -> None:
        """All of one catalogue. It is started again if a writer of that one deletes a file meanwhile."""
        writer, reconciler, done = self._writer, Reconciler(other.folder.name), self.done
        decided, ids = decisions.read(other.folder), dict[str, str]()
        for part in other.manifest.parts:
            other.locate(part, "windows", self._embedder.embed)
        tracks = (track for part in other.manifest.parts for track in whole_tracks(other, part))
        is_foreign = other.settings != writer.snapshot.settings
        if is_foreign:
            self._warn_of_settings(other)
        self._report(done)
        with Checkpoints(writer) as checkpoints:
            for entry, analysis in tracks:
                if other.manifest.needs_migration:
                    analysis = replace(analysis, words=migrate.words_of(entry, analysis.words))
                segmenter = analysis.structure.segmenter
                ours = replace(entry, segmenter=None if segmenter == writer.snapshot.manifest.segmenter else segmenter)
                if (track_id := self._enter(ours, analysis, reconciler)) != entry.track_id:
                    ids[entry.track_id] = track_id
                checkpoints.commit_if_due()
                self._report(done := done + 1)
        folder = writer.snapshot.folder
        if len(reconciler.decisions(stored := decisions.read(folder), decided, ids)) > len(stored):
            with decisions.changing(folder) as stored:
                joined = reconciler.decisions(stored, decided, ids)
                self.decisions, stored[:] = self.decisions + len(joined) - len(stored), joined
        self.done, self.conflicts = done, self.conflicts | reconciler.conflicts

    def _warn_of_settings(self, other: Snapshot) -> None:
        theirs, name = other.settings, self._writer.snapshot.folder.name
        log.warning(
            "%s: its tracks keep the sections found by segmenter %s, detail %s%s, unlike those of %s; "
            "`coverdex ingest %s --reanalyse` finds them anew from the audio",
            *(other.folder.name, theirs.segmenter, theirs.detail, ", own weights" * bool(theirs.weights), name, name),
        )

    def _with_its_id(self, entry: Entry) -> int | None:
        serial = self._ledger.serial_of(entry.track_id)
        if serial is None and entry.audio_id:
            return self._ledger.serial_of_audio(entry.audio_id, entry.files[0].path)
        return serial

    def _identical(self, entry: Entry, analysis: Analysis) -> int | None:
        """The track with the same bytes or audio packets. Where either has no audio id, the analysis tells."""
        ledger, snapshot, serial = self._ledger, self._writer.snapshot, self._with_its_id(entry)
        if serial is not None or analysis.sequence.mean() < _LEAST_ACTIVATION:
            return serial
        length_s = entry.duration_s
        alike = ledger.without_audio_id(length_s, length_s) if entry.audio_id else ledger.of_duration(length_s)
        stored = (one for one in alike if one < snapshot.manifest.next_serial)
        return next((at for at in stored if is_same_sound(analysis.sequence, snapshot.sequence(at))), None)

    def _enter(self, entry: Entry, analysis: Analysis, reconciler: Reconciler) -> str:
        """Add a track, or join it to the identical one. Returns the id that it has here."""
        writer, ledger = self._writer, self._ledger
        serial = self._identical(entry, analysis)
        for file in entry.files:
            for rival in set(ledger.serials_at(file.path)) - {serial}:
                reconciler.path(file.path, writer.entry(rival), entry)
        if serial is None:
            ledger.add(entry, analysis)
            return entry.track_id
        ours = writer.entry(serial)
        if (joined := reconciler.entry(ours, entry)) != ours:
            ledger.put(serial, joined)
        for name in OPTIONAL:
            stored, theirs = writer.attachment(name, serial), getattr(analysis, name)
            kept = reconciler.words(ours, stored, theirs) if name == "words" else better(name, stored, theirs)
            if kept is not stored:
                writer.attach(name, serial, kept)
        return ours.track_id
