"""Writing an ONNX graph without the ``onnx`` package. The field numbers are those of ``onnx.proto``."""

from collections.abc import Iterable, Sequence

import numpy as np

from descriptors.frames import Array

_IR_VERSION = 8
_OPSETS = {"": 18, "com.microsoft": 1}
_TYPES = {"float32": 1, "uint8": 2, "int8": 3, "int64": 7}
_INT, _INTS = 2, 7  # kinds of attribute

Message = list[bytes]  # in pieces, so that the weights are copied once and not at each level of nesting


class Graph:
    """Operators in the order in which they run. A value is known by its name; inputs and outputs are float32."""

    def __init__(self) -> None:
        self._fields, self._values = _field(2, "graph"), 0

    def input(self, name: str) -> str:
        self._fields += _field(11, _float_value(name))
        return name

    def output(self, value: str) -> None:
        self._fields += _field(12, _float_value(value))

    def __call__(self, operator: str, *inputs: str | Array, **attributes: int | Sequence[int]) -> str:
        """Add an operator, such as ``Add`` or ``com.microsoft.Gelu``, and name its result. An array is a constant."""
        domain, _, kind = operator.rpartition(".")
        names = [one if isinstance(one, str) else self.constant(one) for one in inputs]
        result = self._new_name()
        node = _repeated(1, names) + _field(2, result) + _field(4, kind) + _field(7, domain)
        for name, value in attributes.items():
            held = _field(3, value) if isinstance(value, int) else _repeated(8, value)
            node += _field(5, _field(1, name) + held + _field(20, _INT if isinstance(value, int) else _INTS))
        self._fields += _field(1, node)
        return result

    def constant(self, values: Array) -> str:
        name = self._new_name()
        described = _repeated(1, values.shape) + _field(2, _TYPES[values.dtype.name]) + _field(8, name)
        self._fields += _field(5, described + _field(9, [values.tobytes()]))
        return name

    def _new_name(self) -> str:
        self._values += 1
        return str(self._values)

    def model(self) -> bytes:
        opsets = (_field(1, domain) + _field(2, version) for domain, version in _OPSETS.items())
        return b"".join(_field(1, _IR_VERSION) + _field(7, self._fields) + _repeated(8, opsets))


def _float_value(name: str) -> Message:
    """Of any shape."""
    return _field(1, name) + _field(2, _field(1, _field(1, _TYPES["float32"])))


def _repeated(number: int, values: Iterable[int | str | Message]) -> Message:
    return [piece for value in values for piece in _field(number, value)]


def _field(number: int, value: int | str | Message) -> Message:
    if isinstance(value, int):
        return [_varint(number << 3) + _varint(value)]
    pieces = [value.encode()] if isinstance(value, str) else value
    return [_varint(number << 3 | 2) + _varint(sum(map(len, pieces))), *pieces]


def _varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. A negative number counts as 64 bits."""
    if 0 <= number < 128:
        return bytes([number])
    number %= 1 << 64
    *more, last = (number >> shift & 127 for shift in range(0, number.bit_length(), 7))
    return bytes([*(128 | bits for bits in more), last])


def integers(*values: int) -> Array:
    """A shape, or a list of axes, as an operator takes it."""
    return np.array(values, np.int64)
