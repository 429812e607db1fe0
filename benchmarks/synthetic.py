"""Filling a catalogue with the real tracks and with made-up ones, through the real store.

A made-up track is a look-alike of one real or scored song, its *model*. Its vectors blend the model's with another
song's, so they cluster where real music does without repeating it. It has the model's sequence, so a query that
shortlists it must judge a song that does sound like it. No model is a version of a query, or of one of the real
tracks that are *set apart* for measuring ``groups``.

Its singing is made in the same way, from the real recordings that were heard: the frames of one, with vectors that
blend two. Every track but the covers has a made-up transcript. Peaks are real ones, played at another speed and pitch,
and are stored and indexed as ``ingest`` decides.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import transcripts
from descriptors import peaks, sequences, singing, windows
from descriptors.frames import Array, ranges, unit_rows
from descriptors.peaks import Constellation, Peaks
from indexer.analysis import peaks_of
from indexer.inputs.files import SourceFile, derived_id
from indexer.store import parquet, tables
from indexer.store.folder import Folder
from indexer.store.manifest import Part
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Store
from indexer.store.writer import PART_TRACKS, write_part, writing
from segmenters.structure import Structure
from training import arrangements
from training.corpora import cache_folder, corpus, title_key, tracks
from training.recordings import alterations, pools

SONGS_APART = 100
_NOISE = 0.114  # of a vector's energy
_SUNG_GAIN = 1.1  # a blend is less often near a query than a real window is. With this, the nearest are as near
_SHORT_SHARE, _SHORT_S = 0.01, (5, 24)  # jingles and interludes, which enter the landmark index
_LANDMARKS_SHARE = 0.001  # songs ingested with --landmarks: a station's playlist among a million
_PEAK_SOURCES, _MOST_WARP = 24, 0.25


@dataclass(frozen=True, eq=False)
class _Pool:
    real: list[pools.Item]  # the covers, the other tracks that are set apart, then the rest
    models: list[Analysis]
    vectors: Array  # of all models, end to end
    structures: list[Structure]
    constellations: list[Constellation]
    chain: transcripts.WordChain
    voices: list[singing.StoredSinging]  # of the models that were heard
    sung_vectors: Array  # of those, end to end


def dense_peaks(item: pools.Item) -> Constellation:
    """Of a track with audio; kept for the next run."""
    path = cache_folder("dense-peaks") / item.entry.track_id
    if not path.exists():
        path.write_bytes(peaks.pack(peaks.find(alterations.samples_of(item.entry.files[0].path))).packed)
    return peaks.unpack(Peaks(path.read_bytes(), is_dense=True))


def _warped(sources: list[Constellation], sequence: Array, rng: np.random.Generator, *, landmarks: bool) -> Peaks:
    """Peaks for a track of that sequence, which match no other track's."""
    source, (slower, higher) = sources[rng.integers(len(sources))], np.exp(rng.uniform(-_MOST_WARP, _MOST_WARP, 2))
    end_frame = int(len(sequence) / sequences.RATE_HZ * peaks.RATE_HZ)
    source = peaks.joined([source] * (int(end_frame / slower / source.end_frame) + 1))
    frames, (lowest, highest) = (source.frames * slower).astype(np.int64), peaks.BAND_EDGES[[0, -1]]
    bins = ((source.bins * higher - lowest) % (highest - lowest) + lowest).astype(np.int16)
    order = np.argsort(frames * peaks.BINS + bins, kind="stable")[: np.searchsorted(frames, end_frame)]
    levels_db = source.levels_db[(np.arange(end_frame) / slower).astype(int)]
    found = Constellation(frames[order], bins[order], source.is_prominent[order], levels_db)
    return peaks_of(found, sequence, landmarks=landmarks)


def _scored() -> list[pools.Item]:
    """A performance of each work of Lakh and POP909."""
    paths = {title_key(row["work"]): corpus("lakh") / row["path"] for row in tracks("lakh")}
    paths |= {f"pop909 {path.stem}": path for path in sorted((corpus("pop909") / "midi").glob("*.mid"))}
    scores = ((title, arrangements.from_midi(path)) for title, path in paths.items())
    return [
        pools.without_audio(title, pools.performed(score, at))
        for at, (title, score) in enumerate(scores)
        if score is not None
    ]


def _sung_vectors(voice: singing.StoredSinging) -> Array:
    return windows.unpack(np.frombuffer(voice.vectors, np.int8).reshape(-1, singing.VECTOR_SIZE))


@cache
def _pool() -> _Pool:
    queries, covers = pools.pairs()
    rng, sources = np.random.default_rng(0), list(map(dense_peaks, pools.beatles()[:_PEAK_SOURCES]))

    def with_peaks(item: pools.Item) -> pools.Item:
        stored = item.analysis.peaks or _warped(sources, item.sequence, rng, landmarks=False)
        return replace(item, analysis=replace(item.analysis, peaks=stored))

    titles = {title_key(one.work) for one in (*queries, *pools.listed("standards"))}
    songs = [one for one in pools.songs() if not any(title in title_key(one.name) for title in titles)]
    apart = [*covers, *pools.listed("standards"), *songs[:SONGS_APART]]
    works = {one.work for one in apart}
    real = [with_peaks(pools.like_a_song(one)) for one in (*apart, *pools.beatles(), *songs[SONGS_APART:])]
    scored = (with_peaks(one) for one in _scored() if not any(title in one.work for title in titles))
    models = [one.analysis for one in (*real, *scored) if one.work not in works]
    vectors = windows.unpack(np.concatenate([one.windows for one in models]))
    structures = [one.analysis.structure for one in pools.beatles()]
    voices = [one.singing for one in models if one.singing]
    sung_vectors = np.concatenate(list(map(_sung_vectors, voices)))
    return _Pool(real, models, vectors, structures, sources, transcripts.WordChain(), voices, sung_vectors)


