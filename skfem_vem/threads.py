"""Work on batches of cells in threads, with results that do not depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from .errors import checked_integer

Item = TypeVar("Item")
Result = TypeVar("Result")

_chosen: int | None = None


def set_num_threads(count: int | None) -> None:
    """Set the number of threads that work on cells; ``None`` restores the default.

    The default is ``SKFEM_VEM_THREADS``, else ``OMP_NUM_THREADS``, else the number of cores, at
    most 8. Forms and other functions of the user's are only ever called from the user's thread.
    """
    global _chosen
    _chosen = None if count is None else checked_integer(count, "The number of threads", 1)


def get_num_threads() -> int:
    """Return the number of threads that work on cells."""
    if _chosen is not None:
        return _chosen
    if own := os.environ.get("SKFEM_VEM_THREADS", "").strip():
        return checked_integer(int(own) if own.isdecimal() else own, "SKFEM_VEM_THREADS", 1)
    if (shared := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(int(shared), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def ordered_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item)`` in order. ``items`` is advanced on the caller's thread alone."""
    count = get_num_threads()
    if count == 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class lazy(Generic[Result]):
    """``functools.cached_property`` without the lock that, before Python 3.12, queues threads."""

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value
