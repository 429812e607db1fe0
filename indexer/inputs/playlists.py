"""The entries of playlists and lists: M3U, PLS, XSPF, WPL, iTunes exports, tables and plain text."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO, NoReturn

from descriptors.errors import InputError
from indexer.inputs.tables import header_key, read_table
from indexer.inputs.text import TITLE_LINES, decode_text, lines_of, read_bounded
from indexer.inputs.urls import suffix_of

PLAYERS_SUFFIXES = frozenset({".m3u", ".m3u8", ".pls", ".xspf", ".wpl", ".zpl", ".xml", ".fpl"})
LIST_SUFFIXES = PLAYERS_SUFFIXES | {".txt", ".lst", ".list", ".csv", ".tsv"}
LARGEST_LIST_BYTES = 256 << 20  # a million paths of 250 characters
_LONGEST_CSV = 1 << 16  # within the csv module's limit for a field
_DECLARED = re.compile(rb"(?i)<\?xml[^>]{0,99}encoding=.(iso-8859-(?:[1-9]|1[3-6])\b|windows-125[0-8]|shift_jis|gbk)")
_DEEPEST_XML = 50
_ITUNES_COLUMNS = 20  # an iTunes text export has more columns than this
_COLUMNS = (
    *("path", "file_path", "filepath", "full_path", "location"),
    *("ort", "emplacement", "ubicación", "posizione", "locatie", "localização", "plats", "場所", "位置", "размещение"),
    *("file", "filename", "file_name", "url"),
)
"""The header of a table's paths, best first; the second row is "Location" in iTunes's other languages."""


@dataclass(frozen=True)
class Listed:
    line: int
    text: str
    may_be_title: bool = False  # a line of a plain list that looks like no path
    may_be_comment: bool = False  # it starts with "#", as the name "#1 Crush.mp3" does


def read_list(file: IO[bytes], name: str, encoding: str | None = None) -> Iterator[Listed] | None:
    """None if this is no list after all, but audio with a list's extension. The content tells the format."""
    head = file.read(4096)
    if head.startswith(b"\xe1\xa0\x9c\x91"):
        raise InputError(f"{name}: foobar2000's own format is not read; save the playlist as M3U8")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 20 and not head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return None
    declared = _DECLARED.match(head)
    encoding = declared[1].decode() if declared else encoding
    text = decode_text(read_bounded(file, name, LARGEST_LIST_BYTES), name, encoding, errors="surrogateescape")
    if re.match(r"\s*<(\?|!|(\w+:)?playlist|plist|smil)", text):
        return _xml(text, name)
    if re.search(r"(?im)^[ \t]{0,80}\[playlist\]", text[:4096]) or suffix_of(name) == ".pls":
        return _pls(text, name)
    return _table(text, name) or _plain(text, name)


def _lines(text: str, name: str) -> Iterator[tuple[int, str]]:
    """Those that are not blank, with their numbers."""
    return ((index, line.strip()) for index, line in enumerate(lines_of(text, name), 1) if not line.isspace())


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _plain(text: str, name: str) -> Iterator[Listed]:
    several = len(list(islice(_lines(text, name), 2))) > 1
    for line, entry in _lines(text, name):
        if entry.startswith("#"):
            if re.fullmatch(r"#(?!EXT|[A-Z]+:).*\.\w{2,4}", entry):
                yield Listed(line, entry, may_be_comment=True)
        elif entry := _unquoted(entry):
            yield Listed(line, entry, may_be_title=several and not re.search(r"[/\\]|\.\w{1,9}$", entry))


def _pls(text: str, name: str) -> Iterator[Listed]:
    for line, entry in _lines(text, name):
        key, _, value = entry.partition("=")
        if re.fullmatch(r"(?i)file\d+\s*", key) and (value := _unquoted(value.strip())):
            yield Listed(line, value)


