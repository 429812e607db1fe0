"""A track's spectral peaks, from which landmarks are made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Peaks:
    packed: bytes
    is_dense: bool = False
    is_indexed: bool = False  # whether its landmarks go into the inverted index
