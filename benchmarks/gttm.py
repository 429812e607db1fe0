"""``timespan`` and ``metrical`` against the experts' groups in the GTTM database, beside a balanced binary tree.

Each melody is played on a soundfont piano, and its beats are given, as in the paper. A group counts
as found if a node of the tree holds exactly its notes. ``--plot FILE`` draws K.550 and K.331.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import mir_eval
import numpy as np
from matplotlib.figure import Figure

from descriptors.features import Features
from descriptors.frames import Array, Frames
from descriptors.scores import Part
from segmenters.methods import timespan
from training.corpora import corpus
from training.sampler import SOUNDFONTS, play

_QUARTER_S = 0.6
_STEPS = dict(zip("CDEFGAB", (0, 2, 4, 5, 7, 9, 11), strict=True))
_SHOWN = {"80": "K.550", "100": "K.331"}
Spans = list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Melody:
    notes: Array  # (count, 4), as in descriptors.scores.Part
    groups: Spans  # from each group's first onset to its last note's end
    beats_s: Array


def read_melody(folder: Path) -> Melody:
    score, grouping = (ElementTree.parse(next(folder.glob(f"{kind}*.xml"))) for kind in ("MSC", "GPR"))
    notes, by_id, now_s, bar_s = list[list[float]](), {}, 0.0, []
    division_s = _QUARTER_S / int(score.findtext(".//divisions", "1"))
    for measure in score.iter("measure"):
        bar_s.append(now_s)
        for position, note in enumerate(measure.iter("note"), 1):
            length_s = int(note.findtext("duration", "0")) * division_s
            if note.find("pitch") is not None and note.find("chord") is None and length_s:
                midi = _STEPS[note.findtext("pitch/step", "C")] + int(note.findtext("pitch/alter", "0"))
                if note.find("tie[@type='stop']") is None or not notes:
                    notes.append([now_s, now_s, midi + 12 * int(note.findtext("pitch/octave", "4")) + 12, 90])
                notes[-1][1] = now_s + length_s
                by_id[f"P1-{measure.get('number')}-{position}"] = notes[-1]
            now_s += length_s * (note.find("chord") is None)
    members = (
        [by_id[one.get("id", "")] for one in group.iter("note") if one.get("id") in by_id]
        for group in grouping.iter("group")
    )
    beats, unit = int(score.findtext(".//beats", "4")), int(score.findtext(".//beat-type", "4"))
    beat_s = _QUARTER_S * (1.5 if unit == 8 and beats % 3 == 0 else min(4 / unit, 1))
    grid_s = np.arange(bar_s[1] % beat_s, now_s, beat_s).round(3)
    inner_s = grid_s[(grid_s > notes[0][0] + 0.01) & (grid_s < notes[-1][1] - 0.01)]
    groups = [(group[0][0], group[-1][1]) for group in members if group]
    return Melody(np.array(notes), groups, np.concatenate([[notes[0][0]], inner_s, [notes[-1][1]]]))


@cache
def _log_mel(melody: Melody) -> Frames:
    audio = play([Part("", 0, False, 100, melody.notes)], melody.beats_s[-1] + 0.5, SOUNDFONTS[0], np.zeros(1))
    return Features(audio).log_mel


def by_texture(melody: Melody) -> Spans:
    return [(merge.start_s, merge.end_s) for merge in timespan.dendrogram(_log_mel(melody), melody.beats_s)]


def by_metre(melody: Melody) -> Spans:
    return [(merge.start_s, merge.end_s) for merge in timespan.metrical_dendrogram(_log_mel(melody), melody.beats_s)]


def balanced(edges_s: Array) -> Iterator[tuple[float, float]]:
    if len(edges_s) > 2:
        yield edges_s[0], edges_s[-1]
        yield from balanced(edges_s[: len(edges_s) // 2 + 1])
        yield from balanced(edges_s[len(edges_s) // 2 :])


def agreement(melody: Melody, spans: Spans) -> tuple[float, float, float]:
    """Precision, recall and F over groups of two notes or more, without the whole melody."""

    def note_sets(chosen: Spans) -> set[tuple[int, int]]:
        ranges = np.searchsorted(melody.notes[:, 0], np.array(chosen) - 0.01)
        return {(first, end) for first, end in ranges.tolist() if 1 < end - first < len(melody.notes)}

    wanted, found = note_sets(melody.groups), note_sets(spans)
    precision, recall = (len(wanted & found) / max(len(side), 1) for side in (found, wanted))
    return precision, recall, mir_eval.util.f_measure(precision, recall)


def draw(melodies: dict[str, Melody], path: Path) -> None:
    figure = Figure((10, 6), layout="constrained")
    for axes, (name, title) in zip(figure.subplots(len(_SHOWN)), _SHOWN.items(), strict=True):
        melody = melodies[name]
        pitch = melody.notes[:, 2]
        axes.hlines(
            3 * (pitch - pitch.min()) / np.ptp(pitch) - 1.5, melody.notes[:, 0], melody.notes[:, 1] - 0.04, "k", lw=2.5
        )
        for spans, sign, colour in ((by_texture(melody), 1, "tab:blue"), (melody.groups, -1, "tab:orange")):
            heights: dict[tuple[float, float], int] = {}
            for start_s, end_s in sorted(set(spans), key=lambda span: span[1] - span[0]):
                inside = [height for (a, b), height in heights.items() if a >= start_s and b <= end_s]
                heights[start_s, end_s] = max(inside, default=0) + 1
                axes.hlines(sign * (1.8 + 0.6 * heights[start_s, end_s]), start_s + 0.05, end_s - 0.05, colour, lw=3)
        axes.set(title=title, yticks=[4, 0, -4], yticklabels=["timespan", "melody", "experts"], xlabel="seconds")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    plot, melodies = parser.parse_args().plot, {}
    for folder in sorted(corpus("gttm").iterdir()):
        try:
            melodies[folder.name] = read_melody(folder)
        except (StopIteration, ElementTree.ParseError, IndexError, NotADirectoryError) as error:
            print(f"left out {folder.name}: {error!r}")
    trees = {"timespan": by_texture, "metrical": by_metre, "balanced": lambda melody: list(balanced(melody.beats_s))}
    usable = {name: melody for name, melody in melodies.items() if len(melody.groups) > 1}
    for method, tree in trees.items():
        scores = {name: agreement(melody, tree(melody)) for name, melody in usable.items()}
        shown = {title: round(scores[name][2], 3) for name, title in _SHOWN.items()}
        print(
            method,
            len(scores),
            "analyses: precision, recall, F",
            np.mean(list(scores.values()), axis=0).round(3),
            shown,
        )
    if plot:
        draw(melodies, plot)


if __name__ == "__main__":
    main()
