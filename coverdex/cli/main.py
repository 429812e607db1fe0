"""The entry point, and the one place where errors become messages and exit statuses."""

import copy
import gc
import io
import logging
import os
import signal
import sys
from typing import Annotated, Any

import typer

import coverdex
from coverdex.cli import catalog, recordings, research, searching, terminal, works
from coverdex.cli.options import group
from descriptors.errors import CoverdexError, UsageError

ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # our matrices are small, and the work is already spread over threads or processes
}
_LOADED_OBJECTS, _YOUNG_OBJECTS = 500_000, 100_000  # before the first collection, and before each later one
_ParserError: Any = typer.BadParameter.__base__  # Click's UsageError, which later Typers have their own copy of

app = group("Find the other versions of a recording, and map the sections of every track.")
for command in (
    recordings.demo,
    catalog.ingest,
    catalog.transcribe,
    searching.query,
    searching.scan,
    catalog.export,
    catalog.clip,
    recordings.segment,
    recordings.compare,
    works.groups,
    works.links,
    works.link,
    works.unlink,
    catalog.list_,
    catalog.info,
    catalog.remove,
    catalog.verify,
    catalog.compact,
    catalog.reindex,
    catalog.upgrade,
    catalog.merge,
    catalog.serve,
):
    app.command(command.__name__.rstrip("_"))(command)
app.add_typer(research.evaluate, name="evaluate")
app.add_typer(research.train, name="train")


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"coverdex {coverdex.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


def _app_for(arguments: list[str]) -> typer.Typer:
    """With only the command that they name, if any: Typer would first build the parsers of all."""
    narrowed = copy.copy(app)
    if named := [command for command in app.registered_commands if [command.name] == arguments[:1]]:
        narrowed.registered_commands, narrowed.registered_groups = named, []
    return narrowed


def main(arguments: list[str] | None = None) -> int:
    """0: done. 1: something failed. 2: wrong use. 130: interrupted."""
    arguments = sys.argv[1:] if arguments is None else arguments
    log, handler = logging.getLogger("coverdex"), terminal.Messages(arguments)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        return _app_for(arguments)(arguments, prog_name="coverdex", standalone_mode=False) or 0
    except _ParserError as error:
        error.show(usage := io.StringIO())
        for line in terminal.without_secrets(usage.getvalue(), arguments).splitlines():
            terminal.note(line)
        return 2
    except (CoverdexError, OSError) as error:
        log.error("%s", error)
        return 2 if isinstance(error, UsageError) else 1
    except (KeyboardInterrupt, typer.Abort):
        return 130
    finally:
        log.removeHandler(handler)


def run() -> None:
    os.environ.update({name: value for name, value in ENVIRONMENT.items() if name not in os.environ})
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is as gentle as Ctrl-C
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Loading libraries makes objects by the hundred thousand, which the collector would go through again and again.
    gc.set_threshold(_LOADED_OBJECTS)
    gc.callbacks.append(lambda *_: gc.set_threshold(_YOUNG_OBJECTS))
    status = main()
    gc.freeze()
    sys.exit(status)
