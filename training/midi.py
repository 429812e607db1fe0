"""The MIDI files that recipes can use: those of a band."""

from pathlib import Path

import numpy as np

from descriptors.frames import Array
from descriptors.inputs.errors import InputError
from descriptors.inputs.scores import Song, read_parts, singability, top_line, with_melody


def read_song(path: Path) -> Song | None:
    """None for a file that does not parse or has no accompaniment."""
    try:
        parts = read_parts(path.read_bytes(), str(path))
    except InputError:
        return None
    return with_melody(parts) if parts[1:] else None


def second_line(song: Song) -> Array:
    """The notes of the accompaniment's most singable part: what a listener follows while the melody rests."""
    part = max(song.parts, key=singability)
    return top_line(part.notes) if singability(part) > 0 else np.zeros((0, 4))
