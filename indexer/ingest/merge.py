"""Joining other catalogues to one, without their audio. The others are only read.

Merging a track that is there already changes nothing, so the same command resumes after a kill. Links are not
carried over, since their probabilities depend on the catalogue's size: ``groups`` finds them again.
"""

import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from descriptors.errors import UsageError
from descriptors.sequences import is_same_sound
from descriptors.words import Words
from indexer.checkpoints import Checkpoints
from indexer.ingest.file_index import FileIndex, open_file_index
from indexer.ingest.run import adopt
from indexer.ingest.upgrade import Embedder
from indexer.inputs.sources import Location
from indexer.jobs.pool import Workers
from indexer.results.upkeep import Conflict, MergeReport
from indexer.store import decisions, migrate, work_ids
from indexer.store.decisions import UNLINK, Decision
from indexer.store.manifest import Manifest
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot, Store
from indexer.store.tables import OPTIONAL
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

_LEAST_ACTIVATION = 0.1  # the sequences of unpitched sounds are near zero, and so all alike
_NAMING_TAGS = ("title", "artist", "album", "work")
_QUOTED_CHARACTERS = 60


def _is_same_place(target: Store, other: Store) -> bool:
    with suppress(OSError):
        return os.path.samefile(target.folder.url, other.folder.url)  # noqa: PTH121
    return target.folder.url == other.folder.url


def merge(store: Store, locations: Sequence[Location], workers: Workers) -> MergeReport:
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
        total = sum(described.tracks for described in manifests)
        with open_file_index(writer) as file_index, Embedder(workers, total) as embedder:
            job = _Merge(writer, file_index, embedder, lambda done: workers.report(min(done, total), total))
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


@dataclass
class _Combiner:
    """Makes one record of two that describe the same thing, and notes where the catalogue ``other`` is overruled."""

    other: str
    conflicts: dict[Conflict, None] = field(default_factory=dict)

    def _note(self, track_id: str, what: str, kept: str, theirs: str, message: str) -> None:
        conflict = Conflict(catalog=self.other, track_id=track_id, field=what, kept=kept, other=theirs, message=message)
        self.conflicts[conflict] = None

    def _differs(self, entry: Entry, what: str, kept: str, theirs: str) -> None:
        ours, other = (text[:_QUOTED_CHARACTERS] + "..." * bool(text[_QUOTED_CHARACTERS:]) for text in (kept, theirs))
        message = f"{entry.files[0].path}: kept the {what} {ours!r}; {self.other} has {other!r}"
        self._note(entry.track_id, what, kept, theirs, message)

    def entry(self, ours: Entry, theirs: Entry) -> Entry:
        for key, kept in ours.metadata.items():
            if (other := theirs.metadata.get(key)) and other != kept:
                self._differs(ours, key, kept, other)
        metadata = theirs.metadata | ours.metadata
        for key in (key for key in _NAMING_TAGS if key in ours.tags and key not in metadata):
            if (other := theirs.tags.get(key)) and other != ours.tags[key]:
                self._differs(ours, key, ours.tags[key], other)
        paths = {file.path for file in ours.files}
        return replace(
            ours,
            files=(*ours.files, *(file for file in theirs.files if file.path not in paths)),
            tags=ours.tags | theirs.tags | ours.tags,
            metadata=ours.metadata | metadata,
            audio_id=ours.audio_id or theirs.audio_id,
            tuning_semitones=theirs.tuning_semitones if ours.tuning_semitones is None else ours.tuning_semitones,
            codec=ours.codec or theirs.codec,
            bit_rate_kbps=ours.bit_rate_kbps or theirs.bit_rate_kbps,
        )

    def words(self, entry: Entry, ours: Words | None, theirs: Words | None) -> Words | None:
        """The more trusted. Two transcripts always differ a little, and that is no conflict."""
        if not (ours and theirs):
            return ours or theirs
        kept, other = (ours, theirs) if _better("words", ours, theirs) is ours else (theirs, ours)
        if not other.is_transcribed and kept.text.split() != other.text.split():
            if kept is ours:
                self._differs(entry, "words", kept.text, other.text)
            else:
                message = f"{entry.files[0].path}: took the words of {self.other}, from a more trusted source"
                self._note(entry.track_id, "words", kept.text, other.text, f"{message} ({kept.source})")
        return kept

    def path(self, path: str, ours: Entry, theirs: Entry) -> None:
        """Two tracks claim one path, which is in order only for the songs of one image."""
        sizes = {file.size for entry in (ours, theirs) for file in entry.files if file.path == path}
        if ours.span_s and theirs.span_s and len(sizes) == 1 and not _overlap(ours.span_s, theirs.span_s):
            return
        message = (
            f"{path}: is track {ours.track_id} here and {theirs.track_id} in {self.other}; "
            "both stay until that path is ingested again"
        )
        self._note(theirs.track_id, "path", ours.track_id, theirs.track_id, message)

    def new_decisions(self, ours: list[Decision], theirs: Iterable[Decision], ids: dict[str, str]) -> list[Decision]:
        """Those on pairs that ``ours`` lack. ``ids`` gives the target's id for each track that has another there."""
        by_pair = {frozenset((decision.track_id, decision.other_track_id)): decision for decision in ours}
        count = len(by_pair)
        for decision in theirs:
            first, second = (ids.get(end, end) for end in (decision.track_id, decision.other_track_id))
            if first == second:
                if decision.decision == UNLINK:
                    message = f"{first}: {self.other} unlinks two tracks that are identical, and so one here"
                    self._note(first, "decision", "identical", UNLINK, message)
                continue
            renamed = replace(decision, track_id=first, other_track_id=second)
            if (kept := by_pair.setdefault(frozenset((first, second)), renamed).decision) != decision.decision:
                message = f"{first} and {second}: kept {kept}; {self.other} has {decision.decision}"
                self._note(first, "decision", kept, decision.decision, message)
        return list(by_pair.values())[count:]


