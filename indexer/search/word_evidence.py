"""Words as evidence: candidates from the word index, and features for any pair that has words on both sides."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from descriptors.frames import Array
from descriptors.words import Words
from indexer.matching import lyrics
from indexer.matching.alignment import PitchSequence
from indexer.matching.lyrics import Lyrics, WordFeatures
from indexer.matching.pairs import Evidence, Pair, Recording
from indexer.matching.relations import PASSAGE, VERSION
from indexer.matching.settings import SETTINGS, LyricSettings
from indexer.search.inverted_index import InvertedIndex, rarest
from indexer.search.searcher import Ask, Searcher
from indexer.store.snapshot import Snapshot

CANDIDATES = 16
_POSTINGS = 200_000  # read for one query, from the shortest lists
# Among a million transcripts, every cover whose words were worth half a nat had this lead over the track of this rank.
_LEAD, _CHANCE_RANK = 1.5, 8
_EVIDENT_KEYS = 12  # so many rare keys, about 35 letters, need no lead: a standard's versions all share them

# Some candidates always stand out a little. This is half a nat, where a match needs fourteen.
_LEAST_SUPPORT_AT_MILLION = 0.1


def _counts(keys: Array, index: InvertedIndex, _share: float) -> tuple[int, Array]:
    return index.tracks, index.frequencies(keys)


def _best(serials: Array, votes: Array, count: int) -> tuple[Array, Array]:
    best = np.flatnonzero(votes >= np.partition(votes, -count)[-count]) if len(votes) > count else np.arange(len(votes))
    best = best[np.argsort(-votes[best], kind="stable")[:count]]
    return serials[best], votes[best]


def _votes(keys: Array, weights: Array, count: int, index: InvertedIndex, _share: float) -> tuple[Array, Array]:
    hits = index.lookup(keys, _POSTINGS)
    cells = np.sort(hits.serials << 32 | hits.rows)
    firsts = np.flatnonzero(np.diff(cells >> 32, prepend=-1))
    return _best(cells[firsts] >> 32, np.add.reduceat(weights[cells & 0xFFFFFFFF], firsts), count)


def _best_votes(index: Ask, query: Lyrics, count: int) -> tuple[Array, Array, int]:
    """Serials, the squared idf of the keys that each shares with the query, and how many tracks have any key.

    The idf is that of all shards together.
    """
    keys = lyrics.query_keys(query)
    tracks, frequencies = (np.sum(counts, axis=0) for counts in zip(*index(partial(_counts, keys)), strict=True))
    is_read, idf = rarest(frequencies, _POSTINGS), np.log1p(tracks / np.maximum(frequencies, 1))
    found = index(partial(_votes, keys[is_read], np.square(idf[is_read]), count))
    serials, votes = map(np.concatenate, zip(*found, strict=True))
    return *_best(serials, votes, count), int(tracks)


def candidates(index: Ask, query: Lyrics, count: int) -> list[int]:
    """The serials of at most ``count`` tracks that share most rare keys with the query, best first."""
    return _best_votes(index, query, count)[0].tolist()


def any_stands_out(index: Ask, query: Lyrics, without: int) -> bool:
    """Whether some track shares more index keys with the query than chance gives. No words are read."""
    serials, votes, tracks = _best_votes(index, query, _CHANCE_RANK + 1)
    votes = np.append(votes[serials != without], np.zeros(_CHANCE_RANK))
    return bool(votes[0] > min(_LEAD * votes[_CHANCE_RANK - 1], _EVIDENT_KEYS * np.log1p(tracks) ** 2))


class WordSearch:
    """The evidence of one query's words, for the index's candidates and for any other track.

    ``words_of`` reads a track's words by serial. The tracks ``without`` are neither candidates nor in the cohort.
    """

    def __init__(
        self,
        index: Ask,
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


def _is_one_text(query: Lyrics, track: Lyrics, found: WordFeatures, settings: LyricSettings) -> bool:
    """Whether both sides share as much of their words as a version must of its length."""
    shares = (lyrics.agreeing_share(*sides, settings) for sides in ((query, track), (track, query)))
    return found.shared_letters >= settings.evident_letters and min(shares) >= SETTINGS.whole_share


def _with_words(pair: Pair, query: Lyrics, track: Lyrics, found: WordFeatures, settings: LyricSettings) -> Pair:
    """A rap or a free cover may align by its notes only in a passage. Its words then make it a version."""
    if pair.shared.relation == PASSAGE and not pair.shared.is_copied and _is_one_text(query, track, found, settings):
        pair = replace(pair, shared=replace(pair.shared, relation=VERSION))
    lines = tuple(lyrics.agreeing_lines(query, track, settings)) if found.margin > 1 else ()
    transcribed = query.words.is_transcribed, track.words.is_transcribed
    features = {"words": lyrics.support(found, transcribed, settings), "words_are_written": not any(transcribed)}
    return pair.adding(features, lines=lines, transcribed=transcribed)


def evidence(searcher: Searcher, snapshot: Snapshot, query: Recording, without: int, *_: object) -> Evidence | None:
    if not (query.words and query.words.lines and snapshot.manifest.has("words")):
        return None
    settings = SETTINGS.lyrics
    search = WordSearch(searcher.inverted(snapshot, "words"), snapshot.words, query.words, settings, without=[without])

    def add(serial: int, pair: Pair, _query: PitchSequence, _track: PitchSequence) -> Pair:
        found, track = search.features(serial), search.lyrics(serial)
        return _with_words(pair, search.query, track, found, settings) if found and track else pair

    def support(serial: int) -> float:
        found, track = search.features(serial), search.lyrics(serial)
        transcribed = search.query.words.is_transcribed, bool(track and track.words.is_transcribed)
        return lyrics.support(found, transcribed, settings) if found else 0

    least = np.interp(np.log(snapshot.manifest.tracks), np.log([1e4, 1e6]), [0, _LEAST_SUPPORT_AT_MILLION])
    is_strong = {serial: support(serial) >= least for serial in search.candidates}
    strong, weak = ([serial for serial in is_strong if is_strong[serial] == side] for side in (True, False))
    return Evidence(strong, add, weak)


def of_pair(query: Words, track: Words) -> Evidence:
    """For two recordings by themselves."""
    ours, theirs, settings = Lyrics(query), Lyrics(track), SETTINGS.lyrics
    found = lyrics.word_features(ours, theirs, settings)
    return Evidence((), lambda _, pair, *__: _with_words(pair, ours, theirs, found, settings) if found else pair)
