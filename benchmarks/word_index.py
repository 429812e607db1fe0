"""The word index among made-up transcripts: ``python -m benchmarks.word_index [--tracks N]``.

A transcript is a walk through the word pairs of Lakh's lyrics, with some words misspelt. It never repeats a line, so it
has as many distinct n-grams as a real one of twice its length. The transcripts and their index are stored as a
catalogue's are, and searched through the real store, but the tracks have nothing else. Building is done in bulk, once.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc

from descriptors.frames import Array
from descriptors.words import FILE, TRANSCRIPT, Line, Words, plain_words
from indexer.matching import lyrics, ngrams
from indexer.matching.settings import SETTINGS
from indexer.retrieval import inverted_indexing
from indexer.retrieval.inverted_index import Keys, Postings
from indexer.retrieval.searcher import Searcher
from indexer.retrieval.word_search import CANDIDATES, WordSearch, candidates, tracks_with_line
from indexer.store import parquet, tables
from indexer.store.manifest import Inverted, Manifest, Part
from indexer.store.snapshot import Store
from indexer.store.writer import PART_TRACKS, writing
from training.corpora import cache_folder
from training.lyric_frequencies import lakh_lyrics

_LINES, _LINE_WORDS = 24, 7
_MISSPELT, _SPELLINGS = 0.1, 10
_QUERIES, _MISHEARD = 100, 0.5


class WordChain:
    """Makes transcripts as rows of word numbers."""

    def __init__(self) -> None:
        text = [word for _, words in lakh_lyrics() for word in plain_words(words.text) if word.isalpha()]
        known, self._text = np.unique(text, return_inverse=True)
        self._places, self._counts = np.argsort(self._text, kind="stable"), np.bincount(self._text)
        rng, self._size = np.random.default_rng(0), len(known)

        def misspelt(word: str) -> str:
            at = rng.integers(len(word))
            return word[:at] + chr(rng.integers(ord("a"), ord("z") + 1)) + word[at + 1 :]

        spellings = [*known.tolist(), *(misspelt(word) for _ in range(_SPELLINGS) for word in known.tolist())]
        self.words, self.keys = pa.array(spellings), pa.array(ngrams.sound_keys(spellings))

    def walks(self, count: int, rng: np.random.Generator) -> Array:
        rows, firsts = [rng.choice(self._text, count)], np.cumsum(self._counts) - self._counts
        for _ in range(_LINES * _LINE_WORDS - 1):
            places = self._places[firsts[rows[-1]] + rng.integers(self._counts[rows[-1]])]
            rows.append(self._text[(places + 1) % len(self._text)])
        walks = np.stack(rows, axis=1)
        return walks + self._size * rng.integers(1, _SPELLINGS + 1, walks.shape) * (rng.random(walks.shape) < _MISSPELT)


def _joined(pieces: pa.Array, walks: Array, separator: str) -> pa.Array:
    """One string for each line."""
    starts = np.arange(0, walks.size + 1, _LINE_WORDS, dtype=np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(starts, pieces.take(walks.ravel())), separator)


def _table(chain: WordChain, walks: Array, first: int) -> pa.Table:
    count, schema = len(walks), tables.ATTACHED["words"]
    line, starts_s = schema.field("lines").type.value_type, np.tile(8.0 * np.arange(_LINES), count)
    lines = pa.StructArray.from_arrays(
        [_joined(chain.words, walks, " "), starts_s, starts_s + 7], [f.name for f in line]
    )
    columns = {
        "serial": np.arange(first, first + count),
        "track_id": [f"{serial:020x}" for serial in range(first, first + count)],
        "source": [TRANSCRIPT] * count,
        "model": ["made up"] * count,
        "language": ["en"] * count,
        "lines": pa.ListArray.from_arrays(np.arange(0, len(lines) + 1, _LINES, dtype=np.int32), lines),
    }
    return pa.table(columns).select(schema.names).cast(schema)


def _keys(chain: WordChain, walks: Array) -> list[Array]:
    """What ``lyrics.index_keys`` gives each walk, but for many at once."""
    _, offsets, data = (lines := _joined(chain.keys, walks, "")).buffers()
    starts = np.frombuffer(offsets, np.int32)[: len(lines) + 1]
    letters = np.frombuffer(data, np.uint8)[: starts[-1]]
    is_kept = np.append(True, letters[1:] != letters[:-1])
    is_kept[starts[:-1]] = True
    ends = np.cumsum(is_kept)[starts[_LINES::_LINES] - 1]
    grams = ngrams.hashes(letters[is_kept].tobytes().decode(), lyrics.INDEX_LETTERS)
    shifts = [grams[at : len(grams) - lyrics.INDEX_WINDOW + 1 + at] for at in range(lyrics.INDEX_WINDOW)]
    least = np.minimum.reduce(shifts) & (1 << lyrics.INDEX_BITS) - 1
    spans = zip([0, *ends], ends - lyrics.INDEX_LETTERS - lyrics.INDEX_WINDOW + 2, strict=False)
    return [(run := least[first:end])[np.append(True, run[1:] != run[:-1])] for first, end in spans]


def build(location: Path, count: int) -> None:
    chain, parts, store = WordChain(), [], Store(location)

    def tracks() -> Iterator[tuple[int, int, Keys]]:
        for first in range(0, count, PART_TRACKS):
            walks = chain.walks(min(PART_TRACKS, count - first), np.random.default_rng(first))
            file = parquet.write(store.folder, "words", [_table(chain, walks, first)])
            parts.append(Part(first, first + len(walks), len(walks), len(walks), 0, {"words": file}))
            yield from ((serial, 0, Keys(keys)) for serial, keys in enumerate(_keys(chain, walks), first))

    with writing(store, create=Manifest("fused", "normal", {})) as writer:
        postings = Postings.empty().extended(tracks())
        with store.folder.create("index", "postings") as file:
            postings.write(file)
        sources = tuple(inverted_indexing.sources(replace(writer.snapshot.manifest, parts=tuple(parts)), "words"))
        index = Inverted(file.stored, inverted_indexing.KINDS["words"].version, sources)
        writer.publish(parts=tuple(parts), next_serial=count, inverted={"words": index})
        first_words = writer.snapshot.words(0)
        assert first_words
        keys = lyrics.index_keys(first_words)
        assert np.array_equal(keys, np.unique(_keys(chain, chain.walks(parts[0].tracks, np.random.default_rng(0)))[0]))
    print(f"built in {time.process_time():.0f} s of CPU time: {len(postings.places) / count:.0f} keys a transcript")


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
