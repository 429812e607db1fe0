"""Runs the docs' examples in a folder where ``coverdex demo`` has run, and checks their links."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from typer.main import get_command

import coverdex
from coverdex.cli.main import app
from tests.harness import ROOT, free_port, is_listening, optional, running, until

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "*"}


def blocks(page, language):
    """A block marked ``text`` needs what a test lacks, such as a cluster or the reader's own music."""
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def shell(script, folder):
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    said = shell("coverdex demo", folder)
    assert re.findall(r"covers/(\S+): 1 match\n.*\n1 +version .*originals/(\S+)", said) == [
        (f"{name}.wav",) * 2 for name in ("ode-to-joy", "greensleeves", "auld-lang-syne", "oh-susanna", "amazing-grace")
    ]
    assert len(list(folder.glob("coverdex-demo/structure/*.jams"))) == 5
    return folder


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/guide-{name}.md" for name in ("library", "uploads", "station", "structure"))]
)
def test_a_page_shows_what_its_commands_print(folder, page):
    def rows(text):
        """Figures, ids and the order of equal rows depend on how a processor rounds the demo's samples."""
        text = re.sub(r"\b[\da-f]{12,20}\b|\d+[-.:][\d.:-]+", "N", text.replace(str(folder), "…"))
        return sorted(filter(None, map(str.split, text.splitlines())))

    sessions = "".join(blocks(page, "console"))
    optional(shutil.which("ffmpeg") or "ffmpeg" not in sessions, "ffmpeg")
    commands = re.findall(r"^\$ (.*)", sessions, re.MULTILINE)
    assert commands
    assert rows(shell("\n".join(commands), folder)) == rows(re.sub(r"(?m)^\$ .*", "", sessions))


def test_command_line_examples(folder):
    assert "1 match" in shell("\n".join(blocks("docs/cli.md", "sh")), folder)


def test_python_examples(folder):
    (folder / "example.py").write_text("\n".join(blocks("docs/python.md", "python")), encoding="utf-8")
    assert "Greensleeves" in shell("python example.py", folder)


def test_the_papers_guide_draws_its_figures(folder):
    (folder / "papers.py").write_text("\n".join(blocks("docs/guide-papers.md", "python")), encoding="utf-8")
    assert shell("MPLBACKEND=agg python papers.py", folder).startswith("ode-to-joy.wav")
    assert all((folder / f"{name}.png").stat().st_size > 20_000 for name in ("van-balen", "sawada", "alignment"))


def test_http_examples(folder):
    port = free_port()
    with running("coverdex", "serve", "coverdex-demo/catalog", "--port", port, cwd=folder, env=ENVIRONMENT):
        until(lambda: is_listening(port))
        assert '"is_match": true' in shell("\n".join(blocks("docs/http.md", "sh")).replace(":8000", f":{port}"), folder)


def test_sql_examples(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert [len(duckdb.sql(query).fetchall()) for query in blocks("docs/catalog-format.md", "sql")] == [5]


def test_every_command_option_and_public_name_is_documented():
    def names(command):
        for parameter in command.params:
            yield from (name for name in parameter.opts + parameter.secondary_opts if name.startswith("--"))
        for name, child in getattr(command, "commands", {}).items():
            yield name
            yield from names(child)

    assert [name for name in names(get_command(app)) if name not in (ROOT / "docs/cli.md").read_text("utf-8")] == []
    public = [*coverdex.__all__, *(name for name in dir(coverdex.Catalog) if name[0] != "_")]
    assert [name for name in public if name not in (ROOT / "docs/python.md").read_text("utf-8")] == []
    assert all(getattr(coverdex, name) for name in coverdex.__all__)


def test_docstrings_explain_every_option():
    public = [getattr(coverdex, name) for name in coverdex.__all__]
    functions = [*filter(inspect.isfunction, public), coverdex.Catalog]
    for kind in public:
        if inspect.isclass(kind) and kind.__module__.startswith(("coverdex", "indexer")):
            functions += [one for name, one in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"]
    functions = [function for function in functions if not function.__module__.startswith("sklearn")]  # inherited
    missing = [
        f"{function.__qualname__}: {name}"
        for function in functions
        for name in inspect.signature(function).parameters
        if name != "self" and not re.search(f"``{name}(``|=)", function.__doc__ or "")
    ]
    assert missing == []
    assert [function.__qualname__ for function in functions if not function.__doc__] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
