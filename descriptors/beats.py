"""Onsets, their tempogram, and beats and bars.

Onsets are SuperFlux's (Böck and Widmer 2013). librosa has them and the tempogram, and is their twin in the tests, but
loading it costs a worker as much as analysing several songs.

Beats come from a small network (``training/beats.py``), which also tells talk from music. Its beat activation is
decoded by dynamic programming (Ellis 2007), around a tempo that may change along the track.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import Array, Frames, moving_mean
from descriptors.networks import WEIGHTS, in_chunks, shipped
from descriptors.viterbi import best_path

_TEMPOGRAM_S = 9.0

MODEL = WEIGHTS / "beats.onnx"
BEAT, DOWNBEAT, TALK = range(3)
_PERIODS = np.geomspace(10, 60, 64)  # in frames: 240 to 40 BPM
_TEMPO_HOP_FRAMES = 40
# Chosen on three albums of the Beatles set.
_USUAL_PERIOD, _TEMPO_PRIOR, _HALF_PERIOD_COST, _TEMPO_CHANGE_COST, _TIGHTNESS, _SLIP_COST = 20, 0.3, 0.5, 5.0, 30, 8.0
# A pulse is felt where the beats' mean activation is above this, for long enough to pay for starting and stopping.
_FAINT_PULSE, _PULSE_CHANGE_COST, _FEWEST_BEATS = 0.4, 2.0, 8
_SHARP_ONSET, _EVEN_S = 4.0, 0.03
_METRES, _PHASES = np.array([(metre, phase) for metre in (4, 3) for phase in range(metre)]).T


def onsets(log_spectrum: Frames) -> Frames:
    """``(time,)``: the rise of each band over the maximum of five neighbouring bands a frame earlier."""
    bands = log_spectrum.values.T.copy()
    earlier = bands[:, :-1].copy()
    for step in (1, 2):
        np.maximum(earlier[step:], bands[:-step, :-1], out=earlier[step:])
        np.maximum(earlier[:-step], bands[step:, :-1], out=earlier[:-step])
    np.minimum(earlier, bands[:, 1:], out=earlier)
    return Frames(np.pad(np.subtract(bands[:, 1:], earlier, out=earlier).mean(axis=0), (1, 0)), log_spectrum.rate_hz)


def tempogram(strength: Frames, *, hop_frames: int = 10) -> Frames:
    """``(time, lag)``: autocorrelation over 9 s windows, 1 at lag 0. Lags count frames of ``strength``."""
    from scipy import fft  # a query does without SciPy, and starts sooner

    size = round(_TEMPOGRAM_S * strength.rate_hz)
    padded = np.pad(strength.values, size // 2, mode="linear_ramp")
    windows = sliding_window_view(padded, size)[: len(strength) : hop_frames] * np.hanning(size + 1)[:-1].astype("f")
    correlation = fft.irfft(np.abs(fft.rfft(windows, 2 * size)) ** 2)[:, :size]
    return Frames(correlation / np.maximum(correlation[:, :1], 1e-12), strength.rate_hz / hop_frames)


@dataclass(frozen=True, eq=False)
class Beats:
    """A grid over the whole recording. Where no pulse is felt, it only divides the time."""

    times_s: Array
    is_felt: Array
    is_downbeat: Array  # only where it is felt

    def __getitem__(self, which: Array) -> "Beats":
        return Beats(self.times_s[which], self.is_felt[which], self.is_downbeat[which])

    @property
    def downbeats_s(self) -> Array:
        return self.times_s[self.is_downbeat]


def pulse(log_mel: Frames, pitch: Frames) -> Frames:
    """``(time, 3)`` at 40 Hz: the log-odds of a beat, of a downbeat and of talk. ``pitch`` is stacked."""

    def run(span: slice) -> list[Array]:
        mel = log_mel.values.take(np.arange(4 * span.start, 4 * span.stop), 0, mode="clip")
        return shipped(MODEL)(mel=mel, pitch=pitch.values[span].astype(np.float32))

    return Frames(in_chunks(run, len(pitch), size=3000, context=90)[0][: len(log_mel)], log_mel.rate_hz)


def _chances(odds: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(odds / 2)


def _periods(activation: Frames) -> Array:
    """For each second, the beat's length in frames: a lag at which the activation repeats, and not at half of it."""
    varying = Frames(activation.values - activation.values.mean(), activation.rate_hz)
    correlations = tempogram(varying, hop_frames=_TEMPO_HOP_FRAMES).values

    def at(lags: Array) -> Array:
        return correlations[:, lags.astype(int)] * (1 - lags % 1) + correlations[:, lags.astype(int) + 1] * (lags % 1)

    scores = at(_PERIODS) - _HALF_PERIOD_COST * np.maximum(at(_PERIODS / 2), 0)
    scores -= _TEMPO_PRIOR * np.log2(_PERIODS / _USUAL_PERIOD) ** 2
    scores[:, 1:-1] = np.maximum(scores[:, 1:-1], 0.97 * np.maximum(scores[:, 2:], scores[:, :-2]))  # a band drifts
    periods = _PERIODS[best_path(scores, change_cost=_TEMPO_CHANGE_COST)]
    usual = np.sort(periods)[len(periods) // 2]
    is_double_or_half = np.abs(np.abs(np.log2(periods / usual)) - 1) < 0.1  # another feel, and no other tempo
    return np.where(is_double_or_half, usual, periods)


@cache
def _steps(period: float) -> tuple[Array, Array]:
    """For a block of frames too short to hold two beats: where each one's previous beat may lie, and at what cost."""
    gaps = np.arange(round(0.6 * period), round(1.6 * period))
    return np.arange(gaps[0])[:, None] - gaps, _TIGHTNESS * np.log(gaps / period) ** 2


def best_frames(activation: Array, periods: Array) -> Array:
    """The frames that collect most activation, at distances near ``periods``, which has one for each second."""
    margin, count = 2 * round(_PERIODS[-1]), len(activation)
    totals, at = np.pad(activation.astype(float), margin), 0
    while at < count:
        earlier, costs = _steps(periods[at // _TEMPO_HOP_FRAMES])
        totals[margin + at :][: len(earlier)] += (totals[earlier + (margin + at)] - costs).max(axis=1)
        at += len(earlier)
    last, path = max(count - round(periods[-1]), 0), []
    at = last + int(totals[margin + last : margin + count].argmax())
    while at >= 0:
        path.append(at)
        earlier, costs = _steps(periods[at // _TEMPO_HOP_FRAMES])
        at += earlier[0, (totals[earlier[0] + (margin + at)] - costs).argmax()]
    return np.array(path[::-1])


def _around(values: Array, frames: Array) -> Array:
    return values.take(frames + np.arange(-1, 2)[:, None], 0, mode="clip")


def _are_clicks(onsets: Frames, times_s: Array) -> Array:
    """Sharp onsets at exactly even distances. The network has heard no metronome, and is unsure of one."""
    frames = np.round(times_s * onsets.rate_hz).astype(int)
    usual = moving_mean(onsets.values, round(2 * onsets.rate_hz)).take(frames, mode="clip")
    unevenness_s = np.abs(np.diff(times_s, 2, prepend=np.nan, append=np.nan))
    return (_around(onsets.values, frames).max(axis=0) > _SHARP_ONSET * (usual + 0.02)) & (unevenness_s < _EVEN_S)


def counted(odds: Frames, times_s: Array, are_sure: Array | bool) -> Beats:
    """Bars of four or three on these beats; a bar of another length has a cost. A sure beat counts as felt."""
    strongest = _around(odds.values, np.round(times_s * odds.rate_hz).astype(int)).max(axis=0)
    felt = np.outer(np.maximum(_chances(strongest[:, BEAT]), 0.6 * are_sure) - _FAINT_PULSE, [0, 1])
    is_felt = best_path(felt, change_cost=_PULSE_CHANGE_COST) == 1
    is_felt &= is_felt.sum() >= _FEWEST_BEATS
    beats, evidence = np.arange(len(times_s)), strongest[:, DOWNBEAT].clip(-4, 4) * is_felt
    is_first = beats[:, None] % _METRES == _PHASES
    path = best_path(is_first * (evidence - moving_mean(evidence, 9))[:, None], change_cost=_SLIP_COST)
    return Beats(times_s, is_felt, is_first[beats, path] & is_felt)


def track(odds: Frames, onsets: Frames) -> Beats:
    """From :func:`pulse`. Times are whole milliseconds, between frames where the activation peaks there."""
    activation = _chances(odds.values[:, BEAT])
    frames = best_frames(activation, _periods(Frames(activation, odds.rate_hz)))
    before, middle, after = _around(activation.astype(float), frames)
    offsets = np.clip((before - after) / (2 * np.minimum(before - 2 * middle + after, -0.01)), -0.5, 0.5)
    times_s = (np.maximum(frames + offsets, 0) / odds.rate_hz).round(3)
    return counted(odds, times_s, _are_clicks(onsets, times_s))
