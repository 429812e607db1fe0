"""The catalogue's verbs that are not searches, by the command line, Python and HTTP, on a small and a large catalogue.

With ``--copies SONG``, ``groups`` on 20 and on 200 near-copies of that file instead. Times are CPU seconds, and no
data set is needed. ``--keep FOLDER`` keeps the catalogues for the next run.
"""

import argparse
import logging
import resource
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from fastapi.testclient import TestClient

from benchmarks.timing import coverdex
from coverdex import Catalog
from coverdex.web.app import create_app
from coverdex.web.guard import Policy
from descriptors.frames import RATE_HZ
from indexer.inputs.files import SourceFile, derived_id
from indexer.inputs.samples import wav_bytes
from indexer.search import indexing
from indexer.store.links import Found
from indexer.store.records import Entry
from indexer.store.snapshot import Store
from indexer.store.writer import PART_TRACKS, writing
from indexer.works import linking
from training.recordings import pools
from training.recordings.alterations import samples_of

_SONG_S = 200.0


def _track_id(serial: int) -> str:
    return derived_id(str(serial))


def _links(size: int, rng: np.random.Generator) -> Iterator[Found]:
    """Two tracks in five are in works of two to five. A tenth of the links are copies, and a third are in doubt."""
    path_s, serials = np.repeat(np.arange(0, _SONG_S + 1, 2), 2).reshape(-1, 2), rng.permutation(size).tolist()
    ends = np.cumsum([0, *rng.integers(2, 6, size * 4 // 35)])
    for members in (serials[first:end] for first, end in pairwise(ends)):
        for one, other in (*pairwise(members), *pairwise(members[::-1])):
            draw = rng.random()
            relation, probability = "copy" if draw < 0.1 else "version", min(0.2 + 2.4 * (1 - draw), 0.9999)
            ends_of = one, _track_id(one), other, _track_id(other)
            yield Found(*ends_of, relation, probability, 9, 0, 1, path_s[[0, -1]].T[None], path_s)


def make(folder: Path, size: int) -> None:
    rng = np.random.default_rng(0)
    analysis = pools.without_audio("", rng.integers(0, 99, (50, 3, 12), np.uint8)).analysis
    with writing(Store(folder), create=pools.new_manifest()) as writer:
        for serial in range(size):
            tags = {"artist": f"Artist {serial // 100}", "album": f"Album {serial // 10}", "title": f"Track {serial}"}
            file = SourceFile(f"/music/{'/'.join(tags.values())}.flac", 30_000_000, "")
            writer.add(Entry(_track_id(serial), _SONG_S, (file,), tags, codec="flac", bit_rate_kbps=900), analysis)
            if writer.staged == PART_TRACKS:
                writer.commit()
        writer.commit()
        indexing.refresh(writer)
        linking.store(writer, iter([(list(range(size)), list(_links(size, rng)))]))
    Catalog(folder).work_ids()


def _cpu_s(action: Callable[[], object]) -> float:
    def spent_s() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started_s = spent_s()
    action()
    return spent_s() - started_s


def verbs(folder: Path, out: Path) -> None:
    """Python and HTTP keep their catalogue open, so they have a first time and a later one."""
    catalog, app = Catalog(folder), create_app(Catalog(folder), Policy(allow_review=True))
    client, ids = TestClient(app, "http://localhost"), map(_track_id, range(0, 999, 7))
    pairs = iter([(pair.track.track_id, pair.other.track_id) for pair in Catalog(folder).doubtful_pairs().items])

    def cli(verb: str, *arguments: object) -> Callable[[], object]:
        return partial(coverdex, verb, folder, *arguments)

    def get(path: str) -> Callable[[], object]:
        return lambda: client.get(f"/api/{path}".format(next(ids))).raise_for_status()

    def review() -> None:
        said = dict(zip(("track_id", "other_track_id"), next(pairs), strict=True), decision="link")
        client.post("/api/decisions", json=said).raise_for_status()
        get("review")(), get("decided")()

    ways: dict[str, tuple[Callable[[], object] | None, ...]] = {
        "info": (cli("info"), catalog.info, None),
        "list, all": (cli("list"), catalog.list, None),
        "list, a search": (
            cli("list", "--search", "track 77"),
            partial(catalog.list, search="track 77"),
            get("tracks?search=track+77"),
        ),
        "export, a track": (
            cli("export", next(ids), "--out", out),
            lambda: catalog.export(next(ids), out=out),
            get("tracks/{}/structure"),
        ),
        "export, all as a table": (cli("export", "--out", out / "all.csv"), None, None),
        "a track's work": (None, lambda: catalog.work(next(ids)), get("tracks/{}/work")),
        "works, a page": (None, partial(catalog.group_page, limit=20), get("works")),
        "groups, all": (cli("groups"), catalog.groups, None),
        "duplicates": (cli("groups", "--duplicates"), catalog.duplicates, get("duplicates")),
        "link; over HTTP with the next pairs": (cli("link", *next(pairs)), lambda: catalog.link(*next(pairs)), review),
        "remove": (cli("remove", next(ids)), lambda: catalog.remove(next(ids)), None),
    }
    print("| Verb | Command line | Python: first, later | HTTP: first, later |\n|---|---|---|---|")
    for name, actions in ways.items():
        cells = (
            ", ".join(f"{_cpu_s(action):.2f}" for _ in range(runs)) if action else ""
            for action, runs in zip(actions, (1, 2, 2), strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def make_copies(song: Path, folder: Path, count: int) -> None:
    """Of the song's first minute, each with a gain and a start of its own."""
    (music := folder.with_name(f"{folder.name}-music")).mkdir()
    rng, samples = np.random.default_rng(0), samples_of(str(song))[: 60 * RATE_HZ]
    for at in range(count):
        (music / f"{at}.wav").write_bytes(wav_bytes(samples[rng.integers(800) :] * rng.uniform(0.5, 1)))
    Catalog(folder).ingest(music)


def copies(folder: Path, _: Path) -> None:
    catalog = Catalog(folder)
    spent_s = _cpu_s(partial(coverdex, "groups", folder, "--workers", 1))
    works = [list(map(len, group.recordings)) for group in catalog.groups()]
    verdicts = Counter(file.verdict for recording in catalog.duplicates() for file in recording.files)
    print(f"groups: {spent_s:.1f} s; {len(catalog.links())} links, recordings {works}, files {dict(verdicts)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=Path, metavar="SONG")
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    logging.getLogger("coverdex").setLevel(logging.ERROR)
    maker = partial(make_copies, options.copies) if options.copies else make
    measure, sizes = (copies, (20, 200)) if options.copies else (verbs, (1000, 100_000))
    for size in options.sizes or sizes:
        with tempfile.TemporaryDirectory() as scratch:
            if not (made := Path(options.keep or scratch, f"{measure.__name__}-{size}")).exists():
                made.parent.mkdir(exist_ok=True)
                maker(made, size)
            print(f"\n{size} tracks", flush=True)
            measure(shutil.copytree(made, Path(scratch, "catalog")), Path(scratch))


if __name__ == "__main__":
    main()
