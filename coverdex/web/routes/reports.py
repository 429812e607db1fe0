"""Results as the files that ``--out`` writes. Nothing is analysed again or stored."""

import io
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Literal

from fastapi import FastAPI
from fastapi.responses import Response

from coverdex.web.answers import Search, Service, declared
from descriptors.errors import UsageError
from indexer.inputs.sources import Location
from indexer.reports.output import Output
from indexer.reports.scans import write_scan
from indexer.reports.sheets import write_table
from indexer.results import Duplicates, Failure, QueryResult, Scan

_Table = Literal["csv", "xlsx", "parquet"]
_FILE: dict[int | str, dict[str, Any]] = declared(401, 422) | {
    200: {"content": {"application/octet-stream": {}, "application/zip": {}}}
}


@dataclass(frozen=True, kw_only=True)
class _Download(Output):
    """Keeps in memory what is written."""

    files: dict[str, io.BytesIO] = field(default_factory=dict)

    def check(self, out: Location, suffixes: Collection[str] = (), *, append: bool = False) -> Path:
        return Path(out)

    @contextmanager
    def write(self, path: Path, *, append: bool = False) -> Iterator[IO[bytes]]:
        yield self.files.setdefault(path.name, io.BytesIO())


def _response(write: Callable[..., Path], results: object, name: str, *kind: type) -> Response:
    """The one file, or an archive of the several cue sheets that a long list needs."""
    try:
        write(results, name, download := _Download(), *kind)
    except (ValueError, OverflowError) as error:  # a client may send any number, such as NaN
        raise UsageError(f"cannot write these results as {name}: {error}") from error
    if len(download.files) == 1:
        return Response(download.files[name].getvalue(), media_type="application/octet-stream")
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for sheet, file in download.files.items():
            archive.writestr(sheet, file.getvalue())
    return Response(packed.getvalue(), media_type="application/zip")


def add(app: FastAPI, service: Service) -> None:
    @app.post("/api/reports/query", response_class=Response, responses=_FILE)
    def query_report(results: list[QueryResult | Failure], format: _Table = "csv") -> Response:
        """Answers of `/api/query` as one table, with a row for each file that had none."""
        with service.working:
            return _response(write_table, results, f"matches.{format}", QueryResult)

    @app.post("/api/reports/scan", response_class=Response, responses=_FILE)
    def scan_report(scan: Scan, format: Literal[_Table, "cue", "txt"] = "csv") -> Response:
        """An answer of `/api/scan` as a table, a cue sheet or Audacity's labels."""
        if format == "cue":  # its writer would look for the recording's folder on this machine
            scan = replace(scan, query=Path(scan.query or "").name)
        with service.working:
            return _response(write_scan, scan, f"plays.{format}")

    @app.get("/api/reports/duplicates", response_class=Response, responses=_FILE)
    def duplicates_report(search: Search = "", format: _Table = "csv") -> Response:
        """All pages of `/api/duplicates` as one table."""
        with service.grouping():
            found = service.catalog.duplicates(search=search, store=False)
            return _response(write_table, found, f"duplicates.{format}", Duplicates)
