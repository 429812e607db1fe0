import shutil
from dataclasses import replace

import pytest

from indexer.errors import UnknownTrackError
from indexer.inputs.files import SourceFile
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests.harness import ROOT


def catalogue(tmp_path, *changes):
    """The stored format-1 catalogue, with its first entries changed."""
    store = Store(shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "catalog"))
    with writing(store) as writer:
        for serial, change in enumerate(changes):
            writer.put(serial, replace(writer.entry(serial), **change))
        writer.commit()
    return store.snapshot()


def at(path):
    return {"files": (SourceFile(str(path), 1, "1"),)}


def test_track_is_found_by_the_start_of_its_id(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    snapshot = catalogue(tmp_path, {"track_id": "abcd0" * 4} | at(tmp_path / "abcd1a"), {"track_id": "abcd1" * 4})
    assert [snapshot.find(name) for name in ("abcd0", "ABCD1", "abcd1a")] == [0, 1, 0]
    with pytest.raises(UnknownTrackError, match=f"several ids.*{'abcd0' * 4}.*{'abcd1' * 4}"):
        snapshot.find("abcd")
    with pytest.raises(UnknownTrackError, match="no track"):
        snapshot.find("abc")


@pytest.mark.parametrize("stored", ["Café", "Cafe\u0301"])
@pytest.mark.parametrize("typed", ["Café", "Cafe\u0301"])
def test_names_match_in_either_unicode_form(tmp_path, stored, typed):
    snapshot = catalogue(tmp_path, at(f"/é/{stored}.mp3"), {"tags": {"title": f"Le {stored}"}, "metadata": {}})
    assert snapshot.find(f"/é/{typed}.mp3") == 0
    assert snapshot.page(typed.upper(), 0, None)[0] == 2


def test_credits_are_searchable(tmp_path):
    tags = {
        "tsrc": "XX0000000001",
        "composer": "Dvor\u030cák",
        "musicbrainz work id": "0b6b0d8e-5d3c",
        "comment": "aside",
    }
    snapshot = catalogue(tmp_path, {"metadata": {"iswc": "T-034.524.680-1"}}, {"tags": tags})
    words = {"xx-000-00-00001": 1, "dvořák": 1, "0b6b0d8e-5d3c": 1, "T0345246801": 0, "T-034.524": 0}
    for word, serial in words.items():
        assert snapshot.page(word, 0, None) == (1, [snapshot.entry(serial)])
    assert snapshot.page("aside", 0, None)[0] == 0


def test_search_ignores_case_accents_width_and_the_kind_of_quotation_mark(tmp_path):
    western = {"title": "Don’t Déjà Vu 12″", "artist": "Motörhead; Røyksopp", "album": "Straße", "album_artist": "Crew"}  # noqa: RUF001
    eastern = {"title": "ｶﾞﾗｽ ＡＢＣ ヒト 한국", "artist": "ЁЛКА", "album": "कि (1+1)"}  # noqa: RUF001
    plain = {"title": 'Beyonce Can`t "Stop"', "album artist": "Others"}
    snapshot = catalogue(tmp_path, *({"tags": tags, "metadata": {}} for tags in (western, eastern, plain)))
    searches = [
        ["don't", "DEJA vu", '12"', "motorhead", "royksopp", "STRASSE", "crew", "ｃｒｅｗ"],  # noqa: RUF001
        ["ガラス", "カ\u3099ラス", "ЁЛКА".lower(), "елка", "한국", "(1+1)", "ヒト abc"],
        ["Beyoncé", "can’t", "“stop”", "others"],  # noqa: RUF001
    ]
    for serial, some in enumerate(searches):
        assert [snapshot.page(words, 0, None) for words in some] == [(1, [snapshot.entry(serial)])] * len(some)
    assert [snapshot.page(words, 0, None)[0] for words in ("カラス", "하", "का", "1.1)")] == [0] * 4


def test_a_track_is_found_by_the_name_of_any_of_its_files(tmp_path):
    files = at("/gone.mp3")["files"] + at("/a_ha+Take_On_Me.mp3")["files"]
    snapshot = catalogue(tmp_path, {"files": files})
    assert [snapshot.page(words, 0, None)[0] for words in ("gone", "a-ha", "abba")] == [1, 1, 0]


def test_stored_search_text_is_what_earlier_releases_stored(tmp_path):
    tags = {"title": "Don’t Déjà", "composer": "Dvořák", "tsrc": "XX-000-00-00001", "comment": "aside"}  # noqa: RUF001
    snapshot = catalogue(tmp_path, {"track_id": "ab" * 10, "tags": tags, "metadata": {}} | at("/A.mp3"))
    file = snapshot.manifest.parts[0].files["tracks"]
    stored = snapshot.reader.read(file)["search_text"].to_pylist()
    # Catalogues hold this text, so a change to it needs a new column.
    words = ["ab" * 10, "/a.mp3", "don't", "deja", "dvorak", "xx-000-00-00001", "xx0000000001"]
    assert stored[0].split() == words


def test_rows_of_an_earlier_release_are_searched_also_once_merged_with_new_ones(tmp_path):
    store = Store(shutil.copytree(ROOT / "tests/fixtures/format-2", tmp_path / "catalog"))
    first = store.snapshot().entry(0)
    assert store.snapshot().page(first.track_id, 0, None) == (1, [first])
    with writing(store) as writer:
        _, analysis = next(writer.snapshot.whole_tracks(writer.snapshot.manifest.parts[0]))
        writer.add(replace(first, track_id="ab" * 10), analysis)
        writer.commit()
        writer.compact()
    assert len(store.snapshot().manifest.parts) == 1
    assert [store.snapshot().page(word, 0, None)[0] for word in (first.track_id, "ab" * 10)] == [1, 1]
