"""Keeping OpenBLAS to one thread while we work.

Assembling and solving make thousands of small calls. OpenBLAS's threads gain little on those, and
they wait for each other by spinning, so one other busy process makes the work several times slower.
They would also make its last digits depend on their number.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import RLock
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = RLock()  # the garbage collector may end one block inside another's start
#: For each piece of work that is running, the one limit that they share.
_running: dict[object, Any] = {}


@cache
def _libraries() -> Any:
    """Return the copies of OpenBLAS that are loaded at first, as NumPy's and SciPy's are."""
    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the whole process, until the last of the blocks that overlap has ended."""
    token = object()
    try:
        with _lock:
            _running[token] = next(iter(_running.values()), None) or _libraries().limit(limits=1)
            _let_go()
        yield
    finally:
        with _lock:
            if (limit := _running.pop(token, None)) and not _running:
                limit.restore_original_limits()
                _let_go()


def _let_go() -> None:
    """Let another thread lift the limit. Newer threadpoolctl heeds only the one that set it."""
    for library in _libraries().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()
