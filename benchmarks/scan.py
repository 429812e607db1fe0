"""``scan`` among the real songs: a mix, the mix at other speeds, a concert of covers, and hours of nothing known.

``mixes`` needs ``COVERDEX_SONG_AUDIO``.
``unrelated`` sets the stored sequences of half of the songs, end to end, against the other half, and then scans the
audio in the folders given. ``long`` times the whole command on twelve hours.
"""

import argparse
import json
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import av
import numpy as np
from scipy.signal import lfilter

from benchmarks.relations import Real, real, real_catalog
from benchmarks.timing import coverdex
from coverdex import Catalog, Scan
from descriptors import sequences
from descriptors.frames import RATE_HZ, Array
from indexer.inputs.walk import walk
from indexer.scan.long_audio import LongRecording
from training.corpora import cache_folder
from training.recordings import alterations, pools, trials
from training.recordings.planting import plant

_EDGE_S, _LONG_HOURS, _BROADCAST_SONGS = 3, 12, 20
Truth = list[tuple[float, float, str]]


def _cut(item: pools.Item, start_s: float, length_s: float) -> Array:
    samples = alterations.spliced(alterations.samples_of(item.entry.files[0].path), (start_s, start_s + length_s))
    return np.pad(samples, (0, int(length_s * RATE_HZ) - len(samples)))


def _joined(parts: Sequence[tuple[Array, pools.Item | None]]) -> tuple[Array, Truth]:
    edges_s = np.cumsum([0, *(len(samples) / RATE_HZ for samples, _ in parts)])
    truth = [(edges_s[at], edges_s[at + 1], item.entry.track_id) for at, (_, item) in enumerate(parts) if item]
    return np.concatenate([samples for samples, _ in parts]).astype(np.float32), truth


def mix(songs: Sequence[Real], most_change: float, fade_s: float) -> tuple[Array, Truth]:
    """27 s of each, with crossfades. Every other excerpt keeps its pitch."""
    rng, mixed, truth = np.random.default_rng(0), np.zeros(0, np.float32), []
    for at, song in enumerate(songs):
        samples, change = (
            alterations.spliced(song.samples(), (50, 77)),
            alterations.stretched if at % 2 else alterations.resampled,
        )
        samples = change(samples, 1 + rng.uniform(-most_change, most_change)) if most_change else samples
        samples, fade = 0.1 * samples / samples.std(), np.linspace(0, 1, int(fade_s * RATE_HZ) if at else 0)
        first = len(mixed) - len(fade)
        samples[: len(fade)] = samples[: len(fade)] * fade + mixed[first:] * fade[::-1]
        mixed = np.concatenate([mixed[:first], samples])
        truth.append((first / RATE_HZ, len(mixed) / RATE_HZ, song.name))
    return mixed.astype(np.float32), truth


def _mixed_songs() -> list[Real]:
    """None is a track twice, or was used to choose a setting."""
    works = Counter(song.work for song in real("songs"))
    return [song for song in real("songs")[203::3] if works[song.work] == 1 and len(song.stored().sequence) > 450]


def concert(first: int, unknown: Sequence[pools.Item] = ()) -> tuple[Array, Truth]:
    """Two minutes of each of 20 covers. Between them is a minute of an ``unknown`` song, or else a crowd."""
    crowd = 0.02 * lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(12 * RATE_HZ))
    parts = list[tuple[Array, pools.Item | None]]()
    for at, (query, track) in enumerate(list(zip(*pools.pairs(), strict=True))[first : first + 20]):
        parts += [(_cut(query, 10, 120), track), (_cut(unknown[at % len(unknown)], 20, 60) if unknown else crowd, None)]
    return _joined(parts)


def judged(found: Scan, truth: Truth) -> dict[str, int]:
    """A play is right if its middle lies in one of its track's."""
    hits = [
        [one for one in found.plays if one.track_id == track_id and start_s < (one.start_s + one.end_s) / 2 < end_s]
        for start_s, end_s, track_id in truth
    ]
    exact = sum(
        len(some) == 1 and max(abs(some[0].start_s - start_s), abs(some[0].end_s - end_s)) <= _EDGE_S
        for some, (start_s, end_s, _) in zip(hits, truth, strict=True)
    )
    right, extra = sum(map(bool, hits)), sum(map(len, hits))
    return {
        "found": right,
        f"edges within {_EDGE_S} s": int(exact),
        "split": extra - right,
        "false": len(found.plays) - extra,
    }


@contextmanager
def catalog_of(tracks: Sequence[pools.Item]) -> Iterator[Catalog]:
    with tempfile.TemporaryDirectory() as folder:
        plant(folder, tracks)
        yield Catalog(folder)


