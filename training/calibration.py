"""Fit the matcher's calibration on the trials of ``training/recordings/trials.py``, and write its weights file.

``benchmarks/versions.py`` scores the same fit on works that it has not seen.
"""

import argparse
import json
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from indexer.matching import calibration
from indexer.matching.calibration import FEWEST_TRACKS, Calibration, Features
from training.recordings import trials
from training.recordings.trials import TRIALS, Answer

NOTE_FEATURES = (
    "alignment",
    "melody",
    "reversed_melody",
    "harmony",
    "repetition",
    "verifier",
    "cohort",
    "length",
    "brevity",
    "size",
)
SINGING_FEATURES = ("singing", "singing_along", "singing_compared")
VERSION_FEATURES = (*NOTE_FEATURES, *SINGING_FEATURES, "words")
FOLDS = 5
_INVERSE_PENALTY = 10.0  # scikit-learn's C, on standardised features
_UNMARKED_NATS = 5.0  # the labels miss a few versions, so a wrong pair with these log odds is left out of a second fit

Answers = Mapping[str, Sequence[Answer]]  # by trial


@dataclass(frozen=True)
class Example:
    trial: str
    folds: tuple[int, int]  # of the query's work and the track's
    features: Features
    is_right: bool
    weight: float
    tracks: int


def fold_of(work: str) -> int:
    return zlib.crc32(work.encode()) % FOLDS


def right_weight(trial: str, answers: Sequence[Answer]) -> float:
    """Of one query's right answers together, beside 1 for each wrong one: so the trial's prior holds."""
    return TRIALS[trial].prior * len(answers) / max(sum(bool(answer.wanted) for answer in answers), 1)


def examples(answers: Answers) -> list[Example]:
    """A pair of one work that is not labelled as such counts as neither right nor wrong."""
    found = []
    for trial, some in answers.items():
        weight = right_weight(trial, some)
        for answer, one in [(each, one) for each in some for one in each.candidates]:
            is_right, folds = one.track_id in answer.wanted, (fold_of(answer.work), fold_of(one.work))
            if is_right or one.work != answer.work:
                share = weight / len(answer.wanted) if is_right else 1
                found.append(Example(trial, folds, one.features, is_right, share, answer.tracks))
    return found


def _regression(some: Sequence[Example], names: Sequence[str]) -> dict[str, float]:
    table = np.array([[one.features.get(name, 0) for name in names] for one in some])
    scaler = StandardScaler().fit(table)
    model = LogisticRegression(C=_INVERSE_PENALTY, max_iter=2000)
    model.fit(scaler.transform(table), [one.is_right for one in some], [one.weight for one in some])
    weights = model.coef_[0] / scaler.scale_
    return {"intercept": float(model.intercept_[0] - weights @ scaler.mean_)} | dict(
        zip(names, weights.tolist(), strict=True)
    )


def _log_odds(weights: Mapping[str, float], features: Features) -> float:
    return weights["intercept"] + sum(weight * features.get(name, 0) for name, weight in weights.items())


def _beside_notes(pairs: Sequence[Example], notes: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """Weights that are fitted beside the notes' log odds, and in their units."""
    pairs = [replace(pair, features={**pair.features, "notes": _log_odds(notes, pair.features)}) for pair in pairs]
    first = _regression(pairs, ("notes", *names))
    marked = [pair for pair in pairs if pair.is_right or _log_odds(first, pair.features) < _UNMARKED_NATS]
    weights = _regression(marked, ("notes", *names))
    return {name: weights[name] / weights["notes"] for name in names}


def fit(pairs: Sequence[Example], names: Sequence[str] = VERSION_FEATURES) -> Calibration:
    """The notes are fitted first, on the pairs that they chose, so their weights hold where a side has no singing.

    The regressions give the log odds in each trial's catalogue. We add back what its size will take away again.
    """
    fitted = [pair for pair in pairs if TRIALS[pair.trial].is_fitted]
    by_notes = [pair for pair in fitted if not pair.features["proposed"]]
    notes = _regression(by_notes, [name for name in names if name in NOTE_FEATURES])
    version = notes | _beside_notes(fitted, notes, [name for name in names if name in SINGING_FEATURES])
    if "words" in names and (worded := [pair for pair in pairs if pair.trial == "words"]):
        version |= _beside_notes(worded, notes, ["words"])
    version["intercept"] += math.log(FEWEST_TRACKS)
    version["size"] += 1
    return Calibration(version)


def held_out(answers: Answers, names: Sequence[str] = VERSION_FEATURES) -> Callable[[str], Calibration]:
    """For each work, the calibration that is fitted without any pair that has a work of its fold on either side."""
    found = examples(answers)
    models = [fit([one for one in found if fold not in one.folds], names) for fold in range(FOLDS)]
    return lambda work: models[fold_of(work)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser)
    answers = trials.chosen(parser.parse_args())
    fitted = {
        name: {key: round(x, 4) for key, x in one.items()} for name, one in asdict(fit(examples(answers))).items()
    }
    if not answers["words"]:
        print("The weight of words stays as it is. To fit it, run `python -m training.recordings.transcripts` first.")
        fitted["version"]["words"] = calibration.shipped().version["words"]
    calibration.FILE.write_text(json.dumps(fitted, indent=1) + "\n", "utf-8")
    print(calibration.FILE.read_text("utf-8"))


if __name__ == "__main__":
    main()
