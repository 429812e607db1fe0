"""What every result can do."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        return asdict(self)
