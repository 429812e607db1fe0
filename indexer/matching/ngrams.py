"""Text as hashed character n-grams of its sound, and how rare each is in lyrics.

A misheard word often sounds like the right one, and a transcript divides words where the singer did not. So n-grams are
taken from a *sound key*: the text in Latin letters, respelt by a few rules, without spaces. Index keys are chosen by
winnowing (Schleimer, Wilkerson and Aiken, SIGMOD 2003).
"""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import Array
from descriptors.networks import WEIGHTS
from descriptors.words import plain_words

FREQUENCIES = WEIGHTS / "lyric-frequencies.npy"
"""From ``training/lyric_frequencies.py``: sorted hashes over the count of songs that have each. Hash 0 counts all."""

SIZES = (6, 7, 8)
_SPELLINGS = [
    (re.compile(pattern), sound)
    for pattern, sound in {
        r"ing\b": "in",
        r"\bk(?=n)|\bw(?=r)|(?<=[aeiou])gh": "",
        "ph": "f",
        "c(?=[eiy])": "s",
        r"(?<=[a-z]{2}[b-df-hj-np-tv-z])e\b": "",
        "th": "d",
        "[sc]h": "s",
        "(?<=[b-df-hj-np-tv-z])h": "",
        "x": "ks",
    }.items()
]
_SOUNDS = str.maketrans("cqzy", "kksi", " ")
_DOUBLED = re.compile(r"(.)\1+")
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def sound_keys(lines: Sequence[str]) -> list[str]:
    """The sound key of each line. A change here needs new frequencies, and a new version of the word index."""
    text = "\n".join(" ".join(plain_words(line)) for line in lines)
    for pattern, sound in _SPELLINGS:
        text = pattern.sub(sound, text)
    return _DOUBLED.sub(r"\1", text.translate(_SOUNDS)).split("\n") if lines else []


def hashes(key: str, size: int) -> Array:
    """A uint32 for the n-gram of ``size`` letters that starts at each place of a sound key."""
    letters = np.frombuffer(key.encode("ascii"), np.uint8)
    count = max(len(letters) - size + 1, 0)
    mixed = np.zeros(count, np.uint64)
    for offset in range(size):
        mixed = (mixed + letters[offset : offset + count]) * _MULTIPLIER
    return ((mixed ^ mixed >> 29) * _MULTIPLIER >> 32).astype(np.uint32)


def every_hash(key: str) -> Array:
    """Those of all the ``SIZES``."""
    return np.concatenate([hashes(key, size) for size in SIZES])


def winnowed(grams: Array, window: int) -> Array:
    """The least of every ``window`` consecutive hashes, each once. Texts that share such a run share one of these."""
    return np.unique(sliding_window_view(grams, min(window, len(grams))).min(axis=1)) if len(grams) else grams


@cache
def _frequencies() -> tuple[Array, Array]:
    known, songs = np.load(FREQUENCIES)
    return known, (1 - np.log(songs) / np.log(songs[0])).astype(np.float32)


def rarity(grams: Array) -> Array:
    """Inverse document frequency, scaled so that an n-gram of every song has 0 and one of a single song 1."""
    known, values = _frequencies()
    at = np.minimum(np.searchsorted(known, grams), len(known) - 1)
    return np.where(known[at] == grams, values[at], np.float32(1))
