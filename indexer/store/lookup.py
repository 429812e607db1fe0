"""Finding rows of one part's ``tracks`` table: by id, by path and by words."""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from indexer.inputs.names import composed, search_form
from indexer.results.tracks import credit_name
from indexer.store.tables import path_bytes, path_text, without_separators

IDS, PATHS = ["track_id"], ["files", "sheets"]
"""The columns that the functions below read."""


def rows_equal(column: pa.ChunkedArray | pa.Array, value: str | bytes) -> list[int]:
    """Not by ``equal``, whose scalar imports pandas if that is installed, which takes longer than a search."""
    alike = pc.indices_nonzero(pc.and_(pc.starts_with(column, value), pc.ends_with(column, value)))
    return [row for row in alike.to_pylist() if column[row].as_py() == value]


def with_id(table: pa.Table, track_id: str) -> list[int]:
    rows = rows_equal(table["track_id"], track_id) if track_id.isascii() else []
    return [table["serial"][row].as_py() for row in rows]


def with_several_files(table: pa.Table) -> list[int]:
    return table["serial"].filter(pc.greater(pc.list_value_length(table["files"]), 1)).to_pylist()


def iswcs(table: pa.Table) -> Iterator[tuple[int, str]]:
    """Serials with the ISWC of their tags, then those with one in their metadata."""
    for name in ("tags", "metadata"):
        pairs = table[name].combine_chunks().cast(pa.list_(pa.struct([("key", pa.string()), ("value", pa.string())])))
        keys, values = pairs.flatten().flatten()
        spellings = [key for key in pc.unique(keys).to_pylist() if credit_name(key) == "iswc"]
        wanted = pc.is_in(keys, pa.array(spellings, pa.string()))
        serials = table["serial"].take(pc.list_parent_indices(pairs).filter(wanted))
        yield from zip(serials.to_pylist(), values.filter(wanted).to_pylist(), strict=True)


def with_id_prefix(table: pa.Table, prefix: str) -> list[int]:
    if not re.fullmatch(r"[0-9a-fA-F]{4,}", prefix):
        return []
    return table["serial"].filter(pc.starts_with(table["track_id"], prefix.lower())).to_pylist()


def _paths(table: pa.Table) -> Iterator[tuple[pa.Array, pa.Array]]:
    """The paths of files, then of cue sheets, each with its serial."""
    for column in PATHS:
        lists = table[column].combine_chunks()
        yield pc.struct_field(lists.flatten(), "path"), table["serial"].take(pc.list_parent_indices(lists))


def real_paths(table: pa.Table) -> Iterator[str]:
    """The paths of all files, and those that its symbolic links lead to."""
    for row in table.to_pylist():
        paths = [*(file["path"] for file in row["files"]), *(row.get("link_targets") or ())]
        yield from map(path_text, filter(None, paths))


def at_path(table: pa.Table, path: str) -> list[int]:
    found = (serials[row] for paths, serials in _paths(table) for row in rows_equal(paths, path_bytes(path)))
    return sorted({serial.as_py() for serial in found})


def at_path_in_any_form(table: pa.Table, path: str) -> list[int]:
    """Whichever way either side writes its accents."""
    found, wanted = set[int](), composed(path)
    for paths, serials in () if path.isascii() else _paths(table):
        pairs = zip(paths.to_pylist(), serials.to_pylist(), strict=True)
        found.update(serial for stored, serial in pairs if stored and composed(path_text(stored)) == wanted)
    return sorted(found)


def _letter_pattern(letter: str) -> str:
    """File names often have an underscore for a dash or an apostrophe, or leave the apostrophe out."""
    return {"-": "[-_]", "'": "['_]?"}.get(letter, f"\\x{{{ord(letter):x}}}")


def _pattern(word: str) -> str:
    spellings = {search_form(word), without_separators(search_form(word))}
    return "|".join("".join(map(_letter_pattern, spelling)) for spelling in spellings)


def with_words(texts: pa.ChunkedArray, words: Sequence[str]) -> pa.Array:
    """The numbers of the rows that have them all.

    The word that likely leaves the fewest goes first: the longest of those that the first row lacks.
    """
    rows, first = None, texts[0].as_py() if len(texts) else ""
    for word in sorted(words, key=lambda word: (search_form(word) in first, -len(word))):
        kept = pc.indices_nonzero(pc.match_substring_regex(texts, _pattern(word)))
        rows, texts = kept if rows is None else rows.take(kept), texts.take(kept)
        if not len(kept):
            break
    return rows
