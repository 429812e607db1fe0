from itertools import pairwise

import numpy as np
import pytest

from descriptors.features import Features
from descriptors.frames import RATE_HZ
from segmenters.assembly import segment
from segmenters.proposal import Options
from segmenters.silence import between_gaps
from segmenters.structure import Section
from segmenters.thumbnails import thumbnails
from tests import music

FIRST, SECOND = (music.seconds(music.song(seed), 0, 48) for seed in (0, 1))
LEVEL = FIRST.std()
CLICKS = np.zeros(30 * RATE_HZ, np.float32)
CLICKS[:: 2 * RATE_HZ] = 0.5
GAPS = {
    "digital": 0 * CLICKS,
    "hiss": music.noise(30) * 10 * LEVEL * 10 ** (-45 / 20),
    "loud hiss": music.noise(30) * 10 * LEVEL * 10 ** (-33 / 20),
    "hum": music.tone(30, 120) * 4.7 * LEVEL * 10 ** (-38 / 20),
    "clicks": CLICKS,
}


def spans(middle):
    features = Features(np.concatenate([FIRST[: 12 * RATE_HZ], middle, SECOND[: 12 * RATE_HZ]]))
    return np.ravel(between_gaps(features.loudness_db, (0.0, features.duration_s))).tolist()


@pytest.mark.parametrize("kind", GAPS)
def test_gap_is_found_however_faint(kind):
    assert spans(GAPS[kind]) == pytest.approx([0, 12, 42, 54], abs=0.5)


def test_rests_and_quiet_music_are_no_gap():
    assert spans(np.zeros(3 * RATE_HZ, np.float32)) == [0, 27]
    assert spans(FIRST[: 30 * RATE_HZ] * 10 ** (-28 / 20)) == [0, 54]


def test_hidden_track_has_its_own_sections_and_no_thumbnail_in_the_gap():
    features = Features(np.concatenate([FIRST, *[GAPS["hiss"]] * 4, SECOND]))
    for name in ("fused", "snf"):
        structure = segment(features, name, Options())
        for level in (structure.sections, *structure.levels):
            (gap,) = [one for one in level[1:-1] if one.label == "silence"]
            assert (gap.start_s, gap.end_s, gap.function) == (
                pytest.approx(48, abs=0.5),
                pytest.approx(168, abs=0.5),
                "silence",
            )
            assert all(one.end_s == other.start_s for one, other in pairwise(level))
        assert structure.sections.index(gap := max(structure.sections, key=lambda one: one.end_s - one.start_s)) >= 2
        assert structure.sections[-3].start_s >= gap.start_s
        assert all(end_s <= gap.start_s or start_s >= gap.end_s for start_s, end_s in structure.thumbnails)


def test_sections_on_either_side_of_a_gap_are_not_joined_into_a_thumbnail():
    labels = ["A", "silence", "B", "C", "A", "B"]
    sections = [Section(10 * at, 10 * at + 10, label) for at, label in enumerate(labels)]
    assert thumbnails(sections) == ((0, 10), (20, 30))
