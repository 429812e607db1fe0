"""fsspec's HTTP, set up to send a URL as it is written, to wait for a slow download and to use the system's proxy."""

import logging
from typing import Any

from indexer.inputs import urls

CONNECT_S, SILENCE_S = 30.0, 60.0
"""How long a server may take to accept a connection, and to send its next bytes. A whole download has no limit."""


async def _session(**options: Any) -> Any:
    import aiohttp
    from yarl import URL

    class Request(aiohttp.ClientRequest):
        def __init__(self, method: str, url: URL, **more: Any) -> None:
            super().__init__(method, URL(urls.escaped(str(url)), encoded=True), **more)  # a redirect may have spaces

    ours: dict[str, Any] = {
        "timeout": aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_S, sock_read=SILENCE_S),
        "trust_env": True,  # HTTP_PROXY, HTTPS_PROXY, NO_PROXY and ~/.netrc
        "requote_redirect_url": False,
        "request_class": Request,
    }
    return aiohttp.ClientSession(**ours | options)


def _scrub(record: logging.LogRecord) -> bool:
    """fsspec logs each URL, and the error of each HEAD request that a signature for GET does not cover."""
    record.msg, record.args, record.exc_info = urls.scrubbed(record.getMessage()), None, None
    return True


def options() -> dict[str, Any]:
    """For fsspec's ``HTTPFileSystem``."""
    logging.getLogger("fsspec.http").addFilter(_scrub)
    return {"encoded": True, "get_client": _session}
