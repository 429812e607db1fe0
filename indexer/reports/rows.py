"""Results as the rows of a report: flat, and with the columns that people look for first."""

from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from typing import Any

from descriptors.errors import UsageError
from indexer.results import Failure, Group, Link, Match, QueryResult, Scan, Track, candidates, report_format
from indexer.results.report_format import COLUMNS, EVIDENCE_COLUMNS, NAME_COLUMNS, SPAN_COLUMNS, TRACK_COLUMNS
from indexer.results.works import Disagreement, Duplicates
from segmenters.structure import Structure

Row = dict[str, Any]

_DIFFERING, _CONTAINS = {"title": "another title", "iswc": "another ISWC"}, {"relation": "contains"}
_RESERVED = {name for names in COLUMNS.values() for name in names} - {"album"} | {report_format.CHECK_COLUMN}


def _with_metadata(row: Row, joined: dict[str, str], identifiers: dict[str, str]) -> Row:
    """A user's column keeps its name, unless one of ours has it."""
    metadata = identifiers | joined
    editable = {name: row.get(name) for name in ("title", "artist", "album", "work")} | metadata
    row = row | {report_format.CHECK_COLUMN: report_format.checksum(editable, joined)}
    theirs = {
        name: value
        for name, value in metadata.items()
        if name not in ("title", "artist", "work") and (name != "album" or name not in row)
    }
    return row | {f"metadata_{name}" if name in _RESERVED else name: value for name, value in theirs.items()}


def _match(match: Match) -> Row:
    sections = dict.fromkeys(
        section.function or section.label for passage in match.passages for section in passage.sections
    )
    row = {name: getattr(match, name) for name in (*NAME_COLUMNS, *EVIDENCE_COLUMNS)}
    row |= dict(zip(SPAN_COLUMNS, (*(match.query_span_s or ()), *(match.track_span_s or ())), strict=False))
    row |= {
        "verdict": candidates.verdict(match),
        "passages": candidates.passages(match),
        "sections": ", ".join(sections),
        report_format.WORK_COLUMN: match.work_id,
    }
    return _with_metadata(row, match.metadata, {})


def _files(track: Track, relation: str | None) -> Iterator[Row]:
    """A row for each of its identical files."""
    for path in track.paths or (track.path,):
        row = {name: getattr(track, name) for name in TRACK_COLUMNS}
        row |= {
            "path": path,
            "relation": track.file_relation(path) or relation,
            report_format.WORK_COLUMN: track.work_id,
        }
        yield _with_metadata(row, track.metadata, track.identifiers)


def group_rows(number: int, group: Group) -> Iterator[Row]:
    for recording, copies in enumerate(group.recordings, 1):
        for track in copies:
            relation = group.relations.get(track.track_id, "version" if group.recordings[1:] else None)
            remarks = [f"the others are {group.work}"] if track.track_id in group.disagreeing else []
            remarks += [_DIFFERING[name] for name in group.differing.get(track.track_id, ())]
            member = {
                "group": number,
                "recording": recording,
                "disagreement": "; ".join(remarks) or None,
                "transposition_semitones": group.transpositions_semitones.get(track.track_id),
                "tempo_ratio": group.tempo_ratios.get(track.track_id),
            }
            yield from (member | row for row in _files(track, relation))
    for track in group.apart:
        yield from ({"group": number, "disagreement": "not joined"} | row for row in _files(track, None))
    for track in group.contained_in:
        yield from ({"group": number, "disagreement": None} | row | _CONTAINS for row in _files(track, None))


def _duplicate_rows(number: int, found: Duplicates) -> Iterator[Row]:
    for file in found.files:
        row = {name: getattr(file.track, name) for name in TRACK_COLUMNS}
        row |= {name: getattr(file, name) for name in ("path", "size_bytes", "verdict", "kept_path")}
        row |= {"recording": number, "verdict_reason": file.reason, report_format.WORK_COLUMN: found.work_id}
        yield _with_metadata(row, file.track.metadata, file.track.identifiers)


def _disagreement_rows(number: int, found: Disagreement) -> Iterator[Row]:
    for side, tracks in enumerate(found.sides, 1):
        for track in tracks:
            row = {"case": number, "disagreement": found.summary, "side": side} | next(_files(track, None))
            yield {name: value for name, value in row.items() if name != "relation"}


def _rows(number: int, result: Any) -> Iterable[Row]:
    match result:
        case QueryResult():  # a query without candidates has a row too, so that none goes missing
            ranked = [{"rank": rank} | _match(match) for rank, match in enumerate(result.matches, 1)]
            return [{"query": result.query} | row for row in ranked or [{"verdict": "no"}]]
        case Failure():
            return [{"query": result.path, "error": result.message}]
        case Scan():
            return (
                {"query": result.query, "start_s": play.start_s, "end_s": play.end_s} | _match(play)
                for play in result.plays
            )
        case Group():
            return group_rows(number, result)
        case Duplicates():
            return _duplicate_rows(number, result)
        case Disagreement():
            return _disagreement_rows(number, result)
        case Track():
            return (row | {"tempo_bpm": result.tempo_bpm, "estimated_key": result.key} for row in _files(result, None))
        case Link():
            return [{name: getattr(result, name) for name in COLUMNS[Link]} | {"evidence": ", ".join(result.evidence)}]
        case Structure():
            return ({"track_id": result.track_id, "path": result.path} | vars(section) for section in result.sections)
        case Match():
            return [_match(result)]
    raise UsageError(f"cannot make a report of {type(result).__name__}; give results that Coverdex returned")


def table_of(results: Iterable[Any] | Any, kind: type | None = None) -> tuple[list[str], list[Row]]:
    """Columns and rows. Those of ``kind`` are there even without any row."""
    columns, rows = dict.fromkeys(COLUMNS[kind] if kind else ()), list[Row]()
    for number, result in enumerate([results] if is_dataclass(results) else results, 1):
        usual = next((names for known, names in COLUMNS.items() if isinstance(result, known)), COLUMNS[QueryResult])
        columns |= dict.fromkeys(usual)
        for row in _rows(number, result):
            columns |= dict.fromkeys(row)
            rows.append(row)
    return sorted(columns, key=report_format.CHECK_COLUMN.__eq__), rows
