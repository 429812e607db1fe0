"""The word index among made-up transcripts: ``python -m benchmarks.word_index [--tracks N]``.

The transcripts and their index are stored as a catalogue's are, and searched through the real store, but the tracks
have nothing else. Building is done in bulk, once.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from benchmarks import transcripts
from descriptors.words import FILE, TRANSCRIPT, Line, Words
from indexer.matching import lyrics
from indexer.matching.settings import SETTINGS
from indexer.search import inverted_indexing
from indexer.search.searcher import Searcher
from indexer.search.word_evidence import CANDIDATES, WordSearch, candidates
from indexer.search.word_query import tracks_with_line
from indexer.store.manifest import Manifest, Part
from indexer.store.snapshot import Store
from indexer.store.writer import PART_TRACKS, writing
from training.corpora import cache_folder

_QUERIES, _MISHEARD = 100, 0.5


def build(location: Path, count: int) -> None:
    chain, parts, store = transcripts.WordChain(), [], Store(location)
    with writing(store, create=Manifest("fused", "normal")) as writer:
        for first in range(0, count, PART_TRACKS):
            ids = [f"{serial:020x}" for serial in range(first, min(first + PART_TRACKS, count))]
            file = transcripts.write(store.folder, chain, first, ids)
            parts.append(Part(first, first + len(ids), len(ids), len(ids), 0, {"words": file}))
        described = replace(writer.snapshot.manifest, parts=tuple(parts), next_serial=count)
        index = transcripts.index(store.snapshot_of(described.to_bytes()), chain)
        writer.publish(parts=described.parts, next_serial=count, inverted={"words": index})
    print(f"built in {time.process_time():.0f} s of CPU time")


def _report(name: str, queries: dict[int, Words], search: Callable[[Words], list[int]]) -> None:
    times_ms, firsts = [], 0
    for serial, words in queries.items():
        started_s = time.process_time()
        firsts += search(words)[:1] == [serial]
        times_ms.append(1000 * (time.process_time() - started_s))
    median, slow = np.percentile(times_ms, [50, 95])
    print(f"{name}: {median:.0f} ms of CPU time ({slow:.0f} at the 95th percentile), {firsts} of {len(queries)} first")


def measure(location: Path) -> None:
    store, rng = Store(location), np.random.default_rng(0)
    snapshot, started_s = store.snapshot(), time.process_time()
    index = Searcher(store).inverted(snapshot, "words")
    size_gb = snapshot.manifest.inverted["words"].file.size / 1e9
    opened_s = time.process_time() - started_s
    print(f"{index.tracks} transcripts; the index takes {size_gb:.2f} GB and opens in {opened_s:.1f} s")

    def words_of(serial: int) -> list[str]:
        found = Store(location).snapshot().words(serial)  # by another store, so that no cache is warmed
        return found.text.split() if found else []

    covers, lines = {}, {}
    for serial in rng.choice(index.tracks, _QUERIES, replace=False).tolist():
        words, other = words_of(serial), words_of(int(rng.integers(index.tracks)))
        heard = np.where(rng.random(len(words)) < _MISHEARD, other, words)
        covers[serial] = Words((Line(" ".join(heard)),), TRANSCRIPT)
        lines[serial] = Words((Line(" ".join([*words[70:75], other[0], *words[76:80]])),), FILE)
    _report("the index alone", covers, lambda words: candidates(index, lyrics.Lyrics(words), CANDIDATES))
    _report(
        "a transcript with half its words wrong",
        covers,
        lambda words: WordSearch(index, snapshot.words, words, SETTINGS.lyrics).candidates,
    )
    _report(
        "ten words with one wrong",
        lines,
        lambda words: [serial for serial, *_ in tracks_with_line(index, snapshot.words, lyrics.Lyrics(words), 10)],
    )
    print(f"resident in all: {psutil.Process().memory_info().rss / 1e9:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=int, default=1_000_000)
    count = parser.parse_args().tracks
    location = cache_folder(f"word-index-{inverted_indexing.KINDS['words'].version}-{count}")
    if not (location / "manifest.json").exists() or not Store(location).snapshot().manifest.parts:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # whose memory is not counted
            pool.submit(build, location, count).result()
    measure(location)


if __name__ == "__main__":
    main()
