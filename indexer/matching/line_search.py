"""Where a half-remembered line lies in a track's words."""

from dataclasses import dataclass

import numpy as np

from descriptors.words import Line
from indexer.matching import ngrams
from indexer.matching.lyrics import Lyrics

SIZES = (3, 4, 5, 6)  # short, since memory and transcript may each get a word wrong
_STRETCH = 1.4  # how much longer than the remembered line the sung one may be


@dataclass(frozen=True)
class FoundLine:
    line: Line  # the track's lines there, joined
    score: float  # the share of the query's n-grams that they hold


def find_line(query: Lyrics, track: Lyrics) -> FoundLine | None:
    """The first place that holds most of the query; None if no place holds any."""
    room, total = round(_STRETCH * len(query.key)), 0
    firsts, ends, places = [], [], []
    for size in SIZES:
        wanted, grams = np.unique(ngrams.hashes(query.key, size)), ngrams.hashes(track.key, size)
        total += len(wanted)
        at = np.flatnonzero(np.isin(grams, wanted))
        at = at[np.argsort(grams[at], kind="stable")]
        # Each hit counts for the stretches that hold it, and no earlier hit of the same n-gram.
        earlier = np.where(np.diff(grams[at].astype(np.int64), prepend=-1) == 0, np.roll(at, 1), -1)
        firsts.append(np.maximum(at + size - room, earlier + 1))
        ends.append(at + 1)
        places.append(np.stack([at, at + size - 1], 1))
    first, end, spans = map(np.concatenate, (firsts, ends, places))
    if not len(first):
        return None
    counts = np.cumsum(np.bincount(first, minlength=end.max() + 1) - np.bincount(end))
    best = int(counts.argmax())
    # A line that gives only a stray n-gram or two is not part of the answer.
    held = track.line_at(spans[(first <= best) & (best < end)].sum(axis=1) // 2)
    hits = np.bincount(held)
    used = np.flatnonzero(hits >= 0.2 * hits.max())
    lines = track.words.lines[used[0] : used[-1] + 1]
    joined = Line(" / ".join(line.text for line in lines), lines[0].start_s, lines[-1].end_s)
    return FoundLine(joined, int(counts[best]) / total)
