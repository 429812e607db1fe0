"""Words as evidence: candidates from the word index, and features for any pair that has words on both sides."""

from dataclasses import replace

import numpy as np

from descriptors.words import Words
from indexer.matching import lyrics
from indexer.matching.alignment import PitchSequence
from indexer.matching.lyrics import Lyrics, WordFeatures
from indexer.matching.pairs import Pair, Recording
from indexer.matching.relations import PASSAGE, VERSION
from indexer.matching.settings import SETTINGS, LyricSettings
from indexer.search.evidence import Evidence
from indexer.search.searcher import Searcher
from indexer.search.word_search import WordSearch
from indexer.store.snapshot import Snapshot

# Some candidates always stand out a little. This is half a nat, where a match needs fourteen.
_LEAST_SUPPORT_AT_MILLION = 0.1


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


def evidence(searcher: Searcher, snapshot: Snapshot, query: Recording, without: int) -> Evidence | None:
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
