"""From candidates to a track list: the verdict for a recording of this length, and one track for each sound."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from indexer.matching.calibration import QUERY_PRIOR
from indexer.matching.relations import COPY
from indexer.scan.candidates import GAP_S, Candidate, overlap_s, span_of, starts_again
from indexer.search import match_fields
from indexer.store.snapshot import Snapshot

_SONG_S = 240.0
_EXPECTED, _SURE, _FEWEST_TRIES = 0.5, 0.95, 0.25  # chosen on benchmarks/scan.py


def _allowing_for_length(
    candidates: Sequence[Candidate], duration_s: float, earlier: Sequence[Candidate] = ()
) -> list[Candidate]:
    """Every song's length of the recording is a further try at a false play, and a short play has more places to lie.
    Peaks have allowed for those places already.

    A recording is expected to hold half a version, and one for each that is beyond doubt. So a long one with nothing in
    it is judged more strictly than a query, and a concert of the catalogue's songs less.
    """
    versions = [one for one in (*candidates, *earlier) if not one.pair.shared.is_copied]
    sure = len(_one_for_each_sound([one for one in versions if one.pair.probability > _SURE]))
    tries = max(QUERY_PRIOR * duration_s / _SONG_S / (_EXPECTED + sure), 1 / (1 + sure), _FEWEST_TRIES)
    places = (1 if one.by_peaks else max(min(duration_s, _SONG_S) / one.length_s, 1) for one in candidates)
    return [
        replace(one, pair=replace(one.pair, chances=one.pair.chances * tries * more))
        for one, more in zip(candidates, places, strict=True)
    ]


def _precedence(one: Candidate) -> tuple[float, ...]:
    """Copies first: the track that explains most, and of its variants the one that is played whole and as it is."""
    if one.by_peaks and one.cells is not None:
        return 0, -len(one.cells) * (1 + 0.1 * one.by_peaks.coverage - 0.05 * (one.pair.shared.relation != COPY))
    return 1, -one.pair.score


def _is_taken(one: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether they explain half of its peaks; or half of its time, where peaks cannot tell two sounds apart."""
    near = [other for other in others if overlap_s(one.span_s, other.span_s) > 0]
    cells = [other.cells for other in near if other.cells is not None and one.cells is not None]
    if cells and one.cells is not None and 2 * np.isin(one.cells, np.concatenate(cells)).sum() >= len(one.cells):
        return True
    rest = (other for other in near if other.cells is None or one.cells is None or other.serial == one.serial)
    return 2 * sum(overlap_s(one.span_s, other.span_s) for other in rest) >= one.length_s


def _one_for_each_sound(candidates: Sequence[Candidate], earlier: Sequence[Candidate] = ()) -> list[Candidate]:
    """In order of precedence, each unless it is taken. So plays overlap in a crossfade, and when two sound at once."""
    kept, spans_s = list(earlier), np.empty((len(earlier) + len(candidates), 2))
    spans_s[: len(kept)] = np.reshape([one.span_s for one in kept], (-1, 2))
    for one in sorted(candidates, key=_precedence):
        starts_s, ends_s = spans_s[: len(kept)].T
        if not _is_taken(
            one, [kept[at] for at in np.flatnonzero((starts_s < one.span_s[1]) & (ends_s > one.span_s[0]))]
        ):
            spans_s[len(kept)] = one.span_s
            kept.append(one)
    return sorted(kept[len(earlier) :], key=lambda one: one.span_s)


def _joined(plays: list[Candidate]) -> list[Candidate]:
    """Two stretches of one performance, found apart, are one play. Peaks have told their plays apart already."""
    joined = list[Candidate]()
    for one in plays:
        last = joined[-1] if joined and not (one.by_peaks and joined[-1].by_peaks) else None
        if last and last.serial == one.serial and -overlap_s(last.span_s, one.span_s) < GAP_S:
            paths_s = last.pair.shared.passages_s, one.pair.shared.passages_s
            if overlap_s(last.span_s, one.span_s) > GAP_S or not starts_again(
                *(span_of(some[0], 1) for some in paths_s)
            ):
                best = max(joined.pop().pair, one.pair, key=lambda pair: pair.score)
                one = Candidate(
                    one.serial, replace(best, shared=replace(best.shared, passages_s=paths_s[0] + paths_s[1]))
                )
        joined.append(one)
    return joined


def accepted(candidates: Sequence[Candidate], duration_s: float, earlier: Sequence[Candidate] = ()) -> list[Candidate]:
    """The plays of a recording of this length, in order, beside the ``earlier`` ones that are settled.

    An advert that only has a track's bed, under another voice, is no play of it, whatever the notes say.
    """
    beds = [one for one in candidates if one.by_peaks and one.by_peaks.main.is_bed]
    matches = [
        one
        for one in _allowing_for_length(candidates, duration_s, earlier)
        if one.pair.is_match
        and not any(bed.serial == one.serial and 2 * overlap_s(bed.span_s, one.span_s) > bed.length_s for bed in beds)
    ]
    return _joined(_one_for_each_sound(matches, earlier))


def fields(snapshot: Snapshot, one: Candidate, duration_s: float) -> dict[str, Any]:
    """Those of a :class:`indexer.results.Play` in a recording that has lasted so long."""
    track = snapshot.entry(one.serial).to_track()
    found = match_fields.fields(one.pair, duration_s, track.duration_s, lambda: snapshot.structure(one.serial).sections)
    start_s, end_s = (round(min(time_s, duration_s), 2) for time_s in one.span_s)
    return {"start_s": start_s, "end_s": end_s} | match_fields.track_fields(track) | found
