"""Audio to arrays. Internal: the supported Python interface is the ``indexer`` package."""
