"""Running shipped or user-trained ONNX weights."""

import hashlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from threading import Lock

import numpy as np

from descriptors.errors import InputError
from descriptors.frames import Array

WEIGHTS = Path(__file__).parent / "weights"
_loading = Lock()


class Network:
    """One model on one thread: parallelism comes from analysing several recordings at once."""

    def __init__(self, weights: bytes | Path, name: str, *, exact_sums: bool = False) -> None:
        # Its wheels report usage to their vendor and keep a device id, unless this is set before they load.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        options.enable_mem_pattern = False  # it would keep one plan for every length of track
        if exact_sums:  # of 8-bit products, by slower kernels
            options.add_session_config_entry("session.x64quantprecision", "1")
        try:
            self._session = onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise InputError(f"{name}: not an ONNX model") from error
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def __call__(self, **inputs: Array) -> list[Array]:
        """Run one example; the batch axis is added and removed here."""
        feed = {name: np.ascontiguousarray(value[None]) for name, value in inputs.items()}
        return [output[0] for output in self._session.run(None, feed)]


def shipped(path: Path) -> Network:
    with _loading:  # threads that start together would each load it
        return _shipped(path)


@cache
def _shipped(path: Path) -> Network:
    return Network(path.read_bytes(), str(path))


@cache
def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def in_chunks(
    run: Callable[[slice], Sequence[Array]], count: int, *, size: int, context: int, threads: int = 1
) -> list[Array]:
    """Apply a convolutional ``run`` to ``count`` frames piece by piece, as if to all at once.

    Each output may have a whole number of frames for every input frame.
    """

    def piece(start: int) -> list[Array]:
        first, last = max(start - context, 0), min(start + size + context, count)
        outputs = run(slice(first, last))
        scales = [len(output) // (last - first) for output in outputs]
        return [out[(start - first) * k :][: size * k] for out, k in zip(outputs, scales, strict=True)]

    with ThreadPoolExecutor(threads) as pool:
        starts = range(0, count, size)
        pieces = pool.map(piece, starts) if threads > 1 else map(piece, starts)
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
