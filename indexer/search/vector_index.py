"""The FAISS corner: inner-product search over vectors that carry their track's serial as their id.

Nothing is ever removed from an index, so FAISS's traps there do not apply; callers drop dead serials.
Files go through Python streams, so any path or URL works.
"""

import math
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from descriptors.frames import Array

_MOST_LISTS = 2048
_BATCH = 65_536


def _faiss() -> Any:
    """Loaded on first use, since many commands search nothing. Its type stubs lack much of what it has."""
    import faiss

    return faiss


class VectorIndex:
    def __init__(self, index: Any) -> None:
        self._index = index

    @classmethod
    def exact(cls, size: int) -> "VectorIndex":
        return cls(_faiss().index_factory(size, "IDMap,Flat", _faiss().METRIC_INNER_PRODUCT))

    @classmethod
    def quantised(cls, sample: Array, expected: int, code_size: int, *, residuals: bool = True) -> "VectorIndex":
        """An empty partitioned index of 4-bit product codes, trained on ``sample`` for about ``expected`` vectors.

        Codes of ``residuals`` are finer where vectors cluster, and coarser for one that lies far from every cluster.
        """
        size = sample.shape[1]
        lists = max(min(2 ** round(math.log2(expected) / 2 - 1), _MOST_LISTS, len(sample) // 40), 1)
        index = _faiss().index_factory(
            size, f"IVF{lists},PQ{size // code_size}x4fs{'r' * residuals}", _faiss().METRIC_INNER_PRODUCT
        )
        index.cp.min_points_per_centroid = index.pq.cp.min_points_per_centroid = 1  # or it prints advice
        index.train(sample)
        return cls(index)

    @classmethod
    def read(cls, stream: IO[bytes], block_bytes: int = 1 << 23) -> "VectorIndex":
        return cls(_faiss().read_index(_faiss().PyCallbackIOReader(stream.read, block_bytes)))

    def write(self, stream: Any) -> None:
        _faiss().write_index(self._index, _faiss().PyCallbackIOWriter(stream.write))

    @property
    def size(self) -> int:
        return int(self._index.d)

    @property
    def is_exact(self) -> bool:
        return not hasattr(self._index, "nlist")

    def vectors(self) -> Array:
        """What an exact index holds."""
        return self._index.index.reconstruct_n(0, len(self))

    def __len__(self) -> int:
        return int(self._index.ntotal)

    def extend(self, pieces: Iterable[tuple[Array, Array]]) -> "VectorIndex":
        """Add a stream of serials and their vectors, in batches large enough to be efficient."""
        batch: list[tuple[Array, Array]] = []

        def flush() -> None:
            if batch:
                serials, vectors = map(np.concatenate, zip(*batch, strict=True))
                self._index.add_with_ids(vectors, serials)
                batch.clear()

        for piece in pieces:
            batch.append(piece)
            if sum(len(serials) for serials, _ in batch) >= _BATCH:
                flush()
        flush()
        return self

    def search(self, probes: Array, count: int, scanned: float = math.inf) -> tuple[Array, Array]:
        """Scores and serials, ``(probes, at most count)``, best first. A serial of -1 fills a short row.

        In a quantised index each probe scans the nearest lists, which hold about ``scanned`` vectors.
        Components of the probes that the index lacks are ignored, and those that the probes lack are zero.
        """
        probes = np.pad(probes[:, : self.size], ((0, 0), (0, max(self.size - probes.shape[1], 0))))
        probes, count = np.ascontiguousarray(probes, np.float32), min(count, len(self))
        if self.is_exact:
            return self._search_exactly(probes, count)
        # Not through SearchParametersIVF, which this kind of index misreads in FAISS 1.11 and 1.12.
        self._index.nprobe = max(int(min(scanned / len(self), 1) * self._index.nlist), 1)
        return self._index.search(probes, count)

    def _search_exactly(self, probes: Array, count: int) -> tuple[Array, Array]:
        """In FAISS's memory, but by NumPy. Among 4,000 tracks a query's 60 probes take 0.05 s, and 0.22 s in FAISS."""
        held = _faiss().rev_swig_ptr(_faiss().downcast_index(self._index.index).get_xb(), len(self) * self.size)
        scores = held.reshape(-1, self.size) @ probes.T
        # At least ``count`` scores reach the bar that so many of the groups' best do, and few more.
        group = max(len(self) // (4 * count), 1)
        tops = scores[: len(self) // group * group].reshape(group, -1, len(probes)).max(axis=0)
        bars = np.partition(tops.T.copy(), -count, axis=1)[:, -count]
        cells = np.flatnonzero(~(scores < bars))
        rows, owners = np.divmod(cells, len(probes))
        by_probe = np.argsort(owners.astype(np.min_scalar_type(len(probes))), kind="stable")
        each = np.split(by_probe, np.cumsum(np.bincount(owners))[:-1])
        nearest = np.stack([own[np.argsort(-scores.take(cells[own]), kind="stable")[:count]] for own in each])
        return scores.take(cells[nearest]), _faiss().rev_swig_ptr(self._index.id_map.data(), len(self))[rows[nearest]]
