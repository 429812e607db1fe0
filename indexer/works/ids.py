"""Ids of works that outlast changes to the catalogue.

A work's first id is a hash of its oldest track's, so every reader finds the same one. The table ``work_ids`` then notes
the ids that each track has borne, and a work keeps the one that most of its tracks bear.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count

from indexer.store.work_ids import History

_DIGITS = 12


def _new_id(track_id: str, taken: set[str]) -> str:
    hashes = (hashlib.sha256(f"work {track_id} {attempt}".encode()).hexdigest()[:_DIGITS] for attempt in count())
    return next(work_id for work_id in hashes if work_id not in taken)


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
        taken.add(work_id := kept.get(at) or _new_id(members[0], taken))
        found |= dict.fromkeys(members, work_id)
    return found


def extended(history: History, work_ids: Mapping[str, str]) -> History:
    """With each of these as its track's latest."""
    latest = {
        track_id: (*(earlier for earlier in history.get(track_id, ()) if earlier != work_id), work_id)
        for track_id, work_id in work_ids.items()
    }
    return history | latest
