"""The singing's false matches: in the far tail of the probabilities, and among one singer's songs and talk."""

import argparse
import math
from collections.abc import Sequence
from functools import partial

from benchmarks import versions
from indexer.matching.calibration import FEWEST_TRACKS, probability
from training.calibration import held_out
from training.recordings import lookalikes, pools, trials
from training.recordings.trials import Answer, Trial

_SIZES = (100, 1_000, 10_000, 100_000, 1_000_000)


def tail(answers: Sequence[Answer], odds: versions.Odds) -> None:
    """A query is paired with every track. Those that it does not examine are never accepted."""
    found = [(odds(answer, pair), pair.work == answer.work) for answer in answers for pair in answer.candidates]
    pairs = sum(answer.tracks - 1 for answer in answers)
    print(
        f"{pairs} pairs\nthreshold for  unrelated pairs above it  as the probabilities state  a query's false matches"
    )
    for size in _SIZES:
        above = [(value, is_related) for value, is_related in found if value >= math.log(size + FEWEST_TRACKS)]
        wrong = sum(not is_related for _, is_related in above)
        stated = sum(1 - probability(value, answers[0].tracks + FEWEST_TRACKS) for value, _ in above)
        print(f"{size:13,} {wrong:25} {stated:27.2f} {wrong / pairs * size:24.4f}")


def hard_negatives(odds: versions.Odds, workers: int) -> None:
    """Each is a catalogue of its own, and no two of its tracks are one work."""
    talks = [item for item in lookalikes.everything() if item.family == "talk"]
    for name, items in (("the Beatles' songs", pools.beatles()), ("talk in two voices", talks)):
        for verb, trial in (("query", Trial), ("compare with the nearest", partial(Trial, search=trials.alone))):
            answers = trials.run(trial(lambda items=items: (items, items)), workers=workers)  # type: ignore[misc]
            false = sum(versions.measures(answer, odds, 1)["false match"] for answer in answers)
            print(f"{name}, {verb}: {false:.0f} of {len(answers)} have a false match", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tail", "negatives"])
    trials.add_options(parser)
    options = parser.parse_args()
    answers = trials.chosen(options)
    odds = versions.odds_of(held_out(answers))
    tail(answers["whole"], odds) if options.what == "tail" else hard_negatives(odds, options.workers)


if __name__ == "__main__":
    main()
