"""Finding a song from a line of its words."""

from descriptors.errors import UsageError
from descriptors.words import FILE, Line, Words
from indexer.matching.line_search import SIZES, FoundLine
from indexer.matching.lyrics import Lyrics
from indexer.results import Match, QueryResult, Quote
from indexer.search.match_fields import track_fields
from indexer.search.searcher import Searcher
from indexer.search.word_search import tracks_with_line
from indexer.store.snapshot import Snapshot

_LONGEST_CHARACTERS = 10_000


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
    return QueryResult(query=text, matches=tuple(_match(snapshot, text, *one) for one in found))


def _match(snapshot: Snapshot, text: str, serial: int, words: Words, place: FoundLine) -> Match:
    line, start_s = place.line, place.line.start_s
    quote = Quote(query_text=text, track_text=line.text, track_start_s=start_s, track_transcribed=words.is_transcribed)
    return Match(
        **track_fields(snapshot.entry(serial).to_track()),
        score=round(place.score, 4),
        track_span_s=None if start_s is None else (start_s, line.end_s or start_s),
        lines=(quote,),
    )
