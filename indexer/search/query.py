"""One query against one snapshot, as far as the stage asked for."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from descriptors import hearing
from descriptors.chroma import signed
from descriptors.errors import UsageError
from descriptors.features import Features
from descriptors.frames import Array
from descriptors.singing import Singing, hear
from indexer.analysis import fingerprints_of, sequence_of, structure_of
from indexer.inputs.sources import Audio, Loaded, load
from indexer.jobs.task import THREADS
from indexer.matching import alignment
from indexer.matching.pairs import Pair, Recording
from indexer.matching.titles import title_key
from indexer.results import Match, QueryResult
from indexer.search import shortlist
from indexer.search.match_fields import fields, track_fields
from indexer.search.pipeline import Preset, match
from indexer.search.query_words import query_model, query_words, written_words
from indexer.search.retuning import retuned
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot, Store

STAGES = ("fingerprint", "shortlist", "align")


@dataclass(frozen=True)
class Query:
    top: int = 10
    stage: str = "align"
    shortlist: int | None = None
    min_probability: float | None = None
    titles: bool = False
    lyrics: bool | None = None  # True also transcribes the query, and False ignores even written words
    singing: bool = True

    def __post_init__(self) -> None:
        if self.stage not in STAGES:
            raise UsageError(f"unknown stage {self.stage!r}; choose from {', '.join(STAGES)}")
        if self.top < 1 or (self.shortlist is not None and self.shortlist < 1):
            raise UsageError("top and shortlist must be at least 1")
        if self.min_probability is not None and not (0 <= self.min_probability <= 1 and self.stage == "align"):
            raise UsageError("a minimum probability lies between 0 and 1, and needs the stage align")

    def uses_singing(self, store: Store) -> bool:
        return hearing.is_on(self.singing) and store.read(lambda snapshot: snapshot.has_voice)

    def result(self, name: str | None, duration_s: float, matches: tuple[Match, ...]) -> QueryResult:
        accepted = sum(bool(match.is_match) for match in matches) if self.stage == "align" else None
        kept = tuple(match for match in matches if (match.probability or 0) >= (self.min_probability or 0))
        return QueryResult(query=name, matches=kept[: self.top], accepted=accepted, duration_s=round(duration_s, 3))


def _match(snapshot: Snapshot, serial: int, **fields: Any) -> Match:
    return Match(**track_fields(snapshot.entry(serial).to_track()), **fields)


def _singing(loaded: Loaded) -> Singing | None:
    return loaded.heard_features.singing if loaded.heard_features else hear(loaded.samples, threads=THREADS)


def analysed(loaded: Loaded, *, singing: bool, aligns: bool = True) -> tuple[Features, Recording]:
    """The evidence in a recording's sound. The encoder releases the interpreter, so it runs beside the notes."""
    hears = singing and not loaded.score and hearing.for_search()
    with ThreadPoolExecutor(1) as pool:
        heard = pool.submit(_singing, loaded) if hears else None
        features = loaded.features or Features(loaded.samples, loaded.score, threads=THREADS)
        if aligns:  # any sooner, it would only take turns with decoding and the spectra
            alignment.load_in_background()
        sequence = sequence_of(features)
    return features, Recording(sequence, peaks=features.constellation, singing=heard.result() if heard else None)


def _prepare(
    searcher: Searcher, audio: Audio | Loaded, sample_rate: float | None, query: Query
) -> tuple[str | None, Features, Recording]:
    """A query's name, its analysis, and the kinds of evidence that the catalogue and the options call for."""
    store = searcher.store
    if singing := query.uses_singing(store):
        hearing.load_in_background()
    if query.stage != "fingerprint":
        searcher.look_ahead(store.snapshot(), singing=singing)
    uses_words = query.stage == "align" and query.lyrics is not False and store.snapshot().manifest.has("words")
    loaded = load(audio, sample_rate)
    words = written_words(audio, loaded) if uses_words else None
    if uses_words and query.lyrics and not (words or loaded.score):
        words = query_words(loaded.samples, store.read(query_model))
    title = title_key(loaded.tags.get("title"), loaded.name or "", loaded.tags.get("artist")) if query.titles else None
    features, recording = analysed(loaded, singing=singing, aligns=query.stage == "align")
    return loaded.name, features, replace(recording, words=words, title=title)


