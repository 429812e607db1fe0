"""The one file that says what a catalogue is. Replacing it is the commit."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from typing import Any

from descriptors import pitch, singing, windows
from descriptors.networks import checksum
from indexer.errors import CatalogError, NoCatalogError
from indexer.store.folder import OWN_NAME, StoredFile
from indexer.store.tables import REQUIRED

NAME, BACKUP = "manifest.json", "manifest.backup"
FORMAT_VERSION = 4
SHARD_TRACKS = 200_000

Fields = dict[str, Any]
Ranges = tuple[tuple[int, int], ...]
"""A set of serials, as the first and end serials of each unbroken run."""


def ranges(serials: Iterable[int]) -> Ranges:
    runs = (list(run) for _, run in groupby(enumerate(sorted(set(serials))), lambda pair: pair[1] - pair[0]))
    return tuple((run[0][1], run[-1][1] + 1) for run in runs)


def with_serials(runs: Ranges, added: Iterable[int] = (), *, without: Collection[int] = ()) -> Ranges:
    added = set(added)
    if not added and not without:
        return runs
    return ranges(added.union(*(range(*run) for run in runs)).difference(without))


def table_of(index: str) -> str:
    """A table may have several vector indexes, such as ``singing`` and ``singing-whole``."""
    return index.partition("-")[0]


def shipped_models() -> dict[str, str]:
    """SHA-256 of the weights whose output is compared between tracks."""
    return {"pitch": checksum(pitch.MODEL), "windows": checksum(windows.MODEL)}


def singing_models() -> dict[str, str]:
    """What a catalogue names besides, once it has any singing."""
    return {"singing_encoder": f"{singing.MODEL}@{singing.REVISION}", "singing_maps": checksum(singing.MAPS)}


@dataclass(frozen=True)
class Part:
    """The tracks with serials from ``first_serial`` up to ``end_serial``, one file for each table."""

    first_serial: int
    end_serial: int
    stored: int  # tracks in the analysis tables, removed ones included
    tracks: int  # tracks in the ``tracks`` table: the live ones
    duration_s: float
    files: dict[str, StoredFile]

    @property
    def tables(self) -> dict[str, StoredFile]:
        """The files without which the part is lost."""
        return {name: file for name, file in self.files.items() if name in REQUIRED}


@dataclass(frozen=True)
class Training:
    """What the shards of one vector index have in common."""

    tracks: int = 0  # that had rows in the table at the time
    sample: StoredFile | None = None  # against which crowding is measured
    quantiser: StoredFile | None = None  # an empty, trained index. Without one, the shards are exact


@dataclass(frozen=True)
class Vectors:
    """A FAISS file that holds a shard's serials below ``end_serial``. Later ones are searched from Parquet."""

    file: StoredFile
    end_serial: int
    tracks: int  # removed ones included
    is_stale: bool = False  # rows that it holds have changed since


@dataclass(frozen=True)
class Inverted:
    """An inverted index of one table. Parts that are not among its ``sources`` are searched from Parquet."""

    file: StoredFile
    version: int  # of the way its keys are made
    sources: tuple[str, ...]  # for each part it was made from: the name of that table's file, and the live tracks


@dataclass(frozen=True)
class Shard:
    """The indexes of the serials from ``first_serial`` up to the next shard's, by name."""

    first_serial: int = 0
    vectors: dict[str, Vectors] = field(default_factory=dict)
    inverted: dict[str, Inverted] = field(default_factory=dict)


