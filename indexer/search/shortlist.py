"""From the nearest vectors of each probe to a ranking of tracks."""

from dataclasses import dataclass

import numpy as np

from descriptors import sequences, singing
from descriptors.fingerprints import SIZE, in_all_keys, in_learned_metric, of_sequence, similarity_by_key
from descriptors.frames import Array
from descriptors.windows import probes as window_probes
from indexer.matching.coarse_alignment import CONCERT_S, EXCERPT_S
from indexer.matching.pairs import Recording
from indexer.matching.settings import SETTINGS, MatchSettings
from indexer.search import hubness
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

NEIGHBOURS, _SINGING_NEIGHBOURS, _DEEP = 1024, 400, 3000
# The weight of the whole singing beside its windows, by the catalogue's tracks. It only harms an exact index's ranking.
_WHOLE_TRACKS, _WHOLE_WEIGHTS = (4000, 100_000), (0, 0.5)
_STANDING_OUT = 30  # the tracks whose singing leads that of this rank

Found = tuple[Array, Array]  # scores and serials, (probes, neighbours)


@dataclass(frozen=True, eq=False)
class Ranking:
    """Best first."""

    serials: Array
    scores: Array
    semitones: Array | None = None  # how far the query is above each track, modulo 12
    leaders: tuple[int, ...] = ()  # serials that are very near to some part of the query, whatever their rank
    deeper: Array | None = None  # the same ranking, with thousands of serials


def best_by_track(scores: Array, serials: Array, tracks: Array) -> Array:
    """``(probe, track)`` best scores for sorted ``tracks``, which include all that any probe found.

    Where a probe did not find a track, the track gets that probe's worst score: the most it could have had.
    """
    found = serials >= 0
    floors = np.where(found, scores, 1).min(axis=1, keepdims=True, initial=1)
    table = np.repeat(np.where(found.any(axis=1, keepdims=True), floors, 0), len(tracks), axis=1)
    columns = np.empty(tracks.max(initial=0) + 1, np.int32)  # only the entries of ``tracks`` are touched
    columns[tracks] = np.arange(len(tracks))
    cells = np.arange(len(table))[:, None] * len(tracks) + columns[serials]
    np.maximum.at(table.ravel(), cells[found], scores[found])
    return table


def _fingerprint_probes(fingerprints: Array, hub_weight: float) -> Array:
    """Each fingerprint in all twelve keys."""
    vectors = in_learned_metric(in_all_keys(fingerprints).reshape(-1, SIZE))
    vectors = np.pad(vectors, ((0, 0), (0, hubness.indexed_size(SIZE) - SIZE)))
    vectors[:, SIZE] = -hub_weight
    return vectors


def by_fingerprints(searcher: Searcher, snapshot: Snapshot, fingerprints: Array, count: int) -> Ranking:
    """In one key, two thirds of the whole query's best cosine and one third of the mean of its thumbnails' best."""
    vectors = _fingerprint_probes(fingerprints, hub_weight=0)
    scores, serials = searcher.neighbours(snapshot, "fingerprints", vectors, max(NEIGHBOURS, 3 * count))
    tracks = np.unique(serials[serials >= 0])
    by_key = similarity_by_key(best_by_track(scores, serials, tracks).reshape(3, 12, -1))
    order = np.argsort(-by_key.max(axis=0), kind="stable")[:count]
    return Ranking(tracks[order], by_key.max(axis=0)[order], -by_key.argmax(axis=0)[order] % 12)


def probes(sequence: Array, windows: Array | None = None, settings: MatchSettings = SETTINGS) -> dict[str, Array]:
    """For each index. The fingerprint is the whole query's, which needs no sections, so a stored sequence will do."""
    return {
        "windows": window_probes(sequence) if windows is None else windows,
        "fingerprints": _fingerprint_probes(of_sequence(sequence), settings.fingerprint_hub_weight),
    }


def merge(
    windows: Found, fingerprints: Found, duration_s: float, size: int, count: int, settings: MatchSettings = SETTINGS
) -> Ranking:
    """Rank tracks by the mean, over a query's probes, of their nearest window, and by their nearest fingerprint.

    Windows know a song's passages, each in its own key. A fingerprint knows the whole in one key, so they fail apart.
    The fingerprint counts for less in an excerpt or a concert, and as the catalogue's ``size`` grows, since a single
    vector has far more look-alikes than the mean over many windows has.
    """
    found = np.sort(np.concatenate([[-1], windows[1].ravel(), fingerprints[1].ravel()]))
    tracks = found[1:][np.diff(found) > 0]
    weights = settings.fingerprint_weight, settings.fingerprint_weight_at_million
    weight = np.interp(np.log(max(size, 1)), np.log([1e4, 1e6]), weights)
    weight *= min(duration_s / EXCERPT_S, 1, CONCERT_S / duration_s)
    by_window = best_by_track(*windows, tracks)
    scores = by_window.mean(axis=0) + weight * best_by_track(*fingerprints, tracks).max(axis=0)
    best = np.flatnonzero(scores >= np.sort(scores)[-max(count, _DEEP) :].min(initial=np.inf))
    deeper = best[np.argsort(-scores[best], kind="stable")]
    order = deeper[:count]
    is_leader = by_window.max(axis=1, initial=0) >= settings.leading_cosine
    leaders = np.unique(tracks[by_window[is_leader].argmax(axis=1)]).tolist() if is_leader.any() else []
    return Ranking(tracks[order], scores[order], leaders=tuple(leaders), deeper=tracks[deeper])


