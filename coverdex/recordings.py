"""The public verbs that need no catalogue."""

from indexer.recordings import compare, segment

__all__ = ["compare", "segment"]
