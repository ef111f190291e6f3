"""The iterative solver that is told its basis."""

from __future__ import annotations

from typing import Any

import numpy as np
from skfem.element import ElementComposite

from skfem_vem.basis.vem_basis import VemBasis
from skfem_vem.blas import one_blas_thread
from skfem_vem.errors import checked_integer
from skfem_vem.typing import Array

from .faults import optional
from .hierarchy import Hierarchy, OrderOne
from .levels import conforming_part
from .matrices import canonical, check_entries, check_keywords, checked_loads, digest, listed
from .precision import warn_of_round_off
from .saddle import SaddlePoint
from .survey import Survey


class TwoLevelSolver:
    """An iterative solver for large symmetric positive definite systems, and for Stokes flow.

    It condenses the interior DOFs, and preconditions conjugate gradients by Gauss-Seidel sweeps
    around the space of order 1. That is factorised in the plane, and gets multigrid on polyhedra.
    A saddle-point system gets GMRES and a block preconditioner. An equal matrix reuses the set-up,
    and one with other values its symbolic part. Threads may share it. Of the keywords of SciPy's
    solvers, a call heeds ``rtol`` (or ``tol``) and ``maxiter``, and ignores the rest.

    Parameters
    ----------
    basis
        Of ``ElementVem(k)``, or of a vector of it. For a saddle-point system, of a product that
        starts with one of those; or of the velocity alone, if the constraints' rows come last.
    I, D
        What ``condense`` was given. Without either, the matrix must be on all DOFs, or on all but
        ``basis.get_dofs()``.
    rtol
        The norm of the residual to reach, relative to the right-hand side's.
    maxiter
        The iterations after which to raise :class:`ConvergenceError`.

    Raises
    ------
    TypeError
        If the basis is of an element that this solver does not take.
    ValueError
        If ``rtol`` or ``maxiter`` is out of range.
    """

    def __init__(
        self,
        basis: VemBasis,
        *,
        I: Any = None,
        D: Any = None,
        rtol: float = 1e-10,
        maxiter: int = 500,
    ) -> None:
        self._rows = Rows(basis, I, D)
        if self._rows.field is None:
            raise TypeError(
                "The two-level solver needs a VemBasis of ElementVem(k), of "
                "ElementVector(ElementVem(k)), or of a product that starts with one of those. For "
                "other systems use solver_auto()."
            )
        if basis.mesh.dim() == 3:
            optional("pyamg", "amg")
        self._rtol, self._maxiter = _checked_limits(rtol, maxiter)
        self._kept: tuple[bytes, Hierarchy | SaddlePoint] | None = None
        #: The relative residual of the last right-hand side, before and after each iteration.
        self.residuals: list[float] = []

    @property
    def iterations(self) -> int:
        """The number of iterations that the last right-hand side took."""
        return len(self.residuals[1:])

    @one_blas_thread()
    def __call__(self, A: Any, b: Array, **keywords: Any) -> Array:
        check_keywords(keywords)
        given = {name: value for name, value in keywords.items() if value is not None}
        limits = _checked_limits(
            given.get("rtol", given.get("tol", self._rtol)), given.get("maxiter", self._maxiter)
        )
        matrix = canonical(A)
        loads = checked_loads(b, matrix.shape[0])
        key, kept = digest(matrix), self._kept  # read once: another thread may replace it
        if kept is None or kept[0] != key:
            kept = self._kept = None
            check_entries(matrix, (survey := Survey(matrix)).diagonal)
            kept = self._kept = key, self._rows.set_up(survey)
            del survey
        del matrix
        x, history = np.zeros_like(loads), [0.0]
        try:
            for part in (np.imag, np.real) if np.iscomplexobj(loads) else (np.real,):
                for column, load in zip(part(x).T, part(loads).T, strict=True):
                    column[:] = kept[1].solve(load, *limits, history)
                    warn_of_round_off(kept[1].uncertainty(column, load, limits[0]))
        finally:
            self.residuals = history
        return x.reshape(np.shape(b))


class Rows:
    """Which DOFs of a basis the rows of a condensed matrix are. See ``TwoLevelSolver``."""

    def __init__(self, basis: Any, I: Any, D: Any) -> None:
        if I is not None and D is not None:
            raise ValueError("Give I or D, not both.")
        self._basis = basis
        self._coarse: dict[int, OrderOne] = {}
        self._product = isinstance(basis, VemBasis) and isinstance(basis.elem, ElementComposite)
        first = basis.with_element(basis.elem.elems[0]) if self._product else basis
        #: The basis of the first field, if the two-level method takes its element.
        self.field: VemBasis | None = first if conforming_part(first) else None
        if self.field is None:
            self._choices = []
        elif I is not None:
            self._choices = [listed(I, basis.N)]
        else:
            fixed = [np.empty(0, int), basis.get_dofs()] if D is None else [D]
            self._choices = [np.delete(np.arange(basis.N), listed(own, basis.N)) for own in fixed]

    def set_up(self, survey: Survey) -> Hierarchy | SaddlePoint:
        """Return the iteration for a canonical matrix; raise ``ValueError`` if there is none."""
        size, counts = len(survey.diagonal), [len(own) for own in self._choices]
        # Constraints that were appended to the basis's rows have no positive diagonal.
        leading = int(np.argmin(np.append(survey.diagonal.real > 0, False)))
        count = size if size in counts or self._product else leading
        if count not in counts:
            raise ValueError(
                f"The matrix has {size} rows, but the solver expects "
                f"{' or '.join(map(str, counts))}. Give it the D or I that condense was given."
            )
        unknowns, primal = self._choices[counts.index(count)], np.arange(size) < count
        if self._product:
            primal = np.isin(unknowns, first := self._basis.split_indices()[0])
            unknowns = np.searchsorted(first, unknowns[primal])
        if count not in self._coarse:
            assert self.field is not None
            self._coarse[count] = OrderOne(self.field, unknowns)
        coarse = self._coarse[count]
        return Hierarchy(survey, coarse) if primal.all() else SaddlePoint(survey, primal, coarse)


def _checked_limits(rtol: float, maxiter: int) -> tuple[float, int]:
    if not 0 < rtol < 1:
        raise ValueError(f"rtol must lie between 0 and 1, not {rtol}.")
    return rtol, checked_integer(maxiter, "maxiter", 1)
