"""Fit the weights of ``indexer/matching/weighing.py`` on real recordings, and check them by cross-validation.

A logistic regression weighs the facts about a pair. It sees every pair that gets a close look when all songs are set
against the rest, so its negatives are the tail of 1.1 million. A second, unregularised one sets the scale, and the
allowances for an excerpt, a small catalogue and a lone pair, on the first one's scores. Both are checked
on works that neither has seen.
"""

import argparse
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import pools
from benchmarks.collection import FALSE_PAIRS, reliability
from benchmarks.planting import Planted, planted
from descriptors import sequences
from descriptors.frames import Array
from indexer.matching import verdict, weighing
from indexer.matching.judging import judge_pair
from indexer.retrieval import shortlist
from indexer.retrieval.pipeline import rerank
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot
from indexer.tasks.query import SHORTLIST
from training.corpora import cache_folder

# The share of queries that a probability takes to have a version there: for whole songs and excerpts in a large
# catalogue, in a small one, and for two recordings that someone has chosen to compare.
PRIORS = np.array([0.15, 0.15, 0.3, 0.4])
_FOLDS, _PAIR_FACTS, _STRENGTH = 5, 6, 0.3
_FITTED = len(weighing.Facts._fields) - 1  # real songs do not reach a synthesiser's clarity
_WHOLE, _EXCERPTS, _SMALL, _ALONE = range(4)
_COLUMNS = {"trial": int, "query": int, "pair": int, "fold": int, "is_cover": bool, "weight": float, "tracks": int}
_ROW = np.dtype([*_COLUMNS.items(), ("facts", float, len(weighing.Facts._fields))])

Judged = list[tuple[int, verdict.Verdict]]


def _judged(searcher: Searcher, snapshot: Snapshot, sequence: Array, serial: int) -> Judged:
    listed = shortlist.fused(searcher, snapshot, sequence, SHORTLIST, serial)
    return rerank(sequence, listed, snapshot.sequence, snapshot.manifest.tracks)


def _alone(searcher: Searcher, snapshot: Snapshot, sequence: Array, serial: int) -> Judged:
    listed = shortlist.fused(searcher, snapshot, sequence, 2, serial).serials.tolist()
    return [(other, judge_pair(sequence, snapshot.sequence(other))) for other in listed]


def _rows(trial: int, catalog: Planted, covers: Sequence[pools.Item], others: Sequence[pools.Item]) -> list[tuple]:
    """Only the covers give positives: the songs' own versions were found by an earlier Coverdex, so they are easy."""
    queries, rows = [*covers, *others], []
    weight = PRIORS[trial] / (1 - PRIORS[trial]) * len(others) / len(covers)
    for at, (one, judged) in enumerate(
        zip(queries, catalog.ask(_alone if trial == _ALONE else _judged, queries), strict=True)
    ):
        for serial, found in judged:
            track = catalog.tracks[serial]
            is_cover, fold = track.work == one.work, zlib.crc32(one.work.encode()) % _FOLDS
            if (at < len(covers) or not is_cover) and not found.is_copy:
                pair = zlib.crc32(" ".join(sorted((one.entry.track_id, track.entry.track_id))).encode())
                rows.append(
                    (trial, at, pair, fold, is_cover, weight if at < len(covers) else 1, found.tracks, found.facts)
                )
    return rows


def _excerpt(item: pools.Item, rng: np.random.Generator) -> pools.Item:
    size = min(int(rng.choice([15, 30, 30, 60]) * sequences.RATE_HZ), len(item.sequence))
    first = int((len(item.sequence) - size) * rng.uniform(0.2, 0.8))
    return replace(item, analysis=replace(item.analysis, sequence=item.sequence[first : first + size]))


def collect(workers: int) -> Array:
    (queries, covers), songs, rng = pools.pairs(), pools.songs(), np.random.default_rng(0)
    with planted(pools.real_tracks(), workers) as catalog:
        rows = _rows(_WHOLE, catalog, queries, songs)
        rows += _rows(_EXCERPTS, catalog, *([_excerpt(one, rng) for one in some] for some in (queries * 2, songs[::8])))
    with planted([*pools.real_tracks()[: len(covers)], *songs[::38]], workers) as catalog:
        for trial in (_SMALL, _ALONE):
            rows += _rows(trial, catalog, queries, [*pools.beatles(), *songs[1::12]])
    return np.array(rows, _ROW)


def _combination(rows: Array) -> Array:
    """Weights of the facts that a pair and its cohort show, from the whole songs."""
    rows = rows[rows["trial"] == _WHOLE]
    model = make_pipeline(StandardScaler(), LogisticRegression(C=_STRENGTH))
    model.fit(rows["facts"][:, :_PAIR_FACTS], rows["is_cover"], logisticregression__sample_weight=rows["weight"])
    return model[1].coef_[0] / model[0].scale_


def fit(rows: Array) -> tuple[Array, float]:
    """Weights and an intercept that give log odds. ``size`` takes up the whole effect of the catalogue's size."""
    weights = _combination(rows)
    columns = np.column_stack([rows["facts"][:, :_PAIR_FACTS] @ weights, rows["facts"][:, _PAIR_FACTS:_FITTED]])
    scale = LogisticRegression(C=1e4, max_iter=2000).fit(columns, rows["is_cover"], rows["weight"])
    return np.concatenate([scale.coef_[0, 0] * weights, scale.coef_[0, 1:]]), float(scale.intercept_[0])


def cross_validate(rows: Array) -> None:
    odds = np.empty(len(rows))
    for fold in range(_FOLDS):
        held_out, (weights, intercept) = rows["fold"] == fold, fit(rows[rows["fold"] != fold])
        odds[held_out] = rows["facts"][held_out, :_FITTED] @ weights + intercept
    covers = len(pools.pairs()[0])
    for trial, name in enumerate(("whole songs", "excerpts", "a small catalogue", "two recordings alone")):
        some, scores = rows[rows["trial"] == trial], odds[rows["trial"] == trial]
        count = covers * (2 if trial == _EXCERPTS else 1)
        wrong = ~some["is_cover"] & (some["query"] >= count)
        false_share = len(set(some["query"][wrong & (scores >= 0)])) / len(set(some["query"][wrong]))
        print(f"{name}: {(scores[some['is_cover']] >= 0).sum() / count:.3f} accepted, {false_share:.2%} false")
        if trial == _WHOLE:
            order = np.argsort(-scores[wrong])
            false = -np.sort(-scores[wrong][order][np.unique(some["pair"][wrong][order], return_index=True)[1]])
            print(
                "  accepted by false pairs:",
                {at: float((scores[some["is_cover"]] > false[at]).sum() / count) for at in FALSE_PAIRS},
            )
    reliability(1 / (1 + np.exp(-odds)), rows["is_cover"], rows["weight"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--refit", action="store_true", help="use the pairs of the last run")
    options, path = parser.parse_args(), cache_folder("calibration") / "pairs.npy"
    if not options.refit:
        np.save(path, collect(options.workers))
    rows = np.load(path)
    cross_validate(rows)
    weights, intercept = fit(rows)
    # ``probability`` takes the logarithm of the size away again.
    weights[weighing.Facts._fields.index("size")] += 1
    intercept = verdict.EVEN_SCORE + verdict.TAIL * (intercept + np.log(verdict.FEWEST_TRACKS))
    print("WEIGHTS:", (verdict.TAIL * weights).round(3).tolist(), f"INTERCEPT: {intercept:.3f}")


if __name__ == "__main__":
    main()
