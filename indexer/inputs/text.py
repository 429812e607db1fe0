"""Text files as people save them: the one place that decodes lists, tables and annotations."""

import codecs
import csv
import dataclasses
import io
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import IO

from descriptors.errors import InputError, UsageError

log = logging.getLogger("coverdex")

_CODECS = (
    *("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8-r"),
    *("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949"),
)
# Most music is named in Latin script. Unweighted, "Déjà vu" is taken for Russian. Tuned on benchmarks/code_pages.txt.
_PRIORS = {"cp1252": 4.7, "cp1250": 3, "cp1254": 3, "cp1257": 2}
_SAMPLE_LINES = 1000
TITLE_LINES = 20
LARGEST_TEXT_BYTES = 64 << 20  # a pitch track of three hours is about 45 MB
LONGEST_ROW = 1 << 20  # characters
MOST_LINES = 4_000_000


def read_bounded(file: IO[bytes], name: str, largest_bytes: int) -> bytes:
    """All of a file just opened. One over the limit is refused, unread if it can tell its size."""
    size, blocks = 0, []
    with suppress(OSError, ValueError):  # a pipe, or a server without byte ranges
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
    if size <= largest_bytes:
        size = 0
        while size <= largest_bytes and (block := file.read(1 << 20)):
            blocks.append(block)
            size += len(block)
    if size > largest_bytes:
        raise InputError(f"{name}: over the limit of {largest_bytes >> 20} MiB for this kind of file")
    return b"".join(blocks)


def read_text(path: Path, encoding: str | None = None, *, largest_bytes: int = LARGEST_TEXT_BYTES) -> str:
    try:
        with path.open("rb") as file:
            return decode_text(read_bounded(file, str(path), largest_bytes), str(path), encoding)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def check_encoding(encoding: str | None) -> None:
    try:
        b"a".decode(encoding or "utf-8", "replace")
    except (LookupError, UnicodeError) as error:
        raise UsageError(f"unknown encoding {encoding!r}; try a name such as cp1250 or shift_jis") from error


def detect_codec(sample: bytes, encoding: str | None) -> str:
    """The codec that chardet finds. ``encoding`` replaces any but Unicode, since one run meets files of both kinds."""
    check_encoding(encoding)
    if not sample:
        return "utf-8"
    import chardet

    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODECS, compat_names=False)
    best = max(guesses, key=lambda guess: guess["confidence"] * _PRIORS.get(guess["encoding"] or "", 1))
    codec = best["encoding"] or "cp1252"
    return encoding if encoding and not codec.startswith("utf") else codec


