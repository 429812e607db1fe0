"""Two recordings, without a catalogue."""

from dataclasses import replace
from functools import partial

import numpy as np

from descriptors import hearing
from descriptors.features import Features
from descriptors.frames import Array, Trace
from descriptors.transcription import transcriber
from indexer.analysis import structure_of
from indexer.inputs.sources import Audio, Loaded, load
from indexer.jobs.task import THREADS
from indexer.matching import alignment
from indexer.matching.pairs import Recording
from indexer.results import Comparison
from indexer.search import peak_evidence, singing_evidence, word_evidence
from indexer.search.match_fields import fields
from indexer.search.pipeline import match_alone
from indexer.search.query import analysed
from indexer.search.query_words import written_words
from indexer.settings import Settings

_SIMILARITY_RATE_HZ = 2.5


def _analysed(
    audio: Audio | Loaded, sample_rate: float | None, *, lyrics: bool, singing: bool
) -> tuple[str | None, str, Features, Recording]:
    """With the recording's name and id."""
    loaded = load(audio, sample_rate)
    words = written_words(audio, loaded) if lyrics else None
    if lyrics and not words and not loaded.score:
        words = transcriber.transcribe(loaded.samples, threads=THREADS)
    features, recording = analysed(loaded, singing=singing)
    return loaded.name, loaded.track_id, features, replace(recording, words=words)


def _cross_similarity(query: Array, track: Array, how: alignment.KeyTempo) -> Trace:
    """Cosines in the key and at the tempo found, averaged along the diagonals as alignment does."""
    pair = alignment.Aligner(alignment.PitchSequence(query), alignment.PitchSequence(track), _SIMILARITY_RATE_HZ)
    padded = pair.similarity(how)
    rows, columns = (size - pair.depth + 1 for size in padded.shape)
    values = np.zeros((rows, columns), np.float32)
    for step in range(pair.depth):
        values += padded[step : step + rows, step : step + columns] / pair.depth
    query_s, track_s = np.arange(rows) / (pair.rate_hz * how.tempo), np.arange(columns) / pair.rate_hz
    return Trace(values, query_s, "cross-similarity", column_times_s=track_s)


def compare(
    query: Audio | Loaded,
    track: Audio | Loaded,
    sample_rates: tuple[float | None, float | None],
    *,
    lyrics: bool,
    singing: bool,
) -> Comparison:
    if singing := hearing.is_on(singing):
        hearing.load_in_background()
    query_name, _, features, first = _analysed(query, sample_rates[0], lyrics=lyrics, singing=singing)
    query_s = features.duration_s
    del features  # two long recordings are not held at once
    path, track_id, features, second = _analysed(track, sample_rates[1], lyrics=lyrics, singing=bool(first.singing))
    others = [singing_evidence.of_pair(first.singing, second.singing)] if first.singing and second.singing else []
    others += [word_evidence.of_pair(first.words, second.words)] if first.words and second.words else []
    others += [peak_evidence.of_pair(first.peaks, second.peaks)] if first.peaks and second.peaks else []
    pair = match_alone(first.sequence, second.sequence, others)
    found = fields(pair, query_s, features.duration_s, lambda: structure_of(features, Settings()).sections)
    comparison = Comparison(query=query_name, track_id=track_id, path=path, **found)
    how = alignment.KeyTempo((comparison.transposition_semitones or 0) % 12, comparison.tempo_ratio or 1)
    object.__setattr__(comparison, "_similarity", partial(_cross_similarity, first.sequence, second.sequence, how))
    return comparison
