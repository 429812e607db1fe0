"""Whether a match gets the right relation, and how often another performance or song is called the same recording.

``altered`` prints a confusion table of cases made from real recordings. ``excerpts`` queries all real recordings with
24 s of each. Both need ``COVERDEX_SONG_AUDIO``. The settings were chosen on other recordings than ``altered`` takes:
the first 24 covers, the first 12 songs, four remixes, two hymns and every seventh score.
"""

import argparse
import csv
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

from descriptors import peaks, pitch, sequences
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.networks import checksum
from indexer.analysis import peaks_of, sequence_of
from indexer.inputs.sources import load
from indexer.matching.pairs import Pair, Recording
from indexer.matching.relations import RELATIONS
from indexer.search import peak_evidence
from indexer.search.pipeline import Preset, match, match_alone
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from training.corpora import cache_folder, cached_array, corpus, data_folder, song_audio, tracks
from training.midi import read_song
from training.mp3 import through_mp3
from training.recordings import alterations as made
from training.recordings import pools
from training.recordings.planting import plant
from training.sampler import SOUNDFONTS, play

_SPEECH = Path("/usr/share/pocketsphinx/test/data")
_FAMILIES = "songs", "covers", "standards", "beatles"
_RATIOS = (0.5, 1.02, 1.6, 0.8, 2.0, 0.97, 1.25, 0.67, 1.08, 0.92, 1.35)
_SEMITONES = (2, -1, 0.5, 4, -3, 1, -5, 7)
_PROGRAMS = (0, 19, 24, 48, 56, 73)  # piano, organ, guitar, strings, trumpet, flute
_LONGEST_S, _EXCERPT_S = 150, 24


@cache
def _speech() -> Array:
    clips = [load(path, shortest_s=0.5).samples for path in sorted(_SPEECH.glob("*/*.wav"))]
    if not clips:
        raise SystemExit(f"{_SPEECH}: no speech; install Debian's pocketsphinx-testdata")
    return np.concatenate([0.1 * clip / clip.std() for clip in clips])


def talk(length: int, rng: np.random.Generator) -> Array:
    return np.resize(np.roll(_speech(), rng.integers(len(_speech()))), length)


def analysed(name: str, make: Callable[[], Array], *, is_stored: bool = False) -> Recording:
    """Made audio as a query, or as the catalogue stores it. It is kept under its name for the next run."""
    folder, features = (
        cache_folder(f"relations-{checksum(pitch.MODEL)[:12]}"),
        cache(lambda: Features(make().astype("f"))),
    )
    sequence = cached_array(folder / f"{name}.npy", lambda: sequence_of(features()))

    def packed() -> Array:
        found = features().constellation or peaks.NOTHING
        return np.frombuffer((peaks_of(found, sequence) if is_stored else peaks.pack(found)).packed, np.uint8)

    found = peaks.unpack(peaks.Peaks(cached_array(folder / f"{name}-peaks.npy", packed).tobytes()))
    return Recording(sequence, peaks=replace(found, is_dense=not found.is_prominent.all()))


@dataclass(frozen=True)
class Real:
    """A real recording whose audio is at hand."""

    path: Path
    work: str
    family: str

    @property
    def name(self) -> str:
        return f"{self.path.parent.name}-{self.path.stem}" if self.family != "songs" else self.path.stem

    def samples(self) -> Array:
        return made.samples_of(str(self.path))

    def stored(self) -> Recording:
        return analysed(self.name, self.samples, is_stored=True)

    def item(self) -> pools.Item:
        recording = self.stored()
        assert recording.peaks
        item = pools.without_audio(self.name, recording.sequence, self.work)
        return replace(item, analysis=replace(item.analysis, peaks=peaks_of(recording.peaks, recording.sequence)))


@cache
def real(family: str) -> list[Real]:
    """``songs``, ``covers``, ``standards`` or ``beatles``."""
    if family == "songs":
        works = {Path(row["path"]).stem: row["work"] for row in tracks("songs")}
        return [Real(path, works[path.stem], family) for path in song_audio() if path.stem in works]
    with (data_folder() / family / "tracks.csv").open(encoding="utf-8", newline="") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["path"])
    return [Real(data_folder() / family / row["path"], row["work"], family) for row in rows]


