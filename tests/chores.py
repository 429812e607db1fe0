"""Tasks that misbehave on request, in a module that a child process can import."""

import os
import sys
import time
from dataclasses import dataclass

BARE_CHILD = [sys.executable, "-c", "from indexer.jobs.child import main; main()"]
"""Starts at once, since it does not load the analysis."""


@dataclass(frozen=True)
class Chore:
    name: str
    sleep_s: float = 0

    def perform(self):
        hoard = []
        while self.name == "swells" and len(hoard) < 100:
            hoard.append(b"x" * (10 << 20))
            time.sleep(0.005)
        if self.name == "crashes":
            os._exit(11)
        if self.name == "chatters":
            print("noise", flush=True)
            return os.read(0, 1)
        time.sleep(self.sleep_s)
        return os.getpid()


def crash(*_):
    Chore("crashes").perform()


def hang(*_):
    Chore("sleeps", 60).perform()


def swell(*_):
    Chore("swells", 60).perform()
