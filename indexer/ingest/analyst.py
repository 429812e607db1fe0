"""Identifying, decoding and analysing one file. Runs in a child process of a worker."""

from dataclasses import replace
from typing import IO

from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.inputs.containers import flac_cue_block
from descriptors.inputs.cuesheets import Song, album_wide, embedded_songs
from descriptors.inputs.decoding import decode
from descriptors.inputs.errors import CoverdexError, InputError
from descriptors.inputs.media import Contents, identify
from descriptors.inputs.samples import check
from indexer.analysis import analyse
from indexer.ingest.messages import Outcome, Piece, Question
from indexer.io.sources import content_id, open_audio
from indexer.settings import Settings
from indexer.store.records import Entry, Sheet, SourceFile, derived_id, song_id


def perform(task: Question) -> Outcome:
    try:
        return _perform(task)
    except CoverdexError as error:
        return Outcome(error=str(error))
    except Exception as error:  # one strange file must not end a job of a million
        return Outcome(error=f"{task.name}: analysis failed ({type(error).__name__}: {error})")


def _perform(task: Question) -> Outcome:
    with open_audio(task.name) as stream:
        recording = decode(stream, task.name, stream=task.stream) if task.settings else None
        contents = recording.contents if recording else identify(stream, task.name, stream=task.stream)
        file_id = content_id(stream) if contents.is_default else derived_id(content_id(stream), contents.stream)
        file, warnings = _with_embedded_sheet(task.file, stream, contents)
    whole = Entry(file_id, 0.0, (file,), contents.tags, audio_id=contents.audio_id, stream=contents.stream)
    if recording:
        bit_rate_kbps = round(contents.packet_bytes * 8 * RATE_HZ / len(recording.samples) / 1000) or None
        whole = replace(whole, codec=contents.codec, bit_rate_kbps=bit_rate_kbps)
    songs = file.sheet.songs if file.sheet else ()
    is_image = len(songs) > 1
    if not is_image:  # a sheet for an album that is already split only fills in what the tags lack
        whole = replace(whole, tags=(songs[0].tags if songs else {}) | whole.tags)
    if not (recording and task.settings):
        return Outcome(pieces=tuple(Piece(_song(whole, song)) for song in songs) if is_image else (Piece(whole),))
    warnings += recording.warnings
    if is_image:
        return _cut(whole, songs, recording.samples, task.settings, task.known, warnings)
    features = Features(recording.samples, recording.score)
    del recording  # the samples of a long one are a third of the memory
    return Outcome(pieces=(_analysed(whole, features, task.settings),), warnings=tuple(warnings))


def _with_embedded_sheet(file: SourceFile, stream: IO[bytes], contents: Contents) -> tuple[SourceFile, list[str]]:
    """A sheet beside the file wins. A faulty one inside it is a warning."""
    if file.sheet and file.sheet.path:
        return file, []
    try:
        songs = embedded_songs(contents.cue_tags, flac_cue_block(stream), file.path)
    except InputError as error:
        return replace(file, sheet=None), [f"{error}; taking the file as one track"]
    return replace(file, sheet=Sheet.of("", songs) if len(songs) > 1 else None), []


def _song(image: Entry, song: Song) -> Entry:
    """Its ids follow from the image's and from where it lies, so that its title may change."""
    return replace(
        image,
        track_id=song_id(image.track_id, song.start_s, song.end_s),
        audio_id=song_id(image.audio_id or "", song.start_s, song.end_s),
        tags=album_wide(image.tags) | song.tags,
        span_s=(song.start_s, song.end_s or song.start_s),
    )


def _analysed(entry: Entry, features: Features, settings: Settings) -> Piece:
    analysis = analyse(features, settings)
    return Piece(replace(entry, duration_s=analysis.structure.duration_s), analysis)


def _cut(
    image: Entry, songs: tuple[Song, ...], samples: Array, settings: Settings, known: frozenset[str], notes: list[str]
) -> Outcome:
    pieces, faults, file, duration_s = [], [], image.files[0], len(samples) / RATE_HZ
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
        pieces.append(Piece(entry) if entry.audio_id in known else _analysed(entry, Features(cut), settings))
    if not pieces:
        return Outcome(error=(faults or notes)[-1], warnings=tuple(notes if faults else notes[:-1]))
    files = (replace(file, sheet=replace(file.sheet, tracks=len(pieces) + len(faults))),)
    kept = tuple(replace(piece, entry=replace(piece.entry, files=files)) for piece in pieces)
    return Outcome(pieces=kept, warnings=tuple(notes), faults=tuple(faults))
