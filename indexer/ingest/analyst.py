"""Identifying, decoding and analysing one file. Runs in a child process of a worker."""

from dataclasses import replace
from typing import IO, Any

from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.inputs.containers import flac_cue_block
from descriptors.inputs.cuesheets import Song, album_wide, embedded_songs
from descriptors.inputs.decoding import decode
from descriptors.inputs.errors import CoverdexError, InputError
from descriptors.inputs.lyrics import LARGEST_BYTES, read_lyrics
from descriptors.inputs.media import Contents, identify
from descriptors.inputs.samples import check
from descriptors.peaks import find
from descriptors.words import Line, Words
from indexer.analysis import analyse
from indexer.ingest.messages import Outcome, Piece, Question
from indexer.io.sources import content_id, open_audio
from indexer.store.records import Entry, Sheet, SourceFile, derived_id, song_id
from segmenters.structure import Span


def perform(task: Question) -> Outcome:
    try:
        return _perform(task)
    except CoverdexError as error:
        return Outcome(error=str(error))
    except Exception as error:  # one strange file must not end a job of a million
        return Outcome(error=f"{task.name}: analysis failed ({type(error).__name__}: {error})")


def _perform(task: Question) -> Outcome:
    with open_audio(task.name) as stream:
        options: dict[str, Any] = {"stream": task.stream, "encoding": task.file.encoding}
        recording = decode(stream, task.name, **options) if task.settings or task.only_peaks else None
        contents = recording.contents if recording else identify(stream, task.name, **options)
        file_id = content_id(stream) if contents.is_default else derived_id(content_id(stream), contents.stream)
        file, warnings = _with_embedded_sheet(task.file, stream, contents)
    file, written, notes = _sidecar_words(file, task.sidecars)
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
    elif task.settings:
        features = Features(recording.samples, recording.score)
        del recording  # the samples of a long one are a third of the memory
        outcome = Outcome(pieces=(_analysed(whole, features, task),), warnings=tuple(warnings))
    else:
        outcome = Outcome(pieces=(Piece(whole, constellation=None if recording.score else find(recording.samples)),))
    words = written or contents.words
    pieces = tuple(replace(piece, words=_sung_in(words, piece.entry.span_s)) for piece in outcome.pieces)
    return replace(outcome, pieces=pieces, warnings=(*outcome.warnings, *notes))


def _sidecar_words(file: SourceFile, sidecars: tuple[str, ...]) -> tuple[SourceFile, Words | None, list[str]]:
    """The words of the first that has any. If one cannot be read, the next ingest tries again."""
    warnings = []
    for path in sidecars:
        try:
            with open_audio(path) as stream:
                words = read_lyrics(stream.read(LARGEST_BYTES + 1), path, file.encoding)
        except InputError as error:
            file = replace(file, lyrics_stamp=None)
            warnings.append(f"{error}; its words are left out")
            continue
        if words:
            return file, words, warnings
    return file, None, warnings


def _sung_in(words: Words | None, span_s: Span | None) -> Words | None:
    """A song's share of its image's words, which needs their times. An empty span runs to the image's end."""
    if not (words and span_s):
        return words
    start_s, end_s = span_s[0], span_s[1] if span_s[1] > span_s[0] else float("inf")
    lines = tuple(
        Line(line.text, round(line.start_s - start_s, 3), line.end_s and round(min(line.end_s, end_s) - start_s, 3))
        for line in words.lines
        if line.start_s is not None and start_s <= line.start_s < end_s
    )
    return replace(words, lines=lines) if lines else None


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
    return Piece(replace(entry, duration_s=analysis.structure.duration_s), analysis)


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
        if task.only_peaks:
            pieces.append(Piece(entry, constellation=find(cut)))
        else:
            pieces.append(Piece(entry) if entry.audio_id in task.known else _analysed(entry, Features(cut), task))
    if not pieces:
        return Outcome(error=(faults or notes)[-1], warnings=tuple(notes if faults else notes[:-1]))
    files = (replace(file, sheet=replace(file.sheet, tracks=len(pieces) + len(faults))),)
    kept = tuple(replace(piece, entry=replace(piece.entry, files=files)) for piece in pieces)
    return Outcome(pieces=kept, warnings=tuple(notes), faults=tuple(faults))
