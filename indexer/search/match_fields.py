"""A scored pair as the fields of a :class:`indexer.results.Match`, with the track's sections named."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from descriptors.chroma import signed
from descriptors.frames import Array
from descriptors.words import Line
from indexer.matching.pairs import Pair
from indexer.results import Passage, Quote, Track
from segmenters.structure import SILENCE, Section, Span

_ANCHOR_S, _MOST_OF = 2.0, 0.7


def _rounded(path_s: Array, ends_s: Sequence[float]) -> Array:
    return np.floor(np.minimum(path_s, ends_s) * 100) / 100


def anchors(path_s: Array, ends_s: Sequence[float]) -> tuple[tuple[float, float], ...]:
    """A path's first and last steps, and one every few seconds."""
    _, kept = np.unique(np.minimum(path_s[:, 0], ends_s[0]) // _ANCHOR_S, return_index=True)
    return tuple(map(tuple, _rounded(path_s[np.union1d(kept, len(path_s) - 1)], ends_s).tolist()))


def spans(path_s: Array, ends_s: Sequence[float]) -> tuple[Span, Span]:
    (query_start_s, track_start_s), (query_end_s, track_end_s) = _rounded(path_s[[0, -1]], ends_s).tolist()
    return (query_start_s, query_end_s), (track_start_s, track_end_s)


def covered(sections: Sequence[Section], span_s: Span) -> tuple[Section, ...]:
    """Those of which the span holds half, or that hold half of the span."""

    def is_covered(section: Section) -> bool:
        overlap_s = min(section.end_s, span_s[1]) - max(section.start_s, span_s[0])
        return 2 * overlap_s >= min(section.end_s - section.start_s, span_s[1] - span_s[0]) and section.label != SILENCE

    return tuple(filter(is_covered, sections))


def _only(sections: Sequence[Section], passages: Sequence[Passage]) -> tuple[str, ...]:
    """The one or two functions that the passages keep to, if much of the track has others."""
    kinds = dict.fromkeys(section.function or section.label for passage in passages for section in passage.sections)
    lengths_s = [
        (section.end_s - section.start_s, (section.function or section.label) in kinds)
        for section in sections
        if section.label != SILENCE
    ]
    kept_s, all_s = (
        sum(length_s for length_s, is_kept in lengths_s if is_kept),
        sum(length_s for length_s, _ in lengths_s),
    )
    return tuple(kinds) if len(kinds) <= 2 and kept_s < _MOST_OF * all_s else ()


def quotes(lines: Sequence[tuple[Line, Line]], transcribed: tuple[bool, bool]) -> tuple[Quote, ...]:
    return tuple(
        Quote(
            query_text=ours.text,
            track_text=theirs.text,
            query_start_s=ours.start_s,
            track_start_s=theirs.start_s,
            query_transcribed=transcribed[0],
            track_transcribed=transcribed[1],
        )
        for ours, theirs in lines
    )


def track_fields(track: Track) -> dict[str, Any]:
    """What a match says about its track."""
    names = "track_id", "path", "title", "artist", "work"
    return {name: getattr(track, name) for name in names} | {"metadata": track.identifiers | track.metadata}


def figures(pair: Pair) -> dict[str, Any]:
    """Rounded, as matches and stored links give them."""
    return {
        "score": round(pair.score, 3),
        "probability": round(pair.probability, 4),
        "transposition_semitones": signed(pair.semitones),
        "tempo_ratio": round(pair.shared.tempo_ratio, 3),
    }


def fields(pair: Pair, query_s: float, track_s: float, sections: Callable[[], Sequence[Section]]) -> dict[str, Any]:
    """For recordings of these durations. The track's ``sections`` are asked for only if it is accepted."""
    shared, ends_s, is_match = pair.shared, (query_s, track_s), pair.is_match
    query_span_s, track_span_s = spans(shared.path_s, ends_s)
    known, passages = sections() if is_match else (), []
    for in_query_s, in_track_s in (spans(path_s, ends_s) for path_s in shared.passages_s if is_match):
        passages.append(Passage(query_span_s=in_query_s, track_span_s=in_track_s, sections=covered(known, in_track_s)))
    differences_s = np.reshape(shared.differences_s if is_match else (), (-1, 2))
    return figures(pair) | {
        "is_match": is_match,
        "same_recording": is_match and pair.is_copy,
        "relation": shared.relation if is_match else None,
        "query_span_s": query_span_s,
        "track_span_s": track_span_s,
        "alignment_s": anchors(shared.path_s, ends_s),
        "passages": tuple(passages),
        "differences_s": tuple(map(tuple, _rounded(differences_s, [query_s, query_s]).tolist())),
        "shares_only": _only(known, passages),
        "evidence": pair.evidence,
        "lines": quotes(pair.lines, pair.transcribed) if pair.evidence else (),
    }
