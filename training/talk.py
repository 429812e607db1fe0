"""Made-up talk, by Piper voices and espeak-ng."""

import io
import subprocess
from functools import cache

import numpy as np
import soundfile
import soxr

from descriptors.frames import RATE_HZ, Array
from training import syllables

_PIPER_SENTENCES = 16
_LANGUAGES = ("en", "en-us", "de", "es", "fr", "it", "pt", "pl", "fi", "tr")
_VARIANTS = ("m1", "m2", "m3", "m7", "f1", "f2", "f3", "f4", "klatt", "croak")


@cache
def _piper_sentences(index: int) -> list[Array]:
    rng = np.random.default_rng(index)

    def word() -> str:
        return "".join(syllables.made_up_syllable(rng, is_stressed=at == 1) for at in range(rng.integers(1, 4)))

    sentences = [" ".join(word() for _ in range(rng.integers(3, 12))) for _ in range(_PIPER_SENTENCES)]
    return syllables.spoken(syllables.VOICES[index], sentences, slowness=0.9)


def _espeak_sentences(rng: np.random.Generator) -> list[Array]:
    def word() -> str:
        return "".join(
            rng.choice([*"bdfgklmnprstv"]) + rng.choice([*"aeiou", "an", "es"]) for _ in range(rng.integers(1, 4))
        )

    voice = f"{rng.choice(_LANGUAGES)}+{rng.choice(_VARIANTS)}"
    command = [
        "espeak-ng",
        "--stdout",
        "-z",
        "-v",
        voice,
        "-s",
        str(rng.integers(130, 230)),
        "-p",
        str(rng.integers(20, 80)),
    ]
    sentences = []
    for _ in range(8):
        text = " ".join(word() for _ in range(rng.integers(3, 14)))
        wave = subprocess.run([*command, text], check=True, capture_output=True).stdout
        samples, rate_hz = soundfile.read(io.BytesIO(wave), dtype="float32")
        sentences.append(soxr.resample(samples, rate_hz, RATE_HZ))
    return sentences


def talk(duration_s: int, rng: np.random.Generator, *, longest_pause_s: float) -> Array:
    """One speaker's sentences in a random order, each at its own speed and level."""
    sentences = _piper_sentences(int(rng.integers(2))) if rng.random() < 0.7 else _espeak_sentences(rng)
    speed, pieces = rng.uniform(0.8, 1.25), list[Array]()
    while sum(map(len, pieces)) < duration_s * RATE_HZ:
        sentence = sentences[rng.integers(len(sentences))]
        pieces.append(soxr.resample(sentence, speed * rng.uniform(0.94, 1.06), 1, "LQ") * rng.uniform(0.6, 1))
        pieces.append(np.zeros(int(rng.uniform(0, longest_pause_s) * RATE_HZ)))
    return np.concatenate(pieces, dtype=np.float32)[: duration_s * RATE_HZ]
