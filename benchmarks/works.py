"""``groups`` on all the real tracks: which works it finds, held out by work, and with ``--speed`` what it costs."""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from benchmarks.timing import coverdex, typical
from benchmarks.versions import STANDARDS, estimate
from coverdex import Catalog, Group
from indexer.matching.calibration import Calibration, shipped
from indexer.matching.pairs import Pair
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import writing
from indexer.works import linking
from training.calibration import held_out
from training.recordings import pools, trials
from training.recordings.planting import plant

_ADDED = 10


class HeldOutFinder(linking.Finder):
    """Scores each track's pairs by the calibration that was fitted without its work."""

    def __init__(self, store: Store, tracks: Sequence[pools.Item], models: Callable[[str], Calibration]) -> None:
        super().__init__(Searcher(store))
        self._models = [models(one.work) for one in tracks]

    def pairs(self, snapshot: Snapshot, serial: int) -> list[tuple[int, Pair]]:
        return [
            (other, replace(pair, model=self._models[serial]) if pair.model is shipped() else pair)
            for other, pair in super().pairs(snapshot, serial)
        ]


def judge(title: str, groups: Sequence[Group], tracks: Sequence[pools.Item]) -> None:
    """A work of n recordings needs n - 1 joins. Each further work in a group is a wrong join."""
    homes = {one.track_id: at for at, group in enumerate(groups) for copies in group.recordings for one in copies}
    found, mixed = defaultdict[tuple[bool, str], list[object]](list), defaultdict[int, dict[str, str]](dict)
    for one in tracks:
        if one.family in ("covers", *STANDARDS):
            found[one.family == "covers", one.work].append(homes.get(one.entry.track_id, one))
        if one.entry.track_id in homes:
            mixed[homes[one.entry.track_id]][one.work] = one.name
    joins = {key: [at < len(some) - len(set(some)) for at in range(len(some) - 1)] for key, some in found.items()}
    covers, standards = ([some for key, some in joins.items() if key[0] == side and some] for side in (True, False))
    wrong = [names for names in mixed.values() if len(names) > 1]
    print(
        f"{title}: covers' works whole {estimate(covers)}; standards' joins {estimate(standards)}; "
        f"{sum(len(names) - 1 for names in wrong)} wrong joins among {len(tracks)} tracks",
        *(f"  {' | '.join(names.values())}" for names in wrong),
        sep="\n",
        flush=True,
    )


def accuracy(title: str, tracks: Sequence[pools.Item], models: Callable[[str], Calibration]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        plant(folder, tracks)
        store, serials = Store(folder), list(range(len(tracks)))
        found = HeldOutFinder(store, tracks, models)(serials)
        with writing(store) as writer:
            linking.store(writer, iter([(serials, found)]))
        judge(title, Catalog(folder).groups(), tracks)
        judge(f"{title} and titles", Catalog(folder).groups(titles=True), tracks)


def speed() -> None:
    tracks = pools.everything()
    with tempfile.TemporaryDirectory() as folder:
        plant(folder, tracks[:-_ADDED])
        first_s = coverdex("groups", folder).seconds
        print(f"first run: {first_s:.0f} s, {(len(tracks) - _ADDED) / first_s:.1f} tracks a second")
        plant(folder, tracks[-_ADDED:])
        added_s, again_s = coverdex("groups", folder).seconds, typical(3, "groups", folder).seconds
        print(f"after adding {_ADDED}: {added_s:.1f} s; with nothing new: {again_s:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", action="store_true")
    trials.add_options(parser)
    options = parser.parse_args()
    if options.speed:
        return speed()
    models = held_out(trials.chosen(options))
    accuracy("sound", pools.everything(), models)
    if trials.worded()[0]:
        accuracy("sound, words", trials.with_words(pools.everything()), models)


if __name__ == "__main__":
    main()
