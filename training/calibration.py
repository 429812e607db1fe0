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

VERSION_FEATURES = (
    "alignment",
    "melody",
    "verifier",
    "cohort",
    "length",
    "brevity",
    "shipped_share",
    "size",
    "words",
)
FOLDS = 5
_INVERSE_PENALTY = 10.0  # scikit-learn's C, on standardised features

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


def _word_weight(some: Sequence[Example], notes: Mapping[str, float]) -> float:
    """Fitted beside the notes' log odds, and in their units. So the notes' weights do not depend on any transcript."""

    def paired(features: Features) -> Features:
        return {"notes": sum(notes[name] * features.get(name, 0) for name in notes), "words": features.get("words", 0)}

    weights = _regression([replace(one, features=paired(one.features)) for one in some], ("notes", "words"))
    return weights["words"] / weights["notes"]


def fit(some: Sequence[Example], names: Sequence[str] = VERSION_FEATURES) -> Calibration:
    """The regressions give the log odds in each trial's catalogue. We add back what its size will take away again."""
    versions = [one for one in some if TRIALS[one.trial].is_fitted]
    version = _regression(versions, [name for name in names if name != "words"])
    if "words" in names and (worded := [one for one in some if one.trial == "words"]):
        version["words"] = _word_weight(worded, version)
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
