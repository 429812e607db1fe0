"""Loops compiled once by numba, and from then on loaded by llvmlite alone.

Importing numba and reading its own cache takes longer than a query does. So on Linux the machine code is kept in a
file of ours, named by all that it depends on. Elsewhere, or if the code needs more than the C library, numba runs it.
"""

import ctypes
import hashlib
import logging
import os
import secrets
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

log = logging.getLogger("coverdex")

STANDS_ALONE = sys.platform == "linux"
_C_TYPES: dict[str, Any] = {"p": ctypes.c_void_p, "i": ctypes.c_ssize_t, "f": ctypes.c_double}
_DIGEST_BYTES = 32
# numba wraps each function in code that reports an exception or frees an array. Ours do neither.
_FOR_ERRORS = (
    *("numba_gil_ensure", "numba_gil_release", "NRT_MemInfo_call_dtor", "PyExc_StopIteration", "PyExc_SystemError"),
    *("PyUnicode_FromString", "PyErr_WriteUnraisable", "Py_DecRef", "PyErr_Clear", "PyErr_SetString", "PyErr_SetNone"),
)


def _folders(source: Path) -> Iterator[Path]:
    """Where numba would keep its cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield source.parent / "__pycache__"
    with suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coverdex"


def _read(paths: list[Path]) -> bytes | None:
    for path in paths:
        with suppress(OSError):
            data = path.read_bytes()
            if hashlib.sha256(data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
                return data[_DIGEST_BYTES:]
    return None


def _write(paths: list[Path], code: bytes) -> None:
    """Into the first that can be written, and atomically, since workers may compile at the same time."""
    for path in paths:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{secrets.token_hex(8)}")
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(path)
            return


class Library:
    """Functions of a module, by name, each with a letter for each argument: pointer, integer or float.

    All return a float, and release the interpreter while they run.
    """

    def __init__(self, module: str, **signatures: str) -> None:
        self._module, self._signatures, self._lock = module, signatures, threading.Lock()
        self._functions: dict[str, Callable[..., float]] = {}
        self._owner: object = None  # of the memory that the code lies in

    def __getitem__(self, name: str) -> Callable[..., float]:
        if not self._functions:
            with self._lock:
                self._functions = self._functions or {
                    one: ctypes.CFUNCTYPE(ctypes.c_double, *map(_C_TYPES.__getitem__, self._signatures[one]))(address)
                    for one, address in self._addresses().items()
                }
        return self._functions[name]

    def _compiled(self, *, cache: bool) -> dict[str, Any]:
        import numba

        module = import_module(self._module)
        kinds = {"p": numba.types.voidptr, "i": numba.intp, "f": numba.float64}

        def compiled(name: str, letters: str) -> Any:
            signature = numba.float64(*map(kinds.__getitem__, letters))
            try:
                return numba.cfunc(signature, cache=cache, **module.OPTIONS)(getattr(module, name))
            except RuntimeError:  # no folder can hold the cache
                return numba.cfunc(signature, **module.OPTIONS)(getattr(module, name))

        return {name: compiled(name, letters) for name, letters in self._signatures.items()}

    def _addresses(self) -> dict[str, int]:
        import llvmlite
        from llvmlite import binding as llvm

        spec = find_spec(self._module)
        assert spec and spec.origin
        source = Path(spec.origin)
        with suppress(RuntimeError):  # later versions do it themselves, and refuse
            llvm.initialize()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten() if STANDS_ALONE else ""
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*processor, opt=3, jit=True)
        known = source.read_bytes(), self._signatures, llvmlite.__version__, machine.triple, processor
        paths = [
            one / f"{source.stem}-{hashlib.sha256(repr(known).encode()).hexdigest()[:16]}.o" for one in _folders(source)
        ]
        code = _read(paths)
        if code is None:
            log.info("compiling the alignment code for this processor; that takes some seconds, and is done once")
        if not code:  # an empty file records that numba has to run it
            self._owner = functions = self._compiled(cache=code is not None or not STANDS_ALONE)
            if code is None:
                _write(paths, _object_code(functions, llvm, machine) if STANDS_ALONE else b"")
            return {name: function.address for name, function in functions.items()}
        for name in _FOR_ERRORS:
            llvm.add_symbol(f"coverdex_{name}", ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p).value)
        self._owner = engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return {name: engine.get_function_address(f"coverdex_{name}") for name in self._signatures}


def _object_code(functions: dict[str, Any], llvm: Any, machine: Any) -> bytes:
    """Nothing if they need more of numba than that."""
    linked = llvm.parse_assembly("")
    linked.triple, linked.data_layout = machine.triple, str(machine.target_data)
    for name, function in functions.items():
        module = llvm.parse_assembly(function.inspect_llvm())
        module.get_function(function.native_name).name = f"coverdex_{name}"
        linked.link_in(module)
    outside = [one for one in (*linked.functions, *linked.global_variables) if one.is_declaration]
    for symbol in outside:
        if symbol.name in _FOR_ERRORS:
            symbol.name = f"coverdex_{symbol.name}"
    return machine.emit_object(linked) if all(one.name.startswith(("llvm.", "coverdex_")) for one in outside) else b""
