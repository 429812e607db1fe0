"""The copies of one recording: which of them is the original, and how the others stand to it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from statistics import median
from typing import NamedTuple

from indexer.matching.relations import COPY, EDIT, OTHER_SPEED, SPEED
from indexer.matching.titles import speed_marks
from indexer.results import Link, Track

_SAME_LENGTH_S = 3
# Odds against a speed being the original one, in nats. They are estimates, and none was tuned.
_TUNING_SPREAD_SEMITONES, _MOST_FOR_TUNING = 0.1, 3.0  # most records are near A440, but some are anywhere
_FOR_OUTER_SPEED, _FOR_FASTER = 1.5, 0.4  # songs are sped up more often than slowed


class _Speed(NamedTuple):
    log_tempo: float
    semitones: int

    def is_near(self, other: "_Speed") -> bool:
        return abs(self.log_tempo - other.log_tempo) < OTHER_SPEED and self.semitones == other.semitones


def _speeds(first_id: str, links: Sequence[Link]) -> dict[str, _Speed]:
    """Of each track that the links reach, against that of the first."""
    steps, speeds, reached = defaultdict(list), {first_id: _Speed(0.0, 0)}, [first_id]
    for link in links:
        if link.tempo_ratio:
            log_tempo, semitones = math.log(link.tempo_ratio), link.transposition_semitones or 0
            semitones = semitones if link.relation == SPEED and abs(log_tempo) < OTHER_SPEED else 0  # pitch alone
            steps[link.other_track_id].append((link.track_id, log_tempo, semitones))
            steps[link.track_id].append((link.other_track_id, -log_tempo, -semitones))
    for track_id in reached:
        here = speeds[track_id]
        for other_id, log_tempo, semitones in sorted(steps[track_id]):
            if other_id not in speeds:
                speeds[other_id] = _Speed(here.log_tempo + log_tempo, (here.semitones + semitones + 6) % 12 - 6)
                reached.append(other_id)
    return speeds


def _marks(track: Track) -> int:
    """How many words such as "nightcore" its tags and its names hold. Of several files, the plainest counts."""
    tags = f"{track.title} / {track.artist} / {track.album}"
    return min(len(speed_marks(" / ".join([tags, *PurePath(path).parts[-2:]]))) for path in track.paths)


def _at_original_speed(tracks: Sequence[Track], links: Sequence[Link], tunings: Mapping[str, float]) -> list[Track]:
    """Names decide. Else the tuning counts, since resampling moves it off A440, and then the middle speed."""
    speeds = _speeds(min(track.track_id for track in tracks), links)
    placed = sorted((track for track in tracks if track.track_id in speeds), key=lambda track: track.track_id)
    alike = {speed: [track for track in placed if speeds[track.track_id].is_near(speed)] for speed in speeds.values()}
    remoteness = {speed: sum(abs(speed.log_tempo - other.log_tempo) for other in speeds.values()) for speed in alike}
    least_remote, slowest = min(remoteness.values()), min(alike)
    has_tunings = all(any(track.track_id in tunings for track in members) for members in alike.values())

    def cost(speed: _Speed) -> tuple[float, float]:
        nats = _FOR_OUTER_SPEED * (remoteness[speed] > least_remote + OTHER_SPEED)
        nats += _FOR_FASTER * (not speed.is_near(slowest))
        if has_tunings:
            off = median(abs(tunings[track.track_id]) for track in alike[speed] if track.track_id in tunings)
            nats += min((off / _TUNING_SPREAD_SEMITONES) ** 2 / 2, _MOST_FOR_TUNING)
        marks = [_marks(track) for track in alike[speed]]
        return sum(marks) / len(marks), nats

    return alike[min(alike, key=cost)] if len(alike) > 1 else placed


def precedence(track: Track) -> tuple[int, int, str]:
    """A key that sorts the longest copy first, and of those the best."""
    return -round(track.duration_s / _SAME_LENGTH_S), -(track.bit_rate_kbps or 0), track.track_id


def first_and_relations(
    tracks: Sequence[Track], links: Sequence[Link], tunings: Mapping[str, float]
) -> tuple[Track, dict[str, str]]:
    """The longest track at the original speed, and by id the relation of each other to it.

    ``links`` are among the tracks. ``tunings`` are in semitones from A440, by id, where they are known.
    """
    unchanged = {track.track_id: track for track in _at_original_speed(tracks, links, tunings)}
    first = min(unchanged.values(), key=precedence)
    direct = {frozenset((link.track_id, link.other_track_id)): link.relation for link in links}

    def relation(track_id: str) -> str:
        linked_as = direct.get(frozenset((track_id, first.track_id)))
        return SPEED if track_id not in unchanged else linked_as if linked_as in (EDIT, SPEED) else COPY

    return first, {track.track_id: relation(track.track_id) for track in tracks if track is not first}
