"""Metadata and ids follow the audio, and only a file that is definitely gone loses its path."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from coverdex import Catalog
from indexer.ingest import reading
from indexer.ingest.reading import Reading
from indexer.inputs import files
from indexer.inputs.files import local_file
from indexer.store import lookup, tables
from indexer.store.records import Entry
from tests.collecting import counts, web_server
from tests.simulation import simulated, swap, write


@pytest.fixture(autouse=True)
def _simulated():
    with simulated():
        yield


def indexed(tmp_path, *files):
    """Each file's work is its first name."""
    (tmp_path / "works.csv").write_text("path,work\n" + "".join(f"{file},{file.stem}\n" for file in files))
    catalog = Catalog(tmp_path / "cat")
    assert catalog.ingest(files, metadata=tmp_path / "works.csv").added == len(files)
    return catalog


def works(catalog):
    found = [(Path(path).stem, track.work) for track in catalog for path in track.paths]
    assert len(dict(found)) == len(found)
    return dict(found)


@pytest.mark.parametrize("named", ["music", "music/a.wav"])
@pytest.mark.parametrize("kind", ["plain", "retagged", "same size and time"])
def test_rotated_names(tmp_path, named, kind):
    twins = kind == "same size and time"
    a, b, c = (
        write(tmp_path / f"music/{name}.wav", at * (3 if twins else 1), modified_s=twins and 99)
        for at, name in enumerate("abc")
    )
    catalog = indexed(tmp_path, a, b, c)
    ids = {track.work: track.track_id for track in catalog}
    swap(a, b)
    swap(b, c)
    if kind == "retagged":
        for path, sound in ((a, 1), (b, 2), (c, 0)):
            write(path, sound, "Retagged")
    assert counts(catalog.ingest(tmp_path / named)) == {"linked": 3}
    assert works(catalog) == {"a": "b", "b": "c", "c": "a"}
    assert {track.work: track.track_id for track in catalog} == ids
    assert counts(catalog.ingest(a.parent)) == {"unchanged": 3}


def test_swapped_and_retagged_tracks_of_format_1(tmp_path, monkeypatch):
    a, b = (write(tmp_path / f"music/{name}.wav", at) for at, name in enumerate("ab"))
    with monkeypatch.context() as patch:
        patch.setattr(tables, "_PLAIN_COLUMNS", ())
        catalog = indexed(tmp_path, a, b)
    write(a, 1, "Retagged")
    write(b, 0, "Retagged")
    assert counts(catalog.ingest(a.parent)) == {"linked": 2}
    assert works(catalog) == {"a": "b", "b": "a"}


@pytest.mark.parametrize("named", ["music", "music/1.wav"])
def test_song_inserted_before_the_others_inherits_nothing(tmp_path, named):
    catalog = indexed(tmp_path, first := write(tmp_path / "music/1.wav", 0))
    first.rename(first.with_stem("2"))
    write(first, 1)
    catalog.ingest(tmp_path / named)
    assert works(catalog) == {"1": None, "2": "1"}


def test_converted_file_inherits_but_an_overwriting_copy_does_not(tmp_path):
    a, b, c = (write(tmp_path / f"music/{name}.wav", at) for at, name in enumerate("abc"))
    catalog = indexed(tmp_path, a, b, c)
    write(a, 5)
    shutil.copy(c, b)
    assert counts(catalog.ingest(a.parent)) == {"replaced": 1, "linked": 1, "removed": 1, "unchanged": 1}
    assert works(catalog) == {"a": "a", "b": "c", "c": "c"}


@pytest.mark.parametrize("how", ["swapped", "renamed"])
def test_track_waits_for_a_file_that_could_not_be_read(tmp_path, monkeypatch, how):
    a, b = (write(tmp_path / f"music/{name}.wav", at) for at, name in enumerate("ab"))
    catalog, perform = indexed(tmp_path, a, b), reading.read
    swap(a, b) if how == "swapped" else a.rename(b := b.with_stem("c"))
    with monkeypatch.context() as patch:
        patch.setattr(reading, "read", lambda task: Reading(faults=("busy",)) if task.name == str(b) else perform(task))
        assert len(catalog.ingest(a.parent, prune=True).failures) == 1
    catalog.ingest(a.parent)
    assert works(catalog) == ({"a": "b", "b": "a"} if how == "swapped" else {"b": "b", "c": "a"})


@pytest.mark.parametrize("copy", [shutil.copy, shutil.copy2])
@pytest.mark.parametrize("song", ["a.wav", "album/a.wav"])
@pytest.mark.parametrize("left", ["nothing", "an empty folder", "a link"])
def test_unplugged_drive_keeps_its_path(tmp_path, copy, song, left, caplog):
    caplog.set_level("INFO")
    drive, disk = tmp_path / "drive", tmp_path / "disk"
    if left == "a link":
        disk.mkdir()
        drive.symlink_to(disk)
    catalog = indexed(tmp_path, original := write(drive / song, 0))
    elsewhere = copy(original, tmp_path / "z.wav")
    drive.resolve().rename(tmp_path / "away")
    if left == "an empty folder":
        drive.mkdir()
    catalog.ingest(elsewhere)
    assert [track.paths for track in catalog] == [(str(elsewhere), str(original))]
    assert "1 track(s) keep another path that is out of reach" in caplog.text


def test_renamed_folder_is_no_unplugged_drive(tmp_path):
    catalog = indexed(tmp_path, write(tmp_path / "old/a.wav", 0))
    catalog.ingest((tmp_path / "old").rename(tmp_path / "new"))
    assert [track.paths for track in catalog] == [(str(tmp_path / "new/a.wav"),)]


