"""Log-mel spectra, MFCCs and loudness."""

import numpy as np

from descriptors.frames import Frames

_FLOOR = 3e-4  # -70 dB against the recording's own level


def log_mel(mel: Frames) -> Frames:
    """``(time, 80)``: natural logarithm above a floor; silence is 0."""
    return Frames(np.log1p(mel.values / np.float32(_FLOOR)), mel.rate_hz)


def mfcc(log_spectrum: Frames) -> Frames:
    """``(time, 20)``, from the zeroth coefficient, not liftered."""
    from scipy import fft  # a query does without SciPy, and starts sooner

    basis = fft.dct(np.eye(log_spectrum.values.shape[1], dtype=np.float32), norm="ortho")[:, :20]
    return Frames(log_spectrum.values @ basis, log_spectrum.rate_hz)


def loudness_db(mel: Frames) -> Frames:
    """``(time,)``: about 0 where the recording is at its usual level, and -80 in digital silence."""
    return Frames(10 * np.log10(np.einsum("ij,ij->i", mel.values, mel.values) + 1e-8), mel.rate_hz)
