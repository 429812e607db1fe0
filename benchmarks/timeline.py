"""Beats, downbeats, key and chords on the Beatles set, beside librosa and Essentia.

Essentia is under the AGPL, so it runs in a Python of its own: ``essentia --essentia VENV/bin/python``.
"""

import argparse
import json
import subprocess
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mir_eval
import numpy as np

from descriptors import chords
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from indexer.evaluation.datasets import means
from indexer.inputs.sources import load
from segmenters.assembly import segment
from segmenters.proposal import Options
from training.corpora import data_folder

TUNING_ALBUMS = ("A_Hard_Day_s_Night", "Abbey_Road", "Revolver")
"""Settings were chosen on these. The other three albums check them."""
Found = dict[str, Any]  # the fields of a timeline that a program gives


def ours(samples: Array) -> Found:
    return asdict(segment(Features(samples), "fused", Options()).timeline)


def by_librosa(samples: Array) -> Found:
    """It has no downbeats. Key and chords are made of its parts in the usual way: profiles, templates and Viterbi."""
    import librosa

    chroma = librosa.feature.chroma_cqt(y=samples, sr=RATE_HZ, hop_length=1024)
    key = int(np.argmax([np.corrcoef(chroma.mean(axis=1), profile)[0, 1] for profile in chords.PROFILES]))
    chances = np.exp(chords.TRIADS @ chroma)
    path = librosa.sequence.viterbi_discriminative(
        chances / chances.sum(axis=0), librosa.sequence.transition_loop(24, 0.9)
    )
    return {
        "beats_s": librosa.beat.beat_track(y=samples, sr=RATE_HZ, hop_length=256, units="time")[1],
        "key": chords.key_name(key),
        "chords": _framed([chords.triad_name(triad, key) for triad in path.tolist()], 1024 / RATE_HZ),
    }


def _framed(labels: list[str], hop_s: float) -> list[dict[str, Any]]:
    return [{"start_s": at * hop_s, "end_s": (at + 1) * hop_s, "label": label} for at, label in enumerate(labels)]


def by_essentia(python: str, audio: Path) -> Found:
    peer = Path(__file__).with_name("essentia_timeline.py")
    found = json.loads(subprocess.run([python, peer, audio], check=True, capture_output=True).stdout)
    return dict(found, chords=_framed(found["chords"], found["hop_s"]))


def _main_key(path: Path) -> str:
    """The key that lasts longest. A mode counts as major or minor, by its third."""
    lengths_s: dict[str, float] = defaultdict(float)
    for (start_s, end_s), label in zip(*mir_eval.io.load_labeled_intervals(str(path)), strict=True):
        tonic, _, mode = label.partition(":")
        lengths_s[f"{tonic} {'minor' if mode in ('minor', 'aeolian', 'dorian') else 'major'}"] += end_s - start_s
    return max(lengths_s, key=lengths_s.__getitem__)


def _chord_score(path: Path, found: list[dict[str, Any]]) -> float:
    wanted_s, wanted = mir_eval.io.load_labeled_intervals(str(path))
    spans_s, labels = (
        np.array([(chord["start_s"], chord["end_s"]) for chord in found]),
        [chord["label"] for chord in found],
    )
    spans_s, labels = mir_eval.util.adjust_intervals(spans_s, labels, wanted_s.min(), wanted_s.max(), "N", "N")
    spans_s, wanted, labels = mir_eval.util.merge_labeled_intervals(wanted_s, wanted, spans_s, labels)
    return float(mir_eval.chord.weighted_accuracy(mir_eval.chord.majmin(wanted, labels), np.diff(spans_s)[:, 0]))


def score(audio: Path, found: Found) -> dict[str, float]:
    """Beats count within 70 ms, after the first 5 s. A field that is None scores 0."""
    beats, keys, written = (
        next((audio.parents[1] / name).glob(f"{audio.stem}.*"), None) for name in ("beats", "keys", "chords")
    )
    scores = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # mir_eval's remarks on empty lists
        if beats:
            times_s, places = np.loadtxt(beats).T
            for name, wanted_s in (("beat", times_s), ("downbeat", times_s[places == 1])):
                if f"{name}s_s" in found and len(wanted_s):
                    found_s = np.array(() if found[f"{name}s_s"] is None else found[f"{name}s_s"])
                    scores[f"{name}_f"] = mir_eval.beat.f_measure(*map(mir_eval.beat.trim_beats, (wanted_s, found_s)))
        if keys:
            scores["key"] = mir_eval.key.weighted_score(_main_key(keys), found["key"]) if found["key"] else 0
        if written:
            scores["chords"] = _chord_score(written, found["chords"]) if found["chords"] else 0
    return scores


def songs() -> Iterator[tuple[Path, str]]:
    """Each recording and its album."""
    for line in (data_folder() / "beatles" / "tracks.csv").read_text("utf-8").splitlines()[1:]:
        path, album, *_ = line.split(",")
        yield data_folder() / "beatles" / path, album


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["ours", "librosa"], help="any of ours, librosa and essentia")
    parser.add_argument("--essentia", metavar="PYTHON")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth song")
    options = parser.parse_args()
    programs: dict[str, Callable[[Path], Found]] = {
        "ours": lambda audio: ours(load(audio).samples),
        "librosa": lambda audio: by_librosa(load(audio).samples),
        "essentia": lambda audio: by_essentia(options.essentia, audio),
    }
    for name in options.names:
        results = defaultdict(list)
        for audio, album in list(songs())[:: options.every]:
            scores = score(audio, programs[name](audio))
            for group in ("all", "tuning albums" if album in TUNING_ALBUMS else "other albums"):
                results[group].append(scores)
        for group, scores_of_songs in results.items():
            print(name, group, means(scores_of_songs), flush=True)


if __name__ == "__main__":
    main()