def file_codec(data: bytes, encoding: str | None) -> str:
    """A whole file's codec. Lines of plain ASCII are left out of the sample, since they would outweigh the rest."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if b"\0" in data[:64].rstrip(b"\0"):  # UTF-16 or UTF-32, whose characters must stay aligned
        return detect_codec(data[:4096], encoding)
    rests = islice(re.finditer(rb"[\x80-\xff][^\n\0]*", b"" if data.isascii() else data), _SAMPLE_LINES)
    lines = (data[max(data.rfind(b"\n", 0, rest.start()) + 1, rest.start() - 40) : rest.end()] for rest in rests)
    return detect_codec(b"".join(line + b"\n" for line in lines), encoding)


def decode_text(data: bytes, name: str, encoding: str | None = None, *, errors: str = "strict") -> str:
    """Text with plain line feeds. ``encoding`` is for a file that is not Unicode; ``errors`` is Python's."""
    codec = file_codec(data, encoding)
    try:
        text = data.decode(codec, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = "save the file as UTF-8, or name its code page with --encoding"
        raise InputError(f"{name}, line {line}: not valid {codec}; {remedy}") from error
    if "\0" in text:
        raise InputError(f"{name}: not a text file; a spreadsheet must be saved as CSV")
    if not (encoding or codec.startswith("utf")):
        log.warning("%s: not UTF-8, so read as %s; --encoding names another code page", name, codec)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def number(field: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    field = unicodedata.normalize("NFKC", field).strip().strip('"').replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(r"[+-]?(\d++([.,]\d*+)?|[.,]\d++)([eE][+-]?\d{1,3})?", field):
        return None
    value = float(field.replace(",", "."))
    return value if math.isfinite(value) else None


def _lines(text: str, name: str, most: int) -> Iterator[str]:
    """One at a time, each with its line feed."""
    if text.count("\n") > most:
        raise InputError(f"{name}: over the limit of {most:,} lines for this kind of file")
    return (found[0] for found in re.finditer(r".+\n?|\n", text))


@dataclasses.dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by header, in lower case with underscores for spaces; empty cells are left out
    headers: Sequence[str] = dataclasses.field(default=(), compare=False, repr=False)  # the table's, of empty cells too


def header_key(header: str) -> str:
    return re.sub(r"\s+", "_", unicodedata.normalize("NFC", header).strip().strip('"').lower())


def keyed_rows(
    records: Iterable[tuple[int, list[str]]], name: str, headers: list[str], header_line: int
) -> Iterator[Row]:
    """Numbered lists of cells as rows, without blank ones and repeats of the header."""
    repeated = next((header for header, count in Counter(headers).items() if header and count > 1), None)
    if repeated:
        raise InputError(f"{name}, line {header_line}: two columns are called {repeated!r}; rename one")
    for line, cells in records:
        if any(cells) and (header_key(cells[0]) != headers[0] or list(map(header_key, cells)) != headers):
            filled = {header: cell for header, cell in zip(headers, cells, strict=False) if header and cell}
            yield Row(line, filled, headers)


def read_table(text: str, name: str, required: Sequence[str]) -> Iterator[Row]:
    """The rows under the first line that has the ``required`` headers, whatever separates them."""
    lines = _lines(text, name, MOST_LINES)
    for header_line, line in enumerate(islice(lines, TITLE_LINES), 1):
        line = line[:10_000].rstrip("\n")
        for delimiter in sorted(",;\t|", key=line.count, reverse=True):
            headers = list(map(header_key, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])))
            if set(required) <= set(headers):
                records = _records(lines, name, len(headers), delimiter, header_line)
                return keyed_rows(records, name, headers, header_line)
    raise InputError(f"{name}, line 1: expected a header row with the column(s) {', '.join(required)}")


def _records(
    lines: Iterator[str], name: str, width: int, delimiter: str, header_line: int
) -> Iterator[tuple[int, list[str]]]:
    # Spaces after a closing quote would fail strict parsing, which is what catches an unclosed one.
    edge = re.escape(delimiter)
    quoted_field = re.compile(rf'((?:^|(?<={edge})) *+"(?:[^"]|"")*+") *+(?=$|{edge})')
    rest_of_field = re.compile(rf'^((?:[^"]|"")*+") *+(?=$|{edge})')
    line, row_length = header_line + 1, 0
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_ROW))  # the module has no limit for one reader

    def tidied(text: str) -> str:
        nonlocal row_length
        is_continued, row_length = row_length > 0, row_length + len(text)
        if row_length > LONGEST_ROW:
            raise InputError(f"{name}, line {line}: over the limit of {LONGEST_ROW:,} characters for a row")
        if '" ' not in text:
            return text
        if not is_continued:
            return quoted_field.sub(r"\1", text)
        rest = rest_of_field.match(text)
        return rest[1] + quoted_field.sub(r"\1", text[rest.end() :]) if rest else text

    reader = csv.reader(map(tidied, lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells[width:]):
                raise InputError(
                    f"{name}, line {line}: {len(cells)} fields under {width} headers; "
                    f"put quotes around a field that contains {delimiter!r}"
                )
            yield line, cells
            line, row_length = header_line + reader.line_num + 1, 0
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: unbalanced quotes ({error})") from error


_NO_VALUE = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|null|none|\?+|#(n/a|value!|ref!|name\?|num!|null!|div/0!)", re.IGNORECASE
)
_TIME_NAME = re.compile(r"(?i)time|\bsec(ond)?s?\b|start|begin|onset")


