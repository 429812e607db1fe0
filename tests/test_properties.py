"""Invariants, on inputs that Hypothesis draws. It is seeded, so a run in CI is the same every time."""

import shutil
import tempfile
from contextlib import nullcontext
from functools import cache
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import coverdex
from descriptors import fingerprints, windows
from descriptors.features import Features
from descriptors.frames import RATE_HZ
from indexer.analysis import sequence_of
from indexer.inputs.annotations import read_annotations
from indexer.jobs import pool
from indexer.reports.exports import write_export
from indexer.reports.output import Output
from indexer.search.pipeline import match_alone
from segmenters.methods import METHODS
from segmenters.structure import letter
from tests import music


def examples(count, **more):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        **more,
    )


@cache
def heard(seed, *, cover=False):
    return sequence_of(Features(music.cover(seed) if cover else music.song(seed)))


@examples(12)
@given(st.integers(0, 2), st.integers(1, 11), st.booleans())
def test_transposition_changes_only_the_key(seed, semitones, related):
    query, track = heard(seed, cover=True), heard(seed if related else seed + 1)
    moved = np.roll(query, semitones, axis=2)
    plain, found = match_alone(query, track), match_alone(moved, track)
    assert (found.is_match, plain.is_match) == (related, related)
    assert found.semitones == (plain.semitones + semitones) % 12
    # Unrelated songs that repeat exactly have several best paths, among which rounding chooses.
    assert found.score == pytest.approx(plain.score, abs=0.05 if related else 0.5)
    assert np.allclose(windows.probes(moved), windows.probes(query), atol=1e-3)
    in_keys = fingerprints.in_all_keys(fingerprints.of_sequence(query))
    assert np.allclose(fingerprints.of_sequence(moved), in_keys[semitones], atol=1e-4)


@examples(4)
@given(st.floats(-40, 12))
def test_gain_changes_no_answer(gain_db):
    samples = music.seconds(music.song(1), 0, 40)
    quieter = samples * np.float32(10 ** (gain_db / 20))
    assert np.abs(sequence_of(Features(quieter)).astype(int) - sequence_of(Features(samples))).max() <= 1
    one, other = (coverdex.segment(audio, RATE_HZ) for audio in (samples, quieter))
    assert (one.labels, one.intervals) == (other.labels, pytest.approx(other.intervals, abs=0.05))


SOUNDS = {
    "song": lambda length_s: music.seconds(music.song(2), 0, length_s),
    "noise": music.noise,
    "tone": music.tone,
    "silence": lambda length_s: 0 * music.tone(length_s),
}


@examples(15)
@given(
    st.lists(st.tuples(st.sampled_from(list(SOUNDS)), st.floats(0.1, 20)), max_size=4),
    st.integers(0, 4),
    st.sampled_from(list(METHODS)),
    st.sampled_from(["coarse", "normal", "fine"]),
)
def test_sections_tile_any_track(pieces, at, segmenter, detail):
    pieces = [*pieces[:at], ("song", 6), *pieces[at:]]
    samples = np.concatenate([SOUNDS[kind](length_s) for kind, length_s in pieces])
    found = coverdex.segment(samples, RATE_HZ, segmenter=segmenter, detail=detail)
    for level in (found.sections, *found.levels):
        assert (level[0].start_s, level[-1].end_s) == (0, found.duration_s)
        assert all(one.end_s == other.start_s for one, other in pairwise(level))
        assert all(one.start_s < one.end_s for one in level)


@examples(60)
@given(
    st.lists(st.tuples(st.integers(1, 600_000), st.integers(0, 30)), min_size=1, max_size=12),
    st.sampled_from(["jams", "lab", "csv", "audacity"]),
    st.text(min_size=1, max_size=20),
)
def test_export_then_read_is_the_identity(spans, name, path):
    edges_s = np.cumsum([0, *(length_ms for length_ms, _ in spans)]) / 1000
    sections = tuple(
        coverdex.Section(*span, letter(label))
        for span, (_, label) in zip(pairwise(edges_s.tolist()), spans, strict=True)
    )
    structure = coverdex.Structure(path, sections[-1].end_s, "fused", sections, (sections,), ((0, 0.001),) * 2)
    with tempfile.TemporaryDirectory() as folder:
        read = read_annotations(write_export(structure, Path(folder), name, Output()))[0][0]
    assert [one.label for one in read] == structure.labels
    assert np.allclose([(one.start_s, one.end_s) for one in read], structure.intervals, atol=1e-6, rtol=0)


class CatalogueAgainstADictionary(RuleBasedStateMachine):
    """``indexed`` says which of four sounds each indexed file holds. Files with one sound are one track."""

    NAMES = st.sampled_from(["a.wav", "b.wav", "c.wav"])

    def __init__(self):
        super().__init__()
        self.folder, self.indexed, self.ids = Path(tempfile.mkdtemp()), {}, {}
        self.catalog = coverdex.Catalog(self.folder / "catalog")

    def teardown(self):
        shutil.rmtree(self.folder)

    @initialize()
    def create(self):
        self.ingest("a.wav", 0)

    @rule(name=NAMES, sound=st.integers(0, 3))
    def ingest(self, name, sound):
        """Adds a file, or changes it."""
        path = music.save(self.folder / name, music.seconds(music.song(sound), 0, 6 + sound))
        with patch.object(pool, "connect", lambda *_, **__: nullcontext(pool.InProcess())):
            assert not self.catalog.ingest(path).failures
        self.indexed[name] = sound

    @precondition(lambda self: self.indexed)
    @rule(choice=st.integers(0, 2))
    def remove(self, choice):
        name, sound = sorted(self.indexed.items())[choice % len(self.indexed)]
        self.catalog.remove(self.folder / name)
        self.indexed = {other: held for other, held in self.indexed.items() if held != sound}

    @rule()
    def compact(self):
        self.catalog.compact()

    @rule()
    def reopen(self):
        self.catalog = coverdex.Catalog(self.folder / "catalog")

    @invariant()
    def agrees(self):
        tracks = list(self.catalog)
        assert {
            Path(path).name: round(track.duration_s) - 6 for track in tracks for path in track.paths
        } == self.indexed
        assert len(self.catalog) == len(tracks) == len(set(self.indexed.values()))
        for track in tracks:
            assert self.ids.setdefault(track.duration_s, track.track_id) == track.track_id
            assert self.catalog.structure(track).sections[-1].end_s == track.duration_s
        assert self.catalog.verify().ok


TestCatalogue = CatalogueAgainstADictionary.TestCase
TestCatalogue.settings = examples(6, stateful_step_count=12)
