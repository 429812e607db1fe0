"""Coverdex: find the other versions of a recording, and the sections of every track.

The names in ``__all__`` are the public interface; see docs/python.md. They load on first use.
"""

from importlib.metadata import version as _version
from typing import TYPE_CHECKING, Any

import indexer as _indexer

if TYPE_CHECKING:
    from indexer import *  # noqa: F403
else:
    __all__ = list(_indexer.__all__)

__version__ = _version("coverdex")


def __getattr__(name: str) -> Any:
    if name not in _indexer.__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_indexer, name)


def __dir__() -> list[str]:
    return [*_indexer.__all__, "__version__"]