def _fields(line: str, delimiter: str | None) -> list[str]:
    """None stands for any white space."""
    if delimiter is None:
        return line.split(None, 2)
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _timed_delimiter(line: str) -> str | None:
    """Whichever separator leaves a number first."""
    for delimiter in "\t;|":
        if delimiter in line and len(fields := _fields(line, delimiter)) > 1 and number(fields[0]) is not None:
            return delimiter
    words = line.split(None, 1)
    return None if number(words[0]) is not None and (len(words) > 1 or "." in line) else ","


def _is_spoilt_row(line: str, next_row: str | None) -> bool:
    """Whether a line above the first sound row is one with a bad time, as opposed to a title or header."""
    first, *rest = [field.strip('"') for field in re.split(r"\s*[\t;|]\s*|\s+|,(?!\d)\s*", line, maxsplit=2)]
    digits, letters = sum(map(str.isdigit, first)), sum(map(str.isalpha, first))
    if _NO_VALUE.fullmatch(first) or first in ("-", "--") or re.match(r"[^\s,;]*+[\t,;]\d++[.,]\d", line):
        return True
    if re.fullmatch(r"[\dOolI]*+[.,:][\dOolI]++|\W?\d*+[.,:]\d.*|\d[\dOol]*+(m?s|sec)?", first):
        return True
    if digits and digits >= letters and (not rest or re.match(r"\S*+[\t;|]", line)):
        return True
    if next_row is None:
        return False
    # The same shape as the row below it: a number follows the time.
    ours, theirs = (_fields(one, _timed_delimiter(next_row)) for one in (line, next_row))
    if min(len(ours), len(theirs)) < 2 or number(ours[1]) is None:
        return False
    return number(ours[1]) == number(theirs[0]) or (len(ours) == len(theirs) and number(theirs[1]) is not None)


def _columns_before_time(header: str, row: str) -> int:
    """A header may show that rows start with a number that is no time, as in ``index,time``."""
    delimiter = _timed_delimiter(row)
    if not header or delimiter is None:
        return 0
    names, fields = _fields(header, delimiter), _fields(row, delimiter)
    column = next((at for at, name in enumerate(names) if _TIME_NAME.search(name) and "end" not in name.lower()), 0)
    is_count = all(field.isdigit() for field in fields[:column])
    return column if len(names) == len(fields) and is_count and number(fields[column]) is not None else 0


def _not_a_time(name: str, index: int, line: str) -> InputError:
    first = re.split(r"[\s;|]|,(?!\d)", line[:40])[0] or line[:40]
    return InputError(f"{name}, line {index}: expected a time in seconds, not {first!r}; a remark starts with #")


def _content(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    for index, line in enumerate(lines, 1):
        line = line.strip()[:10_000]
        is_remark = line.startswith(("#", "\\")) and not _NO_VALUE.match(line)  # Audacity's frequencies follow a \
        if line.strip(',;|"\t ') and not is_remark:
            yield index, line


def timed_rows(text: str, name: str, *, most_lines: int = MOST_LINES) -> Iterator[tuple[int, float, list[str]]]:
    """Line number, time and remaining fields of each line that starts with a number.

    A title or header above the first such line is passed over, as are comments; other text is an error.
    """
    lines, above = _content(_lines(text, name, most_lines)), list[tuple[int, str]]()
    for index, line in islice(lines, 10 * TITLE_LINES):
        if number(_fields(line, _timed_delimiter(line))[0]) is not None:
            break
        above.append((index, line))
    else:
        index, line = 0, ""
    for at, title in above:
        if _is_spoilt_row(title, line if at == index - 1 else None):
            raise _not_a_time(name, at, title)
    if not line:
        raise InputError(f"{name}: no line starts with a time in seconds")
    header = above[-1][1] if above and above[-1][0] == index - 1 else ""
    if header and not _TIME_NAME.search(header) and "beat" not in header.lower():
        log.warning("%s, line %d: %r is not a time, so it is taken as a heading", name, index - 1, header[:40])
    skipped = _columns_before_time(header, line)
    for at, row in chain([(index, line)], lines):
        first, *rest = _fields(row, _timed_delimiter(row))[skipped:] or [""]
        time_s = number(first)
        if time_s is None:
            raise _not_a_time(name, at, row)
        while rest and not rest[-1]:
            rest.pop()
        yield at, time_s, rest
