"""Bringing a catalogue's indexes up to date, shard by shard. Much work goes to workers, and the writer stores it."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace

from indexer.errors import CatalogError, DamagedFileError
from indexer.jobs.pool import Pool, Workers
from indexer.search import inverted_indexing, vector_indexing
from indexer.store import manifest
from indexer.store.folder import StoredFile
from indexer.store.manifest import Inverted, Manifest, Shard, Vectors
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer

_TIMEOUT_S = 4 * 3600


@dataclass(frozen=True, eq=False)
class _Build:
    """One table's index in one shard."""

    name: str  # the catalogue's location
    table: str
    shard: Manifest
    old: Vectors | Inverted | None  # to start from

    @property
    def tracks(self) -> int:
        """About how many are read."""
        first = self.old.end_serial if isinstance(self.old, Vectors) else self.shard.shards[0].first_serial
        return 0 if isinstance(self.old, Inverted) else self.shard.next_serial - first

    def content(self, shard: Snapshot) -> bytes:
        """Of the new file; nothing if the old one will do."""
        file, old, table = io.BytesIO(), self.old, self.table
        if table in vector_indexing.KINDS:
            assert not isinstance(old, Inverted)
            vector_indexing.built(shard, table, shard.folder, self.shard.training[table], old).write(file)
        elif postings := inverted_indexing.built(shard, table):
            postings.write(file)
        return file.getvalue()

    def perform(self) -> list[bytes]:
        """Empty if this worker cannot read the catalogue, which an ingest does not ask of it."""
        try:
            return [self.content(Store(self.name).snapshot_with(self.shard))]
        except (CatalogError, OSError):
            return []

    def stored(self, shard: Snapshot, content: bytes, into: Shard) -> Shard:
        if content or not self.old:
            with shard.folder.create("index", "faiss" if self.table in vector_indexing.KINDS else "postings") as stream:
                stream.write(content)
        file = self.old.file if self.old and not content else stream.stored
        if self.table not in vector_indexing.KINDS:
            sources = tuple(inverted_indexing.sources(self.shard, self.table))
            index = Inverted(file, inverted_indexing.KINDS[self.table].version, sources)
            return replace(into, inverted=into.inverted | {self.table: index})
        vectors = Vectors(file, self.shard.next_serial, shard.live_count())
        if isinstance(self.old, Vectors):
            tracks = self.old.tracks + shard.live_count(self.old.end_serial)
            vectors = replace(vectors, tracks=tracks, is_stale=self.old.is_stale)
        return replace(into, vectors=into.vectors | {self.table: vectors})


def _laid_out(described: Manifest) -> Manifest:
    """With a shard for each range of serials, and no index of a table that is gone or of a shard of another size."""
    firsts = range(0, max(described.next_serial, 1), manifest.SHARD_TRACKS)
    old = {shard.first_serial: shard for shard in described.shards}
    if list(old) != list(firsts[: len(old)]):
        old = {}
    shards = []
    for own in replace(described, shards=tuple(old.get(first, Shard(first)) for first in firsts)).by_shard():
        shard, kinds = own.shards[0], vector_indexing.kinds(own)
        vectors = {name: index for name, index in shard.vectors.items() if name in kinds}
        inverted = {name: index for name, index in shard.inverted.items() if own.has(name)}
        shards.append(Shard(shard.first_serial, vectors, inverted))
    return replace(described, shards=tuple(shards))


def _trained(snapshot: Snapshot, **how: bool) -> Manifest:
    """With a new training for each table that needs one, and without the files of its old one."""
    described = snapshot.manifest
    for name in vector_indexing.kinds(described):
        shards = (shard for shard in snapshot.shards if name in vector_indexing.kinds(shard.manifest))
        is_written = any(vector_indexing.is_due(shard, name, **how) for shard in shards)
        if vector_indexing.needs_training(snapshot, name, is_written=is_written):
            training = described.training | {name: vector_indexing.train(snapshot, name, snapshot.folder)}
            kept = (
                replace(shard, vectors={other: index for other, index in shard.vectors.items() if other != name})
                for shard in described.shards
            )
            described = replace(described, training=training, shards=tuple(kept))
    return described


