from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from indexer.jobs import isolation
from tests.chores import BARE_CHILD, Chore
from tests.harness import until


@pytest.fixture
def crew(monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", BARE_CHILD)
    hired = isolation.Crew()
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
def test_child_is_reused_until_a_task_costs_it_its_life(crew, chore, timeout_s, message):
    first = crew.perform(Chore("a"), 60, 100 << 20)
    assert crew.perform(Chore("b"), 60, 100 << 20) == first
    assert crew.perform(chore, timeout_s, 100 << 20) == message
    assert not psutil.pid_exists(first)
    assert psutil.pid_exists(crew.perform(Chore("c"), 60, 100 << 20))


def test_standard_streams_of_a_task_are_not_the_pipes(crew):
    assert crew.perform(Chore("chatters"), 30) == b""


def test_dismissal_ends_a_task_in_progress(crew):
    child = crew.perform(Chore("a"), 60)
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(crew.perform, Chore("hangs", 600), 600)
        until(lambda: not crew._idle)
        crew.dismiss()
        assert waiting.result(60) == "hangs: stopped before it was finished"
    assert not psutil.pid_exists(child)
