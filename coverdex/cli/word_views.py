"""A track's words in the terminal."""

from typing import TYPE_CHECKING

from coverdex.cli.terminal import say
from segmenters.display import span

if TYPE_CHECKING:
    from indexer.results.tracks import Track, TrackWords

_SOURCES = {"metadata": "the metadata", "file": "a file beside it", "tags": "its tags", "score": "its score"}


def _origin(words: "TrackWords | None") -> str:
    if words is None:
        return "no words"
    if not words.is_transcribed:
        return f"words from {_SOURCES[words.source]}"
    return f"machine-transcribed by {words.model}" if words.lines else "no voice was found"


def track_words(track: "Track", words: "TrackWords | None") -> None:
    say(f"{track.path}{f' ({track.title})' if track.title else ''}: {_origin(words)}")
    if not (words and words.lines):
        return
    sung = [(f"{span((one.start_s, one.end_s))} {one.label} {one.function or ''}", one.text) for one in words.sections]
    for heading, text in sung or [("", words.text)]:
        if heading and text:
            say(f"  {heading.rstrip()}")
        for line in text.splitlines():
            say(f"    {line}")
    say()
