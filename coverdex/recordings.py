"""The public verbs that need no catalogue."""

from indexer.recordings import Description, compare, describe, segment

__all__ = ["Description", "compare", "describe", "segment"]
