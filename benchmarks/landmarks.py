"""Copies found by their landmarks: jingles on air, false plays, music under speech, and a day's stream.

Speech is Debian's ``pocketsphinx-testdata``, and for ``beds`` also ``asterisk-core-sounds-{en,fr,it}-g722``. ``chance``
and ``beds`` need ``COVERDEX_SONG_AUDIO``. Speeds are in CPU time, so that they hold on a busy machine.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import av
import numpy as np
import psutil
from scipy.ndimage import uniform_filter1d

from benchmarks.relations import Real, kept, real, talk
from benchmarks.timing import COVERDEX, ROOT
from coverdex import Catalog, InputError
from descriptors import peaks
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from indexer.analysis import peaks_of, sequence_of
from indexer.inputs.samples import wav_bytes
from indexer.inputs.sources import load
from training.recordings import alterations, pools

_PROMPTS = Path("/usr/share/asterisk/sounds")
_VOICES = ("readers", "en_US_f_Allison", "fr_CA_f_June", "it_IT_m_Carlo")
_TRACKS, _AIRED, _EDGE_S = 1000, 200, 0.5
_LIBRARY, _BEDS, _BED_S, _BETWEEN_S = 200, 40, 15, 7
_SILENT = 1e-4  # a few cuts fall into a gap of their song


@cache
def _songs() -> list[pools.Item]:
    return [*pools.listed("covers"), *pools.listed("beatles")]


@cache
def _samples(number: int) -> Array:
    return alterations.samples_of(_songs()[number].entry.files[0].path)


def _with_peaks(item: pools.Item, found: peaks.Constellation) -> pools.Item:
    return replace(item, analysis=replace(item.analysis, peaks=peaks_of(found, item.sequence, landmarks=True)))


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

    return Catalog(kept("jingles", lambda: list(map(item, range(_TRACKS)))))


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


@cache
def _prompts(voice: str) -> Array:
    """A professional announcer's longest recordings, end to end."""
    clips = []
    for path in sorted((_PROMPTS / voice).glob("*.g722"), key=lambda path: -path.stat().st_size)[:20]:
        with av.open(str(path), format="g722") as container:
            clips += [frame.to_ndarray()[0] for frame in container.decode(audio=0)]
    if not clips:
        raise SystemExit(f"{_PROMPTS / voice}: no speech; install Debian's asterisk-core-sounds-{voice[:2]}-g722")
    return np.concatenate(clips).astype(np.float32)


def _compressed(samples: Array) -> Array:
    """At 4:1 from 20 dB below its level, as a presenter's microphone is. That raises breaths and the room."""
    power = uniform_filter1d(samples**2, RATE_HZ // 20).clip(0) / np.mean(samples**2)
    return samples / np.maximum(power, 0.01) ** 0.375


def _bedded(songs: Sequence[Real], voice: str, below_db: float, *, is_voice_compressed: bool) -> Array:
    """Unbroken talk with 15 s of each song under it, through a station's compressor, band and codec."""
    rng, length = np.random.default_rng(0), len(songs) * (_BED_S + _BETWEEN_S) * RATE_HZ
    speech = talk(length, rng) if voice == "readers" else np.resize(_prompts(voice), length)
    speech = _compressed(speech) if is_voice_compressed else speech
    slots = (speech / speech.std()).reshape(len(songs), -1)
    for slot, song in zip(slots, songs, strict=True):
        samples = song.samples()
        music = samples[int(rng.uniform(0.1, 0.9) * (len(samples) - _BED_S * RATE_HZ)) :][: _BED_S * RATE_HZ]
        slot[: len(music)] += 10 ** (-below_db / 20) * music / music.std()
    return alterations.broadcast(slots.ravel())


def _library() -> list[Real]:
    """Pop, rock, and quiet hymns and carols, in turn. Settings were chosen on the first 40."""
    recordings = [*real("songs")[::5][:100], *real("covers")[::2], *real("standards")[:60]]
    return [recordings[at] for at in np.random.default_rng(0).permutation(_LIBRARY)]


def _indexed() -> Catalog:
    return Catalog(kept("beds", lambda: [_with_peaks(song.item(), peaks.find(song.samples())) for song in _library()]))


def beds(below_db: float) -> None:
    """Each voice has 40 songs of its own. It is tried as recorded, and compressed before the mix too."""
    catalog, slot_s = _indexed(), _BED_S + _BETWEEN_S
    index = sum(path.stat().st_size for path in Path(catalog.info().path).glob("index/*.postings"))
    print(f"{_LIBRARY} tracks: {index / _LIBRARY / 1000:.0f} kB of index each", flush=True)
    for number, voice in enumerate(_VOICES, 1):
        songs = _library()[number * _BEDS :][:_BEDS]
        for is_voice_compressed in (False, True):
            samples = _bedded(songs, voice, below_db, is_voice_compressed=is_voice_compressed)
            plays = catalog.scan(samples, RATE_HZ).plays
            slots = [min(int((play.start_s + play.end_s) / 2 // slot_s), _BEDS - 1) for play in plays]
            right = [slot for slot, play in zip(slots, plays, strict=True) if play.track_id == songs[slot].name]
            print(
                f"{voice}{', compressed' * is_voice_compressed}, {below_db:g} dB above the music: "
                f"{len(set(right))} of {_BEDS} found, {len(plays) - len(right)} other plays",
                flush=True,
            )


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
    parser.add_argument("what", nargs="+", choices=["jingles", "chance", "beds", "follow"])
    parser.add_argument("--hours", type=float, help="for chance (10) and follow (24)")
    parser.add_argument("--below-db", type=float, default=12, help="for beds")
    options = parser.parse_args()
    runs: dict[str, Callable[[], None]] = {
        "jingles": jingles,
        "chance": lambda: chance(options.hours or 10),
        "beds": lambda: beds(options.below_db),
        "follow": lambda: follow(options.hours or 24),
    }
    for what in options.what:
        runs[what]()
