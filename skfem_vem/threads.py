"""Work on batches of cells in threads, with results that do not depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, suppress
from itertools import chain, islice
from typing import Any, Generic, TypeVar

from .blas import one_blas_thread
from .container import cores
from .errors import checked_integer

Item = TypeVar("Item")
Result = TypeVar("Result")

_chosen: int | None = None


def set_num_threads(count: int | None) -> None:
    """Set the number of threads that work on cells; ``None`` restores the default.

    The default is ``SKFEM_VEM_THREADS``, else ``OMP_NUM_THREADS``, else the number of cores that
    the process and its container may use, at most 8. Forms and other functions of the user's are
    only ever called from the user's thread.

    Parameters
    ----------
    count
        At least 1, or ``None``.

    Raises
    ------
    ValueError
        For any other value.
    """
    global _chosen
    _chosen = None if count is None else checked_integer(count, "The number of threads", 1)


def get_num_threads() -> int:
    """Return the number of threads that work on cells.

    Raises
    ------
    ValueError
        If ``SKFEM_VEM_THREADS`` is not a positive whole number.
    """
    if _chosen is not None:
        return _chosen
    if own := os.environ.get("SKFEM_VEM_THREADS", "").strip():
        return checked_integer(int(own) if own.isdecimal() else own, "SKFEM_VEM_THREADS", 1)
    # OpenMP takes a list, with a number for each level of nesting.
    if (outermost := os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()).isdecimal():
        return max(int(outermost), 1)
    return min(cores(), 8)


def ordered_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item)`` in order. ``items`` is advanced on the caller's thread alone.

    Once the main thread has ended, Python's pools take no more work, so the caller does it.
    """
    count, pool, rest = get_num_threads(), None, iter(items)
    firsts = [*islice(rest, min(count, 2))]
    items = chain(firsts, rest)
    if len(firsts) > 1:  # one item is not worth the start of a thread
        with suppress(RuntimeError):
            pool = futures.ThreadPoolExecutor(count)
    if pool is None:
        yield from (_task(work, item)() for item in items)
        return
    pending: deque[Callable[[], Result]] = deque()
    with pool:
        for item in items:
            task = _task(work, item)
            try:
                pending.append(pool.submit(task).result)
            except RuntimeError:
                pending.append(task)
            if len(pending) > 2 * count:
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()


def _task(work: Callable[[Item], Result], item: Item) -> Callable[[], Result]:
    """Return a call, and keep BLAS to one thread until it ends. A worker's limit may be ignored."""
    limit = ExitStack()
    limit.enter_context(one_blas_thread())

    def call() -> Result:
        with limit:
            return work(item)

    return call


class lazy(Generic[Result]):
    """``functools.cached_property`` without the lock that, before Python 3.12, queues threads."""

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        # Threads that compute it at the same time all get the first one's value.
        return instance.__dict__.setdefault(self.compute.__name__, self.compute(instance))
