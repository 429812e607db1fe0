"""The engine behind ``coverdex``, whose public names can be imported from here too.

Everything else in ``indexer``, ``segmenters`` and ``descriptors`` may change. Names load on first use, so that
``--help`` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from descriptors.errors import CoverdexError, InputError, UsageError
    from indexer.catalog import Catalog
    from indexer.errors import CatalogError
    from indexer.evaluation.covers import evaluate_covers
    from indexer.evaluation.melody import evaluate_melody
    from indexer.evaluation.structure import evaluate_structure
    from indexer.learning import train_boundaries
    from indexer.recordings import compare, segment
    from indexer.reports.frames import to_arrow, to_pandas
    from indexer.reports.sheets import write_report
    from indexer.results import (
        Comparison,
        Conflict,
        Damage,
        Disagreement,
        Failure,
        Group,
        Info,
        IngestReport,
        Link,
        LivePlay,
        Match,
        MergeReport,
        Passage,
        Play,
        Progress,
        QueryResult,
        Quote,
        Scan,
        Track,
        TrackWords,
        TranscriptionReport,
        Verification,
    )
    from segmenters.structure import Merge, Section, Structure

__all__ = [
    "Catalog",
    "CatalogError",
    "Comparison",
    "Conflict",
    "CoverdexError",
    "Damage",
    "Disagreement",
    "Failure",
    "Group",
    "Info",
    "IngestReport",
    "InputError",
    "Link",
    "LivePlay",
    "Match",
    "Merge",
    "MergeReport",
    "Passage",
    "Play",
    "Progress",
    "QueryResult",
    "Quote",
    "Scan",
    "Section",
    "Structure",
    "Track",
    "TrackWords",
    "TranscriptionReport",
    "UsageError",
    "Verification",
    "compare",
    "evaluate_covers",
    "evaluate_melody",
    "evaluate_structure",
    "segment",
    "to_arrow",
    "to_pandas",
    "train_boundaries",
    "write_report",
]

_HOMES = {  # of the names that are not results
    "descriptors.errors": "CoverdexError InputError UsageError",
    "indexer.catalog": "Catalog",
    "indexer.errors": "CatalogError",
    "indexer.evaluation.covers": "evaluate_covers",
    "indexer.evaluation.melody": "evaluate_melody",
    "indexer.evaluation.structure": "evaluate_structure",
    "indexer.learning": "train_boundaries",
    "indexer.recordings": "compare segment",
    "indexer.reports.frames": "to_arrow to_pandas",
    "indexer.reports.sheets": "write_report",
    "segmenters.structure": "Merge Section Structure",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names.split()), "indexer.results")
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return __all__
