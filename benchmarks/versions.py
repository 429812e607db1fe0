"""How well versions are found: ``covers``, ``standards`` and ``scores`` among the real songs, held out by work.

Each query is scored by a calibration that was fitted without its work's fold. Intervals hold 90 % of a bootstrap over
works.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from indexer.matching.calibration import FEWEST_TRACKS, Calibration, probability
from indexer.matching.pairs import ACCEPTED
from indexer.matching.relations import PASSAGE
from indexer.matching.settings import SETTINGS
from training.calibration import held_out, right_weight
from training.recordings import lookalikes, trials
from training.recordings.trials import Answer, Candidate

STANDARDS = ("christmas", "hymn", "tagore")
FAMILIES = {"covers": ("covers",), "standards": STANDARDS, **{f"  {one}": (one,) for one in STANDARDS}}
FAMILIES |= {"scores": ("scores", "lakh"), "unrelated": ("songs", "beatles")}
FAMILIES |= {family: (family,) for family in lookalikes.FAMILIES}
MEASURES = ("top 1", "MAP", "accepted", "at a million", "false match", "Brier")
_BINS = (0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1.01)

Odds = Callable[[Answer, Candidate], float]  # before the number of tracks is allowed for


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    error: float  # the standard error

    def __str__(self) -> str:
        return f"{self.value:.3f} ({self.low:.2f}-{self.high:.2f})"


def estimate(by_work: Iterable[Sequence[float]]) -> Estimate:
    """The mean over queries, from each work's values."""
    sums, counts = np.array([(sum(values), len(values)) for values in by_work]).T
    drawn = np.random.default_rng(0).integers(len(sums), size=(2000, len(sums)))
    means = sums[drawn].sum(axis=1) / counts[drawn].sum(axis=1)
    low, high = np.quantile(means, [0.05, 0.95])
    return Estimate(sums.sum() / counts.sum(), low, high, means.std())


def odds_of(models: Callable[[str], Calibration], without: str | tuple[str, ...] = ()) -> Odds:
    """``without`` leaves out the features whose names start with it."""
    return lambda answer, one: models(answer.work).log_odds(
        {name: value for name, value in one.features.items() if not name.startswith(without)}
    )


def by_notes(answer: Answer) -> Answer:
    """With only the candidates that the notes chose."""
    return replace(answer, candidates=[pair for pair in answer.candidates if not pair.features["proposed"]])


def _judged(answer: Answer, odds: Odds) -> list[tuple[float, bool]]:
    """Log odds and truths, in the order in which a query lists them. Unlabelled tracks of its work are left out."""
    bar = np.log(answer.tracks + FEWEST_TRACKS)
    kept = [
        (odds(answer, one), one)
        for one in answer.candidates
        if one.track_id in answer.wanted or one.work != answer.work
    ]
    kept.sort(key=lambda pair: (pair[0] < bar or pair[1].relation == PASSAGE, -pair[0]))
    return [(value, one.track_id in answer.wanted) for value, one in kept]


def measures(answer: Answer, odds: Odds, weight: float) -> dict[str, float]:
    """*Accepted* is for any one version. In the Brier score a query's versions together have this ``weight``."""
    judged, wanted = _judged(answer, odds), max(len(answer.wanted), 1)
    chances = [(probability(value, answer.tracks + FEWEST_TRACKS), is_right) for value, is_right in judged]
    ranks = [rank for rank, (_, is_right) in enumerate(judged, 1) if is_right]
    errors = [weight / wanted * (1 - chance) ** 2 if is_right else chance**2 for chance, is_right in chances]
    found = {
        "false match": float(any(chance >= ACCEPTED and not is_right for chance, is_right in chances)),
        "Brier": sum(errors) + weight / wanted * (len(answer.wanted) - len(ranks)),
    }
    if answer.wanted:
        found["top 1"] = float(ranks[:1] == [1])
        found["MAP"] = sum(count / rank for count, rank in enumerate(ranks, 1)) / wanted
        found["accepted"] = float(any(chance >= ACCEPTED and is_right for chance, is_right in chances))
        found["at a million"] = float(
            any(is_right and probability(value, 1e6) >= ACCEPTED for value, is_right in judged)
        )
    return found


