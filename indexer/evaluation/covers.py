"""Cover retrieval on a list of recordings and their works."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from descriptors.errors import InputError, UsageError
from descriptors.frames import Array
from indexer.catalog import Catalog
from indexer.evaluation.cliques import ListedRecording, list_of, read_cliques, with_audio
from indexer.evaluation.datasets import Reporter, map_items, means
from indexer.evaluation.distances import Recordings, read_distances
from indexer.inputs.samples import SHORTEST_S, middle
from indexer.inputs.sources import Location, absolute, load
from indexer.recordings import Description
from indexer.results import Match
from indexer.search.query import Query
from segmenters.methods import Segmenter

_MOST_RANKED = 1000


def _rank_scores(ranks: Sequence[int], wanted: int) -> dict[str, float]:
    """From the rising ranks of those of the ``wanted`` tracks that were found."""
    scores: dict[str, float] = {f"top_{count}": bool(ranks) and ranks[0] <= count for count in (1, 5, 10)}
    precisions = sum(found / rank for found, rank in enumerate(ranks, 1))
    return scores | {"mrr": 1 / ranks[0] if ranks else 0, "map": precisions / wanted}


def retrieval_scores(matches: Sequence[Match], wanted: set[str]) -> dict[str, float]:
    """One query's scores. A wanted track that is not among ``matches`` counts as never found."""
    ranks = [rank for rank, match in enumerate(matches, 1) if match.track_id in wanted]
    scores = _rank_scores(ranks, len(wanted)) if wanted else {}
    if matches and matches[0].is_match is not None:
        accepted = {match.track_id for match in matches if match.is_match}
        if wanted:
            scores["covers_accepted"] = len(accepted & wanted) / len(wanted)
        scores["false_match_rate"] = bool(accepted - wanted)
    return scores


def _first_rank(ranking: Iterable[str], wanted: set[str], tracks: int) -> float:
    """Beyond the ranking, it is what a random order of the other ``tracks`` would give."""
    ranked = list(dict.fromkeys(ranking))
    by_chance = len(ranked) + (tracks - len(ranked) + 1) / (len(wanted) + 1)
    return next((rank for rank, track_id in enumerate(ranked, 1) if track_id in wanted), by_chance)


def _of_distances(matrix: Array, queries: Recordings, indexed: Recordings) -> list[dict[str, float]]:
    """A query is left out of its own ranking. In a tie a cover comes last, so the list's order gains nothing."""
    scores, paths, works = [], np.array([item.path for item in indexed]), np.array([item.work for item in indexed])
    for query, row in zip(queries, matrix, strict=True):
        distances, is_cover = row[paths != query.path], works[paths != query.path] == query.work
        if np.isnan(distances).any():
            raise InputError(f"the distances from {query.path} hold an empty cell or NaN; write inf for a far one")
        if ranks := (np.flatnonzero(is_cover[np.lexsort((is_cover, distances))]) + 1).tolist():
            scores.append(_rank_scores(ranks, len(ranks)) | {"mean_first_rank": ranks[0]})
    return scores


def evaluate_covers(
    data: Location,
    *,
    stage: str = "align",
    shortlist: int | None = None,
    unrelated: Iterable[Location] = (),
    excerpt_s: float | None = None,
    same: bool = False,
    singing: bool = True,
    catalog: Location | None = None,
    segmenter: Segmenter | None = None,
    audio: Location | None = None,
    distances: Location | Array | None = None,
    encoding: str | None = None,
    progress: Reporter = None,
) -> dict[str, Any]:
    """Ingest the list's catalogue side and query it with the other. Without roles, every recording is both.

    ``data`` is a CSV of ``path``, ``work`` and perhaps ``role``, a folder with such a ``tracks.csv``, or covers80 as it
    is distributed. ``stage`` and ``shortlist`` are a query's. ``unrelated`` names folders or lists of further tracks
    to index. ``excerpt_s`` queries with that much of each recording's middle, and ``same`` with the indexed recordings
    themselves. ``catalog`` keeps the catalogue in that folder for the next run; ``segmenter`` is the one that it uses.
    Without ``singing``, neither side is heard. ``encoding`` is the code page of a list that is not Unicode, and
    ``progress`` is called after each file.

    ``data`` may also be a list of Da-TACOS or SHS100K, whose files are below ``audio``, or else below the list.
    ``distances`` is another system's matrix to score instead, of queries by indexed recordings. It needs no audio.
    """
    Query(stage=stage, shortlist=shortlist)
    if excerpt_s is not None and excerpt_s < SHORTEST_S:
        raise UsageError(f"an excerpt must last at least {SHORTEST_S:g} s")
    if distances is not None and any([stage != "align", shortlist, unrelated, excerpt_s, same, catalog, segmenter]):
        raise UsageError("distances are scored as they are, so leave out the options of a search")
    table = list_of(data)
    if table is None:
        raise InputError(f"{data}: holds no tracks.csv with the columns path and work, nor covers80's list1.list")
    recordings = read_cliques(table, encoding)
    if distances is None or audio:
        recordings = with_audio(recordings, audio or table.parent)
    indexed = [recording for recording in recordings if recording.role != "query"]
    queries = indexed if same else [recording for recording in recordings if recording.role != "catalog"]
    if not indexed or not queries:
        raise InputError(f"{table}: needs rows of both roles, query and catalog")
    if distances is not None:
        ranked = _of_distances(read_distances(distances, queries, indexed, encoding), queries, indexed)
        return {"queries": len(ranked), "tracks": len(indexed), **means(ranked), "failures": []}
    # Another list's recordings of the works in this one are not unrelated, so they are left out.
    paths, works = [recording.path for recording in indexed], {recording.work for recording in recordings}
    for more in unrelated:
        other = list_of(more)
        others = with_audio(read_cliques(other, encoding), audio or other.parent) if other else []
        paths += [recording.path for recording in others if recording.work not in works] if other else [absolute(more)]

    with tempfile.TemporaryDirectory() as scratch:
        opened = Catalog(catalog or scratch)
        report = opened.ingest(paths, segmenter=segmenter, singing=singing, progress=progress)
        ids = {path: track.track_id for track in opened.list() for path in track.paths}

        def score_query(query: ListedRecording) -> dict[str, float]:
            loaded = load(query.path)
            if excerpt_s:
                loaded = replace(loaded, samples=middle(loaded.samples, excerpt_s), score=None)
            described, own = Description(loaded), None if same else ids.get(query.path)
            wanted = {ids.get(other.path, other.path) for other in indexed if other.work == query.work}

            def ranked(stage: str, top: int) -> list[Match]:
                found = opened.query(described, top=top, stage=stage, shortlist=shortlist, singing=singing).matches
                return [match for match in found if match.track_id != own]

            matches = ranked(stage, max(10, 2 * len(wanted)) + (own is not None) if stage == "align" else _MOST_RANKED)
            wanted.discard(own or "")
            scores = retrieval_scores(matches, wanted)
            if wanted:
                matches += ranked("shortlist", _MOST_RANKED) if stage == "align" and not scores["mrr"] else []
                others = report.tracks - (own is not None)
                scores["mean_first_rank"] = _first_rank((match.track_id for match in matches), wanted, others)
            return scores

        scores, failures = map_items(queries, lambda query: query.path, score_query, progress)
    failures += [failure.to_dict() for failure in report.failures]
    return {"stage": stage, "queries": len(scores), "tracks": report.tracks, **means(scores), "failures": failures}
