"""The word index of the catalogue that ``python -m benchmarks.scale`` has made."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from descriptors.words import FILE, TRANSCRIPT, Line, Words
from indexer.matching import lyrics
from indexer.matching.settings import SETTINGS
from indexer.search.searcher import Searcher
from indexer.search.word_evidence import CANDIDATES, WordSearch, candidates
from indexer.search.word_query import tracks_with_line
from indexer.store.snapshot import Store
from training.corpora import cache_folder

_QUERIES, _MISHEARD = 100, 0.5
_COVERS = 40  # the first tracks, whose transcripts are real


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
    index, tracks = Searcher(store).inverted(snapshot, "words"), snapshot.manifest.tracks
    transcripts = sum(index(lambda shard, _: shard.tracks))
    stored = (shard.inverted.get("words") for shard in snapshot.manifest.shards)
    size_gb = sum(one.file.size for one in stored if one) / 1e9
    opened_s = time.process_time() - started_s
    print(f"{transcripts} transcripts; the index takes {size_gb:.2f} GB and opens in {opened_s:.1f} s")

    def words_of(serial: int) -> list[str]:
        found = Store(location).snapshot().words(serial)  # by another store, so that no cache is warmed
        return found.text.split() if found else []

    covers, lines = {}, {}
    for serial in rng.choice(np.arange(_COVERS, tracks), _QUERIES, replace=False).tolist():
        words, other = words_of(serial), words_of(int(rng.integers(_COVERS, tracks)))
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
    measure(cache_folder("scale") / str(parser.parse_args().tracks))


if __name__ == "__main__":
    main()
