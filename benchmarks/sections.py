"""``fused`` beyond the Beatles: songs on one chord loop, and whether a song's copies get its map.

``loops`` scores the held-out songs of ``python -m training.songs loops``, and counts one-letter tracks in the folders
given. ``stability`` scores copies of Beatles songs against the sections of the songs themselves.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from coverdex import Structure, segment
from descriptors.frames import RATE_HZ, Array
from indexer.evaluation.datasets import means
from indexer.evaluation.structure import score
from indexer.inputs.annotations import read_annotations
from indexer.inputs.walk import walk
from segmenters.structure import SILENCE
from training.corpora import cache_folder, data_folder, is_held_out, tracks
from training.mp3 import through_mp3
from training.recordings import alterations

_PADDING_S = 2.33
_COPIES: dict[str, tuple[Callable[[Array], Array], float, float]] = {  # how it is made, its speed and its delay
    "re-encoded": (lambda samples: through_mp3(samples, 32_000), 1, 0),
    "quieter": (lambda samples: np.round(samples * 2**11) / 2**15, 1, 0),
    "3 % faster": (lambda samples: alterations.resampled(samples, 1.03), 1.03, 0),
    "padded": (lambda samples: np.pad(samples, int(_PADDING_S * RATE_HZ)), 1, _PADDING_S),
}


def has_one_letter(structure: Structure) -> bool:
    """Whether one covers more than three quarters of the track."""
    covered_s = Counter[str]()
    for one in structure.sections:
        covered_s[one.label] += round(10 * (one.end_s - one.start_s)) * (one.label != SILENCE)
    return max(covered_s.values()) > 7.5 * structure.duration_s


def loops(folders: Sequence[str]) -> None:
    held_out, scores = {Path(row["path"]).stem for row in tracks("lakh") if is_held_out(row["work"])}, []
    for audio in sorted(cache_folder("loops").glob("*.flac")):
        if audio.stem in held_out:
            found, reference = segment(audio), read_annotations(audio.with_suffix(".lab"))[0]
            scores.append(score(reference, found, hierarchy=False) | {"one_letter": has_one_letter(found)})
    if not scores:
        raise SystemExit("there are no loop songs in the cache; render them with `python -m training.songs loops`")
    print(f"{len(scores)} held-out loop songs:", means(scores))
    for folder in folders:
        flags = [has_one_letter(segment(file.path)) for file in walk(folder)]
        print(f"{folder}: {sum(flags)} of {len(flags)} tracks have one letter")


def stability(every: int) -> None:
    scores = defaultdict(list)
    for path in sorted((data_folder() / "beatles" / "audio").glob("*.mp3"))[::every]:
        samples = alterations.samples_of(str(path))
        own = segment(samples, RATE_HZ)
        for name, (make, speed, delay_s) in _COPIES.items():
            found = segment(make(samples), RATE_HZ)
            spans_s = ((found.intervals - delay_s) * speed).clip(0, own.duration_s).tolist()
            moved = (
                replace(one, start_s=start_s, end_s=end_s)
                for one, (start_s, end_s) in zip(found.sections, spans_s, strict=True)
            )
            kept = tuple(one for one in moved if one.end_s - one.start_s > 0.1)
            scores[name].append(score([list(own.sections)], replace(own, sections=kept), hierarchy=False))
    for name, some in scores.items():
        print(f"{name}, {len(some)} songs:", means(some))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["loops", "stability"])
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth Beatles song")
    options = parser.parse_args()
    loops(options.folders) if options.what == "loops" else stability(options.every)
