"""What a worker does with one file: tell which tracks it holds, and analyse them if asked. Audio stays there."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import IO, TYPE_CHECKING, Any

from descriptors import hearing, singing
from descriptors.errors import CoverdexError, InputError
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.words import Words
from indexer.analysis import analyse
from indexer.inputs.containers import flac_cue_block
from indexer.inputs.cuesheets import CueSong, album_wide, embedded_songs
from indexer.inputs.files import Sheet, SourceFile, derived_id
from indexer.inputs.samples import check
from indexer.inputs.sidecars import sidecar_words, sung_in
from indexer.inputs.sources import content_id, open_audio
from indexer.settings import Settings
from indexer.store.records import Analysis, Entry, song_id

if TYPE_CHECKING:
    from indexer.inputs.media import Contents


@dataclass(frozen=True, eq=False)
class FoundTrack:
    """A track that a file holds. Its entry has a duration only if there is an analysis."""

    entry: Entry
    analysis: Analysis | None = None
    words: Words | None = None  # the most trusted of those in and beside the file


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's tracks: one, several if it is an album's image, or none if it could not be read."""

    tracks: tuple[FoundTrack, ...] = ()
    warnings: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # why the file, or one of an image's songs, is missing
    why_unheard: str | None = None  # if its singing was asked for, and this worker lacks the model


@dataclass(frozen=True)
class FileJob:
    file: SourceFile
    _: KW_ONLY
    settings: Settings | None  # None asks only which tracks the file holds, and decodes nothing
    stream: int | None = None
    known: frozenset[str] = frozenset()  # the audio ids of songs that need no analysis
    sidecars: tuple[str, ...] = ()  # the files beside it that may hold its words, the preferred first
    landmarks: bool = False  # whether an analysis is to have dense, indexed peaks
    hears: bool = False  # whether it is to have the singing

    @property
    def name(self) -> str:
        return self.file.path

    def perform(self) -> Reading:
        try:
            reason = hearing.why_unavailable() if self.hears else None
            return replace(read(replace(self, hears=False)), why_unheard=reason) if reason else read(self)
        except singing.OtherWeightsError:
            raise
        except CoverdexError as error:  # of any kind: a URL that this worker cannot open ends no job
            return Reading(faults=(str(error),))


def read(task: FileJob) -> Reading:
    from indexer.inputs.decoding import decode  # the client does without FFmpeg
    from indexer.inputs.media import identify

    with open_audio(task.name) as stream:
        options: dict[str, Any] = {"stream": task.stream, "encoding": task.file.encoding}
        recording = decode(stream, task.name, **options) if task.settings else None
        contents = recording.contents if recording else identify(stream, task.name, **options)
        file_id = content_id(stream) if contents.is_default else derived_id(content_id(stream), contents.stream)
        file, warnings = _with_embedded_sheet(task.file, stream, contents)
    file, written, notes = sidecar_words(file, task.sidecars)
    whole = Entry(file_id, 0.0, (file,), contents.tags, audio_id=contents.audio_id, stream=contents.stream)
    if recording:
        bit_rate_kbps = round(contents.packet_bytes * 8 * RATE_HZ / len(recording.samples) / 1000) or None
        whole = replace(whole, codec=contents.codec, bit_rate_kbps=bit_rate_kbps)
    songs = file.sheet.songs if file.sheet else ()
    is_image = len(songs) > 1
    if not is_image:  # a sheet for an album that is already split only fills in what the tags lack
        whole = replace(whole, tags=(songs[0].tags if songs else {}) | whole.tags)
    warnings += recording.warnings if recording else ()
    if not recording:
        tracks = tuple(FoundTrack(_song(whole, song)) for song in songs) if is_image else (FoundTrack(whole),)
        reading = Reading(tracks=tracks)
    elif is_image:
        reading = _cut(whole, songs, recording.samples, task, warnings)
    else:
        features = Features(recording.samples, recording.score, singing=task.hears)
        del recording  # the samples of a long one are a third of the memory
        reading = Reading(tracks=(_analysed(whole, features, task),), warnings=tuple(warnings))
    words = written or contents.words
    tracks = tuple(replace(track, words=sung_in(words, track.entry.span_s)) for track in reading.tracks)
    return replace(reading, tracks=tracks, warnings=(*reading.warnings, *notes))


def _with_embedded_sheet(file: SourceFile, stream: IO[bytes], contents: "Contents") -> tuple[SourceFile, list[str]]:
    """A sheet beside the file wins. A faulty one inside it is a warning."""
    if file.sheet and file.sheet.path:
        return file, []
    try:
        songs = embedded_songs(contents.cue_tags, flac_cue_block(stream), file.path)
    except InputError as error:
        return replace(file, sheet=None), [f"{error}; taking the file as one track"]
    return replace(file, sheet=Sheet.of("", songs) if len(songs) > 1 else None), []


def _song(image: Entry, song: CueSong) -> Entry:
    """Its ids follow from the image's and from where it lies, so that its title may change."""
    return replace(
        image,
        track_id=song_id(image.track_id, song.start_s, song.end_s),
        audio_id=song_id(image.audio_id or "", song.start_s, song.end_s),
        tags=album_wide(image.tags) | song.tags,
        span_s=(song.start_s, song.end_s or song.start_s),
    )


def _analysed(entry: Entry, features: Features, task: FileJob) -> FoundTrack:
    assert task.settings
    analysis = analyse(features, task.settings, landmarks=task.landmarks)
    if task.settings.is_missing:
        entry = replace(entry, segmenter=analysis.structure.segmenter)
    tuning = None if entry.codec == "midi" else round(features.spectra.tuning_semitones, 3)
    return FoundTrack(replace(entry, duration_s=analysis.structure.duration_s, tuning_semitones=tuning), analysis)


def _cut(image: Entry, songs: tuple[CueSong, ...], samples: Array, task: FileJob, notes: list[str]) -> Reading:
    tracks, faults, file, duration_s = [], [], image.files[0], len(samples) / RATE_HZ
    assert file.sheet
    for song in songs:
        entry, name = _song(image, song), f"{file.sheet.path or file.path}, track {song.number}"
        end_s = min(song.end_s or duration_s, duration_s)
        cut = samples[round(song.start_s * RATE_HZ) : round(end_s * RATE_HZ)]
        if not len(cut):
            faults.append(f"{name}: starts at {song.start_s:.1f} s, but {file.path} ends at {duration_s:.1f} s")
            continue
        try:
            check(cut, name)
        except InputError as error:  # discs are padded with short and silent tracks
            notes.append(f"{error}; left out")
            continue
        entry = replace(entry, span_s=(song.start_s, round(end_s, 6)))
        is_known = entry.audio_id in task.known
        tracks.append(FoundTrack(entry) if is_known else _analysed(entry, Features(cut, singing=task.hears), task))
    if not tracks:
        return Reading(faults=((faults or notes)[-1],), warnings=tuple(notes if faults else notes[:-1]))
    files = (replace(file, sheet=replace(file.sheet, tracks=len(tracks) + len(faults))),)
    kept = tuple(replace(track, entry=replace(track.entry, files=files)) for track in tracks)
    return Reading(tracks=kept, warnings=tuple(notes), faults=tuple(faults))
