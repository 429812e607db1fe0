import datetime as dt
import io
import random
import re
import zipfile
from collections import Counter

import openpyxl
import pytest

from descriptors.errors import InputError
from indexer.inputs import tables
from indexer.inputs.tables import read_workbook
from indexer.jobs import isolation
from tests.chores import BARE_CHILD
from tests.fuzzing import mutations

SHEET = "xl/worksheets/sheet1.xml"
CELLS = [
    (1999, "General", "1999"),
    (602537518357.0, "General", "602537518357"),
    (0.1 + 0.2, "General", "0.3"),
    ("007", "@", "007"),
    (7, "000", "007"),
    (123456, r"000\-0000", "012-3456"),
    (1.5, "0.00", "1.50"),
    (1234.567, "#,##0.0", "1234.567"),
    (0.07, "0%", "7%"),
    (True, "General", "TRUE"),
    (dt.datetime(1999, 3, 1), "dd/mm/yyyy", "1999-03-01"),
    (dt.datetime(1999, 3, 1, 20, 15), "yyyy-mm-dd h:mm", "1999-03-01 20:15:00"),
    (dt.time(3, 45), "h:mm", "3:45"),
    (dt.time(0, 3, 45), "mm:ss", "3:45"),
    (dt.timedelta(hours=25, seconds=5), "[h]:mm:ss", "25:00:05"),
    (" two_x000D_\nlines ", "General", "two\nlines"),
]


def saved(book):
    book.save(out := io.BytesIO())
    return out.getvalue()


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


PLAIN = saved(workbook(["path", "year"], ["a.mp3", 1999], ["b.mp3", dt.date(2001, 2, 3)]))


def changed(part, change, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(io.BytesIO(PLAIN)) as old, zipfile.ZipFile(out := io.BytesIO(), "w", compression) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


def read(data):
    return read_workbook(data, "a.xlsx", ["path"])


def test_cells_read_as_their_author_meant_them():
    book = workbook(["path", "value"], *(["a", value] for value, _, _ in CELLS))
    for (cell,), (_, pattern, _) in zip(book.active.iter_rows(min_row=2, min_col=2), CELLS, strict=True):
        cell.number_format = pattern
    assert [row.cells["value"] for row in read(saved(book)).rows] == [shown for _, _, shown in CELLS]


def test_merged_cells_hold_for_each_of_their_rows():
    book = workbook(["path", "album", "work"], ["Side A"], ["a", "One", "W"], ["b"], ["c"], ["d"])
    for cells in ("A2:C2", "B3:B5", "C3:C4"):
        book.active.merge_cells(cells)
    rows = [list(row.cells.values()) for row in read(saved(book)).rows]
    assert rows == [["Side A"], ["a", "One", "W"], ["b", "One", "W"], ["c", "One"], ["d"]]


def test_a_formula_without_a_saved_result_is_named():
    (warning,) = read(saved(workbook(["path", "title"], ["a", "A"], ["b", "=UPPER(A3)"]))).warnings
    assert "1 formula(s) have no saved result and count as empty, first B3" in warning
    calculated = read(changed(SHEET, lambda xml: xml.replace(b"<v>1999", b"<f>1998+1</f><v>1999")))
    assert (calculated.rows[0].cells["year"], calculated.warnings) == ("1999", [])
    empty = read(changed(SHEET, lambda xml: xml.replace(b't="n"><v>1999', b't="str"><f>""</f><v>')))
    assert (empty.rows[0].cells, empty.warnings) == ({"path": "a.mp3"}, [])


def test_strict_open_xml_reads_like_the_usual():
    with zipfile.ZipFile(io.BytesIO(PLAIN)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
            xml = re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", old.read(name))
            xml = xml.replace(b"<workbook ", b'<workbook conformance="strict" ')
            new.writestr(name, xml.replace(b't="n"><v>36925', b't="d"><v>2001-02-03'))
    assert read(out.getvalue()) == read(PLAIN)


def test_table_is_found_below_a_title_on_a_later_sheet():
    book = workbook(["Notes"])
    for title in ("Hidden", "Songs", "Old"):
        sheet = book.create_sheet(title)
        for row in (["My songs"], [], [None, " Path", "Release Year"], [], [None, title, "#N/A", "aside"]):
            sheet.append(row)
    book["Hidden"].sheet_state = "hidden"
    found = read(saved(book))
    assert [(row.line, row.cells) for row in found.rows] == [(5, {"path": "Songs"})]
    assert ["not 'Old'" in found.warnings[0], "first C5" in found.warnings[1]] == [True, True]


def test_wrongly_stated_size_loses_no_rows():
    assert len(read(changed(SHEET, lambda xml: xml.replace(b"A1:B3", b"A1:A1"))).rows) == 2


ENTITY = b'<!DOCTYPE x [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PLAIN[:-30], "cannot be read as a workbook"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "old .xls"),
        (lambda: saved(workbook(["file"])), "no sheet has a header row"),
        (lambda: changed(SHEET, lambda xml: ENTITY + xml), "EntitiesForbidden"),
    ],
)
def test_unusable_workbook_is_refused_with_the_cause(make, message):
    with pytest.raises(InputError, match=f"a.xlsx: .*{message}"):
        read(make())


def test_workbook_that_swells_in_the_parser_costs_only_a_child(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", BARE_CHILD)
    monkeypatch.setattr(tables, "WORKBOOK_MEMORY_BYTES", 120 << 20)
    swollen = changed(SHEET, lambda xml: xml.replace(b"</row>", b"<c/>" * 1_900_000 + b"</row>", 1))
    (tmp_path / "a.xlsx").write_bytes(swollen)
    with pytest.raises(InputError, match=r"a\.xlsx: needs more than 120 MB"):
        tables.load_table(str(tmp_path / "a.xlsx"), ["path"], None)


def test_any_bytes_give_a_result_or_an_input_error():
    rng, ends = random.Random(0), Counter()
    inside = [
        changed(part, lambda xml: next(mutations(xml, rng, 1)), zipfile.ZIP_STORED)
        for part in [SHEET, SHEET, "xl/workbook.xml", "xl/styles.xml", "[Content_Types].xml"] * 20
    ]
    for data in [*inside, *mutations(PLAIN, rng, 200)]:
        try:
            read(data)
            ends["read"] += 1
        except InputError as error:
            ends["named" if "a.xlsx" in str(error) else str(error)] += 1
    assert set(ends) == {"read", "named"}
