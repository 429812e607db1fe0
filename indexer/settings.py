"""How a catalogue's tracks are analysed. Its queries use the same settings."""

from dataclasses import dataclass, replace
from pathlib import Path

from descriptors.errors import InputError, UsageError
from indexer.inputs.sources import Location, cause
from segmenters.methods import DEFAULT, METHODS
from segmenters.proposal import DETAILS


@dataclass(frozen=True)
class Settings:
    segmenter: str = DEFAULT
    detail: str = "normal"
    weights: bytes | None = None

    def __post_init__(self) -> None:
        for what, value, known in (("segmenter", self.segmenter, METHODS), ("detail", self.detail, DETAILS)):
            if value not in known:
                raise UsageError(f"unknown {what} {value!r}; choose from {', '.join(known)}")
        if self.weights and self.segmenter != "cnn":
            raise UsageError(f"weights are for the cnn segmenter, not {self.segmenter}")

    def changed(self, segmenter: str | None, detail: str | None, weights: Location | None) -> "Settings":
        """These settings with a caller's choices in place. Weights imply ``cnn``."""
        segmenter = segmenter or ("cnn" if weights else self.segmenter)
        kept = self.weights if segmenter == self.segmenter else None
        own = _read_weights(Path(weights)) if weights else kept
        return replace(self, segmenter=segmenter, detail=detail or self.detail, weights=own)


def _read_weights(path: Path) -> bytes:
    from segmenters.methods.cnn import load

    try:
        weights = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {cause(error)}") from error
    load(weights, str(path))
    return weights
