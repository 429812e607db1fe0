"""Cover retrieval on a list of recordings and their works."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from descriptors.errors import InputError, UsageError
from indexer.catalog import Catalog
from indexer.evaluation.datasets import Reporter, list_file, listed, map_items, means
from indexer.inputs.references import resolve
from indexer.inputs.samples import SHORTEST_S, middle
from indexer.inputs.sources import Location, absolute, load
from indexer.inputs.text import read_text
from indexer.inputs.walk import is_audio_name
from indexer.results import Match
from indexer.search.query import Query

_ROLES = {"query": "query", "catalog": "catalog", "catalogue": "catalog", "": "both"}
_COVERS80_LISTS = ("list1.list", "list2.list")


@dataclass(frozen=True)
class _ListedRecording:
    path: str
    work: str
    role: str


def _list_of(data: Location) -> Path | None:
    """As :func:`list_file`, or covers80's first list: in ``data``, or below it as the archive unpacks."""
    folders = ("", "covers32k", "coversongs", "coversongs/covers32k")
    lists = (Path(absolute(data), folder, _COVERS80_LISTS[0]) for folder in folders)
    return list_file(data) or next(filter(Path.is_file, lists), None)


def _covers80(folder: Path, encoding: str | None) -> list[_ListedRecording]:
    """Each line is ``work/file`` without the ``.mp3``. The first list has the queries; the second is indexed."""
    audio, recordings = folder / "covers32k" if (folder / "covers32k").is_dir() else folder, []
    for name, role in zip(_COVERS80_LISTS, ("query", "catalog"), strict=True):
        for line, text in enumerate(read_text(folder / name, encoding).split("\n"), 1):
            work, _, file = text.strip().replace("\\", "/").partition("/")
            if work and not file:
                raise InputError(f"{folder / name}, line {line}: expected a work's folder, a slash and a file's name")
            if work:
                path = resolve(f"{work}/{file}" + ("" if is_audio_name(file) else ".mp3"), str(audio / name))
                recordings.append(_ListedRecording(path, work.casefold(), role))
        if not any(recording.role == role for recording in recordings):
            raise InputError(f"{folder / name}: lists no recordings")
    return recordings


def _recordings(table: Path, encoding: str | None) -> list[_ListedRecording]:
    if table.name in _COVERS80_LISTS:
        return _covers80(table.parent, encoding)
    recordings = []
    for path, row in listed(table, ["work"], encoding):
        role = row.cells.get("role", "")
        if role.lower() not in _ROLES:
            raise InputError(f"{table}, line {row.line}: the role is {role!r}; expected query or catalog")
        recordings.append(_ListedRecording(path, row.cells["work"].casefold(), _ROLES[role.lower()]))
    return recordings


def retrieval_scores(matches: Sequence[Match], wanted: set[str]) -> dict[str, float]:
    """One query's scores. A wanted track that is not among ``matches`` counts as never found."""
    ranks = [rank for rank, match in enumerate(matches, 1) if match.track_id in wanted]
    scores: dict[str, float] = {}
    if wanted:
        scores |= {f"top_{count}": bool(ranks) and ranks[0] <= count for count in (1, 5, 10)}
        scores["mrr"] = 1 / ranks[0] if ranks else 0
        scores["map"] = sum(found / rank for found, rank in enumerate(ranks, 1)) / len(wanted)
    if matches and matches[0].is_match is not None:
        accepted = {match.track_id for match in matches if match.is_match}
        if wanted:
            scores["covers_accepted"] = len(accepted & wanted) / len(wanted)
        scores["false_match_rate"] = bool(accepted - wanted)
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
    segmenter: str | None = None,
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
    """
    Query(stage=stage, shortlist=shortlist)
    if excerpt_s is not None and excerpt_s < SHORTEST_S:
        raise UsageError(f"an excerpt must last at least {SHORTEST_S:g} s")
    table = _list_of(data)
    if table is None:
        raise InputError(f"{data}: holds no tracks.csv with the columns path and work, nor covers80's list1.list")
    recordings = _recordings(table, encoding)
    indexed = [recording for recording in recordings if recording.role != "query"]
    queries = indexed if same else [recording for recording in recordings if recording.role != "catalog"]
    if not indexed or not queries:
        raise InputError(f"{table}: needs rows of both roles, query and catalog")
    # Another list's recordings of the works in this one are not unrelated, so they are left out.
    paths, works = [recording.path for recording in indexed], {recording.work for recording in recordings}
    for more in unrelated:
        other = _list_of(more)
        paths += (
            [recording.path for recording in _recordings(other, encoding) if recording.work not in works]
            if other
            else [absolute(more)]
        )

    with tempfile.TemporaryDirectory() as scratch:
        opened = Catalog(catalog or scratch)
        report = opened.ingest(paths, segmenter=segmenter, singing=singing, progress=progress)
        ids = {path: track.track_id for track in opened.list() for path in track.paths}

        def score_query(query: _ListedRecording) -> dict[str, float]:
            audio = load(query.path)
            if excerpt_s:
                audio = replace(audio, samples=middle(audio.samples, excerpt_s), score=None)
            own = None if same else ids.get(query.path)
            wanted = {ids.get(other.path, other.path) for other in indexed if other.work == query.work}
            top = max(10, 2 * len(wanted)) + (own is not None) if stage == "align" else 1000
            found = opened.query(audio, top=top, stage=stage, shortlist=shortlist, singing=singing).matches
            return retrieval_scores([match for match in found if match.track_id != own], wanted - {own})

        scores, failures = map_items(queries, lambda query: query.path, score_query, progress)
    failures += [failure.to_dict() for failure in report.failures]
    return {"stage": stage, "queries": len(scores), "tracks": report.tracks, **means(scores), "failures": failures}