@cache
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((1 << 16, size), np.float32) * np.float32((_NOISE / size) ** 0.5)


def _stretch(rows: Array, count: int, rng: np.random.Generator) -> Array:
    return rows[rng.integers(max(len(rows) - count, 1)) :][:count]


def made_up_singing(model: Analysis, major: float, minor: float, rng: np.random.Generator) -> singing.StoredSinging:
    """A model that was not heard borrows the singing of another."""
    pool = _pool()
    voice = model.singing or pool.voices[rng.integers(len(pool.voices))]
    first = _sung_vectors(voice)
    second, noise = (_stretch(rows, len(first), rng) for rows in (pool.sung_vectors, _noise(singing.VECTOR_SIZE)))
    blend = _SUNG_GAIN * unit_rows(major * first + minor * second + noise)
    return replace(voice, vectors=windows.pack(blend).tobytes())


@cache
def _sections() -> tuple[pa.Table, Array]:
    """The rows of the real structures, and where those of each begin."""
    analyses = [replace(_pool().models[0], structure=one) for one in _pool().structures]
    table = tables.analysis_tables(range(len(analyses)), [""] * len(analyses), analyses)["sections"]
    return table, np.searchsorted(tables.numbers(table["serial"]), np.arange(len(analyses) + 1))


def _real_sections(ids: dict[int, str], rng: np.random.Generator) -> pa.Table:
    """Most models have no audio and so one section, which would cost too little to store and to read."""
    table, starts = _sections()
    chosen = rng.integers(len(starts) - 1, size=len(ids))
    owners, rows = ranges(starts[chosen], np.diff(starts)[chosen])
    named = [pa.array(column).take(owners) for column in (list(ids), list(ids.values()))]
    return pa.table([*named, *table.take(rows).columns[2:]], schema=table.schema)


def _track(serial: int, rng: np.random.Generator) -> tuple[Entry, Analysis]:
    pool = _pool()
    if serial < len(pool.real):
        return pool.real[serial].entry, pool.real[serial].analysis
    model, other = (pool.models[rng.integers(len(pool.models))] for _ in range(2))
    sequence, first, stored = model.sequence, windows.unpack(model.windows), model.peaks
    is_short, landmarks = rng.random(2) < (_SHORT_SHARE, _LANDMARKS_SHARE)
    if is_short:
        sequence, first = sequence[: int(rng.uniform(*_SHORT_S) * sequences.RATE_HZ)], first[:1]
    if is_short or landmarks or (stored and stored.is_indexed):
        stored = _warped(pool.constellations, sequence, rng, landmarks=landmarks)
    count, angle = len(first), rng.uniform(0.3, np.pi / 4)
    second = _stretch(pool.vectors, count, rng)
    major, minor = float(np.cos(angle)), float(np.sin(angle))
    blend = major * first + minor * second
    blend[:, :-1] = unit_rows(blend[:, :-1] + _stretch(_noise(windows.LEARNED), count, rng))
    blend[:, -1] = (first[:, -1] + second[:, -1]) / 2
    fingerprints = unit_rows(major * model.fingerprints + minor * other.fingerprints)
    path = f"/music/artist {serial // 100}/album {serial // 10}/track {serial}.flac"
    file = SourceFile(path, 30_000_000 + serial, str(rng.integers(1 << 60)), inode=f"1:{serial}", lyrics_stamp="")
    tags = {"artist": f"Artist {serial // 100}", "album": f"Album {serial // 10}", "title": f"Track {serial}"}
    track_id, duration_s = rng.bytes(10).hex(), len(sequence) / sequences.RATE_HZ
    entry = Entry(track_id, duration_s, (file,), tags, audio_id=derived_id(track_id), codec="flac")
    voice = made_up_singing(model, major, minor, rng)
    return entry, Analysis(model.structure, fingerprints, windows.pack(blend), sequence, stored, singing=voice)


def _write(location: Path, end: int, first: int) -> Part:
    rng, folder = np.random.default_rng(first), Folder(location)
    made = {serial: _track(serial, rng) for serial in range(first, min(first + PART_TRACKS, end))}
    ids = {serial: entry.track_id for serial, (entry, _) in made.items()}
    files = {
        "sections": parquet.write(folder, "sections", [_real_sections(ids, rng)]),
        "words": transcripts.write(folder, _pool().chain, first, list(ids.values())),
    }
    for name in ("peaks", "singing"):
        records = {serial: record for serial, (_, analysis) in made.items() if (record := getattr(analysis, name))}
        files[name] = parquet.write(folder, name, [tables.optional_table(name, ids, records)])
    part = write_part(folder, made)
    folder.delete(part.files["sections"].name)
    return replace(part, files=part.files | files)


def grow(location: Path, size: int, workers: int) -> None:
    """Start with the covers, and add tracks until the catalogue holds ``size``."""
    pool = _pool()  # before forking, so that the workers share it
    with writing(Store(location), create=pools.new_manifest()) as writer:
        if not writer.snapshot.manifest.tracks:
            for item in pool.real[: len(pools.pairs()[1])]:
                writer.add(item.entry, item.analysis)
            writer.commit()
        firsts = range(writer.snapshot.manifest.next_serial, size, PART_TRACKS)
        with ProcessPoolExecutor(workers, get_context("fork")) as executor:
            for part in executor.map(partial(_write, location, size), firsts):
                writer.publish(parts=(*writer.snapshot.manifest.parts, part), next_serial=part.end_serial)
