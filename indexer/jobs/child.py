"""The process in which tasks are performed: tasks on standard input, outcomes on standard output."""

import gc
import os
import pickle
import queue
import sys
import threading
import time
from importlib import import_module

from indexer.jobs.task import Downloading, Task, download_listeners, outcome_of

_NOTE_S = 0.1
_YOUNG_OBJECTS = 100_000  # a first task loads more libraries


def main() -> None:
    # Both pipes leave the standard streams. What a library prints must not land among the answers, and on
    # Windows a DLL that inspects standard input as it loads would wait for ever behind the listener's read.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    tasks, turn, noted_s = queue.SimpleQueue[Task](), threading.Lock(), 0.0

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(questions))
        finally:
            os._exit(0)  # the parent has gone, so stop even in the middle of a file

    def answer(message: object) -> None:
        with turn:
            pickle.dump(message, answers)
            answers.flush()

    def note_download() -> None:
        nonlocal noted_s
        if time.monotonic() - noted_s > _NOTE_S:
            noted_s = time.monotonic()
            answer(Downloading())

    download_listeners.append(note_download)
    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer(outcome_of(tasks.get()))


if __name__ == "__main__":
    gc.disable()  # what the libraries make stays, so looking through it is a waste
    for module in ("indexer.analysis", *sys.argv[1:]):  # these load while the cluster starts
        import_module(module)
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()
    main()
