"""Made-up transcripts by the million, and their index.

A transcript is a walk through the word pairs of Lakh's lyrics, with some words misspelt. It never repeats a line, so it
has as many distinct n-grams as a real one of twice its length.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from descriptors.frames import Array
from descriptors.transcription.models import DEFAULT_MODEL
from descriptors.words import TRANSCRIPT, plain_words
from indexer.matching import lyrics, ngrams
from indexer.search import inverted_indexing
from indexer.search.inverted_index import Keys, Postings
from indexer.store import parquet, tables
from indexer.store.folder import Folder, StoredFile
from indexer.store.manifest import Inverted
from indexer.store.snapshot import Snapshot
from training.lyric_frequencies import lakh_lyrics

_LINES, _LINE_WORDS = 24, 7
_MISSPELT, _SPELLINGS = 0.1, 10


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

    def walks(self, first: int, count: int) -> Array:
        """Those of the part whose serials start at ``first``."""
        rng = np.random.default_rng(first)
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


def write(folder: Folder, chain: WordChain, first: int, ids: Sequence[str]) -> StoredFile:
    """The table ``words`` of a part whose serials start at ``first``."""
    walks, count, schema = chain.walks(first, len(ids)), len(ids), tables.OPTIONAL["words"].schema
    line, starts_s = schema.field("lines").type.value_type, np.tile(8.0 * np.arange(_LINES), count)
    lines = pa.StructArray.from_arrays(
        [_joined(chain.words, walks, " "), starts_s, starts_s + 7], [f.name for f in line]
    )
    columns = {
        "serial": np.arange(first, first + count),
        "track_id": ids,
        "source": [TRANSCRIPT] * count,
        "model": [DEFAULT_MODEL] * count,
        "language": ["en"] * count,
        "lines": pa.ListArray.from_arrays(np.arange(0, len(lines) + 1, _LINES, dtype=np.int32), lines),
    }
    return parquet.write(folder, "words", [pa.table(columns).select(schema.names).cast(schema)])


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


def index(snapshot: Snapshot, chain: WordChain) -> Inverted:
    """The word index of a catalogue whose words are all from :func:`write`, made in bulk."""
    parts = inverted_indexing.sources(snapshot.manifest, "words")

    def tracks() -> Iterator[tuple[int, int, Keys]]:
        for part in parts.values():
            keys, words = _keys(chain, chain.walks(part.first_serial, part.tracks)), snapshot.words(part.first_serial)
            assert words
            assert np.array_equal(lyrics.index_keys(words), np.unique(keys[0]))
            yield from ((serial, 0, Keys(some)) for serial, some in enumerate(keys, part.first_serial))

    with snapshot.folder.create("index", "postings") as file:
        Postings.empty().extended(tracks()).write(file)
    return Inverted(file.stored, inverted_indexing.KINDS["words"].version, tuple(parts))