def all_real() -> list[Real]:
    return [recording for family in _FAMILIES for recording in real(family)]


def _varied() -> list[Real]:
    """Covers and songs in turn. The first twelve showed faults that were then mended."""
    songs = [song for song in real("songs")[200::9] if len(song.stored().sequence) > 120 * sequences.RATE_HZ]
    return [recording for both in zip(real("covers")[24:], songs, strict=False) for recording in both]


def _at_pitch(samples: Array, semitones: float) -> Array:
    ratio = 2 ** (semitones / 12)
    return made.stretched(made.resampled(samples, ratio), 1 / ratio)


def _in_hall(samples: Array) -> Array:
    times_s = np.arange(int(2.5 * RATE_HZ)) / RATE_HZ
    wet = fftconvolve(samples, np.random.default_rng(0).normal(size=len(times_s)) * 10 ** (-1.2 * times_s))[
        : len(samples)
    ]
    return samples + 0.7 * wet * samples.std() / wet.std()


def _singer(length: int, rng: np.random.Generator) -> Array:
    """A buzz that follows real singers' pitch."""
    paths = sorted(data_folder().glob("melody/*.csv"))
    curves = [np.genfromtxt(paths[at], delimiter=",") for at in rng.choice(len(paths), 8)]
    curves = [curve[~np.isnan(curve[:, 0])] for curve in curves]
    hz = [curve[np.searchsorted(curve[:, 0], np.arange(0, curve[-1, 0], 1 / RATE_HZ)), 1] for curve in curves]
    phase = 2 * np.pi * np.cumsum(sung_hz := np.resize(np.concatenate(hz), length)) / RATE_HZ
    buzz = np.sum([np.sin(harmonic * phase) / harmonic for harmonic in range(1, 11)], axis=0)
    return buzz * np.convolve(sung_hz > 0, np.ones(160) / 160, "same")


def _under(voice: Array, samples: Array, start_s: float, voice_db: float) -> Array:
    mixed = samples.copy()
    part = mixed[int(start_s * RATE_HZ) :][: len(voice)]
    part += voice[: len(part)] * part.std() / voice.std() * 10 ** (voice_db / 20)
    return mixed


