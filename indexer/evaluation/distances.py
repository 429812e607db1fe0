"""Another system's matrix of distances, with a row for each query and a column for each indexed recording."""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from descriptors.errors import InputError
from descriptors.frames import Array
from indexer.evaluation.cliques import ListedRecording
from indexer.inputs.annotations import number
from indexer.inputs.sources import Location, cause
from indexer.inputs.text import read_text

Recordings = Sequence[ListedRecording]


def _places(labels: list[str], recordings: Recordings, path: Path) -> list[int]:
    """Where each recording stands among the labels. A label is its id or the end of its path, suffix or not."""
    if labels in ([str(at + start) for at in range(len(labels))] for start in (0, 1)):  # they only count
        return list(range(len(labels)))
    at_label, places = {label.casefold().replace("\\", "/"): at for at, label in enumerate(labels)}, []
    for recording in recordings:
        parts = recording.path.replace("\\", "/").split("/")
        ends = ["/".join(parts[start:]) for start in range(len(parts))]
        names = (*recording.ids, *(name for end in ends for name in (end, end.rpartition(".")[0])))
        places.append(next((at_label[name] for name in map(str.casefold, names) if name in at_label), -1))
        if places[-1] < 0:
            raise InputError(f"{path}: no label names {recording.path}")
    if len(set(places)) < len({recording.path for recording in recordings}):
        raise InputError(f"{path}: one label fits several recordings; put their folders in the labels")
    return places


def _distance(cell: str, place: str) -> float:
    value = float(cell or "nan") if re.fullmatch(r"(?i)\+?inf|nan|", cell) else number(cell)
    if value is None:
        raise InputError(f"{place}: expected a distance, not {cell[:40]!r}")
    return value


def _from_text(path: Path, queries: Recordings, indexed: Recordings, encoding: str | None) -> Array:
    """Plain numbers, or a table with labels in its first row and its first column. Titles above are passed over."""
    lines = enumerate(read_text(path, encoding).split("\n"), 1)
    filled = {at: line.strip(" ") for at, line in lines if line.strip(',;|"\t ') and not line.startswith("#")}
    last = next(reversed(filled.values()), "")
    has_spaces = re.search(r"[^,\s] +[^,\s]+(,\d+)?$", last[-80:])  # before the last number
    delimiter = next((mark for mark in "\t;|" if mark in last), " " if has_spaces else ",")
    rows, width = [], 0
    for at, line in filled.items():
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        used = max(place for place, cell in enumerate(["0", *cells]) if cell)
        if width or used >= len(indexed):
            width = width or used
            if not used <= width <= len(cells):
                raise InputError(f"{path}, line {at}: {used} cells, where the first row has {width}")
            rows.append((f"{path}, line {at}", cells[:width]))
    if len(rows) < 2 or number(rows[0][1][0]) is not None or rows[0][1][0].lower() in ("inf", "nan"):
        return np.array([[_distance(cell, place) for cell in cells] for place, cells in rows])
    (_, header), *rows = rows
    table = np.array([[_distance(cell, place) for cell in cells[1:]] for place, cells in rows])
    return table[np.ix_(_places([cells[0] for _, cells in rows], queries, path), _places(header[1:], indexed, path))]


def read_distances(source: Location | Array, queries: Recordings, indexed: Recordings, encoding: str | None) -> Array:
    """From an array, a ``.npy`` file or a text file. Without labels, the order is the list's."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    try:
        if name is None:
            matrix = np.asarray(source, float)
        elif name.lower().endswith(".npy"):
            matrix = np.load(name, mmap_mode="r")
        else:
            matrix = _from_text(Path(name), queries, indexed, encoding)
    except (OSError, ValueError, EOFError, csv.Error) as error:
        raise InputError(f"{name or 'distances'}: cannot be read as a matrix ({cause(error)})") from error
    if matrix.shape != (len(queries), len(indexed)) or matrix.dtype.kind not in "fiu":
        raise InputError(
            f"{name or 'distances'}: expected {len(queries)} x {len(indexed)} numbers, for the list's queries by its "
            f"indexed recordings, not {' x '.join(map(str, matrix.shape))} of {matrix.dtype}"
        )
    return matrix
