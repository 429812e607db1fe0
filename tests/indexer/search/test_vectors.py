"""The quantised index against exact search. FAISS 1.11 and 1.12 get this wrong if it is asked in the usual way."""

import io

import numpy as np
import pytest

from descriptors.frames import unit_rows
from indexer.search import vectors
from indexer.search.vectors import VectorIndex


@pytest.mark.parametrize("scanned", [1000, 250], ids=["every list", "a quarter of the lists"])
def test_quantised_index_finds_each_vector_under_its_own_serial(scanned, monkeypatch):
    monkeypatch.setattr(vectors, "SCAN_VECTORS", scanned)
    stored = unit_rows(np.random.default_rng(0).normal(size=(1000, 128))).astype(np.float32)
    serials = 7 * np.arange(1000)
    VectorIndex.quantised(stored, 1000).extend([(serials, stored)]).write(file := io.BytesIO())
    file.seek(0)
    scores, found = VectorIndex.read(file).search(stored[::10], 5)
    assert np.array_equal(found[:, 0], serials[::10])
    assert np.allclose(scores, np.einsum("pd,pkd->pk", stored[::10], stored[found // 7]), atol=0.3)
