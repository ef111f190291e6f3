"""The projections of a local space onto polynomials."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..threads import lazy
from ..typing import Array
from . import kernels
from .polynomials import CellPolynomials

RESIDUAL = "residual"


class Part(NamedTuple):
    """Where one quantity stands in ``Projections.operator``: entry after entry."""

    start: int
    entries: int
    height: int  #: the rows of each entry


@dataclass(frozen=True)
class Projections:
    """What is computable of the local functions on a batch of cells.

    ``projections[name]`` is (cells, entries, polynomials, dofs): for each entry of a quantity, the
    matrix from a cell's DOFs to coefficients in its orthonormal polynomials.
    ``projections[RESIDUAL]`` is (cells, entries, residuals, dofs): what the projections miss. It
    has one entry, or one for each direction if the residuals are vectors.

    Parameters
    ----------
    polynomials
        The cells' orthonormal polynomials.
    operator, parts
        All the matrices, joined, and where each stands. :meth:`of` makes them.
    physical
        The names of those parts that are in physical coordinates already.
    """

    polynomials: CellPolynomials
    #: (cells, rows, dofs), all the parts in one array. With the residual between derivative and
    #: value, a stiffness or a mass matrix is one product over one run of rows.
    operator: Array
    parts: Mapping[str, Part]
    #: The quantities that are in physical directions already, whatever the cell's coordinates.
    physical: frozenset[str] = frozenset()

    @classmethod
    def of(cls, polynomials: CellPolynomials, **matrices: Array) -> Projections:
        """Join each quantity's matrices, and perhaps ``residual``, in the order given.

        Parameters
        ----------
        polynomials
            The cells' orthonormal polynomials.
        matrices
            By the name of a quantity, (cells, entries, polynomials, dofs).
        """
        rows = [
            own.reshape(len(own), own.shape[1] * own.shape[2], own.shape[3])
            for own in matrices.values()
        ]
        shapes = {name: own.shape[1:3] for name, own in matrices.items()}
        return cls(polynomials, np.concatenate(rows, axis=1), laid_out(shapes))

    @classmethod
    def of_cells_last(cls, polynomials: CellPolynomials, **matrices: Array) -> Projections:
        """Return ``of`` for matrices that are (entries, polynomials, dofs, cells)."""
        rows = np.concatenate([own.reshape(-1, *own.shape[2:]) for own in matrices.values()])
        shapes = {name: own.shape[:2] for name, own in matrices.items()}
        return cls(polynomials, np.ascontiguousarray(np.moveaxis(rows, 2, 0)), laid_out(shapes))

    def __getitem__(self, name: str) -> Array:
        start, entries, height = self.parts[name]
        count, _, dofs = self.operator.shape
        return self.operator[:, start : start + entries * height].reshape(
            count, entries, height, dofs
        )

    def rows(self, name: str, entry: int) -> slice:
        """Return the rows of ``operator`` that hold one entry of a quantity."""
        start, _, height = self.parts[name]
        return slice(start + entry * height, start + (entry + 1) * height)

    def with_part(self, name: str, matrices: Array, *, physical: bool = False) -> Projections:
        """Return the projections with one quantity added or replaced."""
        joined = Projections.of(
            self.polynomials, **{own: self[own] for own in self.parts} | {name: matrices}
        )
        names = self.physical | {name} if physical else self.physical
        return Projections(self.polynomials, joined.operator, joined.parts, names)

    @property
    def size(self) -> int:
        """The number of a cell's DOFs."""
        return self.operator.shape[2]

    def independent_residual(self, rank: int) -> Array:
        """Return ``rank`` combinations of the residuals that have the same products r(u).r(v)."""
        if rank not in self._independent:
            self._independent[rank] = kernels.independent_rows(self[RESIDUAL], rank)
        return self._independent[rank]

    @lazy
    def _independent(self) -> dict[int, Array]:
        return {}


def laid_out(shapes: Mapping[str, Iterable[int]]) -> dict[str, Part]:
    """Return where parts of given (entries, height) stand, one after another."""
    parts, start = {}, 0
    for name, (entries, height) in shapes.items():
        parts[name] = Part(start, entries, height)
        start += entries * height
    return parts
