"""An indexed track, or one of its sections, as the query. No audio is needed."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from descriptors import fingerprints, hearing, peaks, sequences
from descriptors.errors import UsageError
from descriptors.frames import Array
from indexer.analysis import SHORTEST_BY_NOTES_S
from indexer.inputs.samples import SHORTEST_S
from indexer.inputs.sources import Location
from indexer.matching.pairs import Recording
from indexer.results import Match, QueryResult
from indexer.search.query import Query, search_fingerprints, search_recording
from indexer.search.searcher import Searcher
from indexer.search.title_evidence import key_of
from indexer.store.snapshot import Snapshot
from segmenters.display import clock
from segmenters.structure import SILENCE, Span, Structure

_TIME = r"\s*((?:\d+:){0,2}\d+(?:\.\d*)?)\s*"
_MOST_OCCURRENCES = 3


def _seconds(text: str) -> float:
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


def section_times(section: str | Span) -> Span | None:
    """The seconds of a pair, or of a text such as ``1:05-1:30``; None for a name."""
    if not isinstance(section, str):
        return section[0], section[1]
    times = re.fullmatch(f"{_TIME}[-\u2013]{_TIME}", section)
    return (_seconds(times[1]), _seconds(times[2])) if times else None


def occurrences(structure: Structure, section: str | Span, *, shortest_s: float | None = None) -> list[Span]:
    """The spans meant by a function, a letter or times; the longest first. By default each will do for a query."""
    if times_s := section_times(section):
        start_s, end_s = max(times_s[0], 0), min(times_s[1], structure.duration_s)
        if not end_s - start_s >= (shortest_s := shortest_s or SHORTEST_S):
            length = clock(structure.duration_s)
            raise UsageError(f"{structure.path}: a section must hold {shortest_s:g} s or more of the track's {length}")
        return [(start_s, end_s)]
    shortest_s = shortest_s or SHORTEST_BY_NOTES_S
    name, sounding = str(section).strip().lower(), [part for part in structure.sections if part.label != SILENCE]
    runs = [
        list(run) for is_it, run in groupby(sounding, lambda part: name in (part.function, part.label.lower())) if is_it
    ]
    spans = [(run[0].start_s, run[-1].end_s) for run in runs if run[-1].end_s - run[0].start_s >= shortest_s]
    if not spans:
        known = dict.fromkeys(
            [*(part.function for part in sounding if part.function), *(part.label for part in sounding)]
        )
        raise UsageError(
            f"{structure.path}: no section {section!r} of {shortest_s:g} s or more; "
            f"choose from {', '.join(known)}, or give times such as 1:05-1:30"
        )
    return sorted(spans, key=lambda span: span[0] - span[1])[:_MOST_OCCURRENCES]


def _later(match: Match, by_s: float) -> Match:
    """With the query's times counted from its track's start."""

    def moved(span_s: Sequence[float]) -> Span:
        return round(span_s[0] + by_s, 2), round(span_s[1] + by_s, 2)

    if match.query_span_s is None or match.alignment_s is None:
        return match
    return replace(
        match,
        query_span_s=moved(match.query_span_s),
        alignment_s=tuple((round(query_s + by_s, 2), track_s) for query_s, track_s in match.alignment_s),
        differences_s=tuple(map(moved, match.differences_s)),
        passages=tuple(replace(passage, query_span_s=moved(passage.query_span_s)) for passage in match.passages),
    )


def stored_recording(
    snapshot: Snapshot, serial: int, *, titles: bool, lyrics: bool = True, singing: bool = True
) -> Recording:
    """All the evidence that the catalogue has of a track."""
    stored, title = snapshot.peaks(serial), key_of(snapshot.entry(serial)) if titles else None
    words = snapshot.words(serial) if lyrics else None
    sung = snapshot.singing(serial) if singing else None
    return Recording(snapshot.sequence(serial), words, peaks.unpack(stored) if stored else None, title, sung)


def _part(whole: Recording, cut: Array, start_s: float, end_s: float) -> Recording:
    """Its lines keep their times in the track. Words without times are left out."""
    lines = whole.words.lines if whole.words else ()
    sung = tuple(line for line in lines if line.start_s is not None and start_s <= line.start_s < end_s)
    words = replace(whole.words, lines=sung) if whole.words else None
    singing = None if whole.singing is None else whole.singing.between(start_s, end_s)
    return Recording(cut, words, whole.peaks.between(start_s, end_s) if whole.peaks else None, whole.title, singing)


def query_track(
    searcher: Searcher, snapshot: Snapshot, track: Location, section: str | Span | None, query: Query
) -> QueryResult:
    """Without the track itself. Of a section that recurs, each other track gets its best occurrence."""
    serial = snapshot.find(track)
    entry, best = snapshot.entry(serial), dict[str, Match]()
    whole = stored_recording(
        snapshot, serial, titles=query.titles, lyrics=query.lyrics is not False, singing=hearing.is_on(query.singing)
    )
    spans = [(0.0, entry.duration_s)] if section is None else occurrences(snapshot.structure(serial), section)
    for start_s, end_s in spans:
        first = round(start_s * sequences.RATE_HZ)
        cut = whole.sequence[first : int(end_s * sequences.RATE_HZ) + 1]
        if query.stage == "fingerprint":
            prints = (
                snapshot.vectors_of("fingerprints", serial)
                if section is None
                else fingerprints.of_sequence(cut)[None][[0] * 3]
            )
            found = search_fingerprints(searcher, snapshot, prints, query.top, serial)
        else:
            part = whole if section is None else _part(whole, cut, first / sequences.RATE_HZ, end_s)
            found = search_recording(searcher, snapshot, part, end_s - first / sequences.RATE_HZ, query, serial)
        for match in found:
            if match.track_id not in best or match.score > best[match.track_id].score:
                best[match.track_id] = _later(match, first / sequences.RATE_HZ)
    matches = tuple(best.values() if len(spans) == 1 else sorted(best.values(), key=lambda match: -match.score))
    return query.result(entry.files[0].path, entry.duration_s, matches)