def _overlap(first_s: tuple[float, float], second_s: tuple[float, float]) -> bool:
    return max(first_s[0], second_s[0]) < min(first_s[1], second_s[1])


def _better(name: str, ours: Any, theirs: Any) -> Any:
    """Of two records in an optional table; ours, if they are equally good."""
    return max(filter(None, (ours, theirs)), key=OPTIONAL[name].merit, default=None)


class _Merge:
    def __init__(
        self, writer: Writer, file_index: FileIndex, embedder: Embedder, report: Callable[[int], None]
    ) -> None:
        self._writer, self._file_index, self._embedder, self._report = writer, file_index, embedder, report
        self.done = self.decisions = 0
        self.conflicts: dict[Conflict, None] = {}

    def take(self, other: Snapshot) -> None:
        """All of one catalogue. It is started again if a writer of that one deletes a file meanwhile."""
        writer, combiner, done = self._writer, _Combiner(other.folder.name), self.done
        decided, ids = decisions.standing(decisions.read(other.folder)), dict[str, str]()
        for part in other.manifest.parts:
            other.locate(part, "windows", self._embedder.embed)
        tracks = (track for part in other.manifest.parts for track in other.whole_tracks(part))
        if other.settings != writer.snapshot.settings:
            self._warn_of_settings(other)
        self._report(done)
        with Checkpoints(writer) as checkpoints:
            for entry, analysis in tracks:
                if other.manifest.needs_migration:
                    analysis = replace(analysis, words=migrate.words_of(entry, analysis.words))
                segmenter = analysis.structure.segmenter
                ours = replace(entry, segmenter=None if segmenter == writer.snapshot.manifest.segmenter else segmenter)
                if (track_id := self._enter(ours, analysis, combiner)) != entry.track_id:
                    ids[entry.track_id] = track_id
                checkpoints.commit_if_due()
                self._report(done := done + 1)
        folder = writer.snapshot.folder
        if combiner.new_decisions(decisions.read(folder), decided, ids):
            with decisions.changing(folder) as stored:
                stored += (added := combiner.new_decisions(stored, decided, ids))
                stored.sort(key=lambda decision: decision.decided)
                self.decisions += len(added)
        history = work_ids.read(writer.snapshot)
        theirs = {ids.get(track_id, track_id): borne for track_id, borne in work_ids.read(other).items()}
        if theirs.keys() - history.keys():
            work_ids.write(writer, theirs | history)
        self.done, self.conflicts = done, self.conflicts | combiner.conflicts

    def _warn_of_settings(self, other: Snapshot) -> None:
        theirs, name = other.settings, self._writer.snapshot.folder.name
        log.warning(
            "%s: its tracks keep the sections found by segmenter %s, detail %s%s, unlike those of %s; "
            "`coverdex ingest %s --reanalyse` finds them anew from the audio",
            *(other.folder.name, theirs.segmenter, theirs.detail, ", own weights" * bool(theirs.weights), name, name),
        )

    def _with_its_id(self, entry: Entry) -> int | None:
        serial = self._file_index.serial_of(entry.track_id)
        if serial is None and entry.audio_id:
            return self._file_index.serial_of_audio(entry.audio_id, entry.files[0].path)
        return serial

    def _identical(self, entry: Entry, analysis: Analysis) -> int | None:
        """The track with the same bytes or audio packets. Where either has no audio id, the analysis tells."""
        file_index, snapshot, serial = self._file_index, self._writer.snapshot, self._with_its_id(entry)
        if serial is not None or analysis.sequence.mean() < _LEAST_ACTIVATION:
            return serial
        length_s = entry.duration_s
        alike = file_index.without_audio_id(length_s, length_s) if entry.audio_id else file_index.of_duration(length_s)
        stored = (serial for serial in alike if serial < snapshot.manifest.next_serial)
        return next((at for at in stored if is_same_sound(analysis.sequence, snapshot.sequence(at))), None)

    def _enter(self, entry: Entry, analysis: Analysis, combiner: _Combiner) -> str:
        """Add a track, or join it to the identical one. Returns the id that it has here."""
        writer, file_index = self._writer, self._file_index
        serial = self._identical(entry, analysis)
        for file in entry.files:
            for rival in set(file_index.serials_at(file.path)) - {serial}:
                combiner.path(file.path, writer.entry(rival), entry)
        if serial is None:
            file_index.add(entry, analysis)
            return entry.track_id
        ours = writer.entry(serial)
        if (joined := combiner.entry(ours, entry)) != ours:
            file_index.put(serial, joined)
        for name in OPTIONAL:
            stored, theirs = writer.attachment(name, serial), getattr(analysis, name)
            kept = combiner.words(ours, stored, theirs) if name == "words" else _better(name, stored, theirs)
            if kept is not stored:
                writer.attach(name, serial, kept)
        return ours.track_id
