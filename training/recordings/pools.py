"""The tracks that benchmarks draw on: real recordings, and sequences made from scores or chroma."""

import csv
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from operator import itemgetter
from pathlib import Path

import numpy as np

from coverdex import Catalog
from descriptors import fingerprints, notes, pitch, sequences, singing, windows
from descriptors.errors import InputError
from descriptors.frames import Array, Frames
from descriptors.networks import checksum
from indexer.inputs.files import SourceFile
from indexer.inputs.midi import read_score
from indexer.store.manifest import Manifest
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Store
from segmenters.structure import Section, Structure
from training import arrangements
from training.corpora import cache_folder, cached_array, corpus, data_folder, is_held_out, song_audio, title_key, tracks
from training.performance import perform
from training.recordings import alterations


@dataclass(frozen=True, eq=False)
class Item:
    work: str
    role: str
    entry: Entry
    analysis: Analysis
    family: str = "songs"

    @property
    def name(self) -> str:
        return self.entry.tags.get("title") or Path(self.entry.files[0].path).stem

    @property
    def sequence(self) -> Array:
        return self.analysis.sequence


def new_manifest() -> Manifest:
    return Manifest("fused", "normal")


def catalog_folder(name: str) -> Path:
    return cache_folder(f"catalogs-{checksum(pitch.MODEL)[:12]}") / name


def singing_of(path: Path) -> singing.StoredSinging:
    return singing.pack(singing.of_states(alterations.file_states(path)))


def _ingested(name: str, rows: dict[str, dict[str, str]]) -> list[Item]:
    """Analysed by the real ingest, into a catalogue that is kept for the next run."""
    location = catalog_folder(name)
    catalog = Catalog(location)
    if not location.exists() or {path for track in catalog for path in track.paths} != rows.keys():
        catalog.ingest(rows, singing=False)  # that follows from the cached states, which the recipe needs too
    snapshot, items = Store(location).snapshot(), []
    owners, prints = map(np.concatenate, zip(*snapshot.vectors("fingerprints", fingerprints.SIZE), strict=True))
    for serial in snapshot.live_serials():
        entry, sequence = snapshot.entry(serial), snapshot.sequence(serial)
        row, vectors = rows[entry.files[0].path], windows_of(sequence)
        analysis = Analysis(
            snapshot.structure(serial),
            prints[owners == serial],
            vectors,
            sequence,
            snapshot.peaks(serial),
            singing=singing_of(Path(entry.files[0].path)),
        )
        items.append(Item(row["work"], row.get("role", "catalog"), entry, analysis, row.get("family", name)))
    return sorted(items, key=lambda item: (item.work, item.role))


@cache
def listed(name: str) -> list[Item]:
    """``covers``, ``standards`` or ``beatles``, in order of work."""
    folder = data_folder().absolute() / name
    with (folder / "tracks.csv").open(encoding="utf-8", newline="") as file:
        return _ingested(name, {str(folder / row["path"]): row for row in csv.DictReader(file)})


def pairs() -> tuple[list[Item], list[Item]]:
    """Queries, and their covers in the same order."""
    both = listed("covers")
    return [one for one in both if one.role == "query"], [one for one in both if one.role != "query"]


def beatles() -> list[Item]:
    """Those that are no covers80 works."""
    works = {item.work for item in listed("covers")}
    return [item for item in listed("beatles") if item.work not in works]


def windows_of(sequence: Array) -> Array:
    """Kept for the next run: embedding all pools takes minutes."""
    digest = hashlib.sha256(sequence.tobytes()).hexdigest()[:16]
    path = cache_folder(f"windows-{checksum(windows.MODEL)[:12]}") / f"{digest}.npy"
    return cached_array(path, lambda: windows.track_windows(sequence))


def without_audio(name: str, sequence: Array, work: str | None = None) -> Item:
    """A track of one section, whose thumbnails are its halves."""
    duration_s = len(sequence) / sequences.RATE_HZ
    halves = (0.0, duration_s / 2), (duration_s / 2, duration_s)
    whole = (Section(0.0, duration_s, "A"),)
    analysis = Analysis(
        Structure(None, duration_s, "fused", whole, (whole,), halves),
        np.stack([fingerprints.of_sequence(part) for part in (sequence, *np.array_split(sequence, 2))]),
        windows_of(sequence),
        sequence,
    )
    return Item(work or name, "catalog", Entry(name, duration_s, (SourceFile(f"/{name}", 0, ""),)), analysis)


@cache
def songs() -> list[Item]:
    """1,507 real songs as release 0.1.0 heard them, but for those whose audio is in ``COVERDEX_SONG_AUDIO``."""
    audio = {path.stem: path for path in song_audio()}

    def song(row: dict[str, str]) -> Item:
        if (name := Path(row["path"]).stem) in audio:
            sequence = alterations.heard(f"song-{name}", lambda: alterations.samples_of(str(audio[name])))
        else:
            sequence = np.load(corpus("songs") / row["path"])
        item = without_audio(name, sequence, row["work"])
        analysis = replace(item.analysis, singing=singing_of(audio[name]) if name in audio else None)
        return replace(item, entry=replace(item.entry, tags={"title": row["name"]}), analysis=analysis)

    return list(map(song, tracks("songs")))


def audio_of(item: Item) -> str:
    """The path of a track that has audio."""
    of_songs = (str(path) for path in song_audio() if path.stem == item.entry.track_id)
    return next(of_songs, item.entry.files[0].path)


def like_a_song(item: Item) -> Item:
    """The songs have no audio and so no sections. Other tracks must not stand out among them by their thumbnails."""
    plain = without_audio("", item.sequence).analysis
    return replace(item, analysis=replace(plain, peaks=item.analysis.peaks, singing=item.analysis.singing))


@cache
def real_tracks() -> list[Item]:
    """The 40 covers, the Beatles and the songs."""
    return [*map(like_a_song, (*pairs()[1], *beatles())), *songs()]


@cache
def everything() -> list[Item]:
    """All real tracks. A song that has the title of a Christmas standard is taken for that work."""
    standards = {title_key(one.work): one.work for one in listed("standards") if one.family == "christmas"}

    def work(song: Item) -> str:
        return next((work for key, work in standards.items() if key in title_key(song.name)), song.work)

    heard = map(like_a_song, (*listed("covers"), *listed("standards"), *beatles()))
    return [*heard, *(replace(song, work=work(song)) for song in songs())]


def written(name: str, rows: Iterable[dict[str, str]]) -> list[Item]:
    """MIDI files of a corpus, with the sequences that ``ingest`` stores but not their sections."""
    items = []
    for row in rows:
        try:
            song = read_score((corpus(name) / row["path"]).read_bytes(), row["path"])
        except InputError:  # a few of Lakh's have only drums
            continue
        sequence = sequences.pack(notes.pitch_of(song, min(song.duration_s, 900)).stacked)
        items.append(replace(without_audio(row["path"], sequence, row["work"]), family=name))
    return items


def performed(score: Array, seed: int, freedom: float = 0.5) -> Array:
    """A score as a pitch sequence with a recording's imperfections."""
    return sequences.pack(Frames(perform(score, freedom, seed), sequences.RATE_HZ))


@cache
def scored_songs(count: int) -> list[Item]:
    """Performed scores of Lakh and POP909, and Billboard's chroma: one of each work before a second of any."""
    works = arrangements.works()
    works = [works[at] for at in np.random.default_rng(0).permutation(len(works))]
    ranked = sorted(
        ((rank, work.title, score) for work in works for rank, score in enumerate(work.versions)), key=itemgetter(0)
    )
    return [
        without_audio(f"scored-{at}", performed(score, at), title)
        for at, (_, title, score) in enumerate(ranked[:count])
    ]


def held_out_pairs() -> tuple[list[Item], list[Item]]:
    """Two arrangements of each Lakh work that no model has seen, freely performed."""
    works = [work for work in arrangements.works() if is_held_out(work.title) and work.links and work.links[0][1]]
    queries, covers = (
        [
            without_audio(
                f"lakh-{at}-{side}", performed(work.versions[work.links[0][side]], 2 * at + side, 1), work.title
            )
            for at, work in enumerate(works)
        ]
        for side in (0, 1)
    )
    return queries, covers
