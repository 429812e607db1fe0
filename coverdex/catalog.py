"""The public catalogue, and its results as tables."""

from collections.abc import Iterable

from descriptors.errors import UsageError
from indexer import catalog
from indexer.reports.frames import to_arrow, to_pandas
from indexer.reports.sheets import write_report

__all__ = ["Catalog", "to_arrow", "to_pandas", "write_report"]


class Catalog(catalog.Catalog):
    # The service is a way in, which `indexer` does not know. So this one verb is added here.
    __doc__ = catalog.Catalog.__doc__

    def serve(
        self,
        *,
        host: str = "127.0.0.1",
        port: int = 8000,
        token: str | None = None,
        allow_hosts: Iterable[str] = (),
        allow_review: bool = False,
        analyses: int = 2,
    ) -> None:
        """Run the web page and HTTP service on ``host`` and ``port`` until interrupted. Needs the extra ``serve``.

        Clients must send ``token``, which is required unless the host is loopback. ``allow_hosts`` are further names by
        which the service may be addressed, such as a proxy's. ``allow_review`` lets clients link and unlink tracks.
        ``analyses`` is how many costly requests run at once. Each request is logged to the logger ``coverdex``.
        """
        try:
            from coverdex.web.app import serve
            from coverdex.web.guard import Policy
        except ModuleNotFoundError as error:
            raise UsageError(f"serving needs {error.name}: install Coverdex with its extra [serve]") from error
        serve(self, host, port, Policy(token, tuple(allow_hosts), running=analyses, allow_review=allow_review))
