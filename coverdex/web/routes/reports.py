"""Results as the files that ``--out`` writes. Nothing is analysed again or stored."""

import io
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Annotated, Any, Literal

from fastapi import FastAPI, Query
from fastapi.responses import Response

from coverdex.web.answers import Service, declared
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

    def response(self) -> Response:
        """The one file, or an archive of the several cue sheets that a long list needs."""
        if len(self.files) == 1:
            return Response(self.files.popitem()[1].getvalue(), media_type="application/octet-stream")
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, file in self.files.items():
                archive.writestr(name, file.getvalue())
        return Response(packed.getvalue(), media_type="application/zip")


def add(app: FastAPI, service: Service) -> None:
    @app.post("/api/reports/query", response_class=Response, responses=_FILE)
    def query_report(results: list[QueryResult | Failure], format: _Table = "csv") -> Response:
        """Answers of `/api/query` as one table, with a row for each file that had none."""
        with service.working:
            write_table(results, f"matches.{format}", download := _Download(), QueryResult)
        return download.response()

    @app.post("/api/reports/scan", response_class=Response, responses=_FILE)
    def scan_report(scan: Scan, format: Literal[_Table, "cue", "txt"] = "csv") -> Response:
        """An answer of `/api/scan` as a table, a cue sheet or Audacity's labels."""
        with service.working:
            write_scan(scan, f"plays.{format}", download := _Download())
        return download.response()

    @app.get("/api/reports/duplicates", response_class=Response, responses=_FILE)
    def duplicates_report(search: Annotated[str, Query(max_length=200)] = "", format: _Table = "csv") -> Response:
        """All pages of `/api/duplicates` as one table."""
        with service.grouping():
            found = service.catalog.duplicates(search=search, store=False)
            write_table(found, f"duplicates.{format}", download := _Download(), Duplicates)
        return download.response()
