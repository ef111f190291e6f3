"""Numba, for the few loops that NumPy can only do in many passes over memory."""

import logging
import pickle
import warnings
from collections.abc import Callable
from hashlib import sha256
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

from .typing import Array

_warned = _announced = False
#: Nothing calls a kernel from C, and that entry point would take time to compile.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_UNROLLED = dict(_OPTIONS)
if (0, 62) <= numba.version_info.short <= (0, 68):  # ours builds on Numba's inner classes
    from .compiler import Compiler, UnrollingCompiler

    _OPTIONS["pipeline_class"], _UNROLLED["pipeline_class"] = Compiler, UnrollingCompiler


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function when it is first called, to run beside other threads.

    The machine code is kept on disk. A fault there costs a compilation, and never an error.
    """
    return _cached(function, _OPTIONS)


def unrolled_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Do ``kernel`` for a function with inner loops of a fixed length. It compiles for longer."""
    return _cached(function, _UNROLLED)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    compiled: Any = numba.njit(**options)(function)
    try:
        compiled._cache = _Cache(function)  # where cache=True would put Numba's own
    except (RuntimeError, OSError):
        compiled._cache = _NoCache()
    return compiled


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call. It becomes part of their code, on disk too."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def plain(array: Array, dtype: type = float) -> Array:
    """Return an array as contiguous and writable, since Numba compiles anew for each other kind."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


class _Cache(FunctionCache):
    """Numba's cache, which treats what it cannot read or write as absent."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Sealed(self._cache_file, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            code = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            code = None
        if code is None:
            _announce_once()
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            try:
                self.flush()  # replaces a damaged index
                super().save_overload(sig, data)
            except Exception as error:
                _warn_once(str(error))


class _Sealed:
    """A cache's files, with a checksum on each entry: damaged machine code would crash Python.

    An entry also names its signature and source, because a write that fails half-way leaves the
    index pointing at the code of another.
    """

    def __init__(self, files: Any, source: Any) -> None:
        self._files, self._source, self.flush = files, source, files.flush

    def save(self, key: Any, code: Any) -> None:
        entry = dumps((key, self._source, code))
        self._files.save(key, (sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = self._files.load(key) or (None, b"")
        if checksum != sha256(entry).digest():
            return None
        *origin, code = pickle.loads(entry)
        return code if origin == [key, self._source] else None


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce_once()

    def save_overload(self, sig: Any, cres: Any) -> None:
        _warn_once("no folder can be written")


def _announce_once() -> None:
    """Explain the wait. It is logged, since a warning could be turned into an error."""
    global _announced
    if not _announced:
        _announced = True
        logging.getLogger("skfem_vem").warning(
            "skfem-vem is compiling the code that this run needs, which takes some seconds. "
            "Later runs load it from disk."
        )


def _warn_once(reason: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        warnings.warn(
            f"skfem-vem cannot keep its compiled code ({reason}), so each process takes some "
            "seconds to compile it again. Name a writable folder in the environment variable "
            "NUMBA_CACHE_DIR.",
            stacklevel=1,
        )
