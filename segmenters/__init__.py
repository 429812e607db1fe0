"""Arrays to structure. Internal: the supported Python interface is the ``indexer`` package."""
