"""Syllables for the synthetic singer: made-up ones, spoken by Piper voices and split into what a vocoder needs."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from descriptors.frames import RATE_HZ, Array
from training.corpora import cache_folder

CONTROL_HZ = 200
HOP = RATE_HZ // CONTROL_HZ
FRAME = 512
VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)
_SYLLABLES = 120
_ONSETS = ("", *"bdfhjklmnpstvwzðʃɡɹθ", "st", "tʃ", "dʒ", "kɹ", "fl")  # noqa: RUF001
_VOWELS = ("ɑː", "iː", "uː", "ɔː", "ɜː", "æ", "ɛ", "ɪ", "ʌ", "aɪ", "eɪ", "oʊ", "aʊ")  # noqa: RUF001
_CODAS = ("", "", "", "", "", "", *"dklmnnstvzŋ")


@dataclass(frozen=True, eq=False)
class Voice:
    """Frames at 200 Hz. The first is silence."""

    envelopes: Array  # (frames, 257) magnitudes of the spectral envelope
    levels: Array  # of the voiced part, 1 at each vowel's loudest
    consonants: Array  # (frames, 80): the samples of the unvoiced part, on the same scale
    syllables: Array  # (count, 4): the frames at which each begins, its vowel begins and ends, and it ends


def made_up_syllable(rng: np.random.Generator, *, is_stressed: bool = True) -> str:
    return f"{rng.choice(_ONSETS)}{'ˈ' * is_stressed}{rng.choice(_VOWELS)}{rng.choice(_CODAS)}"  # noqa: RUF001


def spoken(voice: str, sentences: list[str], *, slowness: float = 1.2) -> list[Array]:
    """The audio of each sentence of phonemes."""
    import onnxruntime
    from huggingface_hub import hf_hub_download

    model, settings = (hf_hub_download("rhasspy/piper-voices", voice + end) for end in (".onnx", ".onnx.json"))
    config = json.loads(Path(settings).read_text("utf-8"))
    session, clips = onnxruntime.InferenceSession(model), []
    for sentence in sentences:
        ids = [number for sign in f"^{sentence}.$" for number in (*config["phoneme_id_map"][sign], 0)][:-1]
        scales = np.array([0, slowness, 0], np.float32)  # no noise, so that a run repeats
        feed = {"input": np.array([ids]), "input_lengths": np.array([len(ids)]), "scales": scales}
        clips.append(soxr.resample(session.run(None, feed)[0].ravel(), config["audio"]["sample_rate"], RATE_HZ))
    return clips


def _spoken(voice: str) -> list[Array]:
    rng = np.random.default_rng(VOICES.index(voice))
    return spoken(voice, [made_up_syllable(rng) for _ in range(_SYLLABLES)])


def _analysed(clip: Array) -> tuple[Array, Array, Array, list[int]]:
    frames = sliding_window_view(np.pad(clip, FRAME // 2), FRAME)[::HOP][: len(clip) // HOP]
    power = np.abs(np.fft.rfft(frames * np.hanning(FRAME))) ** 2
    low, high = power[:, 2:32].sum(axis=1), power[:, 96:].sum(axis=1)  # to 1 kHz, and from 3 kHz
    voicing = gaussian_filter1d(1.0 * ((low > 1.5 * high) & (low > 0.01 * low.max())), 1)
    rms = frames[:, FRAME // 4 : -FRAME // 4].std(axis=1)
    loudest = (rms * voicing).max() + 1e-9
    sounding, vowel = np.flatnonzero(rms > 0.04 * loudest), np.flatnonzero(rms * voicing >= 0.59 * loudest - 1e-9)
    return (
        np.sqrt(gaussian_filter1d(power, 3.5, axis=1)),
        voicing * np.sqrt(rms / loudest),
        clip[: len(frames) * HOP].reshape(-1, HOP) * (1 - voicing[:, None]) / loudest,
        [sounding[0], vowel[0], vowel[-1], sounding[-1]],
    )


@cache
def voice(index: int) -> Voice:
    path = cache_folder("syllables") / f"{index}.npz"
    if not path.exists():
        silence = np.ones((1, FRAME // 2 + 1)), np.zeros(1), np.zeros((1, HOP)), [0] * 4
        envelopes, levels, consonants, marks = zip(silence, *map(_analysed, _spoken(VOICES[index])), strict=True)
        starts = np.cumsum([0, *map(len, levels[:-1])])
        frames = (np.concatenate(one).astype(np.float32) for one in (envelopes, levels, consonants))
        np.savez(path.with_suffix(".part.npz"), *frames, (starts[:, None] + np.array(marks))[1:])
        path.with_suffix(".part.npz").rename(path)
    return Voice(*np.load(path).values())
