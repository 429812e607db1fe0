"""Ctrl-C and SIGTERM as a request to stop, for a command that must finish its output first."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred() -> Iterator[threading.Event]:
    """The first signal sets the event, and interrupts after the block. A second one interrupts at once."""
    stop = threading.Event()
    numbers = [one for one in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(one) is signal.default_int_handler]

    def restore() -> None:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)

    def request(*_: object) -> None:
        restore()
        stop.set()

    for number in numbers:
        signal.signal(number, request)
    try:
        yield stop
    finally:
        restore()
    if stop.is_set():
        raise KeyboardInterrupt
