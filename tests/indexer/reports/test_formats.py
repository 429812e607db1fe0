import csv
import io
import json
from dataclasses import replace

import jams
import pytest

from descriptors.errors import InputError
from indexer.inputs.annotations import read_annotations
from indexer.inputs.tables import read_table
from indexer.inputs.text import decode_text
from indexer.reports.exports import write_export
from indexer.reports.output import Output
from segmenters.structure import Section, Structure

FLAT = (Section(0.0, 10.5, "A", "verse"), Section(10.5, 20.25, "B", "chorus"))
STRUCTURE = Structure("/music/a.mp3", 20.25, "fused", FLAT, (FLAT, FLAT), ((0, 10.5), (10.5, 20.25)), (), "ab" * 10)
TABLE = 'path,title\na.mp3,"Déjà, vu"\n'
LAB = "0.0\t10.5\tVerse é\n10.5\t20.25\tChorus\n"
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "classic mac": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,\n").encode(),
    "title": lambda text: f"My songs, 2020\n\n{text}".encode(),
    "header case": lambda text: text.replace("path,title", " PATH ,Title").encode(),
    "semicolons": lambda text: text.replace("h,t", "h;t").replace("3,", "3;").replace("\t", ";").encode(),
    "decimal commas": lambda text: text.replace("0.", "0,").encode(),
}


def rows(data, encoding=None):
    return [row.cells for row in read_table(decode_text(data, "list.csv", encoding), "list.csv", ["path"])]


def annotation(tmp_path, data, name="a.lab"):
    (tmp_path / name).write_bytes(data)
    return [[(one.start_s, one.end_s, one.label) for one in level] for level in read_annotations(tmp_path / name)[0]]


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_files_read_the_same_however_they_were_saved(saved, tmp_path):
    assert rows(saved(TABLE)) == [{"path": "a.mp3", "title": "Déjà, vu"}]
    assert annotation(tmp_path, saved(LAB)) == [[(0, 10.5, "Verse é"), (10.5, 20.25, "Chorus")]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("path,title\na,Déjà\n".encode("utf-8-sig") + b"b,\xff\n", "line 3: not valid utf-8"),
        (b"path,title\na,b,c\n", "line 2: 3 fields"),
        (b'path,title\na,"b\nc,d\n', "line 2: unbalanced quotes"),
        (b"file,title\na,b\n", "line 1: expected a header"),
        (b"path,Title,title\n", "line 1: two columns"),
    ],
)
def test_ambiguous_table_names_the_line_and_the_cause(data, message):
    with pytest.raises(InputError, match=f"list.csv, {message}"):
        rows(data)


@pytest.mark.parametrize(
    ("title", "codec", "encoding"),
    [
        ("Калинка", "cp1251", None),
        ("Bratříčku, zavírej", "cp1250", None),
        ("Калинка", "cp866", "cp866"),
        ("Калинка", "utf-8", "cp866"),
    ],
)
def test_one_row_in_a_code_page_among_many_in_ascii(title, codec, encoding):
    text = "path,title\n" + "music/a.mp3,Plain\n" * 20_000 + f'c,"{title}"\n'
    assert rows(text.encode(codec), encoding)[-1]["title"] == title


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"0 5 A\n5 3 B\n", "line 2: time runs backwards"),
        (b"0 5 A\nfive 9 B\n", "line 2: expected a time"),
        (b"n/a\t1.5\tA\n1.5\t3\tB\n", "line 1: expected a time"),
        (b"0,0,10,5,A\n", "line 1: commas mark both"),
        (b'{"annotations": [', "line 1: not valid JAMS"),
    ],
)
def test_faulty_annotation_names_the_line(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        annotation(tmp_path, data)


def test_salami_gives_two_levels(tmp_path):
    wanted = [[(0, 8, "A")], [(0, 4, "a"), (4, 8, "b")]]
    assert annotation(tmp_path, b"0.0\tA, a, Verse\n4.0\tb\n8.0\tEnd", "textfile1.txt") == wanted
    (tmp_path / "textfile1_lowercase.txt").write_text("0.0\ta\n4.0\tb\n8.0\tEnd")
    assert annotation(tmp_path, b"0.0\tA\n8.0\tEnd", "textfile1_uppercase.txt") == wanted


@pytest.mark.parametrize("name", ["jams", "lab", "csv", "audacity"])
def test_exports_read_back(name, tmp_path):
    (level,) = read_annotations(write_export(STRUCTURE, tmp_path, name, Output()))[0]
    assert [(one.start_s, one.end_s, one.label[0]) for one in level] == [(0, 10.5, "A"), (10.5, 20.25, "B")]


def test_jams_validates_and_json_is_whole(tmp_path):
    loaded = jams.load(str(write_export(STRUCTURE, tmp_path, "jams", Output())), validate=True, strict=True)
    assert [(one.namespace, len(one.data)) for one in loaded.annotations] == [("segment_open", 2), ("multi_segment", 4)]
    written = json.loads(write_export(STRUCTURE, tmp_path, "json", Output()).read_text())
    assert written["sections"][1] == {"start_s": 10.5, "end_s": 20.25, "label": "B", "function": "chorus", "bars": None}


@pytest.mark.parametrize("path", ["=cmd|'/c x'!A1.mp3", "..\\..\\up.mp3", "/x/..", "a;=1+1\n@b.mp3", "caf\udce9" * 99])
def test_hostile_names_stay_in_the_folder_and_stay_text(path, tmp_path):
    written = write_export(replace(STRUCTURE, path=path), tmp_path, "csv", Output())
    assert written.parent == tmp_path
    for delimiter in ",;":
        cells = [
            cell for row in csv.reader(io.StringIO(written.read_text("utf-8")), delimiter=delimiter) for cell in row
        ]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
