"""One query's words against a catalogue's: candidates from the inverted index, then their whole texts."""

from collections.abc import Callable, Iterable

import numpy as np

from descriptors.frames import Array
from descriptors.words import Words
from indexer.matching import lyrics
from indexer.matching.lyrics import Lyrics, WordFeatures
from indexer.matching.settings import LyricSettings
from indexer.search.inverted_index import InvertedIndex

CANDIDATES = 16
_POSTINGS = 200_000  # read for one query, from the shortest lists
# Among a million transcripts, every cover whose words were worth half a nat had this lead over the track of this rank.
_LEAD, _CHANCE_RANK = 1.5, 8
_EVIDENT_KEYS = 12  # so many rare keys, about 35 letters, need no lead: a standard's versions all share them


def _best_votes(index: InvertedIndex, query: Lyrics, count: int) -> tuple[Array, Array]:
    """Serials, and the squared idf of the keys that each shares with the query."""
    keys = lyrics.query_keys(query)
    hits = index.lookup(keys, _POSTINGS)
    idf = np.log1p(index.tracks / np.maximum(index.frequencies(keys), 1))
    cells = np.sort(hits.serials << 32 | hits.rows)
    firsts = np.flatnonzero(np.diff(cells >> 32, prepend=-1))
    serials, votes = cells[firsts] >> 32, np.add.reduceat(np.square(idf)[cells & 0xFFFFFFFF], firsts)
    best = np.flatnonzero(votes >= np.partition(votes, -count)[-count]) if len(votes) > count else np.arange(len(votes))
    best = best[np.argsort(-votes[best], kind="stable")[:count]]
    return serials[best], votes[best]


def candidates(index: InvertedIndex, query: Lyrics, count: int) -> list[int]:
    """The serials of at most ``count`` tracks that share most rare keys with the query, best first."""
    return _best_votes(index, query, count)[0].tolist()


def any_stands_out(index: InvertedIndex, query: Lyrics, without: int) -> bool:
    """Whether some track shares more index keys with the query than chance gives. No words are read."""
    serials, votes = _best_votes(index, query, _CHANCE_RANK + 1)
    votes = np.append(votes[serials != without], np.zeros(_CHANCE_RANK))
    return bool(votes[0] > min(_LEAD * votes[_CHANCE_RANK - 1], _EVIDENT_KEYS * np.log1p(index.tracks) ** 2))


class WordSearch:
    """The evidence of one query's words, for the index's candidates and for any other track.

    ``words_of`` reads a track's words by serial. The tracks ``without`` are neither candidates nor in the cohort.
    """

    def __init__(
        self,
        index: InvertedIndex,
        words_of: Callable[[int], Words | None],
        words: Words,
        settings: LyricSettings,
        *,
        without: Iterable[int] = (),
    ) -> None:
        self.query, self._words_of, self._settings = Lyrics(words), words_of, settings
        self._read: dict[int, Lyrics | None] = {}
        self._features: dict[int, WordFeatures | None] = {}
        left_out = set(without)
        ranked = candidates(index, self.query, CANDIDATES + len(left_out))
        serials = [serial for serial in ranked if serial not in left_out]
        tracks = ((serial, self.lyrics(serial)) for serial in serials[:CANDIDATES])
        alone = ((serial, lyrics.word_features(self.query, track, settings)) for serial, track in tracks if track)
        self._cohort = {serial: found for serial, found in alone if found}

    @property
    def candidates(self) -> list[int]:
        """Those whose words stand out from the cohort's, most similar first."""
        ranked = sorted(self._cohort, key=lambda serial: -self._cohort[serial].similarity)
        return [serial for serial in ranked if (found := self.features(serial)) and found.margin > 0]

    def lyrics(self, serial: int) -> Lyrics | None:
        if serial not in self._read:
            words = self._words_of(serial)
            self._read[serial] = Lyrics(words) if words else None
        return self._read[serial]

    def features(self, serial: int) -> WordFeatures | None:
        """None if the query or this track has no words."""
        if serial not in self._features:
            track = self.lyrics(serial) if self.query.key else None
            others = (found for other, found in self._cohort.items() if other != serial)
            self._features[serial] = lyrics.word_features(self.query, track, self._settings, others) if track else None
        return self._features[serial]
