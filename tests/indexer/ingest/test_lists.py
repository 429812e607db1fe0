import os
import re
import sys

import fsspec
import pytest

from indexer.inputs.sources import absolute
from indexer.inputs.walk import walk
from tests.collecting import sheet

NAMES = ("mé/Cafe\u0301 & Mar.mp3", "100%20.mp3")
XSPF = """<?xml version="1.0" encoding="UTF-8"?>
<playlist xmlns="http://xspf.org/ns/0/" version="1"><location>a.xspf</location><trackList>
<track><location>m%C3%A9/Caf%C3%A9%20&amp;%20Mar.mp3</location><location>elsewhere.mp3</location></track>
<track><title>x</title><location>file://{folder}/100%2520.mp3</location></track></trackList></playlist>"""
PLIST = """<?xml version="1.0"?><!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "PropertyList-1.0.dtd">
<plist><dict><key>Name</key><string>x</string>
<key>Location</key><string>file://localhost{folder}/me%CC%81/Cafe%CC%81%20&#38;%20Mar.mp3</string>
<key>Location</key><string>file://{folder}/100%2520.mp3</string></dict></plist>"""
WPL = '<?wpl version="1.0"?><smil><media src="mé\\Café &amp; Mar.mp3"/><media src="100%20.mp3"/></smil>'


@pytest.fixture
def wanted(tmp_path):
    (tmp_path / "mé").mkdir()
    for name in NAMES:
        (tmp_path / name).touch()
    return [str(tmp_path / name) for name in NAMES]


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.m3u8", "#EXTM3U\n#EXTINF:1,x\nm%C3%A9/Cafe%CC%81%20%26%20Mar.mp3\n100%20.mp3", "utf-8"),
        ("a.m3u", "#\r\nD:\\Music\\MÉ\\café & mar.mp3\r\nfile:///D:/Music/100%2520.mp3\r\n", "cp1252"),
        (
            "a.pls",
            "[playlist]\nNumberOfEntries=2\nFile1=mé/Café & Mar.mp3\nTitle1=x\nfile2 = 100%20.mp3\n",
            "utf-8-sig",
        ),
        ("a.xspf", XSPF, "utf-8"),
        ("a.xspf", XSPF.replace("UTF-8", "UTF-16"), "utf-16"),
        ("a.xml", PLIST, "utf-8"),
        ("a.wpl", WPL, "utf-8"),
        ("a.txt", 'Name\tLocation\r"Open\tHD{colons}:mé:Café & Mar.mp3\rCloud\t\rb\tHD{folder}/100%20.mp3\r', "utf-16"),
        ("a.txt", "Nimi{tabs}Sijainti\na{tabs}mé/Café & Mar.mp3\nb{tabs}100%20.mp3", "utf-8"),
        ("a.csv", 'My songs\nTitle;Path\n"a;b";mé/Café & Mar.mp3\n;\nc;100%20.mp3\n', "cp1252"),
        ("a.txt", 'Name\tLocation\n"a\tb"\tmé/Café & Mar.mp3\nb\t100%20.mp3', "utf-8"),
        ("a.csv", "mé/Café & Mar.mp3\n100%20.mp3\n", "utf-8"),
    ],
)
def test_lists_as_players_write_them(tmp_path, wanted, name, text, encoding):
    text = text.format(folder=tmp_path, colons=str(tmp_path).replace("/", ":"), tabs="\t" * 26)
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert [getattr(found, "message", found.path) for found in walk(tmp_path / name)] == wanted


def test_file_urls_are_decoded_unless_the_name_is_real(tmp_path, wanted):
    assert [absolute((tmp_path / name).as_uri()) for name in NAMES] == wanted
    assert absolute(f"file://{tmp_path}/100%20.mp3") == wanted[1]
    assert [found.path for found in walk(tmp_path / "me\u0301/Café & Mar.mp3")] == wanted[:1]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.m3u", "a.m3u\n", "line 1: .*a list within a list"),
        ("a.pls", "[playlist]\nFile1=a.pls\n", "line 2: .*a list within a list"),
        ("a.pls", "[playlist]\nFile1=http://127.0.0.1:1/radio\n", "line 2: .*not fetched"),
        ("a.cue", sheet("a.cue", "One"), "line 3: a.cue: no such audio file"),
        ("a.csv", "title,artist\na,b\n", "line 1: .*a column called path"),
        ("a.xspf", "<playlist><track>", "not well-formed XML"),
    ],
)
def test_faults_name_their_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    (failure,) = walk(tmp_path / name)
    assert re.search(f"{name}.*{cause}", failure.message)


@pytest.mark.parametrize("written", ["album.wav", "C:\\Rips\\ALBUM.FLAC", "Range.wav"])
def test_sheet_finds_an_image_that_was_converted_moved_or_renamed(tmp_path, written):
    (tmp_path / "album.flac").touch()
    (tmp_path / "album.log").touch()
    (tmp_path / "album.cue").write_text(sheet(written, "One", "Two"))
    (tmp_path / "list.m3u").write_text("album.cue\nalbum.cue\n")
    for location in (tmp_path, tmp_path / "album.cue", tmp_path / "list.m3u"):
        assert [(found.path, found.sheet.tracks) for found in walk(location)] == [(str(tmp_path / "album.flac"), 2)]


def test_sheet_left_behind_by_a_split_is_only_a_warning(tmp_path, caplog):
    (tmp_path / "01.flac").touch()
    (tmp_path / "album.cue").write_text(sheet("album.wav", "One", "Two"))
    assert [found.path for found in walk(tmp_path)] == [str(tmp_path / "01.flac")]
    assert "album.wav: no such audio file" in caplog.text


def test_keys_may_hold_two_colons():
    system = fsspec.filesystem("memory")
    system.pipe({"/colons/a::b/c::d.flac": b"x", "/colons/a::b/e.cue": sheet("c::d.wav", "One", "Two").encode()})
    (found,) = walk("memory://colons/a::b")
    assert (found.path, found.sheet.tracks) == ("memory://colons/a::b/c::d.flac", 2)


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are not UTF-8")
def test_a_list_of_names_in_mixed_encodings_finds_each_file(tmp_path):
    names = ["Кино - Звезда.mp3".encode(), "Ария - Штиль.mp3".encode("cp1251"), "Déjà vu.mp3".encode("cp1252")]
    paths = [tmp_path / os.fsdecode(name) for name in names]
    for path in paths:
        path.touch()
    (tmp_path / "all.txt").write_bytes(b"\n".join(names))
    found = list(walk(tmp_path / "all.txt"))
    assert [(file.path, hasattr(file, "message")) for file in found] == [(str(path), False) for path in paths]
