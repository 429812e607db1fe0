"""Binding a socket, warming the index and running the application."""

import logging
import socket
from contextlib import suppress

import numpy as np
import uvicorn

from coverdex.web.app import create_app
from coverdex.web.guard import Policy, is_loopback
from descriptors.errors import CoverdexError, UsageError
from descriptors.frames import RATE_HZ
from indexer.catalog import Catalog

log = logging.getLogger("coverdex")


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise CoverdexError(f"cannot listen on {host}, port {port}: {error.strerror}; try another --port") from error
    # asyncio turns Nagle's algorithm off only if the socket names its protocol. Left on, it delays answers by 40 ms.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, listener.detach())


def serve(
    catalog: Catalog, host: str, port: int, token: str | None, hosts: tuple[str, ...], allow_review: bool
) -> None:
    if not token and not is_loopback(host):
        raise UsageError(f"serving on {host or 'every address'} needs a token: set COVERDEX_TOKEN or pass --token")
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise UsageError("the token travels in an HTTP header, so it must be printable ASCII")
    catalog.info()  # says what is wrong before a port is taken
    names = (*hosts, *(() if is_loopback(host) else (host, socket.gethostname())))
    policy = Policy(token, tuple(name.lower() for name in names), allow_review=allow_review)
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        app, noise = create_app(catalog, policy), np.random.default_rng(0).standard_normal(10 * RATE_HZ, np.float32)
        app.state.catalog.query(noise, RATE_HZ)  # loads the index and the models
        app.state.decoder.children.prepare(1)
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5)
        address = f"[{host}]" if ":" in host else host
        log.info("serving %s at http://%s:%d/ (Ctrl-C stops)", catalog.info().path, address, listener.getsockname()[1])
        uvicorn.Server(config).run([listener])
