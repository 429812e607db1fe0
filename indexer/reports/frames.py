"""Results as one table, for Arrow or pandas."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import is_dataclass
from typing import IO, TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.errors import UsageError
from indexer.results import Duplicates, Group, QueryResult, Scan
from segmenters.structure import Structure

if TYPE_CHECKING:
    import pandas

_MAPS = ("tags", "metadata")


def _rows(results: Any) -> Iterator[dict[str, Any]]:
    for number, result in enumerate([results] if is_dataclass(results) else results, 1):
        if isinstance(result, QueryResult):
            for rank, match in enumerate(result.matches, 1):
                yield {"query": result.query, "rank": rank} | vars(match)
        elif isinstance(result, Scan):
            yield from ({"query": result.query} | vars(play) for play in result.plays)
        elif isinstance(result, Structure):
            yield from (
                {"track_id": result.track_id, "path": result.path} | vars(section) for section in result.sections
            )
        elif isinstance(result, Group):
            for recording, copies in enumerate(result.recordings, 1):
                place = {"group": number, "work_id": result.work_id, "recording": recording}
                yield from (place | vars(track) for track in copies)
        elif isinstance(result, Duplicates):
            for file in result.files:
                about = {name: value for name, value in vars(file).items() if name != "track"}
                yield {"work_id": result.work_id, "recording": number} | vars(file.track) | about
        elif is_dataclass(result):
            yield {name: value for name, value in vars(result).items() if not name.startswith("_")}
        else:
            raise UsageError(f"cannot make a table row of {type(result).__name__}; give results that Coverdex returned")


def _plain(value: Any) -> Any:
    """Without dataclasses, and with a file name's stray bytes replaced, since Arrow's text is UTF-8."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, dict) or is_dataclass(value):
        return {key: _plain(item) for key, item in (value if isinstance(value, dict) else vars(value)).items()}
    return value


def to_arrow(results: Iterable[Any] | Any) -> pa.Table:
    """One or many ``results`` as a table, with a row for each match, play, section or track."""
    rows = list(map(_plain, _rows(results)))
    columns = dict.fromkeys(name for row in rows for name in row)
    kinds = dict.fromkeys(_MAPS, pa.map_(pa.string(), pa.string()))
    return pa.table({name: pa.array([row.get(name) for row in rows], kinds.get(name)) for name in columns})


def write_parquet(file: IO[bytes], columns: Sequence[str], rows: Sequence[dict[str, Any]]) -> None:
    """A column without any value is one of text."""
    arrays = [pa.array([_plain(row.get(name)) for row in rows]) for name in columns]
    typed = [array.cast(pa.string()) if pa.types.is_null(array.type) else array for array in arrays]
    pq.write_table(pa.table(typed, names=list(map(_plain, columns))), file)


def to_pandas(results: Iterable[Any] | Any) -> "pandas.DataFrame":
    """The table that :func:`to_arrow` makes of ``results``. Needs pandas."""
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise UsageError("to_pandas needs pandas: `pip install pandas`, or use to_arrow") from error
    return to_arrow(results).to_pandas(maps_as_pydicts="strict")
