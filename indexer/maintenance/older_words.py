"""The lyrics that formats 1 and 2 hold in a track's metadata or tags, as its words. This needs no audio."""

from descriptors.inputs.lyrics import parse_lyrics
from descriptors.inputs.tags import LYRICS_KEY
from descriptors.words import METADATA, TAGS, Words
from indexer.ingest.filing import more_trusted
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot


def in_entry(entry: Entry) -> Words | None:
    """A stored tag has only its first thousand characters."""
    texts = [(entry.metadata.get("lyrics", ""), METADATA)]
    texts += [(text, TAGS) for key, text in entry.tags.items() if LYRICS_KEY.fullmatch(key)]
    return next(filter(None, (parse_lyrics(text, source) for text, source in texts if text)), None)


def unstored(snapshot: Snapshot) -> dict[int, Words]:
    """By serial, those that are more trusted than the track's words."""
    entries = (row for part in snapshot.manifest.parts for row in snapshot.entries(part).items())
    found = ((serial, words) for serial, entry in entries if (words := in_entry(entry)))
    return {serial: words for serial, words in found if more_trusted(snapshot.words(serial), words) is words}
