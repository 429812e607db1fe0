import logging
import sys

import pytest

from indexer.matching import machine_code
from indexer.matching.machine_code import Library

PLAIN = "OPTIONS = {}\ndef scaled(count, factor):\n    return count * factor\n"
ALLOCATING = "import numpy\nOPTIONS = {}\ndef scaled(count, factor):\n    return numpy.ones(count).sum() * factor\n"
on_linux = pytest.mark.skipif(not machine_code.STANDS_ALONE, reason="elsewhere numba runs the code")


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Loads a module as a new process would. Gives 3 scaled by 2, and whether it said that it compiles."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    caplog.set_level(logging.INFO, "coverdex")

    def load(source):
        (tmp_path / "tiny_loops.py").write_text(source)
        sys.modules.pop("tiny_loops", None)
        caplog.clear()
        library = Library("tiny_loops", scaled="if")
        return library["scaled"](3, 2), "compiling" in caplog.text

    return load


@on_linux
def test_code_is_compiled_once_and_again_when_its_source_changes(run, monkeypatch):
    assert run(PLAIN) == (6, True)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "numba", None)
        assert run(PLAIN) == (6, False)
    assert run(PLAIN.replace("*", "+")) == (5, True)


@on_linux
def test_damaged_code_is_not_run(run, tmp_path):
    run(PLAIN)
    (kept,) = tmp_path.glob("__pycache__/*.o")
    kept.write_bytes(kept.read_bytes()[:200])
    assert [run(PLAIN), run(PLAIN)] == [(6, True), (6, False)]


@on_linux
def test_installation_that_cannot_be_written_uses_the_users_cache(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    assert [run(PLAIN), run(PLAIN)] == [(6, True), (6, False)]
    assert len(list(tmp_path.glob("home/coverdex/*.o"))) == 1


@pytest.mark.parametrize(("source", "stands_alone"), [(PLAIN, False), (ALLOCATING, True)], ids=["system", "needs"])
def test_numba_runs_what_cannot_stand_alone(run, tmp_path, monkeypatch, source, stands_alone):
    monkeypatch.setattr(machine_code, "STANDS_ALONE", stands_alone and machine_code.STANDS_ALONE)
    assert [run(source), run(source)] == [(6, True), (6, False)]
    assert [path.stat().st_size for path in tmp_path.glob("__pycache__/*.o")] == [32]  # a checksum of nothing
