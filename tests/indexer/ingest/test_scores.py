import io
import struct

import numpy as np
import pytest

from coverdex import Catalog, InputError, compare
from descriptors.frames import RATE_HZ
from indexer.inputs.decoding import decode
from tests import music


def test_a_recording_finds_its_score_which_has_sections_like_any_track(tmp_path):
    """The form is ABACB, since ABAB with exact repeats is as rightly read as one section twice."""
    for seed in range(3):
        (tmp_path / f"{seed}.MID").write_bytes(music.midi(seed, "ABACB", piano=seed == 2))
    (tmp_path / "cut.mid").write_bytes(music.midi(5)[:300])
    catalog = Catalog(tmp_path / "catalog")
    report = catalog.ingest(tmp_path, workers=1)
    assert (report.added, [failure.message.split("/")[-1] for failure in report.failures]) == (
        3,
        ["cut.mid: a damaged MIDI file"],
    )
    for seed in (1, 2):
        best = catalog.query(music.cover(seed, "ABACB"), RATE_HZ).matches[0]
        assert (best.path[-5], best.relation, best.transposition_semitones) == (str(seed), "version", 3)
    structure = catalog.structure(best)
    assert [one.start_s for one in structure.sections] == pytest.approx([0, 16, 32, 48, 64], abs=1)
    assert (structure.labels, catalog.track(best).format) == (list("ABACB"), "midi")
    assert len(catalog.export(out=tmp_path / "out", format="jams")) == 3


def test_a_score_finds_its_recording_in_any_wrapping(shared):
    data = music.midi(4)
    wrapped = b"RIFF" + struct.pack("<I", len(data) + 12) + b"RMIDdata" + struct.pack("<I", len(data)) + data
    for one in (data, wrapped):
        found = Catalog(shared).query(io.BytesIO(one))
        assert (found.accepted, found.matches[0].path[-10:], found.matches[0].relation) == (1, "song-4.wav", "version")
    assert not compare(io.BytesIO(data), io.BytesIO(music.midi(5))).is_match


def test_scores_beside_audio_are_taken_only_when_asked_for(tmp_path):
    music.save(tmp_path / "music" / "deep" / "song.wav", music.song(1, "A"))
    (tmp_path / "music" / "song.mid").write_bytes(music.midi(1, "A"))
    catalog = Catalog(tmp_path / "catalog")
    assert catalog.ingest(tmp_path / "music", workers=1).added == 1
    assert catalog.ingest(tmp_path / "music", scores=True, workers=1).added == 1
    assert catalog.ingest(tmp_path / "music", prune=True).tracks == 2


def test_damage_is_read_past_or_named():
    rng, data, refused = np.random.default_rng(0), music.midi(0, "A"), 0
    for _ in range(150):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[rng.integers(4, rng.choice([30, len(data)]), 2)] = rng.integers(256, size=2)
        try:
            assert np.isfinite(decode(io.BytesIO(damaged.tobytes()), "odd.mid", longest_s=60).samples).all()
        except InputError as error:
            refused += str(error).startswith("odd.mid: ")
    assert 0 < refused < 150
