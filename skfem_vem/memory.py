"""Large arrays that are quick to fill for the first time."""

from itertools import accumulate, pairwise
from math import ceil, prod
from typing import Any

import numpy as np

from .typing import Array

_HUGE_PAGE = 2**21


def fresh(shape: int | tuple[int, ...], dtype: Any = float, *, zeros: bool = False) -> Array:
    """Return ``np.empty`` or ``np.zeros``, starting at a huge page if it can mostly fill one.

    Memory comes from the system several times sooner in huge pages. NumPy asks Linux for them, but
    gets only those that lie wholly inside an array.
    """
    make, itemsize = np.zeros if zeros else np.empty, np.dtype(dtype).itemsize
    size = prod(shape) if isinstance(shape, tuple) else int(shape)
    pages = size * itemsize / _HUGE_PAGE
    if pages < 0.6:  # most of the page would be wasted
        return make(shape, dtype)
    each = _HUGE_PAGE // itemsize
    room = make((ceil(pages) * each if pages % 1 > 0.25 else size) + each, dtype)
    start = -room.ctypes.data % _HUGE_PAGE // itemsize
    return room[start : start + size].reshape(shape)


def fresh_together(shapes: list[tuple[int, ...]]) -> tuple[Array, ...]:
    """Return ``fresh`` arrays of floats, end to end, so that they may share a huge page."""
    ends = list(accumulate(map(prod, shapes), initial=0))
    room = fresh(ends[-1])
    return tuple(room[a:b].reshape(own) for (a, b), own in zip(pairwise(ends), shapes, strict=True))
