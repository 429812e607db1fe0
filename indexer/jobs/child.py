"""The process in which tasks are performed: tasks on standard input, outcomes on standard output."""

import os
import pickle
import queue
import sys
import threading

import indexer.analysis  # noqa: F401  (loads while the cluster starts)
from indexer.jobs.task import Task


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the answers
    tasks = queue.SimpleQueue[Task]()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the worker has gone, so stop even in the middle of a file

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(tasks.get().perform(), answers)
        answers.flush()


if __name__ == "__main__":
    main()