def mixes() -> None:
    catalog, songs = Catalog(real_catalog()), _mixed_songs()
    for name, chosen, most_change, fade_s in (("cut", songs[:30], 0, 0), ("at other speeds", songs[30:90], 0.08, 4)):
        samples, truth = mix(chosen, most_change, fade_s)
        print(f"a mix, {name}, {len(truth)} plays:", judged(catalog.scan(samples, RATE_HZ), truth), flush=True)
    relations = Counter[str | None]()
    for first in range(0, 48, 3):
        samples, truth = mix(songs[first : first + 3], 0.08 * (first % 2), 0)
        found = {match.track_id: match.relation for match in catalog.query(samples, RATE_HZ).matches if match.is_match}
        relations.update([*(found.pop(name, None) for *_, name in truth), *["false"] * len(found)])
    print("queries of three excerpts, half of them at other speeds:", dict(relations))


def concerts() -> None:
    """First the recordings that the constants were chosen on, then others."""
    unknown = pools.beatles()[::3]
    with catalog_of(
        [track for track in pools.real_tracks() if track.work not in {song.work for song in unknown}]
    ) as catalog:
        for first, (name, between) in product((20, 0), {"a crowd": [], "unknown songs": unknown}.items()):
            samples, truth = concert(first, between)
            print(
                f"concert with {name} between {len(truth)} plays:",
                judged(catalog.scan(samples, RATE_HZ), truth),
                flush=True,
            )


def words() -> None:
    """The concerts, among tracks that have the transcripts of ``training.recordings.transcripts``."""
    tracks = trials.with_words(pools.real_tracks())
    print(f"{sum(bool(one.analysis.words) for one in tracks)} of {len(tracks)} tracks have words")
    with catalog_of(tracks) as catalog:
        for first in (20, 0):
            samples, truth = concert(first)
            print(
                f"concert, {len(truth)} plays:", judged(catalog.scan(samples, RATE_HZ, lyrics=True), truth), flush=True
            )


def unrelated(hours: float, folders: Sequence[str]) -> None:
    """Broadcasts of an hour each, since a longer one is judged more strictly."""
    songs = pools.songs()
    works = {song.work for song in songs[::2]}
    unknown, heard_s, false = [song for song in songs[1::2] if song.work not in works], 0.0, 0
    with catalog_of(
        [song for song in pools.real_tracks() if song.work not in {one.work for one in unknown[:400]}]
    ) as catalog:
        while heard_s < hours * 3600:
            sequence = np.concatenate([unknown.pop(0).sequence for _ in range(_BROADCAST_SONGS)])
            found = catalog.scan(LongRecording("songs", len(sequence) / sequences.RATE_HZ, sequence))
            heard_s, false = heard_s + found.duration_s, false + len(found.plays)
        print(f"real songs, {heard_s / 3600:.1f} hours, among {len(catalog)} tracks: {false} false plays", flush=True)
        for folder in folders:
            scans = [catalog.scan(file.path) for file in walk(folder)]
            heard_s, false = sum(one.duration_s for one in scans), sum(len(one.plays) for one in scans)
            print(f"{folder}, {heard_s / 3600:.1f} hours in {len(scans)} files: {false} false plays", flush=True)


def _long_recording() -> Path:
    """An hour of copies, covers and unknown songs, twelve times over, as MP3."""
    path = cache_folder("scan") / "long.mp3"
    if not path.exists():
        parts = [mix(real("covers")[:20], 0.08, 0)[0], concert(20)[0][: 1320 * RATE_HZ]]
        parts += [alterations.samples_of(item.entry.files[0].path) for item in pools.beatles()[:16]]
        hour = path.with_name("hour.mp3")
        with av.open(str(hour), "w", options={"write_xing": "0", "id3v2_version": "0"}) as container:
            stream = container.add_stream("libmp3lame", rate=RATE_HZ, layout="mono")
            frame = av.AudioFrame.from_ndarray(np.concatenate(parts)[None, : 3600 * RATE_HZ], "fltp", "mono")
            frame.sample_rate, frame.pts = RATE_HZ, 0
            container.mux([*stream.encode(frame), *stream.encode(None)])  # type: ignore[attr-defined]
        path.write_bytes(hour.read_bytes() * _LONG_HOURS)
    return path


def long() -> None:
    path = _long_recording()
    known = {item.entry.track_id for item in pools.beatles()[:16]}
    with catalog_of([item for item in pools.real_tracks() if item.entry.track_id not in known]) as catalog:
        run = coverdex("scan", catalog.info().path, path, "--json")
    found = json.loads(run.printed)
    print(
        f"{found['duration_s'] / 3600:.1f} hours, {len(found['plays'])} plays: {run.seconds:.0f} s, "
        f"{found['duration_s'] / run.seconds:.0f} times real time, at most {run.together_gb:.2f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["mixes", "concerts", "words", "unrelated", "long"])
    parser.add_argument("folders", nargs="*", help="for unrelated: music or speech that is not in the data")
    parser.add_argument("--hours", type=float, default=10)
    options = parser.parse_args()
    if options.what == "unrelated":
        unrelated(options.hours, options.folders)
    else:
        {"mixes": mixes, "concerts": concerts, "words": words, "long": long}[options.what]()
