"""Finding rows of one part's ``tracks`` table: by id, by path and by words.

``pyarrow.compute`` is imported where it is used, since a query does without it and starts sooner.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import reduce

import pyarrow as pa

from descriptors.inputs.names import composed
from descriptors.inputs.tags import credit_name
from indexer.store.tables import path_bytes, path_text

_NAMES = ("track_id", "path", "title", "artist", "album", "work")
_CODE = re.compile(r"(?i)[a-z]{2}-?[a-z0-9]{3}-?\d\d-?\d{5}|t-?\d{3}\.?\d{3}\.?\d{3}-?\d")  # an ISRC or an ISWC


def with_id(table: pa.Table, track_id: str) -> list[int]:
    import pyarrow.compute as pc

    return table["serial"].filter(pc.equal(table["track_id"], track_id)).to_pylist() if track_id.isascii() else []


def with_ids(table: pa.Table, ids: Collection[str]) -> dict[str, int]:
    import pyarrow.compute as pc

    found = table.select(["track_id", "serial"]).filter(pc.is_in(table["track_id"], pa.array(list(ids), pa.string())))
    return dict(zip(found["track_id"].to_pylist(), found["serial"].to_pylist(), strict=True))


def with_several_files(table: pa.Table) -> list[int]:
    import pyarrow.compute as pc

    return table["serial"].filter(pc.greater(pc.list_value_length(table["files"]), 1)).to_pylist()


def works(table: pa.Table) -> Iterator[tuple[int, str]]:
    """The serials of the tracks whose metadata or tags name a work, each with that name."""
    named = table.select(["serial", "work"]).drop_null()
    return (row for row in zip(named["serial"].to_pylist(), named["work"].to_pylist(), strict=True) if row[1])


def with_id_prefix(table: pa.Table, prefix: str) -> list[int]:
    import pyarrow.compute as pc

    if not re.fullmatch(r"[0-9a-fA-F]{4,}", prefix):
        return []
    return table["serial"].filter(pc.starts_with(table["track_id"], prefix.lower())).to_pylist()


def _paths(table: pa.Table) -> Iterator[tuple[pa.Array, pa.Array]]:
    """The paths of files, then of cue sheets, each with its serial."""
    import pyarrow.compute as pc

    for column in {"files", "sheets"} & set(table.column_names):
        lists = table[column].combine_chunks()
        yield pc.struct_field(lists.flatten(), "path"), table["serial"].take(pc.list_parent_indices(lists))


def at_path(table: pa.Table, path: str) -> list[int]:
    import pyarrow.compute as pc

    found = (serials.filter(pc.equal(paths, path_bytes(path))).to_pylist() for paths, serials in _paths(table))
    return sorted({serial for some in found for serial in some})


def at_path_in_any_form(table: pa.Table, path: str) -> list[int]:
    """Whichever way either side writes its accents."""
    found, wanted = set[int](), composed(path)
    for paths, serials in () if path.isascii() else _paths(table):
        pairs = zip(paths.to_pylist(), serials.to_pylist(), strict=True)
        found.update(serial for one, serial in pairs if one and composed(path_text(one)) == wanted)
    return sorted(found)


def _plain(text: str) -> str:
    """Composed, and with codes as they are stored: without the dashes and dots of print."""
    return _CODE.sub(lambda code: re.sub(r"[-.]", "", code[0]), composed(text))


def searchable(table: pa.Table) -> pa.Array:
    """For each track, one text of its names, its composer and its identifiers."""
    import pyarrow.compute as pc

    names = pc.binary_join_element_wise(*(table[name] for name in _NAMES), " ", null_handling="skip")
    texts = [composed(text) for text in names.to_pylist()]
    for column in ("tags", "metadata"):
        maps = table[column].combine_chunks()
        pairs = maps.cast(pa.list_(pa.struct([("key", pa.string()), ("value", pa.string())])))
        keys, values = pairs.flatten().flatten()
        credits = pa.array([key for key in pc.unique(keys).to_pylist() if credit_name(key)], pa.string())
        wanted = pc.is_in(keys, credits)
        rows = pc.list_parent_indices(pairs).filter(wanted).to_pylist()
        for row, value in zip(rows, values.filter(wanted).to_pylist(), strict=True):
            texts[row] += " " + " ".join({composed(value), _plain(value)})
    return pa.array(texts, pa.string())


def has_words(texts: pa.Array, words: Sequence[str]) -> pa.Array:
    import pyarrow.compute as pc

    def has(word: str) -> pa.Array:
        spellings = {composed(word), _plain(word)}
        return reduce(pc.or_, (pc.match_substring(texts, spelling, ignore_case=True) for spelling in spellings))

    return reduce(pc.and_, map(has, words))
