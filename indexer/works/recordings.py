"""The copies of one recording: which of them goes first, and how the others stand to it."""

import math
from collections import defaultdict
from collections.abc import Sequence

from indexer.matching.relations import COPY, EDIT, OTHER_SPEED, SPEED
from indexer.results import Link, Track

_SAME_LENGTH_S = 3


def _speeds(first: str, links: Sequence[Link]) -> dict[str, float]:
    """The logarithm of each track's speed, against that of ``first``."""
    steps, speeds, reached = defaultdict(list), {first: 0.0}, [first]
    for link in links:
        if link.tempo_ratio:
            steps[link.other_track_id].append((link.track_id, math.log(link.tempo_ratio)))
            steps[link.track_id].append((link.other_track_id, -math.log(link.tempo_ratio)))
    for track_id in reached:
        for other, step in sorted(steps[track_id]):
            if other not in speeds:
                speeds[other] = speeds[track_id] + step
                reached.append(other)
    return speeds


def first_and_relations(tracks: Sequence[Track], links: Sequence[Link]) -> tuple[Track, dict[str, str]]:
    """The longest track at the middle speed, and by id the relation of each other to it. ``links`` are among them."""
    speeds = _speeds(min(track.track_id for track in tracks), links)

    def remoteness(track_id: str) -> tuple[float, str]:
        return round(sum(abs(speeds[track_id] - other) for other in speeds.values()), 2), track_id

    def rank(track: Track) -> tuple[int, int, str]:
        return -round(track.duration_s / _SAME_LENGTH_S), -(track.bit_rate_kbps or 0), track.track_id

    middle = speeds[min(speeds, key=remoteness)]
    usual = {track_id for track_id, speed in speeds.items() if abs(speed - middle) < OTHER_SPEED}
    first = min((track for track in tracks if track.track_id in usual), key=rank)
    edits = [{link.track_id, link.other_track_id} for link in links if link.relation == EDIT]
    others = (track.track_id for track in tracks if track is not first)
    return first, {
        one: SPEED if one not in usual else EDIT if {one, first.track_id} in edits else COPY for one in others
    }
