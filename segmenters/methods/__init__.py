"""The table of segmenters. It feeds the help text, validation and the contract test. Users may bring their own."""

import math
import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from descriptors.errors import UsageError

if TYPE_CHECKING:
    from descriptors.features import Features
    from segmenters.proposal import Options, Proposal

DEFAULT = "fused"
METHODS = {  # each function is imported on use so that ``--help`` stays quick
    "fused": "segmenters.methods.fused:propose",
    "snf": "segmenters.methods.snf:propose",
    "cnn": "segmenters.methods.cnn:propose",
    "irisa10": "segmenters.methods.irisa:irisa10",
    "irisa11": "segmenters.methods.irisa:irisa11",
    "irisa12": "segmenters.methods.irisa:irisa12",
    "timespan": "segmenters.methods.timespan:timespan",
    "metrical": "segmenters.methods.timespan:metrical",
    "foote": "segmenters.methods.novelty:foote",
    "serra": "segmenters.methods.novelty:serra",
    "laplacian": "segmenters.methods.laplacian:propose",
}
ENTRY_POINTS = "coverdex.segmenters"
Segmenter = str | Callable[..., Any]
"""A name, or a user's function of the features and the options."""


@dataclass(frozen=True)
class OwnMethod:
    """A user's function. It sees the whole recording once, and its boundaries are not moved to downbeats."""

    name: str
    function: Callable[..., Any] | bytes  # pickled, on its way to a worker

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "OwnMethod":
        """Named with its module, so that it is never taken for a registered method."""
        named = getattr(function, "func", function)  # of a partial
        return cls(f"{named.__module__}.{getattr(named, '__qualname__', type(named).__qualname__)}", function)

    def for_workers(self) -> "OwnMethod":
        """Plain pickle would send only the name of a lambda, or of a function of ``__main__``."""
        import cloudpickle

        try:
            return OwnMethod(self.name, cloudpickle.dumps(self.function))
        except Exception as error:  # whatever the function refers to may raise anything
            raise UsageError(f"the segmenter {self.name} cannot be sent to a worker process ({error})") from error

    def __call__(self, features: "Features", options: "Options") -> "Proposal":
        import numpy as np

        from segmenters.proposal import Cut, Proposal

        function = pickle.loads(self.function) if isinstance(self.function, bytes) else self.function
        if isinstance(found := function(features, options), Proposal):
            return found
        times_s = list(found) if isinstance(found, Iterable) else [None]
        if not all(isinstance(time_s, Real) and math.isfinite(time_s) for time_s in times_s):
            raise UsageError(f"the segmenter {self.name} must return boundaries in seconds, not {found!r:.60}")
        return Proposal(Cut(np.unique(np.array(times_s, float))))


def names() -> list[str]:
    """Ours, and those that installed packages register."""
    from importlib.metadata import entry_points

    return list(dict.fromkeys([*METHODS, *sorted(entry_points(group=ENTRY_POINTS).names)]))


def is_installed(name: str) -> bool:
    return name in METHODS or name in names()


def check_installed(name: str) -> None:
    if not is_installed(name):
        raise UsageError(f"unknown segmenter {name!r}; choose from {', '.join(names())}")


def method(name: str) -> "Callable[[Features, Options], Proposal]":
    """A package's method is wrapped as an :class:`OwnMethod`. A name is never taken for a module to import."""
    if name in METHODS:
        return resolve_name(METHODS[name])
    from importlib.metadata import entry_points

    check_installed(name)
    try:
        return OwnMethod(name, entry_points(group=ENTRY_POINTS)[name].load())
    except (ImportError, AttributeError) as error:
        raise UsageError(f"the package that registers the segmenter {name!r} cannot load it ({error})") from error
