"""The limits on costly work: how many requests run at once, and how many are admitted to run or wait."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from starlette.exceptions import HTTPException


@dataclass
class _Ticket:
    is_admitted: bool = False
    depth: int = 0  # of nested ``with`` statements


_ticket = ContextVar[_Ticket]("ticket")


class Slots(threading.Semaphore):
    """``with slots:`` waits for a turn to run. It first admits the request, or answers 503 if too many are."""

    def __init__(self, running: int, admitted: int) -> None:
        super().__init__(running)
        self._places = threading.Semaphore(admitted)

    @contextmanager
    def request(self) -> Iterator[None]:
        token = _ticket.set(_Ticket())
        try:
            yield
        finally:
            self.leave()
            _ticket.reset(token)

    def admit(self) -> None:
        ticket = _ticket.get()
        ticket.is_admitted = ticket.is_admitted or self._places.acquire(blocking=False)
        if not ticket.is_admitted:
            raise HTTPException(503, "the service is busy; try again shortly", {"Retry-After": "5"})

    def leave(self) -> None:
        """Give up the request's place, if it has one."""
        if (ticket := _ticket.get()).is_admitted:
            ticket.is_admitted = False
            self._places.release()

    def __enter__(self) -> bool:  # type: ignore[override]
        self.admit()
        if not (ticket := _ticket.get()).depth:
            self.acquire()
        ticket.depth += 1
        return True

    def __exit__(self, *_: object) -> None:
        ticket = _ticket.get()
        ticket.depth -= 1
        if not ticket.depth:
            self.release()
