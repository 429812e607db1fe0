"""Made-up data sets in the layout of ``COVERDEX_DATA``, a few songs each, and a way to run a script on them."""

import ast
import csv
import importlib
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import symusic

from descriptors import notes, sequences
from indexer.inputs.midi import read_score
from tests import music, singing
from tests.harness import ROOT

HELD_OUT, TRAINED_ON = (4, 15), (0, 1)  # seeds whose titles `is_held_out` takes, and does not take
FORM = "ABACBA"
SCRIPTS = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in ("training", "benchmarks")
    for path in (ROOT / package).rglob("*.py")
    if '\nif __name__ == "__main__":' in path.read_text("utf-8")
)


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def _list(folder, rows):
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "tracks.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])


def _sections(form):
    """Starts, ends, letters and functions."""
    functions = {"A": "verse", "B": "chorus", "C": "bridge"}
    return [(16 * at, 16 * at + 16, letter, functions[letter]) for at, letter in enumerate(form)]


def _lab(form):
    return "".join(f"{start_s}\t{end_s}\t{function}\n" for start_s, end_s, _, function in _sections(form))


def _sequence(seed, form):
    song = read_score(music.midi(seed, form), "song")
    return sequences.pack(notes.pitch_of(song, song.duration_s).stacked)


def _recordings(data):
    """Each standard's second recording is the first with noise, so that some versions look like copies."""
    rows = {"covers": [], "standards": [], "beatles": []}

    def add(name, path, samples, **columns):
        music.save(data / name / path, samples)
        rows[name].append({"path": path, **columns})

    for seed in (0, 1):
        add("covers", f"queries/{seed}.wav", music.cover(seed, "AB"), work=f"work{seed}", role="query")
        add("covers", f"catalog/{seed}.wav", music.song(seed, "AB"), work=f"work{seed}", role="catalog")
    for seed, family in ((2, "christmas"), (5, "hymn")):
        samples = music.song(seed, "AB")
        for at, heard in enumerate((samples, samples + 0.1 * music.noise(60)[: len(samples)])):
            add("standards", f"{seed}-{at}.wav", heard, work=f"work{seed}", family=family)
    add("beatles", "audio/0.mp3", music.song(6, "ABA"), work="work6", sections="0.lab")  # a WAV, as its bytes show
    _write(data / "beatles/0.lab", _lab("ABA"))
    for name, listed in rows.items():
        _list(data / name, listed)


def _with_lyrics(midi):
    score = symusic.Score.from_midi(midi)
    words = " ".join(sum(singing.VERSES, ())).split()
    score.tracks[0].lyrics.extend(symusic.TextMeta(480 * at, f"{word} ") for at, word in enumerate(words))
    return score.dumps_midi()


def _scores(unpacked):
    rows = []
    for seed in (*TRAINED_ON, *HELD_OUT):
        for version in range(2):
            _write(unpacked / f"lakh/{seed}-{version}.mid", _with_lyrics(music.midi(seed, FORM)))
            is_marked = not version and seed in (TRAINED_ON[0], HELD_OUT[0])
            rows.append(
                {"path": f"{seed}-{version}.mid", "work": f"band/song{seed}", "sections": "form.lab" * is_marked}
            )
    _write(unpacked / "lakh/form.lab", _lab(FORM))
    _list(unpacked / "lakh", rows)
    _write(unpacked / "lakh-more/tracks.csv", "path,work\n")
    (unpacked / "pop909/midi").mkdir(parents=True)
    _write(unpacked / "scores/0.mid", music.midi(0, "AB"))
    _list(unpacked / "scores", [{"path": "0.mid", "work": "work0"}])


def _without_audio(unpacked):
    _list(
        unpacked / "songs", [{"path": f"{seed}.npy", "work": f"hit{seed}", "name": f"Hit {seed}"} for seed in (7, 8, 9)]
    )
    for seed in (7, 8, 9):
        np.save(unpacked / f"songs/{seed}.npy", _sequence(seed, "ABC"))
    _list(folder := unpacked / "billboard", [{"id": seed, "title": f"song{seed}"} for seed in (3, 20)])
    (folder / "chroma").mkdir()
    for seed in (3, 20):
        pitches = sequences.unpack(_sequence(seed, FORM)).at_rate(44100 / 8192).values
        np.save(folder / f"chroma/{seed}.npy", (36 * np.hstack([pitches[:, 1], pitches[:, 0]])).astype(np.uint8))
        _write(folder / f"sections/{seed}.lab", "\n".join("\t".join(map(str, row)) for row in _sections(FORM)))
        _write(folder / f"phrases/{seed}.txt", "".join(f"{8 * at} | C |\n" for at in range(12)))


def _melodies(data, unpacked):
    _write(data / "melody-variation/letter_to_semitones.json", json.dumps({"a": 0, "b": 2}))
    _write(data / "melody-variation/0.fasta", ">0\nabab\n>1\nab-a\n")
    note = "<note><pitch><step>{}</step></pitch><duration>1</duration></note>"
    bars = "".join(f'<measure number="{bar}">{"".join(map(note.format, "CDEG"))}</measure>' for bar in (1, 2))
    groups = "".join(f'<group><note id="P1-{bar}-1"/><note id="P1-{bar}-4"/></group>' for bar in (1, 2))
    for name in ("80", "100"):
        _write(unpacked / f"gttm/{name}/MSC.xml", f"<score>{bars}</score>")
        _write(unpacked / f"gttm/{name}/GPR.xml", f"<groups>{groups}</groups>")


def make(folder):
    """Returns the environment that names the data. Its archives are in the cache, as if unpacked."""
    data, unpacked = folder / "data", folder / "cache"
    _recordings(data)
    _scores(unpacked)
    _without_audio(unpacked)
    _melodies(data, unpacked)
    return {"COVERDEX_DATA": str(data), "COVERDEX_CACHE": str(unpacked), "COVERDEX_SONG_AUDIO": ""}


@cache
def _sine(soundfont, bank, program, pitch):
    return (30000 * music.tone(2, 440 * 2 ** ((pitch - 69) / 12)) * np.linspace(1, 0, 32000)).astype(np.int16)


def _hummed(notes, duration_s, rng):
    return music.tone(duration_s), np.zeros(int(duration_s * 200) + 1)


@contextmanager
def stand_ins():
    """Threads for processes, so that a test's patches hold, and sine waves for FluidSynth and eSpeak's singer."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ))
        stack.enter_context(mock.patch("training.sampler._note", _sine))
        stack.enter_context(mock.patch("training.render.sing", _hummed))
        for name, module in list(sys.modules.items()):
            if name.startswith(("training.", "benchmarks.")) and hasattr(module, "ProcessPoolExecutor"):
                stack.enter_context(mock.patch.object(module, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1)))
        yield


def load(script):
    with mock.patch("numba.config.DISABLE_JIT", True):  # compiling it takes longer than these steps do without
        importlib.import_module("training.performance")
    with mock.patch.dict(os.environ):
        return importlib.import_module(script)


def run(command, **constants):
    """Like ``python -m COMMAND``, with other values for some of the script's ``constants``."""
    module = load(command.split()[0])
    entry = ast.parse(Path(module.__file__).read_bytes()).body[-1]
    with ExitStack() as stack:
        stack.enter_context(stand_ins())
        stack.enter_context(mock.patch.object(sys, "argv", command.split()))
        stack.enter_context(mock.patch("logging.basicConfig"))
        for name, value in constants.items():
            stack.enter_context(mock.patch.object(module, name, value))
        exec(compile(ast.Module(entry.body, []), module.__file__, "exec"), dict(vars(module)))
