from descriptors.words import FILE, TRANSCRIPT, Line, Words
from segmenters.sections import words_by_section


def test_line_belongs_where_most_of_it_is_sung():
    lines = Line("before a solo", 1, 29), Line("a pickup", 29, 33), Line("last", 34), Line("without a time")
    assert words_by_section(Words(lines, FILE), [0, 10, 30]) == ["before a solo", "", "a pickup\nlast"]
    assert words_by_section(Words(lines[:1], TRANSCRIPT), [0, 10, 30]) == ["", "before a solo", ""]
