"""What a backfill can add to an indexed track from its audio, and the task that reads one file for it.

A further kind is one subclass of :class:`Addition`. Workers import this module, so it loads neither Arrow nor FAISS.
"""

import json
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any

from descriptors import hearing, peaks, singing
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.scores import Song
from descriptors.words import TRANSCRIPT, Words, more_trusted
from indexer.analysis import analyse, peaks_of, structure_of
from indexer.inputs.files import SourceFile, changed, from_first_copy
from indexer.inputs.sidecars import Sidecars, sidecar_words, sung_in
from indexer.inputs.sources import content_id
from indexer.settings import Settings
from indexer.store.records import Analysis, Entry
from segmenters.structure import Timeline
from segmenters.thumbnails import preview

if TYPE_CHECKING:
    from indexer.inputs.media import Contents
    from indexer.store.snapshot import Snapshot
    from indexer.store.writer import Writer

REANALYSED = "reanalysis.json"


@dataclass(eq=False)
class TrackAudio:
    """One track as a worker has read it."""

    entry: Entry
    file: SourceFile
    contents: "Contents"
    samples: Array
    score: Song | None  # of a MIDI file, whose samples are a rendering
    settings: Settings
    hears: bool  # whether its sections are to use the singing

    @cached_property
    def sung(self) -> singing.Singing | None:
        return None if self.score else singing.hear(self.samples)

    @cached_property
    def features(self) -> Features:
        features = Features(self.samples, self.score)
        features.singing = self.sung if self.hears and not hearing.why_unavailable() else None
        return features


class Addition(ABC):
    is_slow = False  # so that each song of an album's image is a task, with a time limit of its own
    hears = False

    @abstractmethod
    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        """Those of these tracks that lack it."""

    @abstractmethod
    def make(self, audio: TrackAudio) -> Any:
        """Runs on a worker."""

    @abstractmethod
    def store(self, writer: "Writer", made: dict[int, Any]) -> None:
        """Stage what :meth:`make` returned, by serial."""


class NewAnalysis(Addition):
    """Sections, sequence and vectors, for a track whose sequence an earlier pitch model made."""

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        return serials.intersection(snapshot.with_old_sequences())

    def make(self, audio: TrackAudio) -> Analysis:
        return replace(analyse(audio.features, audio.settings), peaks=None)

    def store(self, writer: "Writer", made: dict[int, Analysis]) -> None:
        writer.replace_analyses(made)
        for serial, analysis in made.items():
            writer.put(serial, replace(writer.entry(serial), segmenter=None))
            writer.attach("timeline", serial, analysis.timeline)


@dataclass(frozen=True)
class Reanalysis(NewAnalysis):
    """The same for any track. ``REANALYSED`` lists those that are done; without it they are only analysed again."""

    hears: bool = False

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        return serials - _reanalysed(snapshot)

    def store(self, writer: "Writer", made: dict[int, Analysis]) -> None:
        from indexer.store.manifest import with_serials

        super().store(writer, made)
        writer.commit()
        snapshot = writer.snapshot
        progress = {"job": _settings_key(snapshot), "done": with_serials((), _reanalysed(snapshot).union(made))}
        snapshot.folder.swap(REANALYSED, snapshot.folder.version(REANALYSED), json.dumps(progress).encode())


def _settings_key(snapshot: "Snapshot") -> list[object]:
    from indexer.store.manifest import shipped_models

    manifest = snapshot.manifest
    return [manifest.segmenter, manifest.detail, manifest.weights and manifest.weights.sha256, shipped_models()]


def _reanalysed(snapshot: "Snapshot") -> set[int]:
    with suppress(ValueError, KeyError, TypeError):
        if (progress := json.loads(snapshot.folder.read(REANALYSED) or b""))["job"] == _settings_key(snapshot):
            return {serial for first, end in progress["done"] for serial in range(first, end)}
    return set()


@dataclass(frozen=True)
class SpectralPeaks(Addition):
    """With ``landmarks``, dense and indexed ones. A score has none."""

    landmarks: bool = False

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        lacking = set(serials)
        for file in (part.files["peaks"] for part in snapshot.manifest.parts if "peaks" in part.files):
            stored = snapshot.reader.columns(file, "is_indexed")
            lacking.difference_update(
                (stored.filter(stored["is_indexed"]) if self.landmarks else stored)["serial"].to_pylist()
            )
        return {serial for serial in lacking if snapshot.entry(serial).codec != "midi"}

    def make(self, audio: TrackAudio) -> peaks.Constellation | None:
        return None if audio.score else peaks.find(audio.samples)

    def store(self, writer: "Writer", made: dict[int, peaks.Constellation | None]) -> None:
        for serial, found in made.items():
            if found is not None:
                writer.put_peaks(serial, peaks_of(found, writer.snapshot.sequence(serial), landmarks=self.landmarks))


class BeatsAndChords(Addition):
    """The timeline. The sections stay as they were stored, and the preview is chosen among them."""

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        return serials.difference(snapshot.serials_with("timeline").tolist(), snapshot.with_old_sequences())

    def make(self, audio: TrackAudio) -> Timeline:
        return structure_of(audio.features, Settings()).timeline

    def store(self, writer: "Writer", made: dict[int, Timeline]) -> None:
        for serial, timeline in made.items():
            preview_s = preview(writer.snapshot.structure(serial).sections, timeline.downbeats_s or ())
            writer.attach("timeline", serial, replace(timeline, preview_s=preview_s))


