"""Filling a catalogue with made-up tracks, through the real store.

A made-up track's vectors blend those of two songs of the pool, so they cluster where real music does
without repeating it. Its sequence and sections are a real track's, so they cost what real ones cost
to store and to align. They are no look-alikes of the query, though, so the verdict has an easy task.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from descriptors import windows
from descriptors.frames import Array, unit_rows
from indexer.store.folder import Folder
from indexer.store.manifest import Part
from indexer.store.records import Analysis, Entry, SourceFile, derived_id
from indexer.store.snapshot import Store
from indexer.store.writer import PART_TRACKS, write_part, writing
from training.recordings import pools

_SCORED = 4000
_NOISE = 0.03  # for each component: a tenth of a vector's energy


@cache
def _pool() -> tuple[list[Analysis], list[Analysis], Array, Array]:
    real = [item.analysis for item in pools.beatles()]
    heard = [*real, *(item.analysis for item in pools.songs())]
    everything = [*heard, *(item.analysis for item in pools.scored_songs(_SCORED))]
    vectors = windows.unpack(np.concatenate([one.windows for one in everything]))
    return real, heard, vectors, np.stack([one.fingerprints for one in everything])


def _track(serial: int, rng: np.random.Generator) -> tuple[Entry, Analysis]:
    real, heard, vectors, prints = _pool()
    model = heard[rng.integers(len(heard))]
    count, angle = len(model.windows), rng.uniform(0.3, np.pi / 4)
    first, second = (vectors[start : start + count] for start in rng.integers(len(vectors) - count, size=2))
    blend = np.float32(np.cos(angle)) * first + np.float32(np.sin(angle)) * second
    blend[:, :-1] = unit_rows(blend[:, :-1] + _NOISE * rng.standard_normal((count, windows.LEARNED), np.float32))
    blend[:, -1] = (first[:, -1] + second[:, -1]) / 2
    fingerprints = unit_rows(np.tensordot([np.cos(angle), np.sin(angle)], prints[rng.integers(len(prints), size=2)], 1))
    structure = real[rng.integers(len(real))].structure
    size = 30_000_000 + serial
    file = SourceFile(f"/music/artist {serial // 100}/album {serial // 10}/track {serial}.flac", size, "0")
    tags = {"artist": f"Artist {serial // 100}", "album": f"Album {serial // 10}", "title": f"Track {serial}"}
    track_id = rng.bytes(10).hex()
    entry = Entry(track_id, model.structure.duration_s, (file,), tags, audio_id=derived_id(track_id), codec="flac")
    return entry, replace(model, structure=structure, fingerprints=fingerprints, windows=windows.pack(blend))


def _write(location: Path, end: int, first: int) -> Part:
    rng = np.random.default_rng(first)
    return write_part(Folder(location), {at: _track(at, rng) for at in range(first, min(first + PART_TRACKS, end))})


def grow(location: Path, size: int, workers: int) -> None:
    """Start with the real covers, and add made-up tracks until the catalogue holds ``size``."""
    covers = pools.real_tracks()[: len(pools.pairs()[1])]
    _pool()  # before forking, so that the workers share it
    with writing(Store(location), create=pools.new_manifest()) as writer:
        if not writer.snapshot.manifest.tracks:
            for item in covers:
                writer.add(item.entry, item.analysis)
            writer.commit()
        firsts = range(writer.snapshot.manifest.next_serial, size, PART_TRACKS)
        with ProcessPoolExecutor(workers, get_context("fork")) as executor:
            for part in executor.map(partial(_write, location, size), firsts):
                writer.publish(parts=(*writer.snapshot.manifest.parts, part), next_serial=part.end_serial)
