"""Any bytes give a list's or a sheet's reader a result or an InputError."""

import io
import random
import tracemalloc
from contextlib import suppress

import pytest

from descriptors.errors import InputError
from indexer.inputs.cuesheets import embedded_songs, read_sheet
from indexer.inputs.playlists import LARGEST_LIST_BYTES, read_list
from indexer.inputs.references import image_of, resolve_moved
from indexer.inputs.walk import walk
from tests.collecting import sheet
from tests.indexer.inputs.test_cuesheets import flac_block

SAMPLES = {
    "a.cue": sheet("é.wav", "One", "Two"),
    "a.m3u": "#EXTM3U\n#EXTINF:1,x\nsub\\é%20.wav\nfile:///C:/a.wav\na.m3u\n",
    "a.pls": "[playlist]\nFile1=é.wav\nTitle1=x\n",
    "a.xspf": '<?xml version="1.0" encoding="windows-1252"?><playlist><track><location>é</location></track></playlist>',
    "a.csv": 'title,path\n"a, b",é.wav\n',
    "a.txt": "Name\tLocation\nx\tHD:Users:é.wav\n",
}
SPLINTERS = [
    b"\0",
    b'"',
    b"\n",
    b"\r",
    b"\t",
    b"%00",
    b"%ff",
    b"\xff\xfe",
    b"\xe9",
    b"<",
    b"&#0;",
    b"9" * 400,
    b"../",
    b":",
]


def mangled(sample, rng):
    data = bytearray(sample)
    for _ in range(rng.randint(1, 5)):
        at, start = rng.randint(0, len(data)), rng.randint(0, len(sample))
        new = rng.choice([rng.randbytes(rng.randint(0, 6)), rng.choice(SPLINTERS), sample[start : start + 30]])
        data[at : at + rng.choice([0, 1, 8, 200])] = new
    return bytes(data)


def read(name, data):
    return read_sheet(data, name) if name.endswith(".cue") else list(read_list(io.BytesIO(data), name) or ())


@pytest.mark.parametrize("name", SAMPLES)
def test_fuzzed_files(name, tmp_path):
    rng, outcomes = random.Random(name), set()
    for turn in range(600):
        data = mangled(SAMPLES[name].encode(rng.choice(["utf-8", "utf-8", "cp1252", "utf-16"])), rng)
        try:
            found = read(name, data)
        except InputError as error:
            outcomes.add(str(error)[: len(name)])
            continue
        outcomes.add(bool(found))
        for one in found if turn % 5 == 0 else ():  # and on to the files that it names
            beside = str(tmp_path / name)
            image_of(one.name, beside, only=True) if name == "a.cue" else resolve_moved(one.text, beside)
    assert outcomes - {False} == {True, name}


def test_fuzzed_flac_blocks():
    rng, songs = random.Random(0), 0
    block = flac_block((1, 0, {1: 0}), (2, 441_000, {0: 0, 1: 88_200}), (170, 999_999, {}))
    for _ in range(600):
        with suppress(InputError):
            songs += len(embedded_songs({}, (block[:395] + mangled(block[395:], rng), 44_100), "a.flac"))
    assert songs


@pytest.mark.parametrize("name", SAMPLES)
def test_oversized_file_is_refused_unread(name, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.write(SAMPLES[name].encode() * 200)
        file.truncate(LARGEST_LIST_BYTES + 1)
    tracemalloc.start()
    (failure,) = walk(tmp_path / name)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert ("over the limit" in failure.message, peak < 5e6) == (True, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE p [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><playlist>&b;</playlist>', "entities"),
        ('<!DOCTYPE p [<!ENTITY a SYSTEM "other.txt">]><playlist>&a;</playlist>', "entities"),
        ('<!DOCTYPE p [<!ATTLIST track a CDATA "long">]><playlist><track/></playlist>', "attributes"),
        ("<playlist>" * 10_000, "nested"),
        ("<playlist><!--" + "x<" * 600_000, "not well-formed"),
        ("x" * 2_000_000, "characters for a line"),
    ],
    ids=range(6),
)
def test_nothing_grows_without_bound(text, cause):
    with pytest.raises(InputError, match=cause):
        read("a.xspf", text.encode())
