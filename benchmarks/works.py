"""``groups`` on the 80 cover recordings among ``songs`` and ``beatles``: what it finds, and what it costs."""

import argparse
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace

from benchmarks.timing import coverdex, typical
from indexer import Catalog, Group
from training.recordings import pools
from training.recordings.planting import plant

_ADDED = 10


def judge(groups: Sequence[Group], items: Mapping[str, pools.Item], pairs: Sequence[tuple[str, str]]) -> None:
    members = [{track.track_id for copies in group.recordings for track in copies} for group in groups]
    whole = sum(any({first, second} <= some for some in members) for first, second in pairs)
    mixed = [{items[one].work: items[one].name for one in some} for some in members]
    wrong = sum(len(works) - 1 for works in mixed)
    print(f"{whole} of {len(pairs)} works whole; {wrong} wrong joins in {len(groups)} groups")
    for works in mixed:
        if len(works) > 1:
            print("  ", " | ".join(works.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", metavar="DIR", help="make the catalogue here, and leave it")
    queries = [replace(one, analysis=pools.without_audio("", one.sequence).analysis) for one in pools.pairs()[0]]
    tracks = [*queries, *pools.real_tracks()]
    with tempfile.TemporaryDirectory() as scratch:
        folder = parser.parse_args().keep or scratch
        plant(folder, tracks[:-_ADDED])
        first_s = coverdex("groups", folder).seconds
        print(f"first run: {first_s:.0f} s, {(len(tracks) - _ADDED) / first_s:.1f} tracks a second")
        plant(folder, tracks[-_ADDED:])
        added_s, again_s = coverdex("groups", folder).seconds, typical(3, "groups", folder).seconds
        print(f"after adding {_ADDED}: {added_s:.1f} s; with nothing new: {again_s:.1f} s")
        pairs = [(one.entry.track_id, other.entry.track_id) for one, other in zip(*pools.pairs(), strict=True)]
        judge(Catalog(folder).groups(), {item.entry.track_id: item for item in tracks}, pairs)


if __name__ == "__main__":
    main()
