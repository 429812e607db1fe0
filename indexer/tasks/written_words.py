"""The words that come with a query's file, which are better than a transcript and cost nothing."""

import logging
import os

from descriptors.inputs.errors import InputError
from descriptors.inputs.lyrics import LARGEST_BYTES, read_lyrics
from descriptors.words import Words
from indexer.ingest.sidecars import Sidecars
from indexer.io.sources import Audio, Loaded, absolute, open_audio

log = logging.getLogger("coverdex")


def written_words(audio: Audio | Loaded, loaded: Loaded) -> Words | None:
    """From an ``.lrc`` or ``.txt`` beside a path, or else from its tags. An upload's name is no path."""
    for file in (Sidecars().beside(absolute(audio)) if isinstance(audio, str | os.PathLike) else None) or ():
        try:
            with open_audio(file.path) as stream:
                if words := read_lyrics(stream.read(LARGEST_BYTES + 1), file.path):
                    return words
        except InputError as error:
            log.warning("%s; its words are left out", error)
    return loaded.words
