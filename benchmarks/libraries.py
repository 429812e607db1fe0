"""What our stand-ins for libraries' functions save: loading time in a fresh process, and time for a song."""

import subprocess
import sys
import time
from collections.abc import Callable

import librosa
import numpy as np
from scipy.ndimage import median_filter

from descriptors import rhythm
from descriptors.features import Features
from descriptors.frames import RATE_HZ
from segmenters.blocks.similarity import diagonal_median
from segmenters.methods.cnn.inputs import harmonic_and_percussive

_LOADED = "import time, indexer.analysis; started = time.process_time(); {}; print(time.process_time() - started)"


def _seconds(action: Callable[[], object]) -> float:
    action()
    started_s = time.process_time()
    action()
    return time.process_time() - started_s


def main() -> None:
    for statement in (
        "from librosa.beat import beat_track",
        "from librosa.segment import recurrence_to_lag",
        "import sklearn.cluster",
        "import scipy.signal",
    ):
        print(f"{statement}: {float(subprocess.check_output([sys.executable, '-c', _LOADED.format(statement)])):.2f} s")
    features = Features(np.random.default_rng(0).standard_normal(240 * RATE_HZ, np.float32))
    mel, onsets, matrix = (
        features.spectra.mel.values,
        features.onsets,
        np.random.default_rng(0).random((1000, 1000), "f"),
    )
    twins: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
        "tempogram": (
            lambda: rhythm.tempogram(onsets),
            lambda: librosa.feature.tempogram(onset_envelope=onsets.values, win_length=360),
        ),
        "harmonic and percussive": (
            lambda: harmonic_and_percussive(mel),
            lambda: librosa.decompose.hpss(mel.T, kernel_size=21),
        ),
        "diagonal median": (
            lambda: diagonal_median(matrix, 9),
            lambda: librosa.segment.timelag_filter(median_filter)(matrix, size=(1, 9)),
        ),
    }
    for name, (ours, theirs) in twins.items():
        print(f"{name}: ours {_seconds(ours):.3f} s, librosa's {_seconds(theirs):.3f} s")


if __name__ == "__main__":
    main()
