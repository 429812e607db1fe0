"""Words for the tests, spoken by espeak-ng over their own backing tracks."""

import io
import shutil
import subprocess
from functools import cache

import numpy as np

from descriptors.frames import RATE_HZ
from descriptors.transcription import models
from descriptors.words import FILE, Line, Words
from indexer.inputs.decoding import decode
from tests import music
from tests.harness import optional

MODEL = "openai/whisper-tiny"
LINE_S = 4
VERSES = (
    (
        "The yellow kitchen window opens to the harbour",
        "Seven hungry sailors carry water up the mountain",
        "Nobody remembers where the captain left his garden",
    ),
    (
        "My brother sold his bicycle to buy a paper elephant",
        "We painted every number on the station clock in silver",
        "Tomorrow brings another heavy basket full of apples",
    ),
    (
        "A doctor in the forest teaches spiders how to whistle",
        "Her pockets hold a thousand little buttons made of copper",
        "The winter train is sleeping underneath a purple blanket",
    ),
)


def written(lines, source=FILE):
    """One line every ``LINE_S`` seconds."""
    return Words(tuple(Line(text, LINE_S * at, LINE_S * at + 3.5) for at, text in enumerate(lines)), source)


@cache
def _unavailable():
    try:
        models.converted(MODEL)
    except (models.ModelError, models.UsageError) as error:
        return str(error)
    return None


def need_whisper():
    optional(shutil.which("espeak-ng"), "espeak-ng")
    optional(not _unavailable(), f"{MODEL} ({_unavailable()})")


def spoken(lines, backing, voice="en-us"):
    """The lines, one every ``LINE_S`` seconds from the first second on, over as much of ``backing`` as they take."""
    mix = 0.15 * music.seconds(backing, 0, LINE_S * len(lines) + 2)
    for at, text in enumerate(lines):
        command = ["espeak-ng", "--stdout", "-v", voice, "-s", "160", text]
        wav = subprocess.run(command, capture_output=True, check=True).stdout
        speech = decode(io.BytesIO(wav), "speech", shortest_s=0).samples
        place = mix[(1 + LINE_S * at) * RATE_HZ :][: len(speech)]
        place += 0.8 * speech[: len(place)]
    return np.clip(mix, -1, 1)
