"""What our stand-ins for libraries' functions save: loading time in a fresh process, and time for a song."""

import subprocess
import sys
import time
from collections.abc import Callable

import librosa
import numpy as np

from descriptors import beats
from descriptors.features import Features
from descriptors.frames import RATE_HZ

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
    onsets = features.onsets
    ours_s = _seconds(lambda: beats.tempogram(onsets))
    theirs_s = _seconds(lambda: librosa.feature.tempogram(onset_envelope=onsets.values, win_length=360))
    print(f"tempogram: ours {ours_s:.3f} s, librosa's {theirs_s:.3f} s")


if __name__ == "__main__":
    main()
