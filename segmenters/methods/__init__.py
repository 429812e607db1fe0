"""The table of segmenters. It feeds the help text, validation and the contract test."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from descriptors.errors import UsageError

if TYPE_CHECKING:
    from descriptors.features import Features
    from segmenters.proposal import Options, Proposal

DEFAULT = "fused"
METHODS = {  # name: the module that defines ``propose``, imported on use so that ``--help`` stays quick
    "fused": "segmenters.methods.fused.segmenter",
    "snf": "segmenters.methods.snf.segmenter",
    "cnn": "segmenters.methods.cnn.segmenter",
    "irisa10": "segmenters.methods.irisa.irisa10",
    "irisa11": "segmenters.methods.irisa.irisa11",
    "irisa12": "segmenters.methods.irisa.irisa12",
    "timespan": "segmenters.methods.timespan",
    "metrical": "segmenters.methods.metrical",
    "foote": "segmenters.methods.foote",
    "serra": "segmenters.methods.serra",
    "laplacian": "segmenters.methods.laplacian",
}


def method(name: str) -> "Callable[[Features, Options], Proposal]":
    if name not in METHODS:
        raise UsageError(f"unknown segmenter {name!r}; choose from {', '.join(METHODS)}")
    return import_module(METHODS[name]).propose
