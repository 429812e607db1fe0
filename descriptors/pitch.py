"""Harmony, bass and melody activations from the pitch model (``training/pitch_network.py``)."""

from dataclasses import dataclass

import numpy as np

from descriptors.chroma import fold
from descriptors.frames import Array, Frames
from descriptors.networks import WEIGHTS, in_chunks, shipped
from descriptors.spectra import BINS_PER_SEMITONE, LOWEST_MIDI, midi_to_hz

MODEL = WEIGHTS / "pitch.onnx"
MELODY_SEMITONES = 60


@dataclass(frozen=True, eq=False)
class Pitch:
    """Activations in [0, 1] at 10 Hz, ``(time, 12)`` from C, and the melody's finer salience."""

    harmony: Frames
    bass: Frames
    melody: Frames  # a row sums to the chance that a lead is sounding
    salience: Frames  # (time, 180) at 20 Hz, three bins a semitone from MIDI 28; rows sum likewise

    @property
    def stacked(self) -> Frames:
        """``(time, 3, 12)``: harmony, bass, melody."""
        return Frames(np.stack([self.harmony.values, self.bass.values, self.melody.values], axis=1), self.bass.rate_hz)


def pitch(short: Frames, long: Frames, threads: int = 1) -> Pitch:
    """Run the model on the two :func:`descriptors.chroma.contrast` spectra."""
    network = shipped(MODEL)

    def run(span: slice) -> list[Array]:
        count = span.stop - span.start
        frames = np.arange(2 * span.start, 2 * (span.stop + count % 2))  # the network takes whole pairs of slow ones
        outputs = network(
            short=short.values.take(frames, 0, mode="clip"), long=long.values.take(frames[::2] // 2, 0, mode="clip")
        )
        return [output[: count * scale] for output, scale in zip(outputs, (1, 1, 2), strict=True)]

    harmony, bass, salience = in_chunks(run, len(long), size=500, context=40, threads=threads)
    semitones = salience[:, 0::3] + salience[:, 1::3] + salience[:, 2::3]
    return Pitch(
        harmony=Frames(fold(harmony, LOWEST_MIDI), long.rate_hz),
        bass=Frames(fold(bass, LOWEST_MIDI), long.rate_hz),
        melody=Frames(fold(semitones, LOWEST_MIDI), short.rate_hz).at_rate(long.rate_hz),
        salience=Frames(salience, short.rate_hz),
    )


def melody_hz(salience: Frames, tuning_semitones: float) -> Frames:
    """The melody's frequency in each frame; negative where the lead is probably resting (as in mir_eval)."""
    values = np.pad(salience.values, ((0, 0), (2, 2)))
    around = (values[:, 1:-3] + values[:, 2:-2] + values[:, 3:-1]).argmax(axis=1)[:, None] + np.arange(5)
    weights = np.take_along_axis(values, around, axis=1) + 1e-12
    bins = (weights * (around - 2)).sum(axis=1) / weights.sum(axis=1)
    hz = midi_to_hz(LOWEST_MIDI + tuning_semitones + (bins - 1) / BINS_PER_SEMITONE)
    return Frames(np.where(salience.values.sum(axis=1) > 0.5, hz, -hz), salience.rate_hz)
