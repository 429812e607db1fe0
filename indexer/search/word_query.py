"""Finding a song from a half-remembered line of its words."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from descriptors.errors import UsageError
from descriptors.words import FILE, Line, Words
from indexer.matching import ngrams
from indexer.matching.lyrics import Lyrics
from indexer.results import Match, QueryResult, Quote
from indexer.search.match_fields import track_fields
from indexer.search.searcher import Ask, Searcher
from indexer.search.word_evidence import candidates
from indexer.store.snapshot import Snapshot

LINE_CANDIDATES = 100
_LEAST_LINE_SCORE = 0.25
_LONGEST_CHARACTERS = 10_000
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


def tracks_with_line(
    index: Ask, words_of: Callable[[int], Words | None], query: Lyrics, top: int, spare: Iterable[int] = ()
) -> list[tuple[int, Words, FoundLine]]:
    """The ``top`` tracks with a line like the query, best first.

    A short or misremembered line may share no key with its track, so places that the index leaves go to ``spare`` ones.
    """
    count, found = max(LINE_CANDIDATES, top), []
    for serial in list(dict.fromkeys([*candidates(index, query, count), *islice(spare, count)]))[:count]:
        words = words_of(serial)
        if words and (place := find_line(query, Lyrics(words))) and place.score >= _LEAST_LINE_SCORE:
            found.append((serial, words, place))
    return sorted(found, key=lambda track: -track[2].score)[:top]


def query_text(searcher: Searcher, snapshot: Snapshot, text: str, top: int) -> QueryResult:
    """The ``top`` tracks that have a line like ``text``, with that line and its time. There is no verdict."""
    if top < 1:
        raise UsageError("top must be at least 1")
    if len(text) > _LONGEST_CHARACTERS:
        raise UsageError(f"too many words to search for: give at most {_LONGEST_CHARACTERS} characters")
    query = Lyrics(Words((Line(text),), FILE))
    if len(query.key) < SIZES[0]:
        raise UsageError(f"{text!r}: too short to search for; give a few words")
    if not snapshot.manifest.has("words"):
        raise UsageError(f"{snapshot.folder.name}: no track has words; `coverdex transcribe` finds them")
    spare = (serial for serial, _ in snapshot.attached("words"))
    found = tracks_with_line(searcher.inverted(snapshot, "words"), snapshot.words, query, top, spare)
    return QueryResult(query=text, matches=tuple(_match(snapshot, text, *track) for track in found))


def _match(snapshot: Snapshot, text: str, serial: int, words: Words, place: FoundLine) -> Match:
    line, start_s = place.line, place.line.start_s
    quote = Quote(query_text=text, track_text=line.text, track_start_s=start_s, track_transcribed=words.is_transcribed)
    return Match(
        **track_fields(snapshot.entry(serial).to_track()),
        score=round(place.score, 4),
        track_span_s=None if start_s is None else (start_s, line.end_s or start_s),
        lines=(quote,),
    )
