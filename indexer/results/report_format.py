"""What the writer of a report and ``ingest --metadata``, which reads it back, agree on: columns, guards and a checksum.

The checksum is the last column. It tells an edited cell from one that the catalogue has outdated.
It holds four letters for each cell that can be edited: a hash of the cell's column, its text, and whether the text
was joined metadata or a tag. Their order does not matter, so columns may be moved or deleted.
"""

import base64
import hashlib
import re
import unicodedata
from collections.abc import Collection, Mapping

from indexer.results import Disagreement, Duplicates, Group, Link, Match, QueryResult, Scan, Track
from segmenters.structure import Structure

NAME_COLUMNS = ("track_id", "path", "title", "artist", "work")
TRACK_COLUMNS = (*NAME_COLUMNS, "album", "duration_s", "format", "bit_rate_kbps")
EVIDENCE_COLUMNS = ("relation", "is_match", "probability", "score", "transposition_semitones", "tempo_ratio")
SPAN_COLUMNS = ("query_start_s", "query_end_s", "track_start_s", "track_end_s")
_MATCH_COLUMNS = (*NAME_COLUMNS, "verdict", *EVIDENCE_COLUMNS, *SPAN_COLUMNS, "passages", "sections")
WORK_COLUMN = "coverdex_work"  # the id of a work; users have columns called "work_id"
COLUMNS: dict[type, tuple[str, ...]] = {
    QueryResult: ("query", "rank", *_MATCH_COLUMNS, "error", WORK_COLUMN),
    Scan: ("start_s", "end_s", *_MATCH_COLUMNS, "query", WORK_COLUMN),
    Group: ("group", "recording", "relation", *TRACK_COLUMNS, "disagreement", *EVIDENCE_COLUMNS[-2:], WORK_COLUMN),
    Duplicates: ("recording", "verdict", "verdict_reason", "size_bytes", *TRACK_COLUMNS, "kept_path", WORK_COLUMN),
    Disagreement: ("case", "disagreement", "side", *TRACK_COLUMNS, WORK_COLUMN),
    Track: (*TRACK_COLUMNS, "tempo_bpm", "estimated_key", "relation", WORK_COLUMN),  # users have a column "key"
    Link: ("track_id", "path", "other_track_id", "other_path", *EVIDENCE_COLUMNS, "decision", "same_work", "evidence"),
    Structure: ("track_id", "path", "start_s", "end_s", "label", "function"),
    Match: (*_MATCH_COLUMNS, WORK_COLUMN),
}
CHECK_COLUMN = "coverdex_check"
LONGEST_CELL = 32_767  # Excel's limit
UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffd-\uffff]")
_PREFIX = "x"  # so that no spreadsheet takes the cell for a number or a date
_FORMULA = r"'*+[\s\"]*+[=+\-@]"
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
_VALUE = re.compile(
    r"(?i)'*+\s*+([($€£¥.]?\d[\d\s.,:/%)€-]*+(e[+-]?\d+|[ap]m)?|true|false|#(n/a|name\?|(value|ref|num|null|div/0)!)"
    rf"|\d\d?[\s./-]*+{_MONTH}[\d\s.,/-]*+|{_MONTH}[\s./-]*+\d[\d\s.,/-]*+)\s*+"
)


def spreadsheet_text(text: str) -> str:
    """For a CSV cell, with an apostrophe before whatever a spreadsheet would run, or read as a number or a date.

    One that is set to semicolons starts a cell after each. Text that has such an apostrophe already gets another,
    so that :func:`unguarded` gives every text back.
    """
    text = re.sub(rf"(^|;)(?={_FORMULA})", r"\1'", re.sub(r"[\x00-\x1f\ud800-\udfff]", "\ufffd", text))
    return f"'{text}" if _VALUE.fullmatch(text) else text


def unguarded(cell: str) -> str:
    """Without the apostrophes that :func:`spreadsheet_text` adds."""
    if cell.startswith("'") and _VALUE.fullmatch(cell):
        return cell[1:]
    return re.sub(rf"(^|;)'(?={_FORMULA})", r"\1", cell)


def comparable(text: str) -> str:
    """The same for a text and for what any kind of report gives back of it."""
    text = UNWRITABLE.sub("\ufffd", text[:LONGEST_CELL].replace("\ufeff", ""))
    return unicodedata.normalize("NFC", re.sub("\ufffd+", "\ufffd", text)).strip().strip("\ufffd").strip()


def _hash(key: str, text: str, is_joined: bool) -> str:
    digest = hashlib.sha256(ascii((key, comparable(text), is_joined)).encode()).digest()
    return base64.b32encode(digest[:5])[:4].decode().lower()


def checksum(values: Mapping[str, str | None], joined: Collection[str]) -> str:
    """Of a row's editable ``values`` by their metadata keys; ``joined`` names those that are not tags."""
    return _PREFIX + "".join(_hash(key, text, key in joined) for key, text in values.items() if text)


def was_written(check: str, key: str, text: str, *, as_joined: bool) -> bool:
    """Whether the row with the checksum ``check`` had this text when we wrote it."""
    return _hash(key, text, as_joined) in re.findall("....", check.removeprefix(_PREFIX))
