"""Whether this machine can hear singing. Without the encoder a job goes on by the notes, and says so once."""

import logging
import os
import threading
import time
from contextlib import suppress

from descriptors import singing
from descriptors.transcription import models

log = logging.getLogger("coverdex")

_RETRY_S = 600
_failure: tuple[float, str] | None = None  # when the encoder last failed to load, and why
_trying = threading.Lock()


def is_on(asked: bool = True) -> bool:
    """``COVERDEX_NO_SINGING`` means ``--no-singing`` for every command and call."""
    return asked and os.environ.get("COVERDEX_NO_SINGING", "") in ("", "0")


def why_unavailable() -> str | None:
    """Load the encoder, or say why not. A failure stands for ten minutes, so that no file waits for it again.

    Other weights than the expected ones are raised, since going on would hide that.
    """
    global _failure
    with _trying:
        if _failure is None or time.monotonic() > _failure[0] + _RETRY_S:
            try:
                singing.encoder()
                _failure = None
            except singing.OtherWeightsError:
                raise
            except models.ModelError as error:
                _failure = time.monotonic(), str(error)
        return _failure[1] if _failure else None


def for_search() -> bool:
    """Whether a query can be heard. Only the first of a run of failures is logged."""
    has_warned = _failure is not None
    reason = why_unavailable()
    if reason and not has_warned:
        log.warning("going on without the singing: %s", reason)
    return not reason


def load_in_background() -> None:
    """Call before decoding. It downloads nothing, and an error comes again on first use."""

    def load() -> None:
        with suppress(models.ModelError):
            singing.encoder()

    if models.is_converted(singing.MODEL):
        threading.Thread(target=load).start()


class Hearing:
    """The client's side of a job in which workers hear tracks. ``notice`` is logged, once, if they cannot."""

    def __init__(self, asked: bool, notice: str, *, is_remote: bool) -> None:
        self.is_on, self._notice, self._is_remote = is_on(asked), notice, is_remote
        self._has_fetched = self.has_failed = False

    def prepare(self) -> bool:
        """Whether tasks are to hear. The first call gets the model here, where the user sees the download.

        Workers on other machines get their own, and may have it although the client cannot.
        """
        if self.is_on and not self._has_fetched:
            self._has_fetched = True
            try:
                models.converted(singing.MODEL)
            except models.ModelError as error:
                if not self._is_remote:
                    self.is_on = False
                    self.report(str(error))
        return self.is_on

    def report(self, reason: str) -> None:
        if not self.has_failed:
            log.warning("%s: %s", self._notice, reason)
        self.has_failed = True
