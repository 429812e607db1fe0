"""Text files as people save them: the one place that decodes lists, tables and annotations."""

import codecs
import csv
import io
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from descriptors.inputs.errors import InputError, UsageError

log = logging.getLogger("coverdex")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has accents here and there. Runs of them, or symbols inside words, mean another code page.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0«»“”‘’…]{4}|[A-Za-z][¡-¬¯-³µ¶¸¹¼-¿×÷ƒ†‡ˆ‰˜‚„][A-Za-z]|[\x00\ufffd]")  # noqa: RUF001
_TITLE_LINES = 20


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        return decode_text(path.read_bytes(), str(path), encoding)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def decode_text(data: bytes, name: str, encoding: str | None = None, *, of_paths: bool = False) -> str:
    """Text with plain line feeds. ``encoding`` is for files that are neither marked nor UTF-8.

    A list ``of_paths`` may mix UTF-8 with other bytes, as the file names it was made from do.
    """
    codec = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if codec is None and max(even, odd) > 4 * min(even, odd) + min(len(data), 2000) // 10:
        codec = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(codec or "utf-8")
    except UnicodeDecodeError as error:
        if codec:
            raise InputError(f"{name}: not valid {codec} at byte {error.start}; save it again as UTF-8") from error
        line, text = data.count(b"\n", 0, error.start) + 1, data.decode("utf-8", "surrogateescape")
        if encoding or len(re.findall("[\x80-\ud7ff]", text)) < len(re.findall("[\udc80-\udcff]", text)):
            text = _code_page(data, name, encoding, line)
        elif not of_paths:
            raise InputError(f"{name}, line {line}: a stray byte in otherwise UTF-8 text; retype that line") from error
    if "\0" in text:
        raise InputError(f"{name}: not a text file; a spreadsheet must be saved as CSV")
    return re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def _code_page(data: bytes, name: str, encoding: str | None, first_line: int) -> str:
    try:
        text = data.decode(encoding or "cp1252", "replace")
    except LookupError as error:
        raise UsageError(f"unknown encoding {encoding!r}; try a name such as cp1250 or shift_jis") from error
    doubt = re.search("\ufffd", text) if encoding else _NOT_WESTERN.search(text)
    if doubt and "\0" not in text:
        line = text.count("\n", 0, doubt.start()) + 1
        raise InputError(
            f"{name}, line {line}: neither UTF-8 nor {encoding or 'Western Windows'} text; "
            "save it as UTF-8, or name its code page with --encoding"
        )
    if not encoding and not doubt:
        log.warning("%s, line %d: not UTF-8, so read as Windows-1252; --encoding names another", name, first_line)
    return text


def number(field: str) -> float | None:
    """A number with a decimal point or comma, or None."""
    field = unicodedata.normalize("NFKC", field).strip().strip('"')
    return (
        float(field.replace(",", ".")) if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d\d?)?", field) else None
    )


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by header, in lower case with underscores for spaces; empty cells are left out


def _key(header: str) -> str:
    return re.sub(r"\s+", "_", header.strip().strip('"').lower())


def read_table(text: str, name: str, required: Sequence[str]) -> Iterator[Row]:
    """The rows under the first line that has the ``required`` headers, whatever separates them."""
    lines = text.split("\n", _TITLE_LINES)
    for skipped, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in sorted(",;\t|", key=line.count, reverse=True):
            headers = [
                _key(cell) for cell in next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            ]
            if set(required) <= set(headers):
                return _rows("\n".join(lines[skipped + 1 :]), name, headers, delimiter, skipped + 1)
    raise InputError(f"{name}, line 1: expected a header row with the column(s) {', '.join(required)}")


def _rows(body: str, name: str, headers: list[str], delimiter: str, header_line: int) -> Iterator[Row]:
    repeated = next((header for header in headers if header and headers.count(header) > 1), None)
    if repeated:
        raise InputError(f"{name}, line {header_line}: two columns are called {repeated!r}; rename one")
    # Spaces after a closing quote would fail strict parsing, which is what catches an unclosed one.
    body = re.sub(rf'(?m)" +(?=$|{re.escape(delimiter)})', '"', body)
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells[len(headers) :]):
                raise InputError(
                    f"{name}, line {line}: {len(cells)} fields under {len(headers)} headers; "
                    f"put quotes around a field that contains {delimiter!r}"
                )
            if any(cells) and [_key(cell) for cell in cells] != headers:
                yield Row(line, {header: cell for header, cell in zip(headers, cells, strict=False) if header and cell})
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: unbalanced quotes ({error})") from error


def _timed_fields(line: str) -> list[str]:
    """Split at whichever separator leaves a number first."""
    for delimiter in "\t;|":
        fields = [field.strip() for field in next(csv.reader([line], delimiter=delimiter))]
        if len(fields) > 1 and number(fields[0]) is not None:
            return fields
    if number(line.split()[0]) is not None and (len(line.split()) > 1 or "." in line):
        return line.split(None, 2)
    return [field.strip() for field in next(csv.reader([line], skipinitialspace=True))]


def timed_rows(text: str, name: str) -> Iterator[tuple[int, float, list[str]]]:
    """Line number, time and remaining fields of each line that starts with a number.

    A title or header above the first such line is passed over, as are comments; other text is an error.
    """
    started = False
    for index, line in enumerate(text.split("\n"), 1):
        line = line.strip()[:10_000]
        if not line.strip(',;|"\t ') or line[0] in "#\\":  # a backslash opens Audacity's frequency lines
            continue
        first, *rest = _timed_fields(line)
        time_s = number(first)
        if time_s is not None:
            started = True
            while rest and not rest[-1]:
                rest.pop()
            yield index, time_s, rest
        elif started or re.match(r"[\d:.,]+(\t|;|$)|[^\s,;]*[\t,;]\d+[.,]\d", line):  # data, not a title
            raise InputError(f"{name}, line {index}: expected a time in seconds, not {first[:40]!r}")
    if not started:
        raise InputError(f"{name}: no line starts with a time in seconds")
