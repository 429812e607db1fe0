"""Identifying, decoding and analysing one file. Runs in a child process of a worker."""

from dataclasses import replace
from typing import IO, Any

from descriptors.errors import InputError
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from indexer.analysis import analyse
from indexer.ingest.messages import Outcome, Piece, Question
from indexer.inputs.containers import flac_cue_block
from indexer.inputs.cuesheets import Song, album_wide, embedded_songs
from indexer.inputs.decoding import decode
from indexer.inputs.files import Sheet, SourceFile, derived_id
from indexer.inputs.media import Contents, identify
from indexer.inputs.samples import check
from indexer.inputs.sidecars import sidecar_words, sung_in
from indexer.inputs.sources import content_id, open_audio
from indexer.store.records import Entry, song_id


def perform(task: Question) -> Outcome:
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
        pieces = tuple(Piece(_song(whole, song)) for song in songs) if is_image else (Piece(whole),)
        outcome = Outcome(pieces=pieces)
    elif is_image:
        outcome = _cut(whole, songs, recording.samples, task, warnings)
    else:
        features = Features(recording.samples, recording.score)
        del recording  # the samples of a long one are a third of the memory
        outcome = Outcome(pieces=(_analysed(whole, features, task),), warnings=tuple(warnings))
    words = written or contents.words
    pieces = tuple(replace(piece, words=sung_in(words, piece.entry.span_s)) for piece in outcome.pieces)
    return replace(outcome, pieces=pieces, warnings=(*outcome.warnings, *notes))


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


def _analysed(entry: Entry, features: Features, task: Question) -> Piece:
    assert task.settings
    analysis = analyse(features, task.settings, landmarks=task.landmarks)
    tuning = None if entry.codec == "midi" else features.spectra.tuning_semitones
    return Piece(replace(entry, duration_s=analysis.structure.duration_s, tuning_semitones=tuning), analysis)


def _cut(image: Entry, songs: tuple[Song, ...], samples: Array, task: Question, notes: list[str]) -> Outcome:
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
        pieces.append(Piece(entry) if entry.audio_id in task.known else _analysed(entry, Features(cut), task))
    if not pieces:
        return Outcome(error=(faults or notes)[-1], warnings=tuple(notes if faults else notes[:-1]))
    files = (replace(file, sheet=replace(file.sheet, tracks=len(pieces) + len(faults))),)
    kept = tuple(replace(piece, entry=replace(piece.entry, files=files)) for piece in pieces)
    return Outcome(pieces=kept, warnings=tuple(notes), faults=tuple(faults))
