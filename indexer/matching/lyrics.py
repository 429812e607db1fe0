"""How alike two tracks' words are, and which of their lines agree.

The similarity is the cosine between two sets of character n-grams, weighted by inverse document frequency. The
frequencies ship with Coverdex, so a pair has the same similarity in any catalogue and in none. What is common only in
this catalogue, such as its language, raises the query's other candidates too: the *cohort* allows for that.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from descriptors.frames import Array
from descriptors.words import Line, Words
from indexer.matching import ngrams
from indexer.matching.settings import LyricSettings

# The word index is made with these, so a change needs a new version of it. Any 11 shared letters share a key.
INDEX_LETTERS, INDEX_WINDOW, INDEX_BITS = 7, 5, 25


@dataclass(frozen=True)
class WordFeatures:
    """What the words say about a pair that has some on both sides."""

    similarity: float  # 0 to 1
    margin: float  # the log of the similarity's ratio to the cohort's; 0 if it is no higher
    shared_letters: float  # of rare text, with each repetition counted once


class Lyrics:
    """A track's words, ready to be compared."""

    def __init__(self, words: Words) -> None:
        keys = ngrams.sound_keys([line.text for line in words.lines])
        self.words, self.key = words, "".join(keys)
        self.line_ends = np.cumsum([0, *map(len, keys)])[1:]

    @cached_property
    def grams(self) -> Array:
        """Sorted and distinct."""
        return _distinct(ngrams.every_hash(self.key))

    @cached_property
    def weights(self) -> Array:
        """Squared idf, scaled so that a letter of rare text adds 1."""
        return ngrams.rarity(self.grams) ** 2 / len(ngrams.SIZES)

    @cached_property
    def letters(self) -> float:
        return float(self.weights.sum())

    def shared_letters(self, other: "Lyrics") -> float:
        return float(self.weights[_is_among(self.grams, other.grams)].sum())

    def line_at(self, places: Array) -> Array:
        return np.searchsorted(self.line_ends, places, "right")


def _distinct(values: Array) -> Array:
    """As ``np.unique``, which from NumPy 2.3 on hashes, and takes ten times as long for a text's n-grams."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


def _is_among(grams: Array, ordered: Array) -> Array:
    if not len(ordered):
        return np.zeros(len(grams), bool)
    return ordered[np.minimum(np.searchsorted(ordered, grams), len(ordered) - 1)] == grams


def similarity(query: Lyrics, track: Lyrics, settings: LyricSettings) -> float:
    norms = (query.letters + settings.damping) * (track.letters + settings.damping)
    return query.shared_letters(track) / math.sqrt(norms)


def cohort_level(others: Iterable[WordFeatures], settings: LyricSettings) -> float:
    """The similarity that chance gives the query, from its features with its other candidates."""
    unrelated = (other for other in others if other.shared_letters < settings.evident_letters)
    members = sorted((other.similarity for other in unrelated), reverse=True)
    return max([settings.usual_level, *members[settings.cohort_rank - 1 :]])


def word_features(
    query: Lyrics, track: Lyrics, settings: LyricSettings, others: Iterable[WordFeatures] = ()
) -> WordFeatures | None:
    """None if either has no words. ``others`` are the query's features with its other candidates, if it has any."""
    if not (len(query.grams) and len(track.grams)):
        return None
    found = similarity(query, track, settings)
    margin = math.log(max(found / cohort_level(others, settings), 1))
    return WordFeatures(found, margin, query.shared_letters(track))


def support(found: WordFeatures, transcribed: tuple[bool, bool], settings: LyricSettings) -> float:
    """The calibration's feature: the margin, reduced if the shared text is no longer than a quotation.

    It is fitted on transcripts, so a side with written words counts for as many letters as Whisper would have heard.
    """
    letters = found.shared_letters * settings.heard_share ** transcribed.count(False)
    return found.margin * min(letters / settings.long_letters, 1) ** 3


def agreeing_lines(query: Lyrics, track: Lyrics, settings: LyricSettings, *, most: int = 5) -> list[tuple[Line, Line]]:
    """The ``most`` pairs of lines that share most rare text, in the query's order. A refrain is quoted once."""
    size = ngrams.SIZES[0]
    (ours, our_places), (theirs, their_places) = (
        np.unique(ngrams.hashes(side.key, size), return_index=True) for side in (query, track)
    )
    shared, here, there = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
    lines = np.stack([query.line_at(our_places[here] + size // 2), track.line_at(their_places[there] + size // 2)], 1)
    pairs, which = np.unique(lines, axis=0, return_inverse=True)
    letters = np.bincount(which.ravel(), ngrams.rarity(shared) ** 2, len(pairs))
    chosen: dict[int, int] = {}
    for at in np.argsort(-letters, kind="stable")[: int((letters >= settings.line_letters).sum())]:
        if len(chosen) < most and pairs[at, 0] not in chosen and pairs[at, 1] not in chosen.values():
            chosen[int(pairs[at, 0])] = int(pairs[at, 1])
    return [(query.words.lines[ours], track.words.lines[theirs]) for ours, theirs in sorted(chosen.items())]


def agreeing_share(own: Lyrics, other: Lyrics, settings: LyricSettings) -> float:
    """The share of ``own``'s letters in lines that agree with ``other``. Each repetition counts."""
    size = ngrams.SIZES[0]
    grams = ngrams.hashes(own.key, size)
    places = np.flatnonzero(_is_among(grams, other.grams))
    letters = np.bincount(own.line_at(places + size // 2), ngrams.rarity(grams[places]) ** 2, len(own.line_ends))
    return float(np.diff(own.line_ends, prepend=0)[letters >= settings.line_letters].sum() / len(own.key))


def index_keys(words: Words) -> Array:
    """A third of the track's n-grams, for the inverted index."""
    return _folded(ngrams.winnowed(ngrams.hashes(Lyrics(words).key, INDEX_LETTERS), INDEX_WINDOW))


def query_keys(query: Lyrics) -> Array:
    """All of the query's n-grams, as :func:`index_keys` would give them."""
    return _folded(ngrams.hashes(query.key, INDEX_LETTERS))


def _folded(grams: Array) -> Array:
    return _distinct(grams & (1 << INDEX_BITS) - 1)
