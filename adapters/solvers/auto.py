"""The choice between a factorisation and the two-level method, and what is kept between calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from threading import local
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from skfem_vem.typing import Array

from .backends import Inverse
from .direct import Factorization, checked_backend
from .faults import Breakdown, ConvergenceError, SingularMatrixError
from .frontal import Analysis
from .hierarchy import Hierarchy
from .matrices import canonical, check_keywords, checked_loads, digest, equal, listed
from .saddle import SaddlePoint
from .two_level import Rows

#: Below this many non-zeros a factorisation is quick, whatever the mesh.
_LARGE = 1_000_000
#: Above this many, the caller's matrix is not copied.
_HUGE = 50_000_000
#: The operations of a factorisation, for each non-zero, from which iterating is faster: with a
#: basis, and without.
_ITERATE_FROM = 4_000, 10_000
#: The iterations may take this share of that number, which is twice the factorisation's time.
_BUDGET = 0.02
#: Beyond this many operations, nobody waits for a factorisation to confirm a null vector.
_PROHIBITIVE = 2e12
#: The iterations for one load, after which the method is taken not to suit the matrix.
_MAXITER = 1000


class AutoSolver:
    """What :func:`skfem_vem.solver_auto` returns. Call it as ``solver(A, b)``.

    Threads may share it. The keywords of SciPy's solvers are accepted, and have no effect.

    Parameters
    ----------
    backend, basis, I, D
        As for :func:`skfem_vem.solver_auto`.
    """

    def __init__(
        self, backend: str | None = None, *, basis: Any = None, I: Any = None, D: Any = None
    ) -> None:
        self._backend = checked_backend(backend)
        if I is not None and D is not None:
            raise ValueError("Give I or D, not both.")
        if basis is None and (I is not None or D is not None):
            raise ValueError("I and D count the DOFs of a basis; give that too.")
        if basis is not None and not hasattr(basis, "get_dofs"):
            raise TypeError(f"basis must be a basis, not {type(basis).__name__}.")
        I, D = (None if own is None else listed(own, basis.N) for own in (I, D))
        self._rows = cache(partial(Rows, basis, I, D))
        #: The factorisation of the last matrix; its ``backend`` may be ``"two-level"``.
        self.factorization: _Choice | None = None
        # Each thread also holds its own last one: SuperLU frees memory only where it was taken.
        self._thread = local()
        self._analysis = Analysis()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._backend,)

    def __call__(self, A: Any, b: Array, **keywords: Any) -> Array:
        check_keywords(keywords)
        matrix = canonical(A)
        checked_loads(b, matrix.shape[0])
        if (factors := self._kept(matrix)) is None:
            self.factorization = self._thread.last = None  # so that two are never held at once
            factors = self._thread.last = _Choice(matrix, self._backend, self._rows, self._analysis)
        self.factorization = factors
        return factors.solve(b)

    def _kept(self, matrix: csr_matrix) -> _Choice | None:
        kept = {self.factorization, getattr(self._thread, "last", None)}
        return next((own for own in kept if own and own.adopts(matrix)), None)


class _Choice(Factorization):
    """A factorisation whose first candidate may be the two-level method.

    That passes the same probe and the same refinement as the others. It gives way to them when it
    fails, or when its iterations, over all loads, have cost as much as they would.
    """

    #: Of the two-level method, so far.
    iterations = 0
    _digest: bytes | None = None

    def __init__(
        self,
        matrix: csr_matrix,
        backend: str | None,
        rows: Callable[[], Rows],
        analysis: Analysis,
    ) -> None:
        self._rows, self._analysis = rows, analysis
        super().__init__(matrix, backend)

    def _kept(self, matrix: csr_matrix) -> csr_matrix:
        if matrix.nnz <= _HUGE:
            return matrix.copy()
        self._digest = digest(matrix)
        return matrix

    def adopts(self, matrix: csr_matrix) -> bool:
        """Return whether this solves the systems of a matrix."""
        if self._digest is None:
            return equal(self._matrix, matrix)
        if matrix.nnz <= _HUGE or digest(matrix) != self._digest:
            return False
        self._survey.matrix = matrix  # the caller may have changed the last one
        return True

    def _candidates(self) -> Iterator[tuple[str, Callable[[], Inverse]]]:
        if not self._forced and self._matrix.nnz >= _LARGE and not np.iscomplexobj(self._matrix):
            yield "two-level", self._two_level
        yield from super()._candidates()

    def _two_level(self) -> Inverse:
        survey, matrix = self._survey, self._matrix
        constraints = self._scaling.signs != 0
        if (plan := self._analysis.plan) and len(plan.order) == matrix.shape[0]:
            raise Breakdown("a matrix like this one has needed a factorisation")
        operations = survey.layers.operations
        cost = operations / matrix.nnz
        attempts: list[Callable[[], Hierarchy | SaddlePoint]] = []
        if cost > _ITERATE_FROM[0] and (rows := self._rows()).field is not None:
            attempts.append(partial(rows.set_up, survey))
        if cost > _ITERATE_FROM[1] and constraints.any():
            attempts.append(partial(SaddlePoint, survey, ~constraints))
        elif cost > _ITERATE_FROM[1]:
            attempts.append(partial(Hierarchy, survey))
        # GMRES takes more iterations than CG, and LU twice the work of Cholesky.
        budget = _BUDGET * cost * (1 + constraints.any())
        for attempt in attempts:
            try:
                return _Iteration(attempt(), self._scaling.rows, self._scaling.columns, budget)
            except SingularMatrixError:
                if operations > _PROHIBITIVE:
                    raise
                break
            except (ValueError, ImportError, ConvergenceError):
                continue
        raise Breakdown("the two-level method does not pay, or does not apply")

    def _applied(self, loads: Array, reduction: float) -> Array:
        if not isinstance(iteration := self._inverse, _Iteration):
            return iteration(loads)
        try:
            return iteration(loads, reduction)
        finally:
            self.iterations = iteration.count


class _Iteration:
    """An iterative method as the inverse of a scaled matrix, for ``budget`` iterations in all."""

    def __init__(
        self, method: Hierarchy | SaddlePoint, rows: Array, columns: Array, budget: float
    ) -> None:
        self._method, self._rows, self._columns, self._budget = method, rows, columns, budget
        self.count = 0

    def __call__(self, loads: Array, reduction: float = 0.0) -> Array:
        x, rtol = np.empty_like(loads), np.clip(np.nan_to_num(reduction), 1e-9, 1e-2)
        for load, column in zip(loads.T, x.T, strict=True):
            history: list[float] = []
            limit = int(min(self._budget - self.count, _MAXITER))
            try:
                column[:] = self._method.solve(load / self._rows, rtol, limit, history)
            except ConvergenceError as error:
                raise Breakdown(str(error)) from error
            self.count += len(history) - 1
        return x / self._columns[:, None]
