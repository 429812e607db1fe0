"""The last column of a report, by which ``--metadata`` tells an edited cell from one that the catalogue has outdated.

It holds four letters for each cell that can be edited: a hash of the cell's column, its text, and whether the text
was joined metadata or a tag. Their order does not matter, so columns may be moved or deleted.
"""

import base64
import hashlib
import re
from collections.abc import Collection, Mapping

from indexer.inputs.names import composed

COLUMN = "coverdex_check"
LONGEST_CELL = 32_767  # Excel's limit
UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffd-\uffff]")
_PREFIX = "x"  # so that no spreadsheet takes the cell for a number or a date


def comparable(text: str) -> str:
    """The same for a text and for what any kind of report gives back of it."""
    text = UNWRITABLE.sub("\ufffd", text[:LONGEST_CELL].replace("\ufeff", ""))
    return composed(re.sub("\ufffd+", "\ufffd", text)).strip().strip("\ufffd").strip()


def _hash(key: str, text: str, is_joined: bool) -> str:
    digest = hashlib.sha256(ascii((key, comparable(text), is_joined)).encode()).digest()
    return base64.b32encode(digest[:5])[:4].decode().lower()


def checksum(values: Mapping[str, str | None], joined: Collection[str]) -> str:
    """Of a row's editable ``values`` by their metadata keys; ``joined`` names those that are not tags."""
    return _PREFIX + "".join(_hash(key, text, key in joined) for key, text in values.items() if text)


def was_written(check: str, key: str, text: str, *, as_joined: bool) -> bool:
    """Whether the row with the checksum ``check`` had this text when we wrote it."""
    return _hash(key, text, as_joined) in re.findall("....", check.removeprefix(_PREFIX))
