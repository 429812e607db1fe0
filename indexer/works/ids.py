"""Ids of works that outlast changes to the catalogue.

A work's first id is a hash of its oldest track's, so every reader finds the same one. The table ``work_ids`` then notes
the ids that each track has borne, and a work keeps the one that most of its tracks bear.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count, filterfalse

from indexer.store.work_ids import History, new_id


def assign(works: Iterable[list[str]], history: History) -> dict[str, str]:
    """The work's id by track id. ``works`` are lists of track ids; the works and their tracks come oldest first.

    Where two works claim one id, as after a split, it stays with more bearers, or else with the older work. The other
    gets back an id that it bore before, if that is free.
    """
    works, current, former = list(works), Counter[tuple[int, str]](), Counter[tuple[int, str]]()
    for at, members in enumerate(works):
        for borne in filter(None, map(history.get, members)):
            current[at, borne[-1]] += 1
            former.update((at, work_id) for work_id in reversed(borne[:-1]))
    kept, taken = dict[int, str](), set[str]()
    for (at, work_id), _ in (*current.most_common(), *former.most_common()):
        if at not in kept and work_id not in taken:
            kept[at] = work_id
            taken.add(work_id)
    found = dict[str, str]()
    for at, members in enumerate(works):
        fresh = (new_id(members[0], attempt) for attempt in count())
        taken.add(work_id := kept.get(at) or next(filterfalse(taken.__contains__, fresh)))
        found |= dict.fromkeys(members, work_id)
    return found


def extended(history: History, work_ids: Mapping[str, str]) -> History:
    """With each of these as its track's latest."""
    latest = {
        track_id: (*(earlier for earlier in history.get(track_id, ()) if earlier != work_id), work_id)
        for track_id, work_id in work_ids.items()
    }
    return history | latest
