"""Tables, beats and annotations: bad first rows, limits, and arbitrary bytes."""

import io
import json
import random
import re
import tracemalloc
from collections import Counter

import pytest

from descriptors.errors import InputError
from indexer.evaluation.melody import read_contour
from indexer.inputs import annotations, tables, text
from indexer.inputs.annotations import check_beats, read_annotations, read_beats
from indexer.inputs.tables import read_table
from tests.fuzzing import mutations

SEGMENT = {"time": 0.0, "duration": 4.5, "value": "A"}
JAMS = json.dumps({"annotations": [{"namespace": "segment_open", "data": [SEGMENT, SEGMENT | {"time": 4.5}]}]})


def table(path):
    return list(tables.load_table(str(path), ["path"], None).rows())


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "a.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "a.txt"

    return save


@pytest.mark.parametrize(
    "time", ["0.5O", "O.5", "l.0", "0.5.1", "0:00.5", "0.5s", "500ms", "5OO", "x0.5", "NaN", "n/a", "?", "#VALUE!"]
)
@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (read_beats, "{}\n1.0\n1.5\n"),
        (read_beats, "{}\t1\n1.0\t2\n"),
        (read_annotations, "{} 10 Intro\n10 20 Verse\n"),
        (read_annotations, "{}\tIntro\n10.0\tVerse\n20.0\tEnd\n"),
    ],
)
def test_bad_first_row_is_an_error_with_its_line(saved, read, rows, time):
    for above, line in (("", 1), ("# made by hand\ntime\n", 3)):
        with pytest.raises(InputError, match=f"a.txt, line {line}: expected a time"):
            read(saved(above + rows.format(time)))


@pytest.mark.parametrize(
    "rows", ["zero 10.5 Intro\n10.5 20 Verse\n", ",10,Intro\n10,20,Verse\n", "0 1O.5 Intro\n10.5 20 Verse\n"]
)
def test_first_section_is_known_by_its_shape(saved, rows):
    with pytest.raises(InputError, match="line 1: expected a"):
        read_annotations(saved(rows))


@pytest.mark.parametrize("above", ["time\n", "Time (s)\n", "2Pac - Changes\n\n", "Take 2, exported 2020\nbeat\n"])
def test_titles_and_headers_are_passed_over(saved, above, caplog):
    assert read_beats(saved(above + "0.5\n1\n1.5\n")) == [0.5, 1, 1.5]
    assert not caplog.text


def test_word_that_may_be_a_heading_is_not_dropped_in_silence(saved, caplog):
    assert read_beats(saved("half\n1.0\n")) == [1]
    assert "line 1: 'half' is not a time" in caplog.text


@pytest.mark.parametrize("rows", ["0,5\n1\n1,5\n", "0,5;1\n1,0;2\n1,5;3\n", "0.5,1\n1,2\n1.5,3\n", '"0,5"\n1\n"1,5"\n'])
def test_beats_with_decimal_commas_or_a_second_column(saved, rows):
    assert read_beats(saved(rows)) == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    "rows",
    [
        "\t0.5\n\t1\n\t1.5\n",
        "\tTime\n0\t0.5\n1\t1\n2\t1.5\n",
        "beat,time\n1,0.5\n2,1\n1,1.5\n",
        ";Time (s)\n0;0,5\n1;1\n2;1,5\n",
    ],
)
def test_an_indent_or_a_named_count_may_come_before_the_time(saved, rows):
    assert read_beats(saved(rows)) == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("# ms\n500\n1000\n", "line 2: the beat at 500 s lies past the end"),
        ("1\n2\n61.5\n", "line 3: the beat at 61.5 s lies past the end"),
        ("-5\n2\n", "line 1: -5 is not a time"),
        ("\t1\n1.04\t2\n", "line 1: expected a time"),
        ("0.5\t1\n\t2\n2.5\t3\n", "line 2: expected a time"),
        ("1\n3\n2\n", "line 3: time runs backwards"),
        ("0,5,1\n1,0,2\n1,5,3\n", "line 3: commas mark both"),
    ],
)
def test_beats_that_cannot_be_the_recordings_are_refused(saved, rows, message):
    with pytest.raises(InputError, match=f"a.txt, {message}"):
        check_beats(read_beats(saved(rows)), 60)


