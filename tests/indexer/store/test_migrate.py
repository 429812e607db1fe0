"""Readers leave an older catalogue as it is, and writers migrate it. ``test_promises.py`` runs every verb on each."""

import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

from coverdex import Catalog
from coverdex.demo import TUNES, Arrangement, perform
from descriptors import windows
from descriptors.features import Features
from indexer.analysis import sequence_of
from indexer.inputs.sources import load
from indexer.store.manifest import FORMAT_VERSION
from indexer.store.snapshot import Store
from indexer.store.writer import Writer, writing
from tests import music
from tests.harness import contents
from tests.older import edit_links, edit_tracks, released

URL = "https://ann:hunter2@music.example/a.mp3?X-Amz-Signature=hunter2"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COVERDEX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def embedded(monkeypatch):
    """The length of each sequence that reaches the window model to be stored."""
    lengths, embed = [], windows.track_windows
    monkeypatch.setattr(windows, "track_windows", lambda sequence: lengths.append(len(sequence)) or embed(sequence))
    return lengths


def held(folder):
    catalog = Catalog(folder)
    return [(track, catalog.structure(track)) for track in catalog]


def finds_the_cover(folder):
    catalog = Catalog(folder)
    original, cover = catalog.list(search="amazing grace")
    return catalog.query(track=cover, stage="shortlist").matches[0].track_id == original.track_id


@pytest.mark.parametrize("name", ["format-2", "format-3-old-vectors"])
def test_readers_make_vectors_once_and_again_if_the_cache_is_damaged(name, tmp_path, cache, embedded):
    files = contents(old := released(name, tmp_path))
    assert (len(held(old)), Catalog(old).info().upgrade_helps, embedded) == (6, True, [])
    assert (finds_the_cover(old), finds_the_cover(old), len(embedded)) == (True, True, 6)
    for pattern in ("*.faiss", "*.parquet"):
        for path in cache.rglob(pattern):
            path.write_bytes(b"damaged")
    assert (finds_the_cover(old), len(embedded), contents(old)) == (True, 12, files)


def test_reader_needs_no_cache_that_it_can_write(tmp_path, cache):
    cache.write_text("a file is in the way")
    assert finds_the_cover(released("format-2", tmp_path))


@pytest.mark.parametrize("name", ["format-3", "format-3-upgraded"])
def test_current_vectors_are_kept(name, tmp_path, embedded):
    before = Store(old := released(name, tmp_path)).snapshot().manifest
    Catalog(old).upgrade()
    after = Store(old).snapshot().manifest
    assert (after.shards[0].vectors, after.parts[0].files["windows"], embedded) == (
        before.shards[0].vectors,
        before.parts[0].files["windows"],
        [],
    )
    assert Store(old).snapshot().with_old_sequences() == ([] if name == "format-3" else list(range(6)))


def test_damaged_index_of_an_older_catalogue_is_rebuilt_outside_it(tmp_path):
    old = released("format-3", tmp_path)
    for path in (old / "index").iterdir():
        path.write_bytes(b"damaged")
    files, catalog = contents(old), Catalog(old)
    assert catalog.query(track=catalog.list()[-1]).matches[0].title == "Ode to Joy"
    assert (catalog.query(words="do me wrong").matches[0].title, contents(old)) == ("Greensleeves", files)


def test_upgrade_says_so_keeps_everything_and_then_has_nothing_to_do(cli, tmp_path, cache):
    before = held(old := released("format-1", tmp_path))
    assert "coverdex upgrade" in cli("info", old).out
    done = cli("upgrade", old, "--workers", 1, "--json")
    assert (done.status, done.rows[0]["format_version"], "migrating it to format 4" in done.err) == (0, 4, True)
    snapshot = Store(old).snapshot()
    for serial in range(5):
        wanted = windows.unpack(windows.track_windows(snapshot.sequence(serial)))
        assert np.allclose(snapshot.vectors_of("windows", serial), wanted, atol=0.005)
    assert (held(old), len(list(old.glob("windows/*"))), contents(cache)) == (before, 1, {})
    files = contents(old)
    assert (cli("upgrade", old).status, contents(old)) == (0, files)


def test_dry_run_migrates_nothing(tmp_path):
    files = contents(old := released("format-2", tmp_path))
    Catalog(old).ingest(music.save(tmp_path / "new.wav", music.tone(3)), prune=True, dry_run=True)
    assert contents(old) == files


@pytest.mark.parametrize("commits", range(4))
def test_migration_that_is_stopped_at_any_commit_answers_and_resumes(commits, tmp_path, monkeypatch, embedded):
    before, publish = held(old := released("format-2", tmp_path)), Writer.publish
    first = Store(old).snapshot().manifest.generation

    def stopping(writer, **changes):
        if writer.snapshot.manifest.generation == first + commits:
            raise KeyboardInterrupt
        publish(writer, **changes)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Writer, "publish", stopping)
        Catalog(old).reindex()
    assert (held(old), finds_the_cover(old), Catalog(old).verify().ok) == (before, True, True)
    Catalog(old).reindex()
    stored = json.loads((old / "manifest.json").read_bytes())
    assert (stored["format_version"], stored["needs_migration"], held(old)) == (FORMAT_VERSION, False, before)
    assert (finds_the_cover(old), len(embedded)) == (True, 6)


def test_damaged_older_catalogue_can_be_repaired(tmp_path):
    old = released("format-2", tmp_path)
    next((old / "sequences").iterdir()).write_bytes(b"damaged")
    assert len(Catalog(old).verify(repair=True).to_ingest) == 6
    assert (Catalog(old).verify().ok, Catalog(old).info().upgrade_helps) == (True, False)


def leaks(folder):
    return [file.parent.name for file in folder.rglob("*.parquet") if "hunter2" in str(pq.read_table(file).to_pylist())]


def test_secrets_in_stored_urls_are_never_shown_or_merged_and_a_writer_removes_them(tmp_path, cli):
    files = [{"path": path.encode(), "size": 1, "stamp": "etag"} for path in (URL, f"{URL}again")]
    old = released("format-2", tmp_path)
    edit_tracks(
        old, lambda rows: rows[0].update(path=URL, files=files, metadata={"source": f"from {URL}", "work": "W"})
    )
    (old / "damaged").mkdir()
    shutil.copy(next((old / "tracks").iterdir()), old / "damaged/tracks-0.parquet")
    catalog, merged = Catalog(old), Catalog(tmp_path / "new")
    track, tracks = catalog.track(URL), catalog.list()
    assert (len(track.paths), catalog.list(search="hunter2")) == (1, [])
    assert "hunter2" not in cli("list", old, "--json").out + str(catalog.structure(track).to_dict())
    merged.merge(old)
    assert (sorted(leaks(old)), leaks(tmp_path / "new"), merged.track(URL).work) == (["damaged", "tracks"], [], "W")
    catalog.reindex()
    assert (leaks(old), catalog.list()) == ([], tracks)


def test_lyrics_in_tags_and_metadata_become_words(tmp_path):
    def sung(rows):
        rows[0].update(tags={"lyrics": "from the tag"})
        rows[1].update(tags={"lyrics": "from the tag"}, metadata={"lyrics": "from the table"})

    edit_tracks(old := released("format-2", tmp_path), sung)
    Catalog(tmp_path / "new").merge(old)
    assert Catalog(old).compact().ungrouped == 2
    for catalog in (Catalog(old), Catalog(tmp_path / "new")):
        assert [catalog.words(track).text for track in catalog.list(limit=2)] == ["from the tag", "from the table"]
    assert Store(tmp_path / "new").snapshot().with_old_sequences() == list(range(6))


@pytest.fixture
def at_hand(tmp_path):
    """Format 1, with a decision. Its first two files are there but retagged, and the third is other music."""
    old, paths = released("format-1", tmp_path), [tmp_path / f"music/{name}.wav" for name in "abc"]

    def moved(rows):
        for row, path in zip(rows, paths, strict=False):
            row.update(path=str(path), files=[{"path": bytes(path), "size": 1, "stamp": "1"}])

    edit_tracks(old, moved)
    tunes = [
        perform(next(tune for tune in TUNES if tune.title == track.title), Arrangement()) for track in Catalog(old)
    ]
    for path, samples in zip(paths, (*tunes[:2], np.resize(tunes[3], len(tunes[2]))), strict=True):
        data = music.save(path, samples).read_bytes() + b"junk\4\0\0\0text"
        path.write_bytes(data[:4] + np.uint32(len(data) - 8).tobytes() + data[8:])
    Catalog(old).link(*paths[:2])
    return old


@pytest.mark.parametrize(
    ("relation", "evidence", "is_marked"),
    [
        ("copy", ["notes"], True),
        ("edit", ["notes"], True),
        ("speed", ["notes"], True),
        ("version", ["words"], True),
        ("version", ["notes"], False),
    ],
)
def test_doubtful_links_of_an_earlier_release_are_judged_again(relation, evidence, is_marked, tmp_path):
    serials = set()

    def claimed(rows):
        for row in rows:
            row.update(relation=relation, evidence=evidence)
            serials.add(row["serial"])

    edit_links(old := released("format-3", tmp_path), claimed)
    with writing(Store(old)):
        pass
    assert serials
    assert set(Store(old).snapshot().to_relink()) == (serials if is_marked else set())
    assert {link.relation for link in Catalog(old).links() if not link.decision} == {"version"}


def test_retagged_track_of_format_1_keeps_its_id_and_decision(at_hand, tmp_path):
    catalog = Catalog(at_hand)
    ids = [track.track_id for track in catalog]
    catalog.ingest(tmp_path / "music", workers=1)
    assert [track_id in catalog for track_id in ids] == [True, True, False, True, True]
    assert [link.decision for link in catalog.links() if link.decision] == ["link"]


def test_upgrade_analyses_old_sequences_again_where_the_audio_is_at_hand(at_hand, tmp_path):
    catalog, store = Catalog(at_hand), Store(at_hand)
    ids = [track.track_id for track in catalog]
    assert (catalog.compact().upgrade_helps, catalog.upgrade(workers=1).with_peaks) == (True, 2)
    assert (store.snapshot().with_old_sequences(), [track.track_id for track in catalog]) == ([2, 3, 4], ids)
    assert np.array_equal(store.snapshot().sequence(0), sequence_of(Features(load(tmp_path / "music/a.wav").samples)))
    assert [index.is_stale for index in store.snapshot().manifest.shards[0].vectors.values()] == [False, False]
    assert catalog.query(tmp_path / "music/b.wav").matches[0].relation == "copy"


def test_upgrade_hears_old_tracks_where_the_audio_is_at_hand(at_hand, hears):
    info = Catalog(at_hand).upgrade(workers=1)
    assert (info.with_singing, info.without_singing) == (2, 3)
