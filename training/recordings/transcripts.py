"""Transcripts of the evaluation recordings: ``python -m training.recordings.transcripts [--model NAME] [SET...]``.

What Whisper writes is cached unfiltered, so the voice gate can change without another run. The run can be stopped and
resumed. ``songs`` have no audio among the data sets: name a folder of theirs in ``COVERDEX_SONG_AUDIO``, with each
file called as its sequence is.
"""

import argparse
import csv
import json
import time
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from descriptors.frames import RATE_HZ
from descriptors.transcription.models import DEFAULT_MODEL, model_name
from descriptors.transcription.transcriber import sung_words
from descriptors.transcription.whisper import TimedText, Whisper, Window
from descriptors.words import Words
from indexer.inputs.decoding import decode
from training.corpora import cache_folder, data_folder, song_audio, tracks

SETS = ("covers", "standards", "songs", "beatles")
_SONGS_IN_ASCII, _OTHER_SONGS = 75, 15  # by title. Most of the first are in English, which makes them hard negatives


def rows(name: str) -> dict[str, dict[str, str]]:
    """A set's ``tracks.csv``, by the audio file's absolute path or, for ``songs``, by the sequence's name."""
    if name == "songs":
        return {Path(row["path"]).stem: row for row in tracks(name)}
    folder = data_folder().absolute() / name
    with (folder / "tracks.csv").open(encoding="utf-8", newline="") as file:
        return {str(folder / row["path"]): row for row in csv.DictReader(file)}


def _audio(name: str) -> list[Path]:
    if name != "songs":
        return list(map(Path, rows(name)))
    if not song_audio():
        print("songs are left out: COVERDEX_SONG_AUDIO is not set")
        return []
    known = rows(name)
    files = [path for path in song_audio() if path.stem in known]
    files.sort(key=lambda path: zlib.crc32(path.stem.encode()))
    in_ascii = [path for path in files if (title := known[path.stem]["name"]) and title.isascii()]
    return in_ascii[:_SONGS_IN_ASCII] + [path for path in files if path not in in_ascii][:_OTHER_SONGS]


def _cached(model: str, name: str, key: str | Path) -> Path:
    return cache_folder(f"transcripts/{Path(model).name}/{name}") / f"{Path(key).stem}.json"


def window_of(fields: dict[str, Any]) -> Window:
    """The inverse of ``dataclasses.asdict``."""
    return replace(Window(**fields), pieces=tuple(TimedText(**piece) for piece in fields["pieces"]))


def raw_windows(model: str | None = None) -> dict[str, list[Window]]:
    """Of the recordings transcribed so far, keyed as :func:`rows` are."""
    files = {key: _cached(model or DEFAULT_MODEL, name, key) for name in SETS for key in rows(name)}
    return {
        key: list(map(window_of, json.loads(file.read_text())["windows"]))
        for key, file in files.items()
        if file.exists()
    }


def transcripts(model: str | None = None) -> dict[str, Words]:
    """What ``coverdex transcribe`` would store for the recordings transcribed so far, keyed as :func:`rows` are."""
    return {key: sung_words(windows, model or DEFAULT_MODEL) for key, windows in raw_windows(model).items()}


def _fill(whisper: Whisper, path: Path, cached: Path) -> None:
    started_s = time.process_time()
    with path.open("rb") as file:
        samples = decode(file, str(path)).samples
    windows = list(map(asdict, whisper.windows(samples)))
    fields = {"duration_s": len(samples) / RATE_HZ, "cpu_s": round(time.process_time() - started_s, 2)}
    cached.with_suffix(".tmp").write_text(json.dumps(fields | {"windows": windows}))
    cached.with_suffix(".tmp").replace(cached)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS, metavar="SET", help=", ".join(SETS))
    parser.add_argument("--model", type=model_name, default=DEFAULT_MODEL)
    options = parser.parse_args()
    whisper = Whisper(options.model)
    for name in options.sets:
        files = {path: _cached(options.model, name, path) for path in _audio(name)}
        for path, cached in files.items():
            if not cached.exists():
                _fill(whisper, path, cached)
        if done := [json.loads(cached.read_text()) for cached in files.values()]:
            speed = sum(one["duration_s"] for one in done) / sum(one["cpu_s"] for one in done)
            print(f"{name}: {len(done)} recordings, {speed:.1f} times real time on one core")


if __name__ == "__main__":
    main()