class WrittenWords(Addition):
    """The lyrics in and beside a file that nobody has yet searched for them."""

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        entries = (item for part in snapshot.manifest.parts for item in snapshot.entries(part).items())
        return serials & {serial for serial, entry in entries if all(file.lyrics_stamp is None for file in entry.files)}

    def make(self, audio: TrackAudio) -> tuple[SourceFile, Words | None]:
        sidecars = Sidecars()
        file, written, _ = sidecar_words(sidecars.stamped(audio.file), sidecars.paths(audio.file))
        return file, sung_in(written or audio.contents.words, audio.entry.span_s)

    def store(self, writer: "Writer", made: dict[int, tuple[SourceFile, Words | None]]) -> None:
        for serial, (searched, written) in made.items():
            entry, stored = writer.entry(serial), writer.words(serial)
            files = tuple(searched if file.path == searched.path else file for file in entry.files)
            writer.put(serial, replace(entry, files=files))
            if (words := more_trusted(written, stored)) != stored:
                writer.put_words(serial, words)


class SungSounds(Addition):
    """The singing. A worker without the model raises ``ModelError``, which ends the pass."""

    hears = True

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        return serials.intersection(snapshot.unheard)

    def make(self, audio: TrackAudio) -> singing.StoredSinging | None:
        return None if audio.sung is None else singing.pack(audio.sung)

    def store(self, writer: "Writer", made: dict[int, singing.StoredSinging | None]) -> None:
        for serial, stored in made.items():
            if stored:
                writer.attach("singing", serial, stored)


@dataclass(frozen=True)
class Transcript(Addition):
    """For a track without words. One in which nobody sings gets a transcript of no lines."""

    model: str
    device: str
    is_slow = True

    def lacking(self, snapshot: "Snapshot", serials: set[int]) -> set[int]:
        return serials.difference(snapshot.serials_with("words").tolist())

    def make(self, audio: TrackAudio) -> Words:
        from descriptors.transcription import transcriber

        if audio.score:
            return Words((), TRANSCRIPT, self.model)
        return transcriber.transcribe(audio.samples, self.model, device=self.device)

    def store(self, writer: "Writer", made: dict[int, Words]) -> None:
        for serial, words in made.items():
            writer.put_words(serial, words)


@dataclass(frozen=True, eq=False)
class Wanted:
    serial: int
    entry: Entry
    additions: tuple[Addition, ...]


@dataclass(frozen=True, eq=False)
class Made:
    """A worker's answer for one track."""

    path: str
    has_its_id: bool  # if not, only the analysis can tell whether the file still holds the track
    described: dict[str, Any]  # fields of its entry that it lacked, or that a new analysis has found
    results: list[Any]  # in the order of the wanted additions


@dataclass(frozen=True, eq=False)
class BackfillTask:
    """The tracks of one file. ``files`` are its copies, in the order in which to try them."""

    files: tuple[SourceFile, ...]
    tracks: tuple[Wanted, ...]
    settings: Settings

    @property
    def name(self) -> str:
        return self.files[0].path

    def perform(self) -> list[Made]:
        return from_first_copy(self.files, self._from)

    def _from(self, stream: IO[bytes], file: SourceFile) -> list[Made]:
        from indexer.inputs.decoding import decode, excerpt  # the client does without FFmpeg
        from indexer.inputs.media import identify

        first = self.tracks[0]
        options: dict[str, Any] = {"stream": first.entry.stream, "encoding": file.encoding}
        if first.entry.span_s and len(self.tracks) == 1 and all(addition.is_slow for addition in first.additions):
            contents, score, start_s = identify(stream, file.path, **options), None, first.entry.span_s[0]
            samples = excerpt(stream, file.path, first.entry.span_s, stream=first.entry.stream)
        else:
            recording = decode(stream, file.path, shortest_s=0, **options)
            contents, score, samples, start_s = recording.contents, recording.score, recording.samples, 0.0
        ids, answers = (content_id(stream), contents.audio_id), []
        for track in self.tracks:
            has_its_id = track.entry.has_id_among(ids)
            if not (has_its_id or (file is self.files[-1] and isinstance(track.additions[0], NewAnalysis))):
                raise changed(file.path)
            hears = any(addition.hears for addition in track.additions)
            audio = TrackAudio(
                track.entry, file, contents, _cut(samples, track.entry, start_s), score, self.settings, hears
            )
            results = [addition.make(audio) for addition in track.additions]
            described: dict[str, Any] = {}
            if not track.entry.audio_id:
                described = {"audio_id": contents.audio_id, "codec": contents.codec}
            if isinstance(track.additions[0], NewAnalysis) and not score:
                described["tuning_semitones"] = round(audio.features.spectra.tuning_semitones, 3)
            answers.append(Made(file.path, has_its_id, described, results))
        return answers


def _cut(samples: Array, entry: Entry, start_s: float) -> Array:
    """A track's share of its file's samples, which begin at ``start_s``."""
    if not entry.span_s:
        return samples
    first, end = (round(time_s * RATE_HZ) - round(start_s * RATE_HZ) for time_s in entry.span_s)
    return samples[first:end]