def _table(text: str, name: str) -> Iterator[Listed] | None:
    """None unless one of the first lines is a header with a column of paths."""
    is_sheet = suffix_of(name) in (".csv", ".tsv")
    first = list(islice(_lines(text, name), TITLE_LINES))
    for line, header in first:
        cells = list(map(header_key, re.split(r"[,;\t|]", header)))
        column = next((column for column in _COLUMNS if column in cells), None)
        if column and "\t" in header and not is_sheet:
            return _tabbed(text, name, line, cells.index(column), header.count("\t"))
        if column and (is_sheet or (cells[1:] and not re.search(r"[/\\]|\.\w{1,9}$|^#", header))):
            rows = read_table(text, name, [column])
            return (Listed(row.line, row.cells[column]) for row in rows if column in row.cells)
    tabs = first[0][1].count("\t") if first else 0
    if tabs >= _ITUNES_COLUMNS:  # an export in another language: the location comes last in them all
        return _tabbed(text, name, first[0][0], tabs, tabs)
    if is_sheet and first and not all(_is_one_path(entry) for _, entry in first[1:] or first):
        raise InputError(f"{name}, line {first[0][0]}: a table needs a header row with a column called path")
    return None


def _is_one_path(line: str) -> bool:
    cells = next(csv.reader([line[:_LONGEST_CSV]], delimiter=max(",;\t", key=line.count)))
    return len(cells) == 1


def _tabbed(text: str, name: str, header_line: int, column: int, tabs: int) -> Iterator[Listed]:
    """iTunes quotes nothing, so a title may open with a lone quote. Songs in its cloud have no location."""
    for line, row in islice(enumerate(lines_of(text, name), 1), header_line, None):
        is_quoted = row.count("\t") > tabs  # as a spreadsheet writes a tab within a cell
        cells = next(csv.reader([row[:_LONGEST_CSV]], delimiter="\t")) if is_quoted else row.split("\t")
        if column < len(cells) and (entry := _unquoted(cells[column].strip())):
            yield Listed(line, entry)


class _Locations:
    """A parser's target that builds no tree: XSPF's first location of a track, iTunes's Location, WPL's media."""

    def __init__(self, name: str) -> None:
        from defusedxml.ElementTree import DefusedXMLParser

        self._name, self._open, self._texts = name, list[str](), list[str]()
        self._key, self._located = "", False
        self.found: list[Listed] = []
        self.parser = DefusedXMLParser(target=self)
        self._expat = self.parser.parser
        self._expat.AttlistDeclHandler = lambda *_: self._refuse("declares attributes, which a playlist never needs")

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._name}, line {self._expat.CurrentLineNumber}: {cause}")

    def _add(self, text: str) -> None:
        if text.strip():
            self.found.append(Listed(self._expat.CurrentLineNumber, text.strip()))

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self._texts = tag.rpartition("}")[2], []
        self._open.append(tag)
        if len(self._open) > _DEEPEST_XML:
            self._refuse(f"nested more than {_DEEPEST_XML} deep")
        self._located &= tag != "track"
        if tag == "media":
            self._add(attributes.get("src", ""))

    def data(self, text: str) -> None:
        self._texts.append(text)

    def end(self, _: str) -> None:
        tag, text = self._open.pop(), "".join(self._texts)
        if tag == "location" and self._open[-1:] == ["track"] and not self._located:
            self._add(text)
            self._located = True
        elif tag == "string" and self._key == "Location":
            self._add(text)
        self._key, self._texts = text if tag == "key" else "", []


def _xml(text: str, name: str) -> Iterator[Listed]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError

    target = _Locations(name)
    try:
        target.parser.feed(text.lstrip())
        target.parser.close()
    except DefusedXmlException as error:
        raise InputError(f"{name}: declares XML entities, which are not expanded") from error
    except (ParseError, UnicodeError) as error:
        raise InputError(f"{name}: not well-formed XML ({error})") from error
    yield from target.found
