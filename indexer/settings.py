"""How a catalogue's tracks are analysed. Its queries use the same settings."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from descriptors.errors import InputError, UsageError
from indexer.inputs.sources import Location, cause
from segmenters.methods import DEFAULT, OwnMethod, Segmenter, check_installed, is_installed
from segmenters.proposal import DETAILS


@dataclass(frozen=True)
class Settings:
    segmenter: str = DEFAULT
    detail: str = "normal"
    weights: bytes | None = None
    own: OwnMethod | None = field(default=None, compare=False)  # a catalogue stores only its name
    is_missing: bool = field(default=False, compare=False)  # a catalogue's segmenter, so the default stands in

    def __post_init__(self) -> None:
        if self.detail not in DETAILS:
            raise UsageError(f"unknown detail {self.detail!r}; choose from {', '.join(DETAILS)}")
        if self.weights and self.segmenter != "cnn":
            raise UsageError(f"weights are for the cnn segmenter, not {self.segmenter}")

    @classmethod
    def stored(cls, segmenter: str, detail: str, weights: bytes | None) -> "Settings":
        return cls(segmenter, detail, weights, is_missing=not is_installed(segmenter))

    @property
    def method(self) -> str | OwnMethod:
        return self.own or (DEFAULT if self.is_missing else self.segmenter)

    def changed(self, segmenter: Segmenter | None, detail: str | None, weights: Location | None) -> "Settings":
        """These settings with a caller's choices in place. Weights imply ``cnn``."""
        segmenter, detail = segmenter or ("cnn" if weights else None), detail or self.detail
        if segmenter is None:
            return replace(self, detail=detail)
        own = OwnMethod.of(segmenter) if callable(segmenter) else None
        name = own.name if own else str(segmenter)
        if not own:
            check_installed(name)
        kept = self.weights if name == self.segmenter else None
        return Settings(name, detail, _read_weights(Path(weights)) if weights else kept, own)


def _read_weights(path: Path) -> bytes:
    from segmenters.methods.cnn import load

    try:
        weights = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {cause(error)}") from error
    load(weights, str(path))
    return weights