def by_singing(
    searcher: Searcher, snapshot: Snapshot, voice: singing.Singing, without: int, count: int = _DEEP
) -> Ranking:
    """By how far a track's nearest window exceeds the last one that a probe found, and its whole singing likewise.

    The root mean square over the probes favours a few close windows, since a cover's voice may be clear only in parts.
    The whole singing is what finds a cover among a million. As a pair's feature it adds nothing to the alignment.
    """
    vectors = singing.probes(voice)
    if not len(vectors):
        return Ranking(np.zeros(0, np.int64), np.zeros(0))
    weight = float(np.interp(np.log(max(snapshot.manifest.tracks, 1)), np.log(_WHOLE_TRACKS), _WHOLE_WEIGHTS))
    found = [(1.0, *searcher.neighbours(snapshot, "singing", vectors, _SINGING_NEIGHBOURS))]
    if weight:
        found.append((weight, *searcher.neighbours(snapshot, "singing-whole", singing.pooled(vectors), _DEEP)))
    tracks = np.setdiff1d(np.concatenate([serials.ravel() for *_, serials in found]), [-1, without])
    totals = np.zeros(len(tracks))
    for weight, scores, serials in found:
        serials = np.where(serials == without, -1, serials)
        floors = np.where(serials >= 0, scores, 1).min(axis=1, keepdims=True, initial=1)
        excesses = np.maximum(best_by_track(scores, serials, tracks) - floors, 0)
        totals += weight * np.sqrt(np.square(excesses).mean(axis=0))
    order = np.argsort(-totals, kind="stable")[:count]
    return Ranking(tracks[order], totals[order])


def by_both(first: Array, second: Array, tracks: int) -> Array:
    """The serials of two rankings among so many ``tracks``, by the product of their ranks.

    Notes and singing fail apart, so few unrelated tracks are even fairly high in both.
    """
    serials, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    ranks = np.full((2, len(serials)), tracks)
    ranks[0, places[: len(first)]], ranks[1, places[len(first) :]] = np.arange(len(first)), np.arange(len(second))
    return serials[np.argsort((ranks + 1).prod(axis=0), kind="stable")]


def fused(
    searcher: Searcher,
    snapshot: Snapshot,
    sequence: Array,
    count: int,
    without: int = -1,
    *,
    neighbours: int = NEIGHBOURS,
    windows: Array | None = None,
    settings: MatchSettings = SETTINGS,
) -> Ranking:
    """The default shortlist, leaving out the track with the serial ``without``. ``windows`` are probes made before."""
    found = {}
    for name, vectors in probes(sequence, windows, settings).items():
        scores, serials = searcher.neighbours(snapshot, name, vectors, max(neighbours, 8 * count))
        found[name] = scores, np.where(serials == without, -1, serials)
    duration_s = len(sequence) / sequences.RATE_HZ
    return merge(found["windows"], found["fingerprints"], duration_s, snapshot.manifest.tracks, count, settings)


def of_all_indexes(searcher: Searcher, snapshot: Snapshot, query: Recording, count: int, without: int = -1) -> Ranking:
    """The stage ``shortlist``: the notes' ranking, in which a track rises by as much as its singing stands out."""
    notes = fused(searcher, snapshot, query.sequence, max(count, NEIGHBOURS // 8), without)
    scores = dict(zip(notes.serials.tolist(), notes.scores.tolist(), strict=True))
    if query.singing and snapshot.manifest.has("singing"):
        sung = by_singing(searcher, snapshot, query.singing, without, _STANDING_OUT)
        for serial, lead in zip(sung.serials.tolist(), sung.scores - sung.scores.min(initial=np.inf), strict=True):
            scores[serial] = scores.get(serial, notes.scores.min()) + SETTINGS.singing_weight * lead
    best = sorted(scores, key=lambda serial: -scores[serial])[:count]
    return Ranking(np.array(best, np.int64), np.array([scores[serial] for serial in best]))
