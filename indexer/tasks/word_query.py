"""Finding a song from a line of its words."""

from descriptors.inputs.errors import UsageError
from descriptors.words import FILE, Line, Words
from indexer.matching.line_search import SIZES, find_line
from indexer.matching.lyrics import Lyrics
from indexer.results import Match, QueryResult
from indexer.results.lyrics import Quote
from indexer.retrieval import word_search
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot
from indexer.tasks.match_fields import track_fields

_CANDIDATES = 100
_LONGEST_CHARACTERS = 10_000
_LEAST_SCORE = 0.25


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
    found = []
    for serial in _candidates(searcher, snapshot, query, max(_CANDIDATES, top)):
        words = snapshot.words(serial)
        if words and (place := find_line(query, Lyrics(words))) and place.score >= _LEAST_SCORE:
            found.append((place.score, serial, place.line, words.is_transcribed))
    found.sort(key=lambda one: -one[0])
    matches = tuple(_match(snapshot, text, *one) for one in found[:top])
    return QueryResult(query=text, matches=matches)


def _candidates(searcher: Searcher, snapshot: Snapshot, query: Lyrics, count: int) -> list[int]:
    """A short or misremembered line may share no key with its track, so spare places go to any tracks with words."""
    serials = word_search.candidates(searcher.inverted(snapshot, "words"), query, count)
    spare = snapshot.serials_with("words")[:count].tolist() if len(serials) < count else []
    return list(dict.fromkeys([*serials, *spare]))[:count]


def _match(snapshot: Snapshot, text: str, score: float, serial: int, line: Line, is_transcribed: bool) -> Match:
    start_s = line.start_s
    return Match(
        **track_fields(snapshot.entry(serial).to_track()),
        score=round(score, 4),
        track_span_s=None if start_s is None else (start_s, line.end_s or start_s),
        lines=(Quote(query_text=text, track_text=line.text, track_start_s=start_s, track_transcribed=is_transcribed),),
    )
