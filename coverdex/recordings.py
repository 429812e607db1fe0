"""The public verbs that need no catalogue."""

from indexer.description import Description
from indexer.recordings import compare, describe, segment

__all__ = ["Description", "compare", "describe", "segment"]
