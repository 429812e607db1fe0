"""Catalogues that cost milliseconds: small WAV files, a made-up analysis, and tasks run in the caller's process.

Reading, identifying, reconcile and storing are the real code.
"""

import hashlib
import os
import random
import struct
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import count
from types import SimpleNamespace
from unittest import mock

import numpy as np

from descriptors import fingerprints, windows
from descriptors.frames import RATE_HZ
from descriptors.peaks import Peaks
from indexer import checkpoints
from indexer.ingest import additions, reading, reconcile
from indexer.jobs import pool
from indexer.jobs.task import outcome_of
from indexer.store.folder import NewFile
from indexer.store.records import Analysis
from segmenters.structure import Section, Structure, Timeline

_RATE_HZ = 8000
_seconds = count(1_600_000_000)


@cache
def _samples(sound):
    """Sounds 0, 3, 6 and so on are equally long, and so their files equally large."""
    return np.random.default_rng(sound).integers(0, 256, _RATE_HZ * 6 + 1600 * (sound % 3), np.uint8).tobytes()


def _chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def wav(sound, title=""):
    tags = _chunk(b"LIST", b"INFO" + _chunk(b"INAM", title.encode() + b"\0")) if title else b""
    header = _chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, _RATE_HZ, _RATE_HZ, 1, 8))
    return _chunk(b"RIFF", b"WAVE" + header + tags + _chunk(b"data", _samples(sound)))


def write(path, sound, title="", *, modified_s=None):
    """A WAV file of noise, modified later than any before it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(wav(sound, title))
    os.utime(path, (0, modified_s or next(_seconds)))
    return path


def swap(one, other):
    aside = one.rename(one.with_name("aside"))
    other.rename(one)
    aside.rename(other)


def _features(samples, score=None, **_):
    return SimpleNamespace(samples=samples, spectra=SimpleNamespace(tuning_semitones=0.0))


def _analyse(features, settings, *_, **__):
    samples = features.samples
    digest, duration_s = hashlib.sha256(samples[:8000].tobytes()).digest(), len(samples) / RATE_HZ
    rng, whole = np.random.default_rng(list(digest)), (Section(0, duration_s, "A"),)
    structure = Structure(
        path="",
        duration_s=duration_s,
        segmenter=settings.segmenter,
        sections=whole,
        levels=(whole,),
        thumbnails=((0, duration_s), (0, duration_s)),
    )
    vectors = rng.random((3, fingerprints.SIZE)) / 12, rng.integers(-20, 20, (1, windows.SIZE), np.int8)
    return Analysis(
        structure,
        *vectors,
        rng.integers(0, 16, (int(5 * duration_s), 3, 12), np.uint8),
        Peaks(b""),
        timeline=Timeline(),
    )


class Shuffled:
    """Finishes its tasks in a random order."""

    def __init__(self, rng):
        self._rng, self._flying = rng, []

    def __len__(self):
        return len(self._flying)

    @property
    def has_room(self):
        return len(self._flying) < 3

    def submit(self, task):
        self._flying.append(task)

    def next_outcome(self, wait_s):
        task = self._flying.pop(self._rng.randrange(len(self._flying)))
        return task, outcome_of(task)


@contextmanager
def simulated(seed=0, *, commit_each=False):
    """``commit_each`` makes every intermediate state of a job a committed one."""
    rng = random.Random(seed)
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(pool, "connect", contextmanager(lambda *_, **__: (yield Shuffled(rng)))))
        for module in (reading, additions):
            stack.enter_context(mock.patch.object(module, "Features", _features))
            stack.enter_context(mock.patch.object(module, "analyse", _analyse))
        stack.enter_context(mock.patch.object(reconcile, "is_same_music", lambda *_: True))
        stack.enter_context(mock.patch.object(os, "fsync", lambda descriptor: None))
        if commit_each:
            stack.enter_context(mock.patch.object(checkpoints, "INTERVAL_S", 0))
        yield


@contextmanager
def at_storage_operations(before):
    """Call ``before(number)`` ahead of each sync, renaming and deletion, and of each new file's second write."""
    numbers = count()

    def preceded(operation, counts=lambda *_: True):
        def wrapped(*arguments, **options):
            if counts(*arguments):
                before(next(numbers))
            return operation(*arguments, **options)

        return wrapped

    with ExitStack() as stack:
        for name in ("fsync", "replace", "unlink", "remove"):
            stack.enter_context(mock.patch.object(os, name, preceded(getattr(os, name))))
        torn = preceded(NewFile.write, lambda file, data: 0 < file.tell() <= 4)
        stack.enter_context(mock.patch.object(NewFile, "write", torn))
        yield
