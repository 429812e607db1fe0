"""The quantised index against exact search. FAISS 1.11 and 1.12 get this wrong if it is asked in the usual way."""

import io

import numpy as np
import pytest

from descriptors.frames import unit_rows
from indexer.search.vector_index import VectorIndex


@pytest.mark.parametrize("scanned", [1000, 250], ids=["every list", "a quarter of the lists"])
def test_quantised_index_finds_each_vector_under_its_own_serial(scanned):
    stored = unit_rows(np.random.default_rng(0).normal(size=(1000, 128))).astype(np.float32)
    serials = 7 * np.arange(1000)
    VectorIndex.quantised(stored, 1000, 2).extend([(serials, stored)]).write(file := io.BytesIO())
    file.seek(0)
    scores, found = VectorIndex.read(file).search(stored[::10], 5, scanned)
    assert np.array_equal(found[:, 0], serials[::10])
    assert np.allclose(scores, np.einsum("pd,pkd->pk", stored[::10], stored[found // 7]), atol=0.3)


@pytest.mark.parametrize(("stored", "count"), [(3000, 50), (100, 64), (7, 20)])
def test_exact_index_equals_a_full_sort(stored, count):
    rng = np.random.default_rng(0)
    held, probes = (unit_rows(rng.normal(size=(rows, 128))).astype(np.float32) for rows in (stored, 9))
    held[-1] = held[0]
    scores, found = VectorIndex.exact(128).extend([(7 * np.arange(stored), held)]).search(probes, count)
    every = probes @ held.T
    assert np.allclose(scores, -np.sort(-every)[:, :count], atol=1e-5)
    assert np.allclose(scores, np.take_along_axis(every, found // 7, axis=1), atol=1e-5)
    assert {len(set(row)) for row in found} == {min(count, stored)}