def _builds(shard: Snapshot, **how: bool) -> Iterator[_Build]:
    described, location = shard.manifest, shard.folder.url
    for name in vector_indexing.kinds(described):
        if name in described.training and vector_indexing.is_due(shard, name, **how):
            yield _Build(location, name, described, vector_indexing.extensible(shard, name, **how))
    for name in filter(described.has, inverted_indexing.KINDS):
        if inverted_indexing.is_due(described, name, **how):
            yield _Build(location, name, described, inverted_indexing.stored(described, name))


def _publish(writer: Writer, start: Manifest, workers: Workers, **how: bool) -> None:
    def snapshot_with(described: Manifest) -> Snapshot:
        return Snapshot(writer.snapshot.reader, writer.snapshot.cache, described)

    planned = snapshot_with(_trained(snapshot_with(_laid_out(start)), **how))
    shards = {shard.first_serial: shard for shard in planned.manifest.shards}
    builds = {build: shard for shard in planned.shards for build in _builds(shard, **how)}
    on_workers = [build for build in builds if build.tracks > manifest.SHARD_TRACKS // 4]
    if len(shards) == 1 or workers.fits_in_process(planned.folder.url, is_small=False):
        on_workers = []

    def store(build: _Build, made: list[bytes]) -> None:
        shard = builds.pop(build)
        content = made[0] if made else build.content(shard)
        shards[shard.first_serial] = build.stored(shard, content, shards[shard.first_serial])

    with Pool(replace(workers, progress=None, timeout_s=_TIMEOUT_S), tasks=len(on_workers)) as pool:
        for build, made in pool.as_finished(on_workers):
            store(build, made if isinstance(made, list) else [])
    for build in list(builds):
        store(build, [])
    current, fresh = writer.snapshot.manifest, tuple(shards.values())
    if (fresh, planned.manifest.training) != (current.shards, current.training):
        writer.publish(shards=fresh, training=planned.manifest.training)


def rebuild(writer: Writer, workers: Workers = Workers()) -> None:
    _publish(writer, replace(writer.snapshot.manifest, shards=(Shard(),), training={}), workers, busy=False, tidy=True)


def refresh(writer: Writer, workers: Workers = Workers(), *, busy: bool = False, tidy: bool = False) -> None:
    """Extend or rebuild each index that has fallen far enough behind.

    A ``busy`` writer lets the tail grow with the shard, so that a long job rewrites its index only
    now and then. A ``tidy`` one leaves neither a tail nor removed tracks in it.
    """
    try:
        _publish(writer, writer.snapshot.manifest, workers, busy=busy, tidy=tidy)
    except DamagedFileError:
        mend(writer, workers)


def mend(writer: Writer, workers: Workers = Workers()) -> None:
    """Build each index again whose file is damaged, or that of its training."""
    described = writer.snapshot.manifest

    def are_sound(*files: StoredFile | None) -> bool:
        return not any(map(writer.snapshot.folder.fault, filter(None, files)))

    def sound(shard: Shard) -> Shard:
        vectors = {name: index for name, index in shard.vectors.items() if name in training and are_sound(index.file)}
        inverted = {name: index for name, index in shard.inverted.items() if are_sound(index.file)}
        return Shard(shard.first_serial, vectors, inverted)

    training = {name: table for name, table in described.training.items() if are_sound(table.sample, table.quantiser)}
    left = replace(described, shards=tuple(map(sound, described.shards)), training=training)
    _publish(writer, left, workers, busy=False, tidy=False)
    writer.sweep()


def is_outdated(described: Manifest) -> bool:
    """Whether a writer that was stopped has left no index, or a stale one."""
    is_stale = any(index.is_stale for shard in described.shards for index in shard.vectors.values())
    return bool(described.tracks) and (is_stale or not described.training)
