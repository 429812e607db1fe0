from types import SimpleNamespace

import pytest

from indexer.results import Track
from indexer.works.recordings import first_and_relations


def leader(*copies):
    """Of copies given as a file's name, its speed against the first's and its tuning. Ids do not decide it."""
    leaders = set()
    for ids in ("abc", "cba"):
        empty = dict.fromkeys(("title", "artist", "album", "work")) | {"tags": {}, "metadata": {}}
        tracks, links, tunings = [], [], {}
        for track_id, (name, speed, tuning) in zip(ids, copies, strict=False):
            tracks.append(Track(track_id=track_id, path=name, paths=(name,), duration_s=200 / speed, **empty))
            tunings |= {} if tuning is None else {track_id: tuning}
            figures = {"relation": "speed", "tempo_ratio": speed, "transposition_semitones": 2 * (speed == 1)}
            links += [SimpleNamespace(track_id=track_id, other_track_id=ids[0], **figures)] if tracks[1:] else []
        first, relations = first_and_relations(tracks, links, tunings)
        assert set(relations.values()) == {"speed"}
        leaders.add(first.path)
    (name,) = leaders
    return name


@pytest.mark.parametrize(
    "name", ["Song (Nightcore)", "Song - Sped Up", "song_slowed_reverb", "Song 1.25x", "nightcore/Song", "Song 加速版"]
)
@pytest.mark.parametrize("speed", [0.8, 1, 1.25])
def test_a_name_shows_the_original_whatever_the_tuning(name, speed):
    assert leader(("Song", 1, 0.3), (name, speed, 0.0)) == "Song"


def test_a_song_may_have_such_a_word_in_its_own_title():
    assert leader(("Slow Down", 1, None), ("Slow Down (slowed)", 0.8, None)) == "Slow Down"


@pytest.mark.parametrize(("speed", "tuning"), [(1.3, -0.44), (1.25, -0.12), (0.8, 0.16), (0.85, 0.21)])
def test_the_tuning_shows_the_original(speed, tuning):
    assert leader(("one", 1, 0.02), ("other", speed, tuning)) == "one"


def test_else_the_middle_speed_leads_and_of_two_the_slower():
    assert leader(("one", 1, 0.12), ("fast", 1.25, -0.02), ("slow", 0.8, 0.26)) == "one"
    assert leader(("one", 1, None), ("fast", 1.25, 0.0)) == "one"
