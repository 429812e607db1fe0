"""Clips of indexed tracks: which spans to cut, and the files that they go into."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from descriptors.errors import InputError, UsageError
from indexer.inputs.sources import Location
from indexer.jobs.pool import Pool, Workers
from indexer.reports.cutting import Cut, CuttingTask, usual_format
from indexer.reports.exports import file_name, serials_of
from indexer.reports.output import Output, local_path
from indexer.results import Clip, Failure
from indexer.search.track_query import occurrences, section_times
from indexer.store.lookup import real_paths
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot, Store
from segmenters.sections import FUNCTIONS, SILENCE, Span
from segmenters.structure import Structure
from segmenters.thumbnails import preview

log = logging.getLogger("coverdex")

FORMATS = ("mp3", "flac", "wav")
_NAMES = ("preview", "thumbnails", *(function for function in FUNCTIONS if function != SILENCE))
_SHORTEST_S = 0.1
_CUTS_PER_TASK = 16  # of an album's image, which a task decodes once; it holds all its cuts in memory


def _checked(section: str | Span, seconds: float | None, format_name: str | None) -> str | Span:
    """The section as times, a letter in capitals, or a name in lower case."""
    if format_name not in (None, *FORMATS):
        raise UsageError(f"unknown format {format_name!r}; choose from {', '.join(FORMATS)}")
    if seconds is not None and not _SHORTEST_S <= seconds < math.inf:
        raise UsageError(f"seconds must be {_SHORTEST_S:g} or more")
    if times_s := section_times(section):
        if not 0 <= times_s[0] < times_s[1]:
            raise UsageError(f"the section {section!r} must start at 0 or later, and end after its start")
        return times_s
    name = str(section).strip().lower()
    if name not in _NAMES and not (len(name) <= 2 and name.isascii() and name.isalpha()):
        raise UsageError(f"unknown section {section!r}; give {', '.join(_NAMES)}, a letter, or times such as 1:05-1:30")
    return name if name in _NAMES else name.upper()


def _spans(structure: Structure, section: str | Span) -> dict[str, Span]:
    """By the name that each has in its file's."""
    if section == "thumbnails":
        return {f"thumbnail-{number}": span_s for number, span_s in enumerate(structure.thumbnails, 1)}
    if section != "preview":
        name = section if isinstance(section, str) else f"{section[0]:g}-{section[1]:g}"
        return {name: occurrences(structure, section, shortest_s=_SHORTEST_S)[0]}
    if span_s := structure.preview_s or preview(structure.sections, ()):  # it may have been stored without one
        return {"preview": span_s}
    raise UsageError(f"{structure.path}: has no music, and so no preview")


def _cuts(snapshot: Snapshot, serial: int, section: str | Span, seconds: float | None) -> list[Cut] | Failure:
    entry = snapshot.entry(serial)
    track = entry.to_track()
    try:
        if track.format in ("midi", "mid"):
            raise UsageError(f"{track.path}: a score has no audio to cut")
        spans_s = _spans(snapshot.structure(serial).with_timeline(snapshot.attachment("timeline", serial)), section)
    except UsageError as error:
        return _failure(entry, error)
    if seconds is None:
        return [Cut(entry, name, span_s) for name, span_s in spans_s.items()]
    length_s = min(seconds, entry.duration_s)
    starts_s = {f"{name}-{seconds:g}s": min(span_s[0], entry.duration_s - length_s) for name, span_s in spans_s.items()}
    return [Cut(entry, name, (round(at_s, 6), round(at_s + length_s, 6))) for name, at_s in starts_s.items()]


def _failure(entry: Entry, error: Exception) -> Failure:
    """It is logged too. The songs of an image share a path, so their messages name the song."""
    message = f"{error} (track {entry.track_id})" if entry.span_s else str(error)
    log.error("%s", message)
    return Failure(path=entry.files[0].path, message=message)


def _path(cut: Cut, folder: Path, format_name: str | None) -> Path:
    track = cut.entry.to_track()
    named = f"{track.title.replace('/', '_')}.song" if track.span_s and track.title else track.path
    return folder / file_name(named, track.track_id, f"-{cut.name}.{format_name or usual_format(cut.entry)}")


def _guard(store: Store, folder: Path, output: Output) -> Callable[[Path], Output]:
    """The rules for each file in ``folder``. A clip that has been ingested since is an original, and stays."""
    originals, present = defaultdict(list), {path.resolve().name for path in folder.glob("*")}
    for table in store.read(lambda snapshot: snapshot.columns("files", "link_targets")) if present else ():
        for path in real_paths(table):
            if (name := Path(path).name) in present:
                originals[name].append(path)
    return lambda path: replace(output, inputs=originals.get(path.resolve().name, ()))


def _written(cut: Cut, data: bytes, path: Path, output: Output) -> Clip:
    with output.write(output.check(path)) as file:
        file.write(data)
    track, (start_s, end_s) = cut.entry.to_track(), cut.span_s
    return Clip(
        file=str(path), track_id=track.track_id, path=track.path, section=cut.name, start_s=start_s, end_s=end_s
    )


def clip(
    store: Store,
    tracks: Sequence[Location] | None,
    out: Location,
    output: Output,
    workers: Workers,
    *,
    section: str | Span,
    seconds: float | None,
    format_name: str | None,
) -> list[Clip | Failure]:
    """Workers cut and encode, and this process writes. Each file's name is checked before any audio is read."""
    section, folder = _checked(section, seconds, format_name), local_path(out)
    serials, guard = serials_of(store, tracks), _guard(store, folder, output)
    results, cuts = list[Clip | Failure](), list[Cut]()
    for _, planned in store.each(serials, lambda snapshot, serial: _cuts(snapshot, serial, section, seconds)):
        results.append(planned) if isinstance(planned, Failure) else cuts.extend(planned)
    for path in (_path(cut, folder, format_name) for cut in cuts):
        guard(path).check(path)
    by_file = (tuple(alike) for _, alike in groupby(cuts, lambda cut: (cut.entry.files, cut.entry.stream)))
    tasks = [
        CuttingTask(alike[first : first + _CUTS_PER_TASK], format_name)
        for alike in by_file
        for first in range(0, len(alike), _CUTS_PER_TASK)
    ]
    done = 0
    with Pool(workers, tasks=len(tasks)) as pool:
        for task, outcome in pool.in_order(tasks):
            if isinstance(outcome, InputError):
                entries = {cut.entry.track_id: cut.entry for cut in task.cuts}
                results += [_failure(entry, outcome) for entry in entries.values()]
            else:
                for cut, (made_format, data) in zip(task.cuts, outcome, strict=True):
                    path = _path(cut, folder, made_format)
                    results.append(_written(cut, data, path, guard(path)))
            workers.report(done := done + len(task.cuts), len(cuts))
    return results
