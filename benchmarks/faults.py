"""Kill and fault trials: is anything lost when a command stops at an arbitrary storage operation?

A *trial* is one command (ingest, prune, merge, compact, link, or a commit of metadata and words) on a collection that
is renamed, swapped, copied, retagged and unplugged at random. It runs in a forked process, which at a random write,
sync, renaming or deletion gets SIGKILL or Ctrl-C, one I/O error, or a disk that stays full. Commands that finish
before their fault comes are not counted. After each trial the catalogue must pass ``verify`` and hold all that the
model in ``tests/stateful.py`` has both before and after the command. Seven times in ten the command is then repeated,
and must give the model's state exactly; otherwise the history goes on from the interrupted state.

The files are small WAVs and the analysis is made up; all else is the real code. Needs ``fork``, so not Windows.
"""

import argparse
import errno
import faulthandler
import gc
import logging
import os
import signal
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from itertools import count
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "COVERDEX_ONE_THREAD"):  # threads do not survive a fork
    os.environ[_name] = "1"

from descriptors.errors import CoverdexError  # noqa: E402
from tests.simulation import at_storage_operations, simulated  # noqa: E402
from tests.stateful import World  # noqa: E402

FAULTS = "SIGKILL", "SIGKILL", "SIGKILL", "Ctrl-C", "I/O error", "full disk"
_STEPS, _HUNG_S = 80, 120
_FINISHED, _STOPPED, _CRASHED = 0, 3, 4


def _with_fault(command: Callable[[], object], fault: str, at: int) -> int:
    """Runs in the forked process, and returns its exit status."""
    status = _FINISHED

    def before(number: int) -> None:
        nonlocal status
        if number == at or (number > at and fault == "full disk"):
            status = _STOPPED
            if fault in ("SIGKILL", "Ctrl-C"):
                signal.raise_signal(signal.SIGKILL if fault == "SIGKILL" else signal.SIGINT)
            code = errno.ENOSPC if fault == "full disk" else errno.EIO
            raise OSError(code, os.strerror(code))

    gc.freeze()  # collecting a decoder of the parent's would wait for its threads, which are not here
    faulthandler.dump_traceback_later(_HUNG_S, exit=True)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with at_storage_operations(before):
            command()
    except BaseException as error:
        if status == _FINISHED or not isinstance(error, CoverdexError | KeyboardInterrupt):
            traceback.print_exc()
            return _CRASHED
    return status


def history(seed: int) -> Counter[tuple[str, str]]:
    """The number of trials by command and fault. Raises ``AssertionError`` if anything is lost."""
    trials = Counter[tuple[str, str]]()

    def interrupt(command: Callable[[], object]) -> bool:
        fault, at = world.rng.choice(FAULTS), world.rng.randrange(world.operations())
        if not (child := os.fork()):
            os._exit(_with_fault(command, fault, at))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (_FINISHED, _STOPPED, -signal.SIGKILL), f"{fault} ended in status {status}"
        trials[world.log[-1], fault] += status != _FINISHED
        return status != _FINISHED

    with tempfile.TemporaryDirectory() as folder, simulated(seed, commit_each=True):
        world = World(Path(folder), seed, interrupt, fault_share=1)
        try:
            for _ in range(_STEPS):
                world.step()
        except AssertionError as error:
            error.add_note(f"seed {seed}, after {' '.join(world.log)}")
            raise
    return trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first history")
    options, trials = parser.parse_args(), Counter[tuple[str, str]]()
    logging.disable()
    for seed in count(options.seed):
        trials += history(seed)
        print(f"seed {seed}: {trials.total()} trials, {sum(os.times()[:4]):.0f} s of CPU", flush=True)
        if trials.total() >= options.trials:
            break
    for column in (0, 1):
        totals = Counter(key[column] for key in trials.elements())
        print(", ".join(f"{name} {number}" for name, number in totals.most_common()))
    print(f"{trials.total()} trials, nothing lost")


if __name__ == "__main__":
    main()
