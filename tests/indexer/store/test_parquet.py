"""Reading one track's rows, and one value, against Arrow's reading of the whole file."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from indexer.errors import DamagedFileError
from indexer.store import parquet, tables
from indexer.store.folder import Folder
from indexer.store.snapshot import Store
from tests.harness import ROOT


def written(folder, serials, name="sequences"):
    rng = np.random.default_rng(0)
    values = {serial: rng.integers(16, size=rng.integers(3000), dtype=np.uint8).tobytes() for serial in serials}
    table = pa.table([list(values), ["id"] * len(values), list(values.values())], schema=tables.TABLES[name].schema)
    return parquet.write(folder, name, [table]), values


@pytest.mark.parametrize("serials", [range(5, 40), [3, 4, *range(20, 60, 2)], [7]], ids=["unbroken", "gaps", "one"])
@pytest.mark.parametrize("name", ["sequences", "windows"], ids=["a page for each", "shared pages"])
def test_rows_and_values_are_those_that_were_written(tmp_path, serials, name):
    file, values = written(folder := Folder(tmp_path), serials, name)
    reader = parquet.Reader(folder)
    assert {serial: reader.rows(file, serial).columns[-1][0].as_py() for serial in values} == values
    assert [len(reader.rows(file, serial, required=False)) for serial in range(70)] == [
        at in values for at in range(70)
    ]
    assert {serial: reader.value(file, serial, reader.read(file).column_names[-1]) for serial in values} == values


@pytest.mark.parametrize("version", [1, 2])
def test_sequences_of_earlier_releases(version):
    snapshot = Store(ROOT / f"tests/fixtures/format-{version}").snapshot()
    for part in snapshot.manifest.parts:
        for row in snapshot.reader.read(part.files["sequences"]).to_pylist():
            assert snapshot.sequence(row["serial"]).tobytes() == row["activations"]


def test_a_damaged_byte_never_gives_another_value(tmp_path):
    file, values = written(folder := Folder(tmp_path), range(3))
    path, refused = tmp_path / file.name, 0
    sound, first = path.read_bytes(), pq.read_metadata(path).row_group(0).column(2).data_page_offset
    for at in range(first, first + 60):
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :])
        try:
            assert parquet.Reader(folder).value(file, 0, "activations") == values[0]
        except DamagedFileError:
            refused += 1
    assert refused > 30


def test_file_without_rows(tmp_path):
    file, _ = written(folder := Folder(tmp_path), [])
    assert not len(parquet.Reader(folder).rows(file, 0, required=False))
    with pytest.raises(DamagedFileError, match="no rows"):
        parquet.Reader(folder).value(file, 0, "activations")
