"""Made-up rows of the links table."""

from dataclasses import astuple
from pathlib import Path

import numpy as np

from indexer.store.links import Found
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from indexer.works import linking


def link(first, second, probability=0.9999, relation="version", spans=((0, 200), (0, 200)), ids=None):
    names = (ids[first], ids[second]) if ids else (f"{first:04}", f"{second:04}")
    spans_s = np.array(spans, float).reshape(-1, 2, 2)
    return Found(
        first, names[0], second, names[1], relation, probability, 10 * probability, 0, 1.0, spans_s, spans_s[0].T
    )


def store_links(catalog, found):
    """Mark a catalogue as grouped, with links in which a number ``n`` stands for the track ``song-n.wav``."""
    with writing(Store(catalog)) as writer:
        entries = {serial: writer.entry(serial) for serial in range(writer.snapshot.manifest.next_serial)}
        songs = {Path(entry.files[0].path).stem: (serial, entry.track_id) for serial, entry in entries.items()}
        rows = [
            Found(*songs[f"song-{one.serial}"], *songs[f"song-{one.other_serial}"], *astuple(one)[4:]) for one in found
        ]
        linking.store(writer, iter([(list(entries), rows)]))
