"""The MIDI files that recipes can use: those of a band."""

from pathlib import Path

from descriptors.errors import InputError
from descriptors.scores import Song, with_melody
from indexer.inputs.midi import read_parts


def read_song(path: Path) -> Song | None:
    """None for a file that does not parse or has no accompaniment."""
    try:
        parts = read_parts(path.read_bytes(), str(path))
    except InputError:
        return None
    return with_melody(parts) if parts[1:] else None
