"""Stretches that stand for a track: two thumbnails (Van Balen et al. 2014, section 4.2), and a preview."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from segmenters.sections import NOT_MUSIC, Section, Span

LONGEST_THUMBNAIL_S, PREVIEW_S = 40.0, 30.0
HALF_BAR_S = 3.0  # at 40 BPM
_OPENING_S = 8.0  # a listener decides in the first seconds of a preview


def merge_labels(sections: Sequence[Section]) -> list[Section]:
    """Join labels that only ever appear as a pair, under the first one's name: ababCabCC becomes aaCaCC."""
    merged = list(sections)
    while True:
        counts = Counter(section.label for section in merged)
        # Sections with a silence between them are no pair.
        pairs = Counter(
            (before.label, after.label) for before, after in pairwise(merged) if before.end_s == after.start_s
        )
        # Two labels that each appear once are merely neighbours.
        pair = next((pair for pair, count in pairs.items() if counts[pair[0]] == counts[pair[1]] == count > 1), None)
        if pair is None:
            return merged
        joined: list[Section] = []
        for section in merged:
            joined.append(replace(joined.pop(), end_s=section.end_s) if section.label == pair[1] else section)
        merged = joined


def _within(sections: Sequence[Section], span: Section) -> list[Section]:
    return [section for section in sections if span.start_s <= section.start_s < span.end_s]


def thumbnails(sections: Sequence[Section]) -> tuple[Span, Span]:
    """The first appearances of the two labels that cover most time, the longer-covering first.

    With a single label they are its first two appearances, and with a single section its halves. If there is a chorus
    and neither lies in it, a chorus takes the second's place. A long one is cut short.
    """
    sounding = merge_labels([section for section in sections if section.label not in NOT_MUSIC] or sections)
    covered_s: dict[str, float] = {}
    for section in sounding:
        covered_s[section.label] = covered_s.get(section.label, 0) + section.end_s - section.start_s
    labels = sorted(covered_s, key=lambda label: -covered_s[label])[:2]
    chosen = (
        [next(section for section in sounding if section.label == label) for label in labels]
        if labels[1:]
        else sounding
    )
    first = chosen[0]
    choruses = [section for section in sections if section.function == "chorus"]
    if not any(all(section.function == "chorus" for section in _within(sections, span)) for span in chosen[:2]):
        chosen = next(([first, section] for section in choruses if section not in _within(sections, first)), chosen)
    if len(chosen) == 1:
        middle_s = round((first.start_s + first.end_s) / 2, 3)
        chosen = [replace(first, end_s=middle_s), replace(first, start_s=middle_s)]
    return _bounded(chosen[0]), _bounded(chosen[1])


def _bounded(section: Section) -> Span:
    return section.start_s, min(section.end_s, round(section.start_s + LONGEST_THUMBNAIL_S, 3))


def _on_bar(time_s: float, downbeats_s: Sequence[float], run: Span) -> float:
    near_s = (at_s for at_s in downbeats_s if abs(at_s - time_s) < HALF_BAR_S and run[0] <= at_s <= run[1])
    return min(near_s, key=lambda at_s: abs(at_s - time_s), default=round(time_s, 3))


def preview(sections: Sequence[Section], downbeats_s: Sequence[float]) -> Span | None:
    """About 30 s of unbroken music in whole bars, which open with the chorus and hold as much of it as can be.

    In a song without one, the label that covers most time stands in. None if there is no music.
    """
    music, covered_s = [section for section in sections if section.label not in NOT_MUSIC], Counter[str]()
    if not music:
        return None
    for section in music:
        covered_s[section.label] += round(section.end_s - section.start_s)
    wanted = [section for section in music if section.function == "chorus"]
    wanted = wanted or [section for section in music if section.label == covered_s.most_common(1)[0][0]]

    def wanted_s(start_s: float, end_s: float) -> float:
        return sum(max(min(end_s, section.end_s) - max(start_s, section.start_s), 0) for section in wanted)

    options = []
    for _, group in groupby(sections, key=lambda section: section.label in NOT_MUSIC):
        members = list(group)
        run = members[0].start_s, members[-1].end_s
        for section in filter(wanted.__contains__, members):
            start_s = max(min(section.start_s, run[1] - PREVIEW_S), run[0])
            end_s = min(start_s + PREVIEW_S, run[1])
            merit = end_s - start_s + wanted_s(start_s, end_s) + 3 * wanted_s(start_s, start_s + _OPENING_S)
            options.append((round(merit / 4), -start_s, run))  # of two that are nearly as good, the earlier
    _, before_s, run = max(options)
    start_s = _on_bar(-before_s, downbeats_s, (run[0], (run[1] - before_s) / 2))
    return start_s, run[1] if start_s + PREVIEW_S >= run[1] else _on_bar(start_s + PREVIEW_S, downbeats_s, run)
