"""Copies found by their peaks: jingles on air, false plays, music under speech, censored edits, and a day's stream.

Speech is Debian's ``pocketsphinx-testdata``. ``chance`` needs a folder of real songs that are not in the data sets,
named by ``COVERDEX_SONG_AUDIO``. Speeds are in CPU time, so that they hold on a busy machine.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from benchmarks.timing import COVERDEX, ROOT
from coverdex import Catalog, InputError
from descriptors import peaks
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from indexer.analysis import peaks_of, sequence_of
from indexer.inputs.samples import wav_bytes
from indexer.inputs.sources import load
from indexer.matching import landmarks
from indexer.matching.peak_agreement import Side
from training.recordings import alterations, pools
from training.recordings.planting import plant

_SPEECH = Path("/usr/share/pocketsphinx/test/data")
_TRACKS, _AIRED, _BEDS, _EDGE_S = 1000, 200, 100, 0.5
_SILENT = 1e-4  # a few cuts fall into a gap of their song
_SPEEDS = (1, 1.06, 0.94, 1.13, 0.88, 1.2, 0.83)


@cache
def _speech() -> Array:
    clips = [load(path, shortest_s=0.5).samples for path in sorted(_SPEECH.glob("*/*.wav"))]
    if not clips:
        raise SystemExit(f"{_SPEECH}: no speech; install Debian's pocketsphinx-testdata")
    return np.concatenate([0.1 * clip / clip.std() for clip in clips])


def talk(length: int, rng: np.random.Generator) -> Array:
    return np.resize(np.roll(_speech(), rng.integers(len(_speech()))), length)


@cache
def _songs() -> list[pools.Item]:
    return [*pools.listed("covers"), *pools.listed("beatles")]


@cache
def _samples(number: int) -> Array:
    return alterations.samples_of(_songs()[number].entry.files[0].path)


def _untuned() -> list[int]:
    """The songs but for every tenth file, on which the thresholds were chosen."""
    paths = [one.entry.files[0].path for one in _songs()]
    tuned = sorted(paths, key=lambda path: ("beatles" in Path(path).parts, path))[1::10]
    return [number for number, path in enumerate(paths) if path not in tuned]


def _with_peaks(item: pools.Item, found: peaks.Constellation) -> pools.Item:
    return replace(item, analysis=replace(item.analysis, peaks=peaks_of(found, item.sequence, landmarks=True)))


def _kept(name: str, make: Callable[[], list[pools.Item]]) -> Catalog:
    """A catalogue that is kept for the next run."""
    location = pools.catalog_folder(name)
    if not location.exists():
        plant(str(location.with_suffix(".partial")), make())
        location.with_suffix(".partial").rename(location)
    return Catalog(location)


def _jingle(number: int) -> Array:
    """From 2 to 5 s, each from a place of its own in one of the songs."""
    turn, song = divmod(number, len(_songs()))
    samples, length = _samples(song), int(np.random.default_rng(number).uniform(2, 5) * RATE_HZ)
    first = (turn + 1) * len(samples) // (_TRACKS // len(_songs()) + 3)
    return samples[first : first + length]


def _jingles() -> Catalog:
    def item(number: int) -> pools.Item:
        features = Features(_jingle(number))
        assert features.constellation
        return _with_peaks(pools.without_audio(f"jingle-{number}", sequence_of(features)), features.constellation)

    return _kept("jingles", lambda: list(map(item, range(_TRACKS))))


def _show() -> tuple[Array, list[tuple[float, float, str]]]:
    """Jingles with 3 to 5 s of talk between them, as broadcast; and when each is on."""
    rng, parts, truth, at = np.random.default_rng(1), [], [], 0
    for number in [one for one in rng.permutation(_TRACKS) if _jingle(one).std() > _SILENT][:_AIRED]:
        parts += [talk(int(rng.integers(3 * RATE_HZ, 5 * RATE_HZ)), rng), 0.1 * _jingle(number) / _jingle(number).std()]
        first, at = at + len(parts[-2]), at + len(parts[-2]) + len(parts[-1])
        truth.append((first / RATE_HZ, at / RATE_HZ, f"jingle-{number}"))
    return alterations.broadcast(np.concatenate(parts)), truth


def jingles() -> None:
    samples, truth = _show()
    plays = _jingles().scan(samples, RATE_HZ).plays
    errors_s = [
        max(abs(one.start_s - start_s), abs(one.end_s - end_s))
        for start_s, end_s, name in truth
        for one in plays
        if one.track_id == name and one.start_s < end_s and one.end_s > start_s
    ]
    print(
        f"{_AIRED} jingles of 2 to 5 s among {_TRACKS}: {len(errors_s)} found, "
        f"{sum(error_s <= _EDGE_S for error_s in errors_s)} with both edges within {_EDGE_S} s "
        f"(median {np.median(errors_s):.2f} s), {len(plays) - len(errors_s)} other plays"
    )


def _programmes() -> Iterator[Array]:
    """Of about an hour each: songs, with 20 s of talk after each."""
    rng, parts = np.random.default_rng(0), []
    for path in sorted(Path(os.environ["COVERDEX_SONG_AUDIO"]).iterdir()):
        try:
            parts += [load(path).samples, talk(20 * RATE_HZ, rng)]
        except InputError:
            continue
        if sum(map(len, parts)) >= 3600 * RATE_HZ:
            yield np.concatenate(parts)
            parts = []


def chance(hours: float) -> None:
    catalog, scanned_s, cpu_s, false = _jingles(), 0.0, 0.0, 0
    for samples in _programmes():
        started_s = time.process_time()
        found = catalog.scan(samples, RATE_HZ)
        cpu_s += time.process_time() - started_s
        scanned_s, false = scanned_s + found.duration_s, false + len(found.plays)
        print(
            f"{scanned_s / 3600:.1f} hours among {_TRACKS} short tracks: {false} false plays, "
            f"{scanned_s / cpu_s:.0f} times real time on a core, without decoding",
            *found.plays,
            flush=True,
        )
        if scanned_s >= hours * 3600:
            return


def _library() -> list[pools.Item]:
    """The songs, and then each at other speeds, which gives it other peaks, under the notes of an unrelated song."""
    songs, items = _songs(), []
    for number in range(_TRACKS):
        turn, song = divmod(number, len(songs))
        samples = alterations.resampled(_samples(song), _SPEEDS[turn]) if turn else _samples(song)
        items.append(_with_peaks(pools.songs()[number] if turn else songs[song], peaks.find(samples)))
    return items


def beds() -> None:
    catalog, rng, length = _kept("landmarks", _library), np.random.default_rng(2), 15 * RATE_HZ
    index = sum(path.stat().st_size for path in Path(catalog.info().path).glob("index/*.postings"))
    print(f"{_TRACKS} tracks: {index / _TRACKS / 1000:.0f} kB of index each", flush=True)
    for below_db in (6, 15):
        relations = Counter[str | None]()
        for number in rng.choice(_untuned(), _BEDS, replace=False):
            music = _samples(number)[rng.integers(len(_samples(number)) - length) :][:length]
            mixed = alterations.broadcast(talk(length, rng) + 0.1 * 10 ** (-below_db / 20) * music / music.std())
            found = {one.track_id: one for one in catalog.query(mixed, RATE_HZ).matches if one.is_match}
            own = found.pop(_songs()[number].entry.track_id, None)
            relations[own.relation if own else None] += 1
            for other in (one for one in found.values() if "peaks" in one.evidence):
                relations["others by peaks"] += 1
                print(f"  {_songs()[number].name} also matches {other.path}")
        print(f"{_BEDS} times 15 s of music {below_db} dB below a voice:", dict(relations), flush=True)


def _censored(samples: Array, how: str) -> Array:
    """Half a second in every twelve."""
    samples, bleep = samples.copy(), 0.2 * np.sin(2 * np.pi * 1000 * np.arange(RATE_HZ // 2) / RATE_HZ)
    for first in range(8 * RATE_HZ, len(samples) - 4 * RATE_HZ, 12 * RATE_HZ):
        word = samples[first : first + len(bleep)]
        word[:] = {"muted": 0, "bleeped": bleep, "reversed": word[::-1].copy()}[how]
    return samples


def edits(count: int = 24) -> None:
    """The relation that peaks give whole songs: as a query against a stored track, and as two stored tracks."""
    changes: dict[str, Callable[[Array], Array]] = {
        "broadcast": alterations.broadcast,
        "remastered": alterations.remastered,
        "faded": lambda samples: samples * np.minimum(np.arange(len(samples), 0, -1) / (20 * RATE_HZ), 1) ** 2,
        **{how: lambda samples, how=how: _censored(samples, how) for how in ("muted", "bleeped", "reversed")},
    }
    relations = {name: (Counter[str | None](), Counter[str | None]()) for name in changes}
    for number in _untuned()[:: len(_untuned()) // count][:count]:
        track = Side(peaks.unpack(peaks.pack(peaks.find(_samples(number)).sparse)))
        for name, change in changes.items():
            query = peaks.find(change(_samples(number)[190:]).astype(np.float32))
            for counts, side in zip(relations[name], (query, peaks.unpack(peaks.pack(query.sparse))), strict=True):
                found = landmarks.match(Side(side), track)
                counts[found.shared().relation if found else None] += 1
    for name, (as_query, as_track) in relations.items():
        print(f"{name}: as a query {dict(as_query)}, as a track {dict(as_track)}")


def follow(hours: float) -> None:
    """The show of ``jingles`` and some whole songs, again and again, down a pipe as fast as it is taken."""
    samples = np.concatenate([_show()[0][: 300 * RATE_HZ], *(_samples(number) for number in range(0, 80, 10))])
    data, location = wav_bytes(samples), _jingles().info().path
    rounds, sizes_gb = int(np.ceil(hours * 3600 * RATE_HZ / len(samples))), []
    with tempfile.TemporaryFile("w+") as out:
        command = [*COVERDEX, "scan", location, "-", "--follow", "--json"]
        with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=out) as process:
            assert process.stdin
            for number in range(rounds):
                process.stdin.write(data[44 if number else 0 :])
                sizes_gb.append(psutil.Process(process.pid).memory_info().rss / 1e9)
                fed_s, cpu_s = (number + 1) * len(samples) / RATE_HZ, sum(psutil.Process(process.pid).cpu_times()[:2])
                print(
                    f"{fed_s / 3600:.1f} hours: {sizes_gb[-1]:.3f} GB, {fed_s / cpu_s:.0f} times real time on a core",
                    flush=True,
                )
        out.seek(0)
        print(f"{len(list(map(json.loads, out)))} plays in {rounds} rounds; at most {max(sizes_gb):.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", nargs="+", choices=["jingles", "chance", "beds", "edits", "follow"])
    parser.add_argument("--hours", type=float, help="for chance (10) and follow (24)")
    options = parser.parse_args()
    for what in options.what:
        if what in ("chance", "follow"):
            chance(options.hours or 10) if what == "chance" else follow(options.hours or 24)
        else:
            {"jingles": jingles, "beds": beds, "edits": edits}[what]()
