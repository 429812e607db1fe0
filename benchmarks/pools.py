"""The tracks that benchmarks draw on: real recordings, rendered songs, and sequences made from scores or chroma."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from descriptors import fingerprints, sequences, windows
from descriptors.frames import Array, Frames
from indexer import Catalog
from indexer.analysis import model_checksums
from indexer.store.manifest import Manifest
from indexer.store.records import Analysis, Entry, SourceFile
from indexer.store.snapshot import Store
from segmenters.structure import Section, Structure
from training import arrangements, rendered
from training.corpora import cache_folder, corpus, data_folder, tracks

DEBIAN_MUSIC = (
    "/usr/share/games/wesnoth/1.16/data/core/music",
    "/usr/share/games/singularity/music",
    "/usr/share/games/warzone2100/music",
    "/usr/share/hyperrogue/music",
    "/usr/share/scummvm/drascula/audio",
)


@dataclass(frozen=True, eq=False)
class Item:
    work: str
    role: str
    entry: Entry
    analysis: Analysis
    doubtful: bool = False  # it shares its work only so that the pair counts as neither right nor wrong

    @property
    def name(self) -> str:
        return self.entry.tags.get("title") or Path(self.entry.files[0].path).stem

    @property
    def sequence(self) -> Array:
        return self.analysis.sequence


def new_manifest() -> Manifest:
    return Manifest("fused", "normal", model_checksums())


def _ingested(name: str, paths: Iterable[str], rows: dict[str, dict[str, str]]) -> list[Item]:
    """Analysed by the real ingest, into a catalogue that is kept for the next run."""
    location = cache_folder("catalogs") / name
    Catalog(location).ingest(paths)
    snapshot, items = Store(location).snapshot(), []
    owners, prints = map(np.concatenate, zip(*snapshot.vectors("fingerprints", fingerprints.SIZE), strict=True))
    for serial in snapshot.is_live.nonzero()[0].tolist():
        entry, sequence = snapshot.entry(serial), snapshot.sequence(serial)
        row = rows.get(entry.files[0].path, {"work": entry.track_id})
        analysis = Analysis(
            snapshot.structure(serial), prints[owners == serial], windows.track_windows(sequence), sequence
        )
        items.append(Item(row["work"], row.get("role", "catalog"), entry, analysis))
    return sorted(items, key=lambda item: (item.work, item.role))


@cache
def listed(name: str) -> list[Item]:
    """``covers``, ``beatles`` or ``lakh-covers``, in order of work."""
    folder = cache_folder(name) if name == "lakh-covers" else data_folder().absolute() / name
    with (folder / "tracks.csv").open(encoding="utf-8", newline="") as file:
        rows = {str(folder / row["path"]): row for row in csv.DictReader(file)}
    return _ingested(name, rows, rows)


def pairs(name: str = "covers") -> tuple[list[Item], list[Item]]:
    """Queries, and their covers in the same order."""
    return [one for one in listed(name) if one.role == "query"], [one for one in listed(name) if one.role != "query"]


@cache
def real_unrelated() -> list[Item]:
    """The Beatles songs that are no covers80 works, and Debian's game music."""
    works = {item.work for item in listed("covers")}
    debian = _ingested("debian", [path for path in DEBIAN_MUSIC if Path(path).exists()], {})
    return [item for item in listed("beatles") if item.work not in works] + debian


def without_audio(name: str, sequence: Array) -> Item:
    duration_s = len(sequence) / sequences.RATE_HZ
    halves = (0.0, duration_s / 2), (duration_s / 2, duration_s)
    whole = (Section(0.0, duration_s, "A"),)
    harmony, _, melody = (Frames(one, sequences.RATE_HZ) for one in sequences.unpack(sequence).values.swapaxes(0, 1))
    analysis = Analysis(
        Structure(None, duration_s, "fused", whole, (whole,), halves),
        fingerprints.track_fingerprints(melody, harmony, halves),
        windows.track_windows(sequence),
        sequence,
    )
    return Item(name, "catalog", Entry(name, duration_s, (SourceFile(f"/{name}", 0, ""),)), analysis)


@cache
def songs() -> list[Item]:
    """1,507 real songs, known by their pitch sequences alone."""

    def song(row: dict[str, str]) -> Item:
        item = without_audio(Path(row["path"]).stem, np.load(corpus("songs") / row["path"]))
        entry = replace(item.entry, tags={"title": row["name"]})
        return replace(item, work=row["work"], entry=entry, doubtful=row["doubtful"] == "1")

    return list(map(song, tracks("songs")))


@cache
def rendered_songs() -> list[Item]:
    return [without_audio(f"rendered-{number}", song.sequence) for number, song in enumerate(rendered.songs())]


@cache
def scored_songs() -> list[Item]:
    """Lakh and POP909 as activations made from their notes, and Billboard from its chroma, in a seeded order."""
    versions = [version[:, :3] for work in arrangements.works() for version in work.versions]
    return [without_audio(f"scored-{at}", versions[at]) for at in np.random.default_rng(0).permutation(len(versions))]
