"""Two stretches that stand for a track (Van Balen et al. 2014, section 4.2)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from segmenters.structure import SILENCE, Section, Span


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

    With section label they are its first two appearances, and with section section its halves. If there is a chorus and
    neither lies in it, a chorus takes the second section's place.
    """
    sounding = merge_labels([section for section in sections if section.label != SILENCE] or sections)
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
        return (first.start_s, middle_s), (middle_s, first.end_s)
    return (first.start_s, first.end_s), (chosen[1].start_s, chosen[1].end_s)
