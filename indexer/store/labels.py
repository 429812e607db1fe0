"""What one part's ``tracks`` table says about the work of each track, read without making a record of each."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from indexer.inputs.tags import credit_name


def iswcs(table: pa.Table) -> Iterator[tuple[int, str]]:
    """Serials with the ISWC of their tags, then those with one in their metadata."""
    for name in ("tags", "metadata"):
        pairs = table[name].combine_chunks().cast(pa.list_(pa.struct([("key", pa.string()), ("value", pa.string())])))
        keys, values = pairs.flatten().flatten()
        spellings = [key for key in pc.unique(keys).to_pylist() if credit_name(key) == "iswc"]
        wanted = pc.is_in(keys, pa.array(spellings, pa.string()))
        serials = table["serial"].take(pc.list_parent_indices(pairs).filter(wanted))
        yield from zip(serials.to_pylist(), values.filter(wanted).to_pylist(), strict=True)
