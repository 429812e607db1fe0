"""The table of segmenters. It feeds the help text, validation and the contract test."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from descriptors.inputs.errors import UsageError

if TYPE_CHECKING:
    from descriptors.features import Features
    from segmenters.method import Options, Proposal

DEFAULT = "fused"
METHODS = {  # name: the module that defines ``propose``, imported on use so that ``--help`` stays quick
    "fused": "segmenters.fused.segmenter",
    "snf": "segmenters.snf",
    "cnn": "segmenters.cnn.segmenter",
    "irisa10": "segmenters.irisa.irisa10",
    "irisa11": "segmenters.irisa.irisa11",
    "irisa12": "segmenters.irisa.irisa12",
    "timespan": "segmenters.timespan",
    "foote": "segmenters.foote",
    "serra": "segmenters.serra",
    "laplacian": "segmenters.laplacian",
}


def method(name: str) -> "Callable[[Features, Options], Proposal]":
    if name not in METHODS:
        raise UsageError(f"unknown segmenter {name!r}; choose from {', '.join(METHODS)}")
    return import_module(METHODS[name]).propose
