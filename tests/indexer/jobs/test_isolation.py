from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from indexer.jobs import isolation
from tests.chores import BARE_CHILD, Chore
from tests.harness import until


@pytest.fixture
def children(monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", BARE_CHILD)
    hired = isolation.ProcessPool()
    yield hired
    hired.dismiss()


@pytest.mark.parametrize(
    ("chore", "timeout_s", "message"),
    [
        (Chore("hangs", 600), 0.2, "hangs: no result after 0.2 s, so it was given up"),
        (Chore("swells", 600), 60, "swells: needs more than 100 MB of memory, so it was given up"),
        (Chore("crashes"), 60, "crashes: crashed the process that analysed it, twice (status 11)"),
    ],
)
def test_child_is_reused_until_a_task_costs_it_its_life(children, chore, timeout_s, message):
    first = children.perform(Chore("a"), 60, 100 << 20)
    assert children.perform(Chore("b"), 60, 100 << 20) == first
    assert str(children.perform(chore, timeout_s, 100 << 20)) == message
    assert not psutil.pid_exists(first)
    assert psutil.pid_exists(children.perform(Chore("c"), 60, 100 << 20))


def test_standard_streams_of_a_task_are_not_the_pipes(children):
    assert children.perform(Chore("chatters"), 30) == b""


def test_dismissal_ends_a_task_in_progress(children):
    child = children.perform(Chore("a"), 60)
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(children.perform, Chore("hangs", 600), 600)
        until(lambda: not children._idle)
        children.dismiss()
        assert str(waiting.result(60)) == "hangs: stopped before it was finished"
    assert not psutil.pid_exists(child)
