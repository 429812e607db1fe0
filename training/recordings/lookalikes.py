"""Made-up recordings that resemble each other, or any song, without being versions: talk, blues and exercises."""

import io
import re
import subprocess
from dataclasses import replace
from functools import cache, partial
from pydoc_data.topics import topics

import numpy as np

from descriptors import notes, sequences, singing
from descriptors.frames import Array
from descriptors.scores import Part, Song, with_melody_or_top_line
from indexer.inputs.sources import load
from training.recordings import alterations, pools
from training.recordings.pools import Item

FAMILIES = ("talk", "blues", "exercise")
_COUNT = _PAGES = 24  # of each family
_VOICES = ("en", "en-us+f3")
_BLUES_ROOTS = (0, 0, 0, 0, 5, 5, 0, 0, 7, 5, 0, 7)
_BLUES_SCALE = (-5, -2, 0, 3, 4, 5, 7, 10, 12)
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 11), (0, 4, 7), (0, 2, 4, 7, 9), tuple(range(12)))
_FIGURES = ((0,), (0, 2), (0, 1, 2), (0, 2, 3, 4, 5, 4, 3, 2))  # steps of the scale, repeated from each degree

Note = tuple[float, float, int]  # its first step, its number of steps and its MIDI pitch


@cache
def _pages() -> list[str]:
    """Of Python's manual, which share many words but no sentence."""
    sentences = re.findall(r"[A-Z][a-z ,]{50,}\.", " ".join(" ".join(topics.values()).split()))
    return [" ".join(page) for page in np.array_split(list(dict.fromkeys(sentences)), _PAGES)]


def _read_aloud(number: int) -> Array:
    command = ["espeak-ng", "--stdout", "-v", _VOICES[number % len(_VOICES)]]
    wave = subprocess.run(command, input=_pages()[number].encode(), capture_output=True, check=True).stdout
    return load(io.BytesIO(wave)).samples


def _talk(number: int) -> Item:
    name, make = f"talk-{number}", cache(partial(_read_aloud, number))
    item = pools.without_audio(name, alterations.heard(name, make))
    voice = singing.pack(singing.of_states(alterations.states_of(name, make)))
    return replace(item, analysis=replace(item.analysis, singing=voice), family="talk")


def _part(rows: list[Note], step_s: float) -> Part:
    played = [(first * step_s, (first + steps) * step_s, pitch, 90) for first, steps, pitch in sorted(rows)]
    return Part("", 0, False, 100, np.array(played))


def _sequence(song: Song) -> Array:
    return sequences.pack(notes.pitch_of(song, song.duration_s).stacked)


def _blues(number: int) -> Item:
    """Twelve bars, five times, with two lines of its own in the form AAB, as a recording would be heard."""
    rng = np.random.default_rng([1, number])
    tonic, eighth_s = int(rng.integers(55, 67)), rng.uniform(0.2, 0.36)
    chords, tune = list[Note](), list[Note]()
    for bar, root in enumerate(_BLUES_ROOTS * 5):
        chords += [(8 * bar, 8.0, tonic + root + step) for step in (-24, -12, -8, -5, -2)]
    lines = [
        (rng.choice([1, 1, 2, 3], 12), np.clip(4 + np.cumsum(rng.integers(-2, 3, 12)), 0, len(_BLUES_SCALE) - 1))
        for _ in range(2)
    ]
    for line, (lengths, degrees) in enumerate([lines[0], lines[0], lines[1]] * 5):
        firsts = 32 * line + np.cumsum(lengths) - lengths
        tune += zip(firsts, lengths, tonic + np.take(_BLUES_SCALE, degrees), strict=True)
    score = _sequence(Song((_part(chords, eighth_s),), _part(tune, eighth_s)))
    heard = pools.performed(np.pad(score, ((0, 0), (0, 1), (0, 0))), number)
    return replace(pools.without_audio(f"blues-{number}", heard), family="blues")


def _exercise(number: int) -> Item:
    """A figure up and down a scale, as a score. All count as one work, since many are each other's transposition."""
    rng = np.random.default_rng([2, number])
    scale, figure = _SCALES[number % len(_SCALES)], _FIGURES[number % len(_FIGURES) * (number % 3 > 0)]
    top, lowest, step_s = len(scale) * int(rng.integers(1, 3)), int(rng.integers(48, 60)), rng.uniform(0.2, 0.6)
    degrees = [degree + step for degree in (*range(top), *range(top, 0, -1)) for step in figure]
    pitches = [lowest + 12 * (degree // len(scale)) + scale[degree % len(scale)] for degree in degrees]
    played = np.resize(pitches, int(rng.uniform(15, 90) / step_s))
    song = with_melody_or_top_line([_part([(step, 1, pitch) for step, pitch in enumerate(played)], step_s)])
    return replace(pools.without_audio(f"exercise-{number}", _sequence(song), "exercise"), family="exercise")


@cache
def everything() -> list[Item]:
    return [make(number) for make in (_talk, _blues, _exercise) for number in range(_COUNT)]
