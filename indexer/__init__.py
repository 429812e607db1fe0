"""Coverdex: find the other versions of a recording, and the sections of every track.

The names in ``__all__`` are the public interface; see docs/python.md. Everything else in ``indexer``,
``segmenters`` and ``descriptors`` may change. Names load on first use, so that ``--help`` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from descriptors.inputs.errors import CoverdexError, InputError, UsageError
    from indexer.catalog import Catalog
    from indexer.errors import CatalogError
    from indexer.evaluation.covers import evaluate_covers
    from indexer.evaluation.melody import evaluate_melody
    from indexer.evaluation.structure import evaluate_structure
    from indexer.learning import train_boundaries
    from indexer.recordings import compare, segment

__all__ = [
    "Catalog",
    "CatalogError",
    "CoverdexError",
    "InputError",
    "UsageError",
    "compare",
    "evaluate_covers",
    "evaluate_melody",
    "evaluate_structure",
    "segment",
    "train_boundaries",
]

_HOMES = {
    "Catalog": "indexer.catalog",
    "CatalogError": "indexer.errors",
    "CoverdexError": "descriptors.inputs.errors",
    "InputError": "descriptors.inputs.errors",
    "UsageError": "descriptors.inputs.errors",
    "compare": "indexer.recordings",
    "evaluate_covers": "indexer.evaluation.covers",
    "evaluate_melody": "indexer.evaluation.melody",
    "evaluate_structure": "indexer.evaluation.structure",
    "segment": "indexer.recordings",
    "train_boundaries": "indexer.learning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