def query_audio(searcher: Searcher, audio: Audio | Loaded, sample_rate: float | None, query: Query) -> QueryResult:
    name, features, recording = _prepare(searcher, audio, sample_rate, query)
    matches = searcher.store.read(lambda snapshot: search(searcher, snapshot, features, recording, query))
    return query.result(name, features.duration_s, matches)


def search(
    searcher: Searcher, snapshot: Snapshot, features: Features, recording: Recording, query: Query
) -> tuple[Match, ...]:
    """Best first. Alignment may give more than ``query.top``, so that the caller can count the accepted ones."""
    if query.stage != "fingerprint" or not snapshot.manifest.tracks:
        matches = search_recording(searcher, snapshot, recording, features.duration_s, query)
        return _with_retuned_parts(searcher, snapshot, features, recording, query, matches)
    features = copy.copy(features)
    features.singing = recording.singing  # as in an ingest, it helps to choose the thumbnails
    fingerprints = fingerprints_of(features, structure_of(features, snapshot.settings))
    return search_fingerprints(searcher, snapshot, fingerprints, query.top)


def _with_retuned_parts(
    searcher: Searcher,
    snapshot: Snapshot,
    features: Features,
    recording: Recording,
    query: Query,
    matches: tuple[Match, ...],
) -> tuple[Match, ...]:
    """With the tracks that the notes missed because they fill a part of the query that has a tuning of its own.

    The peaks must confirm them, so that a second search gives an unrelated song no second chance.
    """
    if query.stage != "align" or recording.peaks is None or not snapshot.manifest.has("peaks"):
        return matches
    accepted = {match.track_id: match for match in matches if match.is_match}
    matched_s = [passage.query_span_s for match in accepted.values() for passage in match.passages]
    if (sequence := retuned(features, recording.sequence, matched_s)) is None:
        return matches
    again = search_recording(searcher, snapshot, replace(recording, sequence=sequence), features.duration_s, query)
    found = accepted | {match.track_id: match for match in again if match.is_match and "peaks" in match.evidence}
    return (*found.values(), *(match for match in matches if match.track_id not in found))


def search_fingerprints(
    searcher: Searcher, snapshot: Snapshot, fingerprints: Array, top: int, without: int = -1
) -> tuple[Match, ...]:
    ranking = shortlist.by_fingerprints(searcher, snapshot, fingerprints, top + (without >= 0))
    assert ranking.semitones is not None
    ranked = zip(ranking.serials.tolist(), ranking.scores.tolist(), ranking.semitones, strict=True)
    return tuple(
        _match(snapshot, serial, score=round(score, 4), transposition_semitones=signed(semitones))
        for serial, score, semitones in ranked
        if serial != without
    )


def search_recording(
    searcher: Searcher, snapshot: Snapshot, recording: Recording, duration_s: float, query: Query, without: int = -1
) -> tuple[Match, ...]:
    """The stages that need no sections of the query. ``without`` is the serial of a track to leave out."""
    if not snapshot.manifest.tracks:
        return ()
    if query.stage == "shortlist":
        ranking = shortlist.of_all_indexes(searcher, snapshot, recording, query.top, without)
        pairs = zip(ranking.serials.tolist(), ranking.scores.tolist(), strict=True)
        return tuple(_match(snapshot, serial, score=round(score, 4)) for serial, score in pairs)

    def result(serial: int, pair: Pair) -> Match:
        track_s = snapshot.entry(serial).duration_s
        return _match(
            snapshot, serial, **fields(pair, duration_s, track_s, lambda: snapshot.structure(serial).sections)
        )

    listed, examined = query.shortlist or max(Preset.shortlist, query.top), max(query.top, Preset.examined)
    found = match(searcher, snapshot, recording, Preset(shortlist=listed, examined=examined), without=without)
    with ThreadPoolExecutor(THREADS) as pool:  # in a large catalogue each match is read from another part
        return tuple(pool.map(lambda examined: result(*examined), found))
