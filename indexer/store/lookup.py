"""Finding rows of one part's ``tracks`` table: by id, by path and by words.

``pyarrow.compute`` is imported where it is used, since a query does without it and starts sooner.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np
import pyarrow as pa

from indexer.inputs.names import composed
from indexer.inputs.spelling import ASCII_QUOTES, search_form
from indexer.inputs.tags import credit_name
from indexer.store.tables import numbers, path_bytes, path_text, scalar

_NAMES = ("track_id", "path", "title", "artist", "album", "work")
IDS, PATHS, SEARCHED = ["track_id"], ["files", "sheets"], [*_NAMES, "tags", "metadata"]
"""The columns that the functions below read."""
_ARTISTS = re.compile(r"(album[ _]?)?artists|album[ _]?artist|performer")
_CODE = re.compile(r"(?i)[a-z]{2}-?[a-z0-9]{3}-?\d\d-?\d{5}|t-?\d{3}\.?\d{3}\.?\d{3}-?\d")  # an ISRC or an ISWC
_PRINTED_CODE = r"[-.]\d{3}|^\w\w-\w{3}-?\d|-\d$"  # finds, among others, those with a dash or a dot


def with_id(table: pa.Table, track_id: str) -> list[int]:
    import pyarrow.compute as pc

    return (
        table["serial"].filter(pc.equal(table["track_id"], scalar(track_id))).to_pylist() if track_id.isascii() else []
    )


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

    found = (serials.filter(pc.equal(paths, scalar(path_bytes(path)))).to_pylist() for paths, serials in _paths(table))
    return sorted({serial for some in found for serial in some})


def has_urls(table: pa.Table) -> bool:
    import pyarrow.compute as pc

    return any(pc.match_substring(paths, "://").true_count for paths, _ in _paths(table))


def at_path_in_any_form(table: pa.Table, path: str) -> list[int]:
    """Whichever way either side writes its accents."""
    found, wanted = set[int](), composed(path)
    for paths, serials in () if path.isascii() else _paths(table):
        pairs = zip(paths.to_pylist(), serials.to_pylist(), strict=True)
        found.update(serial for one, serial in pairs if one and composed(path_text(one)) == wanted)
    return sorted(found)


def _plain(text: str) -> str:
    """With codes as they are stored: without the dashes and dots of print."""
    return _CODE.sub(lambda code: re.sub(r"[-.]", "", code[0]), text)


def _rewritten(texts: pa.Array, chosen: pa.Array, change: Callable[[str], str]) -> pa.Array:
    """Only the texts that need it pass through Python, as one text in which each ends with NUL."""
    import pyarrow.compute as pc

    if not chosen.true_count:
        return texts
    some = texts.filter(chosen)
    bounds = np.frombuffer(some.buffers()[1], np.int32)[some.offset :][: len(some) + 1]
    letters = np.frombuffer(some.buffers()[2], np.uint8)[bounds[0] : bounds[-1]]
    joined = np.insert(np.maximum(letters, 1), bounds[1:] - bounds[0], 0).tobytes()
    data = change(joined.decode()).encode()
    bounds = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == 0) + 1).astype(np.int32)
    changed = pa.Array.from_buffers(pa.string(), len(some), [None, pa.py_buffer(bounds), pa.py_buffer(data)])
    return pc.replace_with_mask(texts, chosen, changed)


def _with_plain_codes(text: str) -> str:
    return _CODE.sub(lambda code: f"{code[0]} {_plain(code[0])}", text)


def _credits(maps: pa.Array) -> pa.Array | None:
    """For each track, those of its tags' values that credit someone or identify it, also without a code's dashes."""
    import pyarrow.compute as pc

    pairs = maps.cast(pa.list_(pa.struct([("key", pa.string()), ("value", pa.string())])))
    keys, values = pairs.flatten().flatten()
    names = pc.unique(keys)
    if not (credits := [name for name in names if credit_name(name.as_py()) or _ARTISTS.fullmatch(name.as_py())]):
        return None
    wanted = reduce(pc.or_, (pc.equal(keys, name) for name in credits))
    values, rows = values.filter(wanted), numbers(pc.list_parent_indices(pairs).filter(wanted))
    is_printed = pc.match_substring_regex(values, _PRINTED_CODE)
    values = _rewritten(values, is_printed, _with_plain_codes)
    return pc.binary_join(pa.ListArray.from_arrays(np.searchsorted(rows, np.arange(len(maps) + 1)), values), " ")


def searchable(table: pa.Table) -> pa.Array:
    """For each track, one text of its names, credits and identifiers, in :func:`search_form`.

    Parts store it, so a change to what it holds needs a new name for the column ``search_text``.
    """
    import pyarrow.compute as pc

    credits = (_credits(table[name].combine_chunks()) for name in ("tags", "metadata"))
    columns = *(table[name].combine_chunks() for name in _NAMES), *(one for one in credits if one is not None)
    texts = pc.binary_join_element_wise(*columns, scalar(" "), null_handling="skip")
    texts = pc.ascii_lower(_rewritten(texts, pc.invert(pc.string_is_ascii(texts)), search_form))
    letters = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    for quote in ASCII_QUOTES.encode():  # in place, which is many times as fast as Arrow's replace_substring
        letters[letters == quote] = ord("'")
    letters[letters <= 1] = ord(" ")  # the marks that _rewritten leaves
    return texts


def with_search_text(table: pa.Table) -> pa.Table:
    """A new ``tracks`` table, ready to be stored."""
    return table.set_column(table.schema.get_field_index("search_text"), "search_text", searchable(table))


def _pattern(word: str) -> str:
    spellings = {search_form(word), _plain(search_form(word))}
    return "|".join("".join(f"\\x{{{ord(letter):x}}}" for letter in one) for one in spellings)


def with_words(texts: pa.ChunkedArray, words: Sequence[str]) -> pa.Array:
    """The numbers of the rows that have them all.

    The word that likely leaves the fewest goes first: the longest of those that the first row lacks.
    """
    import pyarrow.compute as pc

    rows, first = None, texts[0].as_py() if len(texts) else ""
    for word in sorted(words, key=lambda word: (search_form(word) in first, -len(word))):
        kept = pc.indices_nonzero(pc.match_substring_regex(texts, _pattern(word)))
        rows, texts = kept if rows is None else rows.take(kept), texts.take(kept)
        if not len(kept):
            break
    return rows
