"""What people have decided about pairs of tracks.

The table lies outside the manifest, with a lock and a backup of its own. So it is the same in every format, no job
that rewrites the catalogue can lose it, and a review can go on during an ingest.
"""

import io
import logging
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq

from indexer.errors import CatalogError
from indexer.store import parquet
from indexer.store.folder import Folder
from indexer.store.lock import CommitFile, WriterLock

log = logging.getLogger("coverdex")

FOLDER = "decisions"
NAME, BACKUP = f"{FOLDER}/decisions.parquet", f"{FOLDER}/decisions.backup"
LINK, UNLINK = "link", "unlink"
_SCHEMA = pa.schema(
    {
        "track_id": pa.string(),
        "other_track_id": pa.string(),
        "decision": pa.string(),
        "decided": pa.timestamp("ms", "UTC"),
    }
)


@dataclass(frozen=True)
class Decision:
    track_id: str
    other_track_id: str
    decision: str
    decided: datetime

    @property
    def pair(self) -> tuple[str, str]:
        return min(self.track_id, self.other_track_id), max(self.track_id, self.other_track_id)

    @property
    def decided_at(self) -> str:
        return self.decided.isoformat(timespec="milliseconds")


def _parsed(data: bytes | None) -> list[Decision] | None:
    try:
        return [Decision(**row) for row in parquet.from_bytes(data or b"").to_pylist()]
    except (pa.ArrowException, OSError, ValueError, TypeError):
        return None


def fault(folder: Folder) -> str | None:
    data = folder.read(NAME)
    if data is None:
        return None if folder.read(BACKUP) is None else "missing"
    return "damaged" if _parsed(data) is None else None


def read(folder: Folder) -> list[Decision]:
    """The oldest first. Of several on one pair, the newest holds."""
    data = folder.read(NAME)
    if data is not None and (decisions := _parsed(data)) is not None:
        return decisions
    backup = folder.read(BACKUP)
    if data is None and backup is None:
        return []
    if (decisions := _parsed(backup)) is None:
        raise CatalogError(f"{folder.name}/{NAME}: damaged, as is {BACKUP}; restore one from a backup, or delete both")
    log.warning("%s/%s: damaged or missing; using %s", folder.name, NAME, BACKUP)
    return decisions


@contextmanager
def changing(folder: Folder) -> Iterator[list[Decision]]:
    """Lock the table and yield its rows. What the list holds afterwards is committed."""
    with WriterLock(folder, FOLDER) as lock:
        file = CommitFile(folder, NAME, BACKUP, lock)
        decisions = read(folder)
        yield decisions
        # No two versions have the same bytes, so a late write never finds the ETag that it expects a second time.
        schema, buffer = _SCHEMA.with_metadata({"version": secrets.token_hex(8)}), io.BytesIO()
        pq.write_table(pa.Table.from_pylist(list(map(vars, decisions)), schema), buffer, write_page_checksum=True)
        file.commit(buffer.getvalue())


def restore(folder: Folder) -> None:
    with changing(folder):
        pass


def standing(decisions: Iterable[Decision]) -> list[Decision]:
    """The newest on each pair, the oldest of them first."""
    newest = {decision.pair: (at, decision) for at, decision in enumerate(decisions)}
    return [decision for _, decision in sorted(newest.values())]


def record(
    folder: Folder, track_id: str, other_track_id: str, decision: str | None, *, decided_at: str | None = None
) -> list[Decision]:
    """Add a decision, and return all of them. None takes back the one of ``decided_at``, or else all."""
    with changing(folder) as decisions:
        new = Decision(track_id, other_track_id, decision or "", datetime.now(UTC))
        if decision:
            decisions.append(new)
        else:
            decisions[:] = [
                kept for kept in decisions if kept.pair != new.pair or decided_at not in (None, kept.decided_at)
            ]
        return decisions
