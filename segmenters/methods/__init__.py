"""The table of segmenters. It feeds the help text, validation and the contract test."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING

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
    "timespan": "segmenters.methods.timespan:propose",
    "metrical": "segmenters.methods.metrical:propose",
    "foote": "segmenters.methods.foote:propose",
    "serra": "segmenters.methods.serra:propose",
    "laplacian": "segmenters.methods.laplacian:propose",
}


def method(name: str) -> "Callable[[Features, Options], Proposal]":
    if name not in METHODS:
        raise UsageError(f"unknown segmenter {name!r}; choose from {', '.join(METHODS)}")
    return resolve_name(METHODS[name])
