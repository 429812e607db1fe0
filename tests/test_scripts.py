"""Each recipe and benchmark takes one tiny step on made-up data. This shows that it runs, not what it would find."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from random import Random
from unittest import mock

import numpy as np
import pytest

from benchmarks import timing
from indexer.jobs import pool
from tests import checkpoints, miniature, singing
from tests.harness import ROOT, contents, need_torch
from tests.miniature import run
from tests.simulation import Shuffled

NEED_TORCH = {f"training.{name}" for name in ("cnn", "form", "functions", "pitch", "sound", "verifier", "windows")}
SMALLER = {
    "training.recordings.lookalikes._COUNT": 2,
    "training.renditions.SHARDS": 1,
    "training.renditions.LENGTH_S": 40,
    "training.verifier_pairs.SHARDS": 1,
    "training.verifier_pairs.PAIRS_A_SHARD": 12,
    "training.window_pairs.BATCH": 12,
    "training.window_pairs._HOP": 12,
    "benchmarks.synthetic.SONGS_APART": 1,
    "training.window_pairs._FAMILIES": 2,
    "training.window_pairs._FAMILIES_A_BATCH": 1,
    "training.window_pairs._TWINS": 1,
}


def shipped_files():
    return {path: content for folder in ROOT.glob("*/weights") for path, content in contents(folder).items()}


@pytest.fixture(scope="module", autouse=True)
def data(tmp_path_factory):
    """Jobs run in this process. No script may change the shipped weights."""
    before = shipped_files()
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, miniature.make(tmp_path_factory.mktemp("miniature"))))
        stack.enter_context(
            mock.patch.object(pool, "connect", contextmanager(lambda *_, **__: (yield Shuffled(Random(0)))))
        )
        miniature.load("training.verifier_pairs")
        for name, value in SMALLER.items():
            stack.enter_context(mock.patch(name, value))
        yield
    assert shipped_files() == before


@pytest.fixture(scope="module")
def rendered():
    run("training.songs structure")
    run("training.renditions")


@pytest.mark.parametrize("script", sorted(set(miniature.SCRIPTS) - {"benchmarks.msaf_peer"}))  # MSAF has its own Python
def test_a_script_loads_and_parses_its_options(script, capsys):
    try:
        module = miniature.load(script)
    except ModuleNotFoundError as error:
        if error.name == "torch":
            need_torch()
        raise
    if hasattr(module, "argparse"):
        with pytest.raises(SystemExit, match="0"):
            run(f"{script} --help")
        assert capsys.readouterr().out.startswith("usage:")


RECIPES = [  # the command, the constant that names the file that it writes, and smaller sizes
    ("stability", "training.stability.CURVES", {}),
    ("lyric_frequencies", "indexer.matching.ngrams.FREQUENCIES", {}),
    ("fingerprint_metric", "descriptors.fingerprints.METRIC", {}),
    ("background windows", "descriptors.windows.BACKGROUND", {"WINDOWS": 4}),
    ("background sequences", "training.background.BACKGROUND", {"SONG_S": 20, "SETTINGS": mock.Mock(cohort_size=1)}),
    ("kinship", "segmenters.labelling.KINSHIP_MODEL", {"choose": lambda *_: np.arange(16.0, 96, 16)}),
    ("calibration", "indexer.matching.calibration.FILE", {}),
    ("sound", "training.sound.SOUND", {"STEPS": 1, "_BATCH": 1}),
    ("form", "training.form.FORM", {"STEPS": 1, "_BATCH": 1}),
    ("functions", "segmenters.functions.MODEL", {"STEPS": 1, "MEMBERS": 1}),
    ("cnn", "training.cnn.MODEL", {"STEPS": 1}),
    ("pitch", "training.pitch.MODEL", {"STEPS": 1, "SHARDS": 1, "BATCH": 1}),
    ("windows", "descriptors.windows.MODEL", {"STEPS": 1}),
    ("verifier", "indexer.matching.verifier.MODEL", {"STEPS": 1, "BATCH": 4}),
]


@pytest.mark.parametrize(("command", "target", "sizes"), RECIPES, ids=[command for command, *_ in RECIPES])
def test_a_recipe_writes_its_file(command, target, sizes, rendered, tmp_path, monkeypatch):
    if f"training.{command}" in NEED_TORCH:
        need_torch()
    if command == "calibration":
        singing.need_whisper()
    miniature.load(f"training.{command.split()[0]}")
    shipped = resolve_name(target)
    monkeypatch.setattr(target, copy := tmp_path / shipped.name)
    shutil.copy(shipped, copy)
    run(f"training.{command}", **sizes)
    assert copy.read_bytes() != shipped.read_bytes()


def test_recordings_are_transcribed(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("COVERDEX_MODELS", str(tmp_path / "models"))
    monkeypatch.setattr("descriptors.transcription.engine.MOST_TOKENS", 4)
    run(f"training.recordings.transcripts covers --model {checkpoints.save(tmp_path / 'random')}")
    assert "covers: 4 recordings" in capsys.readouterr().out


BENCHMARKS = [  # the command, a part of its last line, and smaller sizes
    ("versions --latest", " to ", {}),
    ("shortlist", "scores", {}),
    ("singing tail --latest", "1,000,000", {}),
    ("ablation shortlist --latest", "queries keep a version", {}),
    ("covers", "top 5", {"_ROWS": {"both": ((1, 1, 1), True, "both")}}),
    ("works --latest", "wrong joins", {}),
    ("growth lakh", "align", {}),
    ("relations excerpts --families beatles", "own track: copy", {}),
    ("structure fused", "fused", {}),
    ("sections stability", "quieter", {"_COPIES": {"quieter": (lambda samples: samples / 2, 1, 0)}}),
    ("gttm", "balanced", {}),
    ("landmarks jingles", "other plays", {"_TRACKS": 4, "_AIRED": 2, "talk": lambda *_: miniature.music.noise(4)}),
    ("scan unrelated --hours 0.001", "false plays", {"_BROADCAST_SONGS": 1}),
]


@pytest.mark.parametrize(("command", "told", "sizes"), BENCHMARKS, ids=[command for command, *_ in BENCHMARKS])
def test_a_benchmark_reports(command, told, sizes, capsys):
    singing.need_whisper()  # the pools of tracks have their singing
    run(f"benchmarks.{command}", **sizes)
    assert told in capsys.readouterr().out.splitlines()[-1]


def test_the_benchmarks_of_a_large_catalogue_report(capsys):
    singing.need_whisper()
    run("benchmarks.scale 24 --only write build words serve shard linking exact")
    assert "shortlisted_exactly" in capsys.readouterr().out.splitlines()[-1]
    run("benchmarks.word_index --tracks 24", _QUERIES=2, _COVERS=10)
    assert "resident" in capsys.readouterr().out.splitlines()[-1]


def test_a_whole_command_is_timed(monkeypatch):
    monkeypatch.setattr(timing, "_compile", lambda tree: None)
    found = timing.typical(1, "--help")
    assert ("ingest" in found.printed, found.seconds > 0) == (True, True)


def test_a_fault_trial_loses_nothing():
    """In a process of its own, since it forks."""
    code = "from benchmarks import faults; faults._STEPS = 4; faults.main()"
    printed = subprocess.check_output([sys.executable, "-c", code, "--trials", "1"], cwd=ROOT, text=True)
    assert printed.endswith("nothing lost\n")
