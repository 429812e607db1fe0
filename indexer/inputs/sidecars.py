"""Finding and reading the ``.lrc`` or ``.txt`` beside an audio file, at the cost of one listing for each folder."""

import os
import posixpath
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from descriptors.errors import InputError
from descriptors.words import Line, Words
from indexer.inputs.files import SourceFile, derived_id, local_file, remote_file
from indexer.inputs.lyrics import LARGEST_BYTES, read_lyrics
from indexer.inputs.names import folded, names_in
from indexer.inputs.remote import with_retries
from indexer.inputs.sources import filesystem, open_audio
from indexer.inputs.urls import as_named, is_url, is_web, redacted


def _names(audio: str) -> list[str]:
    """The folded names to look for, the preferred first."""
    stem = posixpath.splitext(audio := folded(audio))[0]
    return [f"{stem}.lrc", f"{audio}.lrc", f"{stem}.txt"]


def _beside_local(path: str) -> list[SourceFile] | None:
    folder, name = os.path.split(path)
    if not (names := names_in(Path(folder))):
        return None
    paths = (str(Path(folder, spelled)) for wanted in _names(name) for spelled in names.get(wanted, ()))
    return list(filter(None, map(local_file, paths)))


def _remote_listing(folder: str) -> dict[str, SourceFile] | None:
    try:
        system, inner = filesystem(folder)
        listed = {
            details["name"].rpartition("/")[2]: details
            for details in with_retries(lambda: system.ls(inner, detail=True))
        }
    except Exception:  # remote back ends raise types of their own
        return None
    return {
        folded(name): remote_file(redacted(f"{folder}/{name}"), details)
        for name, details in listed.items()
        if name.lower().endswith((".lrc", ".txt"))
    }


class Sidecars:
    """For one run. A web server has no listing, so nothing is looked for there."""

    def __init__(self) -> None:
        self._listing = lru_cache(16)(_remote_listing)

    def beside(self, path: str) -> list[SourceFile] | None:
        """The preferred first. None if the folder cannot be listed."""
        if not is_url(path):
            return _beside_local(path)
        if is_web(path):
            return []
        folder, _, name = as_named(path).rpartition("/")
        listing = self._listing(folder)
        return None if listing is None else [listing[wanted] for wanted in _names(name) if wanted in listing]

    def paths(self, file: SourceFile) -> tuple[str, ...]:
        return tuple(sidecar.path for sidecar in self.beside(file.path) or ())

    def stamped(self, file: SourceFile) -> SourceFile:
        """With a ``lyrics_stamp`` that changes when a sidecar does: empty if there is none, None if that is unknown."""
        found = self.beside(file.path)
        if not found:
            return replace(file, lyrics_stamp=None if found is None else "")
        return replace(
            file, lyrics_stamp=derived_id(*((sidecar.path[-3:], sidecar.size, sidecar.stamp) for sidecar in found))
        )


def first_words(sidecars: Iterable[str], encoding: str | None = None) -> tuple[Words | None, list[str]]:
    """The words of the first that has any, and a warning for each before it that cannot be read."""
    warnings = list[str]()
    for path in sidecars:
        try:
            with open_audio(path) as stream:
                if words := read_lyrics(stream.read(LARGEST_BYTES + 1), path, encoding):
                    return words, warnings
        except InputError as error:
            warnings.append(f"{error}; its words are left out")
    return None, warnings


def sidecar_words(file: SourceFile, sidecars: Iterable[str]) -> tuple[SourceFile, Words | None, list[str]]:
    """As :func:`first_words`. After a warning ``file`` loses its ``lyrics_stamp``, so the next ingest tries again."""
    words, warnings = first_words(sidecars, file.encoding)
    return replace(file, lyrics_stamp=None) if warnings else file, words, warnings


def sung_in(words: Words | None, span_s: tuple[float, float] | None) -> Words | None:
    """A song's share of its image's words, which needs their times. An empty span runs to the image's end."""
    if not (words and span_s):
        return words
    start_s, end_s = span_s[0], span_s[1] if span_s[1] > span_s[0] else float("inf")
    lines = tuple(
        Line(line.text, round(line.start_s - start_s, 3), line.end_s and round(min(line.end_s, end_s) - start_s, 3))
        for line in words.lines
        if line.start_s is not None and start_s <= line.start_s < end_s
    )
    return replace(words, lines=lines) if lines else None
