"""The first stage: find the files among an ingest's paths, and queue those that are new or have changed."""

import json
import logging
from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import count
from typing import Literal

from indexer.ingest.job import IngestJob
from indexer.inputs.cuesheets import CueSong
from indexer.inputs.files import Sheet, SourceFile, is_gone
from indexer.inputs.sources import absolute, named
from indexer.inputs.urls import as_named, redacted
from indexer.inputs.walk import walk
from indexer.results import Failure
from indexer.store.tables import path_bytes, path_text

log = logging.getLogger("coverdex")

Status = Literal["changed", "unchanged", "postponed"]

_SCHEMA = """
    create table found (
        path blob unique, named blob, number integer, size integer, stamp text, inode text, lyrics_stamp text,
        target blob, sheet_named blob, songs text, status text
    )
"""


class FileQueue:
    """The files that a job has come across, as a table beside the file index: a million take no memory."""

    def __init__(self, job: IngestJob) -> None:
        self._job, self._index = job, job.index
        self._index.db.execute(_SCHEMA)

    def _stamped(self, file: SourceFile) -> SourceFile:
        """With all that tells whether it must be read again."""
        return self._job.sidecars.stamped(replace(file, encoding=self._job.options.encoding))

    def _number(self, url: str) -> int:
        """How many URLs before this one differed from it in nothing but a password or a signature.

        They may be other files, so each gets a path of its own.
        """
        query = "select 1 from found where path = ? and named != ?"
        paths = (path_bytes(redacted(url, number=number)) for number in count())
        return next(number for number, path in enumerate(paths) if not self._index.value(query, path, path_bytes(url)))

    def add(self, file: SourceFile) -> SourceFile:
        """A file found twice is queued once: with the first cue sheet that came with it, if any did."""
        location, sheet = as_named(file.path), file.sheet
        number = self._number(location) if location != file.path else 0
        file = self._stamped(replace(file, path=redacted(location, number=number)))
        row = (
            *(path_bytes(file.path), path_bytes(location), number, file.size, file.stamp, file.inode),
            *(file.lyrics_stamp, path_bytes(file.target or "")),
            *(
                (path_bytes(as_named(sheet.path)), json.dumps(list(map(astuple, sheet.songs))))
                if sheet
                else (None, None)
            ),
            "unchanged" if self._index.is_unchanged(file, self._job.options.stream) else "changed",
        )
        self._index.db.execute(
            f"insert into found values ({', '.join('?' * len(row))}) on conflict (path) do update "
            "set sheet_named = excluded.sheet_named, songs = excluded.songs, status = excluded.status "
            "where songs is null and excluded.songs is not null",
            row,
        )
        return file

    def files(self, status: Status) -> Iterator[SourceFile]:
        rows = self._index.db.execute("select * from found where status = ?", [status])
        for _, location, number, size, stamp, inode, lyrics_stamp, target, sheet, songs, _ in rows:
            yield SourceFile(
                redacted(path_text(location), number=number),
                size,
                stamp,
                sheet=songs
                and Sheet.of(redacted(path_text(sheet)), tuple(CueSong(*song) for song in json.loads(songs))),
                inode=inode,
                lyrics_stamp=lyrics_stamp,
                encoding=self._job.options.encoding,
                target=path_text(target),
            )

    def has(self, path: str) -> bool:
        return bool(self._index.value("select 1 from found where path = ?", path_bytes(path)))

    def with_secrets(self, path: str) -> str:
        """A stored URL as this job was given it, so that it can be fetched. Any other path stays as it is."""
        row = self._index.db.execute("select named, number from found where path = ?", [path_bytes(path)]).fetchone()
        return redacted(path_text(row[0]), number=row[1]) if row else path

    def mark(self, path: str, status: Status) -> None:
        self._index.db.execute("update found set status = ? where path = ?", (status, path_bytes(path)))

    def without_their_sheets(self) -> list[tuple[str, str]]:
        """The files that came with a cue sheet before and not now: each path, with that sheet's."""
        query = "select distinct path, sheet from found join files using (path) where songs is null and length(sheet)"
        return [(path_text(path), path_text(sheet)) for path, sheet in self._index.db.execute(query)]

    def serials(self) -> list[int]:
        """Of the tracks in these files."""
        return self._index.values("select distinct serial from found join files using (path)")

    def unseen(self) -> Iterator[str]:
        """The indexed files that are not among these. The index may change meanwhile."""
        self._index.load_all()
        last = b""
        query = "select distinct path from files where path > ? and path not in (select path from found) order by path"
        while paths := self._index.values(f"{query} limit 1000", last):
            yield from map(path_text, paths)
            last = paths[-1]


def discover(job: IngestJob) -> FileQueue:
    options, queue = job.options, FileQueue(job)
    for path in options.paths:
        found = None
        for found in walk(path, options.encoding, scores=options.scores, exclude=options.exclude):
            if isinstance(found, SourceFile):
                queue.add(found)
            else:
                job.fail(found)
        if found is None and not options.prune:
            job.fail(Failure(path=absolute(path), message=f"{named(path)}: no audio files in it"))
    _find_sheets_again(job, queue)
    job.counts["unchanged"] = job.index.value(
        "select count(*) from found join files using (path) where status = 'unchanged'"
    )
    job.files_to_read = job.index.value("select count(*) from found where status = 'changed'")
    return queue


def _find_sheets_again(job: IngestJob, queue: FileQueue) -> None:
    """An album's image that comes without its cue sheet keeps its songs, until a prune finds the sheet gone."""
    for path, sheet in queue.without_their_sheets():
        found = [file for file in walk(sheet, job.options.encoding) if file.path == path]
        if found and isinstance(found[0], SourceFile):
            queue.add(found[0])
        elif job.options.prune and is_gone(sheet):
            queue.mark(path, "changed")
        elif len(job.index.serials_at(path)) > 1:
            queue.mark(path, "unchanged")
            log.warning("%s: its songs stay as they are, though %s no longer describes them", path, sheet)