@pytest.mark.parametrize(
    "rows",
    [
        "Label,End,Start\nIntro,10.5,0\nVerse,20,10.5\n",
        "My song\nno;section;start_s;end_s\n1;Intro;0;10,5\n2;Verse;10,5;20\n",
        "index\ttime\tlabel\n0\t0\tIntro\n1\t10.5\tVerse\n2\t20\tEnd\n",
    ],
)
def test_a_header_gives_the_order_of_an_annotations_columns(saved, rows):
    ((level,),) = read_annotations(saved(rows))
    assert [(part.start_s, part.end_s, part.label) for part in level] == [(0, 10.5, "Intro"), (10.5, 20, "Verse")]


def test_beats_given_as_numbers_are_checked_too():
    assert check_beats([0, 60.2], 60) == (0, 60.2)
    with pytest.raises(InputError, match=re.escape("beats_s[1]: nan")):
        check_beats([1, float("nan")], 60)


@pytest.mark.parametrize(
    ("read", "sample"),
    [
        (table, 'Songs\npath;title;year\na.mp3;"Déjà; vu";1999\nD:\\b.mp3;"two\nlines";\n'),
        (read_beats, "time\n0.5\t1\n1.0\t2\n1,5\n"),
        (read_contour, "0.0,220\n0.01,221.5\n"),
        (read_annotations, "0.0\t10.5\tVerse é\n10.5\t20\tChorus\n"),
        (read_annotations, "0.0\tA, a, Verse\n4.0\tb\n8.0\tEnd"),
        (read_annotations, JAMS),
    ],
    ids=["table", "beats", "contour", "lab", "salami", "jams"],
)
def test_any_bytes_give_a_result_or_an_input_error(saved, read, sample):
    ends = Counter()
    for data in mutations(sample.encode(), random.Random(0), 400):
        try:
            read(saved(data))
            ends["read"] += 1
        except InputError as error:
            ends["named" if "a.txt" in str(error) else str(error)] += 1
    assert set(ends) == {"read", "named"}


@pytest.mark.parametrize("read", [table, read_beats, read_annotations])
@pytest.mark.parametrize(
    "content",
    ["\r" * 500_000 + "x", ("1" * 9000 + "x\n") * 100, "path\n" + "," * (2 << 20), '{"annotations":' + "[" * 99_999],
    ids=["returns", "digits", "commas", "nesting"],
)
def test_monotonous_text_is_refused(saved, read, content):
    with pytest.raises(InputError, match=r"a\.txt"):
        read(saved(content))


@pytest.mark.parametrize(
    ("read", "limit"),
    [
        (table, tables.LARGEST_BYTES),
        (read_beats, annotations.LARGEST_BEATS_BYTES),
        (read_annotations, annotations.LARGEST_BYTES),
        (read_contour, text.LARGEST_TEXT_BYTES),
    ],
)
def test_file_over_the_limit_is_refused_in_little_memory(tmp_path, read, limit):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limit + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"huge: over the limit of {limit >> 20} MiB"):
            read(tmp_path / "huge")
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


def test_endless_stream_and_too_many_lines_are_refused(saved):
    class Endless(io.RawIOBase):
        def read(self, size):
            return b"1" * size

    with pytest.raises(InputError, match="pipe: over the limit of 2 MiB"):
        text.read_bounded(Endless(), "pipe", 2 << 20)
    for read, most in (
        (read_beats, annotations.MOST_BEATS),
        (read_annotations, annotations.MOST_SECTION_LINES),
        (table, text.MOST_LINES),
    ):
        with pytest.raises(InputError, match=f"limit of {most:,} lines"):
            read(saved("1\n" * (most + 1)))


def test_spaces_after_a_quote_are_dropped_only_outside_the_field():
    text = 'path,title\n"a" ,"say ""hi"" , twice" \nb,"two "" ,\nlines ""x"" , y" \nc,""  \n'
    titles = [row.cells.get("title") for row in read_table(text, "t.csv", ["path"])]
    assert titles == ['say "hi" , twice', 'two " ,\nlines "x" , y', None]
