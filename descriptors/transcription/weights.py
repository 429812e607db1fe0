"""Reading a model in CTranslate2's format without that library, which can take seconds to load."""

import math
import struct
from pathlib import Path
from typing import IO

import numpy as np

from descriptors.frames import Array

_VERSION = 6  # written since CTranslate2 3.0, the first with Whisper
_TYPES = ("<f4", "i1", "<i2", "<i4", "<f2", "<u2")  # the last is bfloat16


class Weights:
    """The arrays of a ``model.bin``, by names such as ``encoder/conv1/weight``. Each is read when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path, self._places = path, dict[str, tuple[int, str, tuple[int, ...]]]()
        try:
            with path.open("rb") as file:
                self._list(file)
        except (struct.error, LookupError) as error:
            raise ValueError(f"{path.name} is cut short or garbled") from error

    def _list(self, file: IO[bytes]) -> None:
        if _number(file, "I") != _VERSION or _text(file) != "WhisperSpec":
            raise ValueError(f"{self._path.name} is not a Whisper model in version {_VERSION} of CTranslate2's format")
        _number(file, "I")  # the revision
        for _ in range(_number(file, "I")):
            name = _text(file)
            shape = tuple(_number(file, "I") for _ in range(_number(file, "B")))
            kind, size = _TYPES[_number(file, "B")], _number(file, "I")
            self._places[name] = file.tell(), kind, shape
            file.seek(size, 1)
        for _ in range(_number(file, "I")):
            alias, name = _text(file), _text(file)
            self._places |= {alias + end: self._places[name + end] for end in ("", "_scale") if name + end in self}

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def shape(self, name: str) -> tuple[int, ...]:
        return self._places[name][2]

    def stored(self, name: str) -> Array:
        offset, kind, shape = self._places[name]
        return np.fromfile(self._path, kind, math.prod(shape), offset=offset).reshape(shape)

    def floats(self, name: str) -> Array:
        values = self.stored(name)
        if values.dtype == np.uint16:
            return (values.astype(np.uint32) << 16).view(np.float32)
        if f"{name}_scale" in self:
            return (values.T / self.floats(f"{name}_scale")).T.astype(np.float32)
        return values.astype(np.float32)

    def in_8_bits(self, name: str) -> tuple[Array, Array]:
        """A matrix as int8, and for each row the value of one step."""
        if self._places[name][1] == "i1":
            return self.stored(name), 1 / self.floats(f"{name}_scale")
        values = self.floats(name)
        steps = np.maximum(np.abs(values).max(1), 1e-12) / 127
        return np.rint(values / steps[:, None]).astype(np.int8), steps

    def layers(self, side: str) -> list[str]:
        """The names of the layers of the ``encoder`` or the ``decoder``, in order."""
        count = sum(name.startswith(side) and name.endswith("ffn/linear_0/weight") for name in self._places)
        return [f"{side}/layer_{number}" for number in range(count)]


def _number(file: IO[bytes], code: str) -> int:
    return int(struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0])


def _text(file: IO[bytes]) -> str:
    return file.read(_number(file, "H"))[:-1].decode()
