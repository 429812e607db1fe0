"""Disjoint sets of track ids, some of which may never be joined."""

from collections import defaultdict


class DisjointSets:
    """A set's leader is its lowest id, whatever the order in which it was joined."""

    def __init__(self) -> None:
        self._sets: dict[str, list[str]] = {}  # the members of a set share one list, with the leader first
        self._kept_apart = defaultdict[str, list[str]](list)

    def members(self, track_id: str) -> list[str]:
        return self._sets.get(track_id) or [track_id]

    def leader(self, track_id: str) -> str:
        return self._sets[track_id][0] if track_id in self._sets else track_id

    def are_joined(self, first: str, second: str) -> bool:
        return self.leader(first) == self.leader(second)

    def keep_apart(self, first: str, second: str) -> None:
        if not self.are_joined(first, second):
            self._kept_apart[first].append(second)
            self._kept_apart[second].append(first)

    def join(self, first: str, second: str) -> bool:
        """Whether the two are now together."""
        if self.are_joined(first, second):
            return True
        small, large = sorted(map(self.members, (first, second)), key=len)
        if any(self.leader(other) == large[0] for member in small for other in self._kept_apart.get(member, ())):
            return False
        self._sets.update(dict.fromkeys([large[0], *small], large))
        lowest = len(large) if small[0] < large[0] else 0
        large += small
        large[0], large[lowest] = large[lowest], large[0]
        return True

    def updated(self, track_ids: set[str], part: "DisjointSets") -> "DisjointSets":
        """A copy in which the sets of these tracks are those of ``part``. Neither may be joined further."""
        merged = DisjointSets()
        merged._sets = self._sets.copy()
        for track_id in track_ids:
            merged._sets.pop(track_id, None)
        merged._sets |= part._sets
        return merged

    def all(self) -> list[list[str]]:
        """The sets with several members."""
        return [members for track_id, members in self._sets.items() if members[0] == track_id]
