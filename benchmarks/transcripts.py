"""Made-up transcripts by the million.

A transcript is a walk through the word pairs of Lakh's lyrics, with some words misspelt. It never repeats a line, so it
has as many distinct n-grams as a real one of twice its length.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from descriptors.frames import Array
from descriptors.transcription.models import DEFAULT_MODEL
from descriptors.words import TRANSCRIPT, plain_words
from indexer.store import parquet, tables
from indexer.store.folder import Folder, StoredFile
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
        self.words = pa.array(spellings)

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
