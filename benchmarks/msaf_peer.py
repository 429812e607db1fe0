"""Run MSAF 0.1.80 with its defaults: ``python msaf_peer.py AUDIO_DIR OUT_DIR``, in MSAF's own environment."""

import json
import os
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import bottleneck
import librosa.decompose
import msaf
import numpy as np

METHODS = {"sf": "fmc2d", "foote": "fmc2d", "scluster": "scluster"}  # boundaries: labels


def fast_median(values: np.ndarray, size: list[int], mode: str) -> np.ndarray:
    """The same result as the median filter in MSAF's beat tracking, which otherwise takes 20 s a song."""
    axis = int(np.argmax(size))
    padded = np.pad(values, [(one // 2, one // 2) for one in size], mode="symmetric")
    return np.delete(bottleneck.move_median(padded, size[axis], axis=axis), slice(size[axis] - 1), axis)


def main(audio: Path, out: Path) -> None:
    warnings.simplefilter("ignore")
    vars(librosa.decompose)["median_filter"] = fast_median
    out.mkdir(parents=True, exist_ok=True)
    for song in sorted(audio.glob("*.mp3")):
        if (out / f"{song.stem}.json").exists():
            continue
        with tempfile.TemporaryDirectory() as scratch:  # MSAF writes beside the audio and into the working folder
            os.chdir(scratch)
            Path("audio").mkdir()
            copy, results = shutil.copy(song, Path(scratch) / "audio"), {}
            msaf.process(copy, boundaries_id="foote")  # caches the features, which are not timed
            for boundaries, labels in METHODS.items():
                started_s = time.process_time()
                times_s, names = msaf.process(copy, boundaries_id=boundaries, labels_id=labels)
                sections = [
                    (float(a), float(b), str(name))
                    for a, b, name in zip(times_s, times_s[1:], names, strict=False)
                    if b > a
                ]
                results[f"msaf {boundaries}"] = {"sections": sections, "seconds": time.process_time() - started_s}
        (out / f"{song.stem}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(*(Path(argument).absolute() for argument in sys.argv[1:3]))