def _censored(samples: Array, how: int) -> Array:
    """Half a second in every twelve is muted, bleeped or reversed."""
    samples, bleep = samples.copy(), 0.2 * np.sin(2 * np.pi * 1000 * np.arange(RATE_HZ // 2) / RATE_HZ)
    for first in range(8 * RATE_HZ, len(samples) - 4 * RATE_HZ, 12 * RATE_HZ):
        word = samples[first : first + len(bleep)]
        word[:] = (0, bleep, word[::-1].copy())[how % 3]
    return samples


@dataclass(frozen=True, eq=False)
class Case:
    kind: str
    relation: str
    query: Recording
    track: Recording
    ratio: float | None = None
    edges_s: tuple[float, ...] = ()  # in the track: where each passage ends and the next begins


def _made_cases(number: int, song: Real, other: Real) -> Iterator[Case]:
    ratio, semitones = _RATIOS[number % len(_RATIOS)], _SEMITONES[number % len(_SEMITONES)]
    whole, host = (cache(lambda side=side: side.samples()[: _LONGEST_S * RATE_HZ]) for side in (song, other))
    track, rng = analysed(f"{song.name}-opening", whole, is_stored=True), partial(np.random.default_rng, number)
    end_s = len(track.sequence) / sequences.RATE_HZ
    first_s, second_s = rng().uniform([0.25, 0.5], [0.4, 0.65]) * end_s

    def audio(*spans_s: tuple[float, float]) -> Array:
        """Half a frame late, which is the worst for peaks."""
        return made.spliced(whole()[190:], *(spans_s or [(0, end_s)]))

    def case(kind: str, relation: str, make: Callable[[], Array], *edges_s: float) -> Case:
        query = analysed(f"{song.name}-{kind.replace('/', '')}", make)
        return Case(kind, relation, query, track, ratio if kind in ("resampled", "stretched") else None, edges_s)

    def fade() -> Array:
        return np.minimum(np.arange(len(audio()), 0, -1) / (20 * RATE_HZ), 1) ** 2

    def quoted(length_s: float, speed: float) -> Array:
        part = made.resampled(audio((first_s, first_s + length_s)), speed)
        return np.insert(host(), len(host()) // 2, part)

    yield case("MP3 at 24 kbit/s", "copy", lambda: through_mp3(audio(), 24_000))
    yield case("remaster", "copy", lambda: made.remastered(audio()))
    yield case("broadcast, faded", "copy", lambda: made.broadcast(audio())[: len(audio())] * fade())
    yield case("tape", "copy", lambda: made.taped(audio(), rng()))
    yield case("10 s of a remaster", "copy", lambda: made.remastered(audio((first_s, first_s + 10))))
    yield case("cut inside", "edit", lambda: audio((5, first_s), (second_s, end_s)), first_s, second_s)
    yield case("extended", "edit", lambda: audio((0, second_s), (first_s, end_s)), second_s, first_s)
    yield case("censored", "edit", lambda: _censored(audio(), number))
    yield case("a guest", "edit", lambda: _under(talk(20 * RATE_HZ, rng()), audio(), first_s, 0), first_s, first_s + 20)
    sung = case("a singer added", "edit", lambda: _under(_singer(int(end_s - 20) * RATE_HZ, rng()), audio(), 10, -3))
    yield sung
    assert sung.query.peaks
    backing = analysed(f"{song.name}-backing", audio)
    yield Case("a singer removed", "edit", backing, replace(sung.query, peaks=sung.query.peaks.sparse))
    parts = cache(lambda: [audio((0, second_s)), _at_pitch(audio((second_s, end_s)), 2)])
    yield case("the end in another key", "edit", lambda: np.concatenate(parts()), second_s, second_s)
    yield case("resampled", "speed", lambda: made.resampled(audio(), ratio))
    yield case("stretched", "speed", lambda: made.stretched(audio(), ratio))
    yield case("another pitch", "speed", lambda: _at_pitch(audio(), semitones))
    yield case("slowed, in a hall", "speed", lambda: _in_hall(made.resampled(audio(), 0.8)))
    yield case("a sample", "passage", partial(quoted, 15 + number % 3 * 5, 1))
    yield case("a mash-up", "passage", partial(quoted, 62, 1.06))


def _rescored(row: dict[str, str]) -> Iterator[Case]:
    """One MIDI file on two sets of instruments: the same notes at the same times, but another recording."""
    song, rng = read_song(corpus("scores") / row["path"]), np.random.default_rng(0)
    if song:
        parts = [replace(part, notes=part.notes[part.notes[:, 0] < 90]) for part in (*song.parts, song.melody) if part]
        others = [
            part if part.program // 8 == 4 else replace(part, program=int(rng.choice(_PROGRAMS))) for part in parts
        ]
        query, track = (
            analysed(
                f"{Path(row['path']).stem}-{at}",
                partial(play, band, 90, SOUNDFONTS[at], np.zeros(len(band))),
                is_stored=at == 1,
            )
            for at, band in enumerate((parts, others))
        )
        yield Case("a score on other instruments", "version", query, track)


def _compared(query: Recording, track: Recording) -> Pair:
    assert query.peaks
    assert track.peaks
    return match_alone(query.sequence, track.sequence, [peak_evidence.of_pair(query.peaks, track.peaks)])


def altered(first: int, count: int) -> None:
    songs = _varied()[first:][:count]
    cases = (case for number, song in enumerate(songs) for case in _made_cases(number, song, songs[number - 3]))
    table, ratio_errors, is_placed, is_right_stored = defaultdict[str, Counter[str]](Counter), [], [], []
    for case in (*cases, *(case for row in tracks("scores")[3::7] for case in _rescored(row))):
        pair = _compared(case.query, case.track)
        found = pair.shared.relation if pair.is_match else "rejected"
        table[f"{case.relation}: {case.kind}"][found] += 1
        if found == case.relation and case.ratio:
            ratio_errors.append(abs(pair.shared.tempo_ratio / case.ratio - 1))
        if found == case.relation and case.edges_s:
            edges_s = np.concatenate([path_s[[0, -1], 1] for path_s in pair.shared.passages_s])[1:-1]
            is_placed.append(len(edges_s) == len(case.edges_s) and np.abs(edges_s - case.edges_s).max() <= 2)
        if case.relation != "version" and case.query.peaks:
            stored = _compared(replace(case.query, peaks=case.query.peaks.sparse), case.track)
            is_right_stored.append(stored.is_match and stored.shared.relation == case.relation)
    print(f"{'':40}", *(f"{name:>8}" for name in (*RELATIONS, "rejected")))
    for kind, counts in table.items():
        print(f"{kind:40}", *(f"{counts[name]:8}" for name in (*RELATIONS, "rejected")))
    right = sum(counts[kind.split(":")[0]] for kind, counts in table.items() if not kind.startswith("version"))
    print(f"of {len(is_right_stored)} altered copies: {right} right, and {sum(is_right_stored)} as two stored tracks")
    print(f"the worst ratio of speeds is {max(ratio_errors):.3%} off")
    print(f"edits with every edge within 2 s: {sum(is_placed)} of {len(is_placed)}")


def _excerpt(recording: Real, turn: int) -> Recording:
    def make() -> Array:
        samples = recording.samples()
        place = np.random.default_rng([zlib.crc32(recording.name.encode()), turn]).uniform(0.1, 0.9)
        first = int(max(len(samples) - _EXCERPT_S * RATE_HZ, 0) * place)
        return through_mp3(samples[first : first + _EXCERPT_S * RATE_HZ], 64_000)

    return analysed(f"{recording.name}-excerpt-{turn}", make)


def kept(name: str, make: Callable[[], Sequence[pools.Item]]) -> Path:
    """A catalogue that is kept for the next run."""
    location = pools.catalog_folder(name)
    if not location.exists():
        plant(str(location.with_suffix(".partial")), make())
        location.with_suffix(".partial").rename(location)
    return location


def real_catalog() -> Path:
    """Its serials are the places in :func:`all_real`."""
    return kept(f"real-{len(all_real())}", lambda: [recording.item() for recording in all_real()])


def _outcomes(source: Real, accepted: dict[Real, Pair]) -> Iterator[str]:
    """Each other track that the peaks match is printed, since the collections hold some recordings twice."""
    yield "queries"
    if own := accepted.pop(source, None):
        yield f"own track: {own.shared.relation}"
    if any(other.work != source.work for other in accepted):
        yield "a match of another work"
    for other, pair in accepted.items():
        if pair.shared.is_copied:
            print(f"  {source.name}: {pair.shared.relation} of {other.name}", flush=True)
        kind = "the same recording" if pair.is_copy else "a sample" if pair.shared.is_copied else "a version"
        yield f"{kind} in {'its own' if other.work == source.work else 'another'} work"


def excerpts(family: str) -> None:
    """Songs give one excerpt each. The others give two, since many have another performance among the tracks."""
    recordings, store, counts = all_real(), Store(real_catalog()), Counter[str]()
    searcher, snapshot = Searcher(store), store.snapshot()
    jobs = list(product(range(1 + (family != "songs")), real(family)))
    for done, (turn, source) in enumerate(jobs, 1):
        found = match(searcher, snapshot, _excerpt(source, turn), Preset(threads=1))
        counts.update(_outcomes(source, {recordings[serial]: pair for serial, pair in found if pair.is_match}))
        if done % 40 == 0 or done == len(jobs):
            print(f"{family}, among {len(recordings)} tracks:", dict(sorted(counts.items())), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["altered", "excerpts"])
    parser.add_argument("--recordings", type=int, nargs=2, default=(12, 12), metavar=("FIRST", "COUNT"))
    parser.add_argument("--families", nargs="+", choices=_FAMILIES, default=_FAMILIES, help="for excerpts")
    options = parser.parse_args()
    if options.what == "altered":
        altered(*options.recordings)
    for chosen in options.families if options.what == "excerpts" else ():
        excerpts(chosen)