def test_empty_folder_on_another_device_is_a_mount_point(tmp_path):
    file = local_file(str(write(tmp_path / "nas/a.wav", 0)))
    Path(file.path).unlink()
    assert files.may_be_pruned(file, ())
    assert not files.may_be_pruned(replace(file, inode=f"9{file.inode}"), (f"{tmp_path}/nas/",))


def test_skipping_prunes_nothing(tmp_path):
    folder = tmp_path / "music"
    paths = [
        write(folder / name, at) for at, name in enumerate(["#recycle/a.wav", "live/b.wav", "live/c.wav", "d.wav"])
    ]
    catalog = indexed(tmp_path, *paths)
    paths[2].unlink()
    copy = shutil.copy(paths[0], folder / "z.wav")
    assert counts(catalog.ingest(folder, exclude="LIVE", prune=True)) == {"linked": 1, "unchanged": 1}
    assert (len(catalog), catalog.track(paths[0]).path) == (4, str(copy))


@pytest.mark.parametrize("form", ["/get?quality=high&key=SECRET{}", "/dl?e={}&token=SECRET", "/a.wav?sig=SECRET{}"])
def test_urls_that_differ_in_a_secret_follow_their_audio(tmp_path, form):
    for sound in (0, 3, 6):
        write(tmp_path / f"{sound}.wav", sound, modified_s=99)  # of one size and time
    catalog = Catalog(tmp_path / "cat")
    with web_server(tmp_path) as server:
        server.names = {form.format(key): f"{sound}.wav" for key, sound in enumerate((0, 3, 6, 3))}
        *first, later, signed_again = (server.url + name for name in server.names)
        assert counts(catalog.ingest(first)) == {"added": 2}
        assert counts(catalog.ingest(later)) == {"added": 1}
        track_id = catalog.track(first[1]).track_id
        assert counts(catalog.ingest(signed_again)) == {"unchanged": 1}
    assert catalog.track(signed_again).track_id == track_id
    assert [len(track.paths) for track in catalog] == [1, 1, 1]
    assert "SECRET" not in str([track.to_dict() for track in catalog])


@pytest.mark.parametrize("kind", ["symbolic", "folder", "hard"])
def test_real_file_leads_and_a_link_is_shown_as_one(tmp_path, cli, kind):
    real, link = write(tmp_path / "m/a.wav", 0), tmp_path / ("x" if kind == "hard" else "f") / "a.wav"
    if kind == "folder":
        link.parent.symlink_to(real.parent)
    else:
        link.parent.mkdir()
        link.hardlink_to(real) if kind == "hard" else link.symlink_to(real)
    copy, catalog = shutil.copy2(real, tmp_path / "z.wav"), Catalog(tmp_path / "cat")
    catalog.ingest(copy if kind == "hard" else link)
    catalog.ingest([link, real, copy])
    (track,) = cli("list", tmp_path / "cat", "--json").rows
    assert (track["path"], track["links"]) == (str(real), {str(link): str(real)})
    rows = cli("list", tmp_path / "cat").out.splitlines()[1:]
    assert {row.split()[-1]: row.split()[1] for row in rows} == {
        str(real): "0:06",
        str(link): "link",
        str(copy): "copy",
    }


def test_target_of_a_link_is_stored(tmp_path):
    real, link = write(tmp_path / "z.wav", 0), tmp_path / "a.wav"
    link.symlink_to(real)
    table = tables.tracks_table({0: Entry("id", 6, (local_file(str(link)),))})
    assert list(lookup.real_paths(table)) == [str(link), str(real)]


def test_link_that_was_not_recorded_as_one_does_not_lead(tmp_path):
    real, link = write(tmp_path / "z.wav", 0), tmp_path / "a.wav"
    link.symlink_to(real)
    files = tuple(replace(local_file(str(path)), target=None) for path in (link, real))
    track = Entry("id", 6, files).to_track()
    assert (track.path, track.links) == (str(real), {str(link): str(real)})


def test_urls_that_differ_only_in_a_presigning_are_both_read(tmp_path):
    for sound in (0, 3):
        write(tmp_path / f"{sound}.wav", sound, modified_s=99)
    catalog = Catalog(tmp_path / "cat")
    with web_server(tmp_path) as server:
        server.names = {f"/get?X-Amz-Signature=SECRET{sound}": f"{sound}.wav" for sound in (0, 3)}
        urls = [server.url + name for name in server.names]
        assert [counts(catalog.ingest(urls * 2)) for _ in range(2)] == [{"added": 2}, {"unchanged": 2}]


def test_url_is_analysed_again_with_the_secret_that_the_command_gives(tmp_path):
    write(tmp_path / "a.wav", 0)
    with web_server(tmp_path) as server:
        server.names = {"/get?token=SECRET": "a.wav"}
        catalog, url = Catalog(tmp_path / "cat"), f"{server.url}/get?token=SECRET"
        catalog.ingest(url)
        assert [catalog.ingest(paths, reanalyse=True).reanalysed for paths in (url, ())] == [1, 0]


def test_of_hard_links_the_one_indexed_first_leads_unless_a_symbolic_link_names_another(tmp_path):
    real, hard, symbolic = write(tmp_path / "m/z.wav", 0), tmp_path / "m/a.wav", tmp_path / "m/b.wav"
    catalog = indexed(tmp_path, real)
    hard.hardlink_to(real)
    catalog.ingest(real.parent)
    assert catalog.track(hard).links == {str(hard): str(real)}
    symbolic.symlink_to(hard)
    catalog.ingest(real.parent)
    assert catalog.track(hard).links == {str(real): str(hard), str(symbolic): str(hard)}
