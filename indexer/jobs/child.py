"""The process in which tasks are performed: tasks on standard input, outcomes on standard output."""

import gc
import os
import pickle
import queue
import sys
import threading
from importlib import import_module

from indexer.jobs.task import Task


def main() -> None:
    # Both pipes leave the standard streams. What a library prints must not land among the answers, and on
    # Windows a DLL that inspects standard input as it loads would wait for ever behind the listener's read.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    tasks = queue.SimpleQueue[Task]()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(questions))
        finally:
            os._exit(0)  # the parent has gone, so stop even in the middle of a file

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(tasks.get().perform(), answers)
        answers.flush()


if __name__ == "__main__":
    gc.disable()  # what the libraries make stays, so looking through it is a waste
    for module in ("indexer.analysis", *sys.argv[1:]):  # these load while the cluster starts
        import_module(module)
    gc.freeze()
    gc.enable()
    main()
