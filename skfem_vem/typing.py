"""Type aliases."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A function of coordinate-first points, shape (2, ...).
PointFunction: TypeAlias = Callable[[Array], Any]
#: Some rows of a batch of cells.
Rows: TypeAlias = Array | slice
