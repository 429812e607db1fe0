"""Watch several stations with one index in memory: ``python deploy/stations.py CATALOG FOLDER NAME=URL...``.

Each station's plays are appended to ``FOLDER/NAME.csv``. A station that is off the air is tried again. SIGINT and
SIGTERM write the plays in progress and stop.
"""

import argparse
import logging
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NoReturn

import coverdex

RETRY_S = 30
PRINTING = threading.Lock()  # print() writes each of its arguments by itself, so two threads would mix their lines


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Without the URL that it may quote, which can hold a password."""
        super().error(message.partition("://")[0])


def station(text: str) -> tuple[str, str]:
    name, _, url = text.partition("=")
    if not (url and re.fullmatch(r"[\w-]+", name)):
        raise argparse.ArgumentTypeError("give a station as NAME=URL, with only letters, digits, - and _ in its name")
    return name, url


def watch(catalog: coverdex.Catalog, url: str, out: Path, lyrics: bool, stop: threading.Event) -> None:
    """Ends when the source does. Any error but the source's stops all stations."""
    while not stop.is_set():
        try:
            for play in catalog.follow(url, lyrics=lyrics, out=out, stop=stop):
                with PRINTING:
                    print(out.stem, play.started_at, play.relation, play.track_id, flush=True)
            return
        except coverdex.InputError as error:
            logging.warning("%s; trying again in %d s", error, RETRY_S)
            stop.wait(RETRY_S)
        except BaseException:
            stop.set()
            raise


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("catalog")
    parser.add_argument("folder", type=Path)
    parser.add_argument("stations", nargs="+", type=station, metavar="NAME=URL")
    parser.add_argument("--lyrics", action="store_true", help="transcribe too, if the catalogue has words")
    options, stop = parser.parse_args(), threading.Event()
    if len(dict(options.stations)) < len(options.stations):
        parser.error("two stations have one name")
    logging.basicConfig(format="%(asctime)s %(message)s")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    catalog = coverdex.Catalog(options.catalog)
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(len(options.stations)) as pool:
            watchers = [
                pool.submit(watch, catalog, url, options.folder / f"{name}.csv", options.lyrics, stop)
                for name, url in options.stations
            ]
        for watcher in watchers:
            watcher.result()
    except (coverdex.CoverdexError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
