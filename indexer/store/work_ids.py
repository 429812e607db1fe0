"""The ``work_ids`` table: the ids of the works that each track has belonged to. A removed track keeps its row.

A decision commits no manifest, so the ids that it changes wait beside the decisions until the table is written again.
"""

import hashlib
import json
import logging
from bisect import bisect_left
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from indexer.errors import CatalogError, DamagedFileError
from indexer.results import Match, QueryResult, Scan
from indexer.store import decisions, parquet, tables
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

History = dict[str, tuple[str, ...]]  # by track id, the latest last
Lookup = Callable[[str], str | None]  # from a track's id to its work's

_SCHEMA = pa.schema({"track_id": pa.string(), "work_ids": pa.list_(pa.string())})
_AMENDMENTS = f"{decisions.FOLDER}/work_ids.json"
_DIGITS, _PREFIX_DIGITS = 12, 3


def new_id(track_id: str, attempt: int = 0) -> str:
    """Of a work whose oldest track this is. Every reader finds the same one."""
    return hashlib.sha256(f"work {track_id} {attempt}".encode()).hexdigest()[:_DIGITS]


def _history(table: pa.Table) -> History:
    return dict(zip(table["track_id"].to_pylist(), map(tuple, table["work_ids"].to_pylist()), strict=True))


def read(snapshot: Snapshot) -> History:
    return _history(snapshot.reader.read(file)) if (file := snapshot.manifest.work_ids) else {}


def write(writer: Writer, history: History, **changes: int) -> None:
    """Sorted by track id. ``changes`` are to further fields of the manifest."""
    track_ids = sorted(history)
    with writer.snapshot.folder.create("works", "parquet") as file:
        file.write(parquet.to_bytes(pa.table([track_ids, list(map(history.get, track_ids))], schema=_SCHEMA)))
    writer.publish(work_ids=file.stored, **changes)


def _stored(snapshot: Snapshot) -> Lookup:
    """Only the rows near a track that is asked for become Python objects."""
    described, unsorted = snapshot.manifest, set[str]()
    if not described.work_ids:
        return lambda _: None
    table = snapshot.reader.read(described.work_ids)
    for part in (part for part in described.parts if part.end_serial > described.identified_serial):
        ids = snapshot.reader.columns(part.files["tracks"], "track_id")
        first = np.searchsorted(tables.numbers(ids["serial"]), described.identified_serial)
        unsorted.update(ids["track_id"][first:].to_pylist())

    @cache
    def starting_with(prefix: str) -> History:
        first, end = (bisect_left(table["track_id"], text, key=str) for text in (prefix, f"{prefix}~"))
        return _history(table[first:end])

    def work_id(track_id: str) -> str | None:
        if borne := starting_with(track_id[:_PREFIX_DIGITS]).get(track_id):
            return borne[-1]
        return None if track_id in unsorted else new_id(track_id)

    return work_id


def amendments(snapshot: Snapshot) -> dict[str, str]:
    """Work ids by track id, in place of those in this snapshot's table. A damaged file counts as none."""
    if file := snapshot.manifest.work_ids:
        with suppress(ValueError, KeyError, TypeError):
            return dict(json.loads(snapshot.folder.read(_AMENDMENTS) or "")[file.name])
    return {}


class WorkIds:
    """The ids as ``groups`` has stored them and decisions have amended them, without reading any link.

    A track that ``groups`` has not yet sorted has None.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._stored = store, lru_cache(1)(_stored)

    def latest(self) -> Lookup:
        def lookup(snapshot: Snapshot) -> Lookup:
            stored, amended = self._stored(snapshot), amendments(snapshot)
            return lambda track_id: amended.get(track_id) or stored(track_id)

        try:
            return self._store.read(lookup)
        except DamagedFileError as error:
            log.warning("work ids are left out: %s", error)
            return lambda _: None

    def added_to(self, result: Any) -> Any:
        """A query's or a scan's result, or one play, with the ids of its tracks' works."""
        work_id = self.latest()

        def identified(match: Match) -> Any:
            return replace(match, work_id=work_id(match.track_id))

        if isinstance(result, QueryResult):
            return replace(result, matches=tuple(map(identified, result.matches)))
        if isinstance(result, Scan):
            return replace(result, plays=tuple(map(identified, result.plays)))
        return identified(result) if isinstance(result, Match) else result

    def amend(self, snapshot: Snapshot, work_ids: Mapping[str, str]) -> None:
        """If another process does so at the same moment, some ids stay as they were until ``groups`` is run."""
        if file := snapshot.manifest.work_ids:
            with suppress(CatalogError):
                former, stored = snapshot.folder.version(_AMENDMENTS), self._stored(snapshot)
                ids = {**amendments(snapshot), **work_ids}
                changed = {track_id: ids[track_id] for track_id in ids if stored(track_id) not in (None, ids[track_id])}
                snapshot.folder.swap(_AMENDMENTS, former, json.dumps({file.name: changed}).encode())