def table(trial: str, answers: Sequence[Answer], odds: Odds) -> dict[str, dict[str, Estimate]]:
    """By family and measure."""
    weight, values = right_weight(trial, answers), defaultdict[tuple[str, str], dict[str, list[float]]](dict)
    for answer in answers:
        for name, value in measures(answer, odds, weight).items():
            for family in (family for family, members in FAMILIES.items() if answer.family in members):
                values[family, name].setdefault(answer.work, []).append(value)
    found = {
        family: {name: estimate(values[family, name].values()) for name in MEASURES if values[family, name]}
        for family in FAMILIES
    }
    return {family: row for family, row in found.items() if row}


def show(title: str, trial: str, answers: Sequence[Answer], odds: Odds) -> None:
    print(
        f"\n{title}: {len(answers)} queries among up to {max(answer.tracks for answer in answers)}\n{'':12}",
        *(f"{name:18}" for name in MEASURES),
    )
    for family, row in table(trial, answers, odds).items():
        print(f"{family:12}", *(f"{row.get(name, '')!s:18}" for name in MEASURES))


def reliability(answers: Sequence[Answer], odds: Odds) -> None:
    weight = right_weight("whole", answers)
    rows = [
        (probability(value, answer.tracks + FEWEST_TRACKS), is_right, weight / len(answer.wanted) if is_right else 1)
        for answer in answers
        for value, is_right in _judged(answer, odds)
    ]
    stated, truths, weights = np.array(rows).T
    print("\nprobability    pairs  their mean  the weighted share that are versions")
    for low, high in pairwise(_BINS):
        if (some := (stated >= low) & (stated < high)).any():
            mean, share = (np.average(values[some], weights=weights[some]) for values in (stated, truths))
            print(f"{low:.2f} to {min(high, 1):.2f} {some.sum():7} {mean:11.3f} {share:7.3f}")


def titled(answers: Sequence[Answer], odds: Odds) -> dict[str, Estimate]:
    """The share accepted of queries whose versions have their title, and of other songs that are given it."""
    values = defaultdict[str, dict[str, list[float]]](dict)
    for answer in answers:
        judged, family = _judged(answer, odds), "covers" if answer.family == "covers" else "standards"
        chances = len(answer.wanted) + SETTINGS.fewest_namesakes
        values[family].setdefault(answer.work, []).append(
            any(is_right and probability(value, chances) >= ACCEPTED for value, is_right in judged)
        )
        values["another song"].setdefault(answer.work, []).extend(
            probability(value, 1 + SETTINGS.fewest_namesakes) >= ACCEPTED for value, is_right in judged if not is_right
        )
    return {family: estimate(by_work.values()) for family, by_work in values.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", metavar="NAME", help="score only the transcripts of this Whisper model")
    trials.add_options(parser)
    options = parser.parse_args()
    answers = trials.chosen(options)
    models = held_out(answers)
    if options.model:
        heard = trials.run(trials.Trial(partial(trials.worded, options.model)), workers=options.workers)
        return show(options.model, "words", heard, odds_of(models))
    for trial, some in answers.items():
        if some and trial != "titles":
            show(trial, trial, some, odds_of(models))
    for trial in ("whole", "excerpts"):
        show(f"{trial}, by the notes alone", trial, list(map(by_notes, answers[trial])), odds_of(models, "singing"))
    if answers["words"]:
        show("the same without their words", "words", answers["words"], odds_of(models, "word"))
    print(
        "\naccepted with titles:", *(f"{name} {x};" for name, x in titled(answers["titles"], odds_of(models)).items())
    )
    reliability(answers["whole"], odds_of(models))


if __name__ == "__main__":
    main()