@dataclass(frozen=True)
class Manifest:
    segmenter: str
    detail: str
    models: dict[str, str] = field(default_factory=shipped_models)
    weights: StoredFile | None = None
    generation: int = 0
    next_serial: int = 0
    parts: tuple[Part, ...] = field(default=())
    shards: tuple[Shard, ...] = (Shard(),)
    training: dict[str, Training] = field(default_factory=dict)  # by the name of a vector index
    links: tuple[StoredFile, ...] = ()
    work_ids: StoredFile | None = None
    linked_serial: int = 0  # the tracks below it have been searched for their links
    relink: Ranges = ()  # tracks below that, whose evidence has changed since
    identified_serial: int = 0  # what ``linked_serial`` was when ``work_ids`` was brought up to date
    old_sequences: Ranges = ()  # the tracks that an earlier pitch model analysed
    needs_migration: bool = False  # until it is done, a part may lack ``windows``: see indexer.store.migrate
    format_version: int = FORMAT_VERSION

    @property
    def tracks(self) -> int:
        return sum(part.tracks for part in self.parts)

    def has(self, name: str) -> bool:
        """Whether any part has this table."""
        return any(name in part.files for part in self.parts)

    def files(self) -> Iterator[StoredFile]:
        yield from (file for part in self.parts for file in part.files.values())
        for shard in self.shards:
            yield from (index.file for index in shard.vectors.values())
            yield from (index.file for index in shard.inverted.values())
        yield from (file for table in self.training.values() for file in (table.sample, table.quantiser) if file)
        yield from self.links
        yield from filter(None, (self.work_ids, self.weights))

    def by_shard(self) -> Iterator["Manifest"]:
        """For each shard, all that is needed to search or build it. It stays the same while other shards change."""
        ends = [*(shard.first_serial for shard in self.shards[1:]), self.next_serial]
        bare = Manifest(self.segmenter, self.detail, training=self.training, needs_migration=self.needs_migration)
        for shard, end in zip(self.shards, ends, strict=True):
            parts = (part for part in self.parts if part.first_serial < end and part.end_serial > shard.first_serial)
            yield replace(bare, next_serial=end, parts=tuple(parts), shards=(shard,))

    def to_bytes(self) -> bytes:
        fields = {"format": "coverdex", "format_version": self.format_version, **asdict(self)}
        return json.dumps(fields, indent=1).encode()


def _file(entry: Fields) -> StoredFile:
    file = StoredFile(**entry)
    if not re.fullmatch(rf"[a-z]+/{OWN_NAME.pattern}", file.name):
        raise ValueError(f"{file.name!r} is not a catalogue file")
    return file


def _with_files(entry: Fields, *keys: str) -> Fields:
    return entry | {key: _file(entry[key]) for key in keys if entry.get(key)}


def _part(entry: Fields) -> Part:
    return replace(Part(**entry), files={name: _file(file) for name, file in entry["files"].items()})


def _shard(entry: Fields) -> Shard:
    vectors = {name: Vectors(**_with_files(index, "file")) for name, index in entry["vectors"].items()}
    inverted = {
        name: Inverted(_file(index["file"]), index["version"], tuple(index["sources"]))
        for name, index in entry["inverted"].items()
    }
    return Shard(entry["first_serial"], vectors, inverted)


def parse(data: bytes, catalog: str, converted: Callable[[Fields], Fields]) -> Manifest:
    """``converted`` gives the fields of this format for those that are stored."""
    try:
        fields = json.loads(data.decode("utf-8-sig"))
        if not isinstance(fields, dict) or fields.pop("format", None) != "coverdex":
            raise NoCatalogError(f"{catalog}: not a Coverdex catalogue (its {NAME} belongs to something else)")
        version = fields["format_version"]
        if version > FORMAT_VERSION:
            raise NoCatalogError(
                f"{catalog}: catalogue format {version} is newer than this Coverdex reads ({FORMAT_VERSION}); "
                "upgrade Coverdex"
            )
        fields = _with_files(converted(fields), "weights", "work_ids")
        fields["parts"], fields["shards"] = tuple(map(_part, fields["parts"])), tuple(map(_shard, fields["shards"]))
        fields["training"] = {
            name: Training(**_with_files(entry, "sample", "quantiser")) for name, entry in fields["training"].items()
        }
        fields["links"] = tuple(map(_file, fields.get("links", ())))
        for key in ("relink", "old_sequences"):
            fields[key] = tuple((first, end) for first, end in fields.get(key, ()))
        return Manifest(**fields)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CatalogError(
            f"{catalog}: {NAME} is damaged or is not Coverdex's; if {BACKUP} exists, copy it over"
        ) from error
