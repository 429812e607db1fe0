"""What each setting of the matcher is worth: it is switched off, and the stage that it belongs to is measured again."""

import argparse
import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks import versions
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import shipped
from indexer.matching.coarse_alignment import coarse_align
from indexer.matching.pairs import Evidence
from indexer.matching.settings import SETTINGS, MatchSettings
from indexer.search import shortlist
from indexer.search.pipeline import Preset, rerank, rerank_order
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from training.calibration import VERSION_FEATURES, held_out
from training.recordings import pools, trials
from training.recordings.planting import plant

OFF: dict[str, dict[str, float]] = {
    "shortlist": {"fingerprint_weight": 0, "fingerprint_hub_weight": 0},
    "coarse": {"lag_weight": 0, "length_cost": 0, "shortlist_weight": 0},
    "pairs": {
        "bass_weight": 0, "key_share": 0, "stack_s": 0, "least_gain": -100, "most_gain": 100, "warp_cost": 0,
        "prior_stacks": 0, "passage_cost_s": 1e6, "cohort_size": 3, "evident_odds": math.inf,
        "highest_cohort": math.inf,
    },
}  # fmt: skip
_HARD_LOG_ODDS = 2.0  # a wrong pair below this is rejected whatever the settings


class Stages:
    def __init__(self, folder: str, latest: bool) -> None:
        self._tracks, self._store = pools.everything(), Store(folder)
        plant(folder, self._tracks)
        self._searcher, self._answers = Searcher(self._store), trials.answers("whole", latest=latest)
        self._serials = {one.entry.track_id: serial for serial, one in enumerate(self._tracks)}
        self._listed = cache(self._shortlist)

    def _shortlist(self, track_id: str, settings: MatchSettings = SETTINGS) -> shortlist.Ranking:
        serial, snapshot = self._serials[track_id], self._store.snapshot()
        sequence = self._tracks[serial].sequence
        return shortlist.fused(self._searcher, snapshot, sequence, Preset.shortlist, serial, settings=settings)

    def _fetch(self, settings: MatchSettings) -> Callable[[int], PitchSequence]:
        return lambda serial: PitchSequence(self._tracks[serial].sequence, settings)

    def _recall(self, chosen: Callable[[str], Sequence[int]]) -> str:
        found = [
            {self._serials[one] for one in answer.wanted} & {*chosen(answer.track_id)}
            for answer in self._answers
            if answer.wanted
        ]
        return f"{sum(map(bool, found))} of {len(found)} queries keep a version"

    def shortlist(self, settings: MatchSettings) -> str:
        return self._recall(lambda track_id: self._shortlist(track_id, settings).serials.tolist())

    def coarse(self, settings: MatchSettings) -> str:
        def examined(track_id: str) -> list[int]:
            listed, fetch = self._listed(track_id), self._fetch(settings)
            query = fetch(self._serials[track_id])
            found = [coarse_align(query, fetch(serial)) for serial in listed.serials.tolist()]
            return rerank_order(listed, found, Preset(settings=settings))[: Preset.examined]

        return self._recall(examined)

    def pairs(self, settings: MatchSettings) -> str:
        """The right and the hard wrong pairs of the trial ``whole`` are examined again."""

        def again(answer: trials.Answer) -> trials.Answer:
            kept = {
                self._serials[one.track_id]: one
                for one in answer.candidates
                if one.work == answer.work or shipped().log_odds(one.features) > _HARD_LOG_ODDS
            }
            if not kept:
                return replace(answer, candidates=[])
            sequence, preset = (
                self._tracks[self._serials[answer.track_id]].sequence,
                Preset(examined=0, threads=1, settings=settings),
            )
            found = rerank(
                sequence,
                self._listed(answer.track_id),
                self._fetch(settings),
                answer.tracks,
                preset,
                [Evidence(list(kept))],
            )
            return replace(answer, candidates=[replace(kept[serial], features=pair.features) for serial, pair in found])

        return _scored({"whole": list(map(again, self._answers))})


def _scored(answers: dict[str, list[trials.Answer]], names: Sequence[str] = VERSION_FEATURES) -> str:
    odds = versions.odds_of(held_out(answers, names))
    rows = [versions.measures(answer, odds, 0.5) for answer in answers["whole"]]
    totals = {
        name: np.sum([row.get(name, 0) for row in rows]) for name in ("top 1", "accepted", "false match", "Brier")
    }
    return ", ".join(f"{name} {total:.4g}" for name, total in totals.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stages", nargs="+", choices=["features", *OFF])
    trials.add_options(parser)
    options = parser.parse_args()
    if "features" in options.stages:
        answers = trials.chosen(options)
        for name in ("nothing", *VERSION_FEATURES):
            if name != "size":  # it carries the number of tracks
                print(
                    f"without {name}:", _scored(answers, [one for one in VERSION_FEATURES if one != name]), flush=True
                )
    with tempfile.TemporaryDirectory() as folder:
        stages = cache(lambda: Stages(folder, options.latest))
        for stage in (one for one in options.stages if one in OFF):
            print(f"{stage}, as shipped:", getattr(stages(), stage)(SETTINGS), flush=True)
            for name, value in OFF[stage].items():
                print(f"  {name}={value}:", getattr(stages(), stage)(replace(SETTINGS, **{name: value})), flush=True)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
