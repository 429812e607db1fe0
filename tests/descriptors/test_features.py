import subprocess
import sys

import librosa
import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from descriptors import chords, pitch, spectra, windows
from descriptors.chroma import contrast, fold
from descriptors.features import Features
from descriptors.frames import Frames, moving_mean, span_means
from descriptors.networks import WEIGHTS, shipped
from indexer.analysis import sequence_of
from segmenters import WEIGHTS as STRUCTURE_WEIGHTS
from tests import music


@pytest.fixture(scope="module")
def features():
    return Features(music.song(0, plucked=True))


def cosine(first, second):
    return np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)


def test_span_means_equal_the_means_of_finely_repeated_frames():
    values = np.random.default_rng(0).random((20, 3))
    fine = np.repeat(values, 4, axis=0)
    wanted = [fine[1:10].mean(axis=0), fine[10:11].mean(axis=0), fine[11:].mean(axis=0)]
    assert np.allclose(span_means(values, np.array([0.25, 2.5, 2.75, 99])), wanted)


def test_resampled_frames_keep_their_times():
    slower = Frames(np.arange(400) / 40, 40).at_rate(3.3)
    assert np.allclose(slower.values[1:-1], slower.times_s[1:-1], atol=0.003)


@pytest.mark.parametrize("count", [9, 10, 11, 12, 13, 100])
@pytest.mark.parametrize("step", [2, 4])
def test_decimation_equals_span_means(count, step):
    values = np.random.default_rng(0).random((count, 3, 2), np.float32)
    edges = (np.arange((count - 1) // step + 2) - 0.5) * step + 0.5
    assert np.allclose(Frames(values, 40).at_rate(40 / step).values, span_means(values, edges), atol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 7, 24, 61])
@pytest.mark.parametrize(("axis", "ends", "mode"), [(0, "symmetric", "reflect"), (1, "edge", "nearest")])
def test_moving_mean_equals_scipy(size, axis, ends, mode):
    values = np.random.default_rng(0).random((40, 30), np.float32)
    theirs = uniform_filter1d(values, size, axis=axis, mode=mode)
    assert np.allclose(moving_mean(values, size, axis=axis, ends=ends), theirs, atol=1e-6)


def test_blockwise_transform_equals_librosa():
    samples = music.noise(9)
    ours = np.concatenate(list(spectra.magnitudes(samples, 1024, 400)))
    assert np.allclose(ours, np.abs(librosa.stft(samples, n_fft=1024, hop_length=400)).T * 4 / 1024, atol=1e-6)


def test_mfcc_onsets_and_tempogram_equal_librosa(features):
    bands = features.log_mel.values.T
    assert np.allclose(features.mfcc.values.T, librosa.feature.mfcc(S=bands, n_mfcc=20), atol=1e-3)
    onsets = librosa.onset.onset_strength(S=bands, max_size=5, center=False)
    assert np.allclose(features.onsets.values, onsets, atol=1e-5)
    tempogram = librosa.feature.tempogram(onset_envelope=onsets, win_length=360)[:, ::10].T
    assert np.allclose(features.tempogram.values, tempogram, atol=1e-3)


@pytest.mark.parametrize("detuning", [-0.4, 0.0, 0.3])
def test_tuning_is_found_and_removed(detuning):
    found = Features(music.tone(6, 440 * 2 ** (detuning / 12)) + music.noise(6) / 100)
    assert found.spectra.tuning_semitones == pytest.approx(detuning, abs=0.04)
    assert found.chroma.values.sum(axis=0).argmax() == 9


def test_pitch_model_hears_the_tune_the_chords_and_the_bass():
    found, (melody, written) = Features(music.song(1)), music.tune(1).strains["A"]
    names, beats = zip(*(note.split(":") for note in melody.split()), strict=True)
    middles_s = (np.cumsum(np.float64(beats)) - np.float64(beats) / 2) / 2
    heard_hz = np.abs(found.melody_hz.values[np.round(middles_s * 20).astype(int)])
    assert np.mean(np.abs(librosa.hz_to_midi(heard_hz) - librosa.note_to_midi(names)) < 0.5) > 0.9
    bars = span_means(found.pitch.stacked.values, np.arange(9) * 20)
    roots = np.array([librosa.note_to_midi(chord[:-2].upper()) % 12 for chord in written.split()])
    assert bars[:, 1].argmax(axis=1).tolist() == roots.tolist()
    assert np.mean(chords.chords(bars[:, 0]) % 12 == roots) >= 0.75


def test_activations_follow_transposition_and_ignore_gain(features):
    plain = features.pitch.stacked.values
    assert (
        cosine(Features(music.song(0, semitones=4, plucked=True)).pitch.stacked.values, np.roll(plain, 4, axis=2))
        > 0.95
    )
    assert np.allclose(Features(music.song(0, plucked=True) / 500).pitch.stacked.values, plain, atol=1e-2)


@pytest.mark.parametrize("frames", [1, 37, 1001])
def test_pitch_has_a_frame_for_each_of_the_spectra(frames):
    found = pitch.pitch(
        Frames(np.zeros((2 * frames - 1, 264), np.float32), 20), Frames(np.zeros((frames, 264), np.float32), 10)
    )
    assert (found.stacked.values.shape, len(found.salience)) == ((frames, 3, 12), 2 * frames)


def test_chunked_inference_equals_one_pass():
    features = Features(np.concatenate([music.song(0), music.song(1)]))
    short = contrast(features.spectra.short).values
    harmony, _, salience = shipped(pitch.MODEL)(short=short[:2400], long=features.peaks.values[:1200])
    assert np.allclose(fold(harmony, spectra.LOWEST_MIDI)[:1100], features.pitch.harmony.values[:1100], atol=1e-4)
    assert np.allclose(salience[:2200], features.pitch.salience.values[:2200], atol=1e-4)


def test_window_vectors_ignore_key_and_prefer_the_cover(features):
    sequence = sequence_of(features)
    assert np.allclose(windows.evenly(np.roll(sequence, 5, axis=2)), windows.evenly(sequence), atol=1e-4)
    own, other = (windows.unpack(windows.track_windows(sequence_of(Features(music.song(seed))))) for seed in (0, 1))
    probes = windows.probes(sequence_of(Features(music.cover(0))))
    assert (probes @ own.T).max(axis=1).mean() > (probes @ other.T).max(axis=1).mean() + 0.2


def test_shipped_weights_stay_under_20_mb():
    assert sum(path.stat().st_size for folder in (WEIGHTS, STRUCTURE_WEIGHTS) for path in folder.iterdir()) < 20e6


def test_running_a_model_leaves_no_telemetry_id(tmp_path):
    code = "from descriptors import networks, pitch; networks.shipped(pitch.MODEL)"
    subprocess.run([sys.executable, "-c", code], env={"HOME": str(tmp_path)}, cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == []
