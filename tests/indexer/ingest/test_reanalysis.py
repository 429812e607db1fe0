import shutil
from dataclasses import replace

import pytest

from coverdex import Catalog, Section, UsageError, segment
from descriptors.frames import RATE_HZ
from indexer import checkpoints
from indexer.ingest.additions import REANALYSED
from indexer.store.records import Analysis
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music


def test_sections_are_found_anew_and_all_else_stays(tmp_path, cli):
    folder = tmp_path / "music"
    paths = [
        music.save(folder / f"{at}.wav", one) for at, one in enumerate([music.song(1), music.cover(1), music.song(2)])
    ]
    music.save(folder / "album.wav", music.song(3, "ABCD"))
    (folder / "album.cue").write_text(
        'FILE "album.wav" WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\nTRACK 02 AUDIO\nINDEX 01 00:32:00\n'
    )
    (folder / "sheet.csv").write_text("path,isrc\n0.wav,007\n")
    catalog = Catalog(tmp_path / "catalog")
    catalog.ingest(folder, metadata=folder / "sheet.csv", workers=1)
    tracks, groups, wanted = list(catalog), catalog.groups(), [catalog.structure(track) for track in catalog]
    with writing(Store(tmp_path / "catalog")) as writer:  # as an earlier segmenter saw them
        old = [replace(one, sections=(Section(0, one.duration_s, "A"),)).with_timeline(one.timeline) for one in wanted]
        prints, stored = writer.snapshot.vectors_of("fingerprints", 0), list(map(writer.snapshot.sequence, range(5)))
        writer.replace_analyses({at: Analysis(one, prints, stored[at], stored[at]) for at, one in enumerate(old)})
    assert catalog.ingest(folder).unchanged == 5
    assert [catalog.structure(track) for track in catalog] == old

    shutil.copy(paths[0], paths[2])
    done = cli("ingest", tmp_path / "catalog", "--reanalyse", "--workers", 1, "--json")
    assert (done.status, done.rows[0]["reanalysed"], "2.wav: no longer holds" in done.err) == (1, 4, True)
    kept = [
        before if track.path == str(paths[2]) else after
        for track, before, after in zip(tracks, old, wanted, strict=True)
    ]
    assert [catalog.structure(track) for track in catalog] == kept
    assert (list(catalog), catalog.info().ungrouped, catalog.groups()) == (tracks, 0, groups)
    best = catalog.query(music.seconds(music.song(3, "ABCD"), 32, 64), RATE_HZ, stage="fingerprint").matches[0]
    assert catalog.track(best).span_s == (32, 64)


@pytest.fixture
def three(tmp_path):
    for seed in range(3):
        music.save(tmp_path / f"music/{seed}.wav", music.song(seed, "AB"))
    catalog = Catalog(tmp_path / "catalog")
    catalog.ingest(tmp_path / "music", workers=1)
    return catalog


def test_another_segmenter_takes_over_track_by_track_and_a_stopped_run_resumes(three, tmp_path, monkeypatch):
    def stop(state):
        if state.done == 1:
            raise KeyboardInterrupt

    def segmenters():
        return [three.structure(track).segmenter for track in three]

    with pytest.raises(UsageError, match="--reanalyse"):
        three.ingest(tmp_path / "music", segmenter="foote")
    monkeypatch.setattr(checkpoints, "INTERVAL_S", 0)
    with pytest.raises(KeyboardInterrupt):
        three.ingest(reanalyse=True, segmenter="foote", workers=1, progress=stop)
    assert (three.info().segmenter, segmenters()) == ("foote", ["foote", "fused", "fused"])
    assert three.ingest(reanalyse=True, segmenter="foote", workers=1).reanalysed == 2
    assert (segmenters(), three.verify().ok) == (["foote"] * 3, True)
    assert [three.structure(track).sections for track in three] == [
        segment(track.path, segmenter="foote").sections for track in three
    ]
    assert not (tmp_path / "catalog" / REANALYSED).exists()
