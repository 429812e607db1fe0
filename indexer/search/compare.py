"""Two recordings, without a catalogue."""

from dataclasses import replace

from descriptors import hearing
from descriptors.features import Features
from descriptors.frames import Array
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


def compare(
    query: Audio | Loaded,
    track: Audio | Loaded,
    sample_rates: tuple[float | None, float | None],
    *,
    lyrics: bool,
    singing: bool,
) -> tuple[Comparison, Array, Array]:
    """With the two pitch sequences, for a picture."""
    if singing := hearing.is_on(singing):
        hearing.load_in_background()
    alignment.load_in_background()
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
    return comparison, first.sequence, second.sequence
