"""The best direct solver for a matrix, with its answer checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from threading import Lock
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from skfem_vem.blas import one_blas_thread
from skfem_vem.threads import lazy
from skfem_vem.typing import Array

from . import backends
from .backends import Inverse
from .faults import SINGULAR, Breakdown, ConvergenceError, optional, singular
from .frontal import Analysis
from .matrices import canonical, check_entries, checked_loads, scaled
from .precision import SAFE, is_held_inclusion, round_off, warn_of_round_off
from .scaling import Scaling
from .survey import Survey

#: The module that each backend needs, and the non-zeros from which it repays its start-up.
_BACKENDS = {
    "multifrontal": ("scipy.linalg", 250_000),
    "cholmod": ("cvxopt.cholmod", 200_000),
    "pardiso": ("pypardiso", 2_000_000),
    "superlu": ("scipy.sparse.linalg", 0),
}
#: From this many operations for each non-zero, a mesh is solid or very large.
_SOLID = 5_000
#: Refinement stops at the first backward error, and an answer is accepted up to the second.
_CONVERGED, _ACCEPTED = 4e-15, 1e-13
#: These stand in for a constraint's zero pivot. The first one's error equals the round-off that it
#: causes; the second is for a pressure that only a still smaller penalty holds in place.
_REGULARISATIONS = 1e-8, 1e-12


class Factorization:
    """The factors of a copy of a square matrix, for any number of solves.

    Threads may share it; they take turns.

    Parameters
    ----------
    A
        (n, n), sparse or dense, real or complex.
    backend
        As for :func:`skfem_vem.solver_auto`; by default the best that applies.

    Raises
    ------
    SingularMatrixError
        If the matrix is singular or not finite; here, or at a solve.
    ValueError
        If it is not square, or the backend is unknown.

    Examples
    --------
    >>> Factorization([[0, 2], [4, 0]]).solve([2, 2]).tolist()
    [0.5, 1.0]
    """

    #: ``"multifrontal"``, ``"cholmod"``, ``"pardiso"``, ``"superlu"``, ``"superlu with pivoting"``
    backend: str = "superlu"
    #: The backward error of the last solve, relative to the size of the scaled rows.
    residual: float = 0.0
    _inverse: Inverse
    #: The relative error that round-off in the matrix may cause, where that is large.
    _uncertainty = 0.0

    def __init__(self, A: Any, backend: str | None = None) -> None:
        self._forced = checked_backend(backend)
        self._survey = Survey(self._kept(canonical(A)))
        if not self._matrix.shape[0]:
            return
        check_entries(self._matrix, self._survey.diagonal)
        self._scaling = Scaling.of(self._survey)
        self._tried, self._lock = 0, Lock()
        with one_blas_thread():
            self._factorize()

    @lazy
    def _analysis(self) -> Analysis:
        return Analysis()

    @property
    def _matrix(self) -> csr_matrix:
        return self._survey.matrix

    def _kept(self, matrix: csr_matrix) -> csr_matrix:
        return matrix.copy()

    def solve(self, b: Any) -> Array:
        """Return the solution for a right-hand side, or for each column of one.

        Parameters
        ----------
        b
            (n,) or (n, columns), real or complex. The result has the same shape.

        Raises
        ------
        ValueError
            If it has another length, or is not finite.
        """
        loads = checked_loads(b, self._matrix.shape[0])
        if not loads.size:
            return np.zeros(np.shape(b), np.result_type(self._matrix.dtype, loads))
        # A load that has decayed to the edge of underflow has no digits for a residual.
        unit = np.where(np.abs(loads).max(axis=0) < 1e-150, 2.0**-500, 1.0)
        with self._lock, one_blas_thread():
            x = self._accepted(loads / unit)
        if loads.any():
            warn_of_round_off(self._uncertainty)
        return (x * unit).reshape(np.shape(b))

    def _accepted(self, loads: Array) -> Array:
        """Return the solution by the first factorisation that gives a small backward error."""
        while True:
            with suppress(Breakdown):
                x, self.residual = self._refined(loads)
                if self.residual <= _ACCEPTED:
                    return x
            try:
                self._factorize()
            except BaseException:
                # The fault may lie with this load, or be an interrupt: the next starts afresh.
                self._tried, self._inverse = 0, np.zeros_like
                raise

    def _factorize(self) -> None:
        """Move on to the next factorisation that solves a random system."""
        for name, factorize in islice(self._candidates(), self._tried, None):
            self._tried += 1
            self._inverse = np.zeros_like  # frees the last one
            try:
                self._inverse = factorize()
                self._probe()
            except Breakdown:
                continue
            # The others have run only to tell a singular matrix from an unsuited one.
            if not name.startswith(self._forced or ""):
                raise ValueError(
                    f"The backend {self._forced!r} cannot solve this system. CHOLMOD needs a real, "
                    "symmetric, positive definite matrix, and Pardiso and the multifrontal method "
                    "a real one with usable pivots. Leave the choice to solver_auto()."
                )
            self.backend = name
            return
        raise ConvergenceError(
            f"No factorisation brings the backward error below {_ACCEPTED:g}. The matrix is "
            "singular or nearly so, or the solution overflows."
        )

    def _candidates(self) -> Iterator[tuple[str, Callable[[], Inverse]]]:
        """Yield the factorisations that may suit the matrix, the fastest first."""
        scaling = self._scaling
        real = not np.iscomplexobj(self._matrix)
        definite = not scaling.signs.any() and self._survey.may_be_definite
        if definite and self._wants("multifrontal"):  # with no scaled copy
            arguments = self._matrix, scaling.rows, scaling.columns, True
            yield "multifrontal", partial(self._analysis.factorize, *arguments)
        matrix, ones = (
            scaled(self._matrix, scaling.rows, scaling.columns),
            np.ones_like(scaling.rows),
        )
        static: Iterable[csr_matrix] = [matrix] if matrix.diagonal().all() else []
        if scaling.signs.any():
            # A saddle-point matrix becomes quasi-definite, so it has pivots in any order.
            # Refinement takes the change out again.
            static = (matrix + diags(own * scaling.signs) for own in _REGULARISATIONS)
        elif definite and not self._wants("multifrontal"):
            if self._wants("cholmod"):
                yield "cholmod", partial(backends.cholmod, matrix)
            elif self._wants("pardiso"):
                yield "pardiso", partial(self._pardiso, matrix, True)
        for regular in static:
            if real and self._wants("multifrontal"):
                yield "multifrontal", partial(self._analysis.factorize, regular, ones, ones, False)
            if real and self._wants("pardiso"):
                yield "pardiso", partial(self._pardiso, regular, False)
            yield "superlu", partial(backends.superlu_static, regular)
        yield "superlu with pivoting", partial(backends.superlu_pivoted, matrix)
        # An exactly zero pivot stops SuperLU; the shift lets the probe find the null vector.
        yield "superlu with pivoting", partial(backends.superlu_pivoted, matrix, 1e-11)

    def _pardiso(self, matrix: csr_matrix, definite: bool) -> Inverse:
        return backends.pardiso(
            matrix, definite, self._survey.layers.operations > _SOLID * matrix.nnz
        )

    def _wants(self, backend: str) -> bool:
        if self._forced is not None:
            return backend == self._forced
        if self._matrix.nnz < _BACKENDS[backend][1]:
            return False
        try:
            checked_backend(backend)
        except ImportError:
            return False
        return True

    def _correction(self, residual: Array, reduction: float = 0.0) -> Array:
        """Apply the factors' inverse of the unscaled matrix."""
        loads = self._scaling.rows[:, None] * residual
        if np.iscomplexobj(loads) and not np.iscomplexobj(self._matrix):
            parts = self._applied(np.hstack([loads.real, loads.imag]), reduction)
            real, imaginary = np.hsplit(parts, 2)
            return self._scaling.columns[:, None] * (real + 1j * imaginary)
        loads = loads.astype(self._matrix.dtype, copy=False)
        return self._scaling.columns[:, None] * self._applied(loads, reduction)

    def _applied(self, loads: Array, reduction: float) -> Array:
        """Apply the inverse of the scaled matrix. It need only reduce the residual by a factor."""
        return self._inverse(loads)

    @np.errstate(all="ignore")
    def _refined(
        self, loads: Array, entrywise: bool = True, x: Array | None = None
    ) -> tuple[Array, float]:
        """Return the solution after iterative refinement, and its backward error.

        The error |r| / (|A| |x| + |b|) is blind to no scale, but is noise in rows where x should
        vanish. So it drives the refinement, and the one with the largest scaled x judges it.
        """
        x = self._correction(loads) if x is None else x
        before, tiny = np.full(2, np.inf), np.finfo(float).tiny
        for steps_left in range(30, -1, -1):
            image, sizes = self._survey.products(x)
            residual = loads - image
            largest = np.abs(x / self._scaling.columns[:, None]).max(axis=0)
            bounds = [self._scaling.norms[:, None] * largest]
            bounds.append(sizes if entrywise else bounds[0])
            errors = np.array([np.max(abs(residual) / (own + abs(loads) + tiny)) for own in bounds])
            if errors[1] <= _CONVERGED or not (errors < before / 3).any() or not steps_left:
                break
            x = x + self._correction(residual, _CONVERGED / errors[1] / 10)
            before = np.minimum(errors, before)
        # Along a very soft mode, the factors' own error is too small to show in the residual.
        for _ in range(3 if self._uncertainty > 1e-8 and entrywise else 0):
            x = x + self._correction(loads - self._matrix @ x)
        return x, float(errors[0])

    @np.errstate(all="ignore")
    def _probe(self) -> None:
        """Seek the smallest eigenvalue of the scaled matrix, by inverse iteration from noise.

        A small residual does not show that a matrix is regular: a huge multiple of a null vector
        has one too.
        """
        rows, columns = self._scaling.rows[:, None], self._scaling.columns[:, None]

        def unsolved(load: Array, x: Array) -> float:
            return float(np.linalg.norm(load - rows * self._survey.times(x)))

        def is_regular(load: Array, x: Array, share: float) -> bool:
            return (
                bool(np.linalg.norm(x / columns) * SAFE < share) and unsolved(load, x) < share / 2
            )

        mode = np.random.default_rng(0).standard_normal(rows.shape)
        # The least share of a null vector that the iterate would hold. Noise has about 1 / sqrt(n).
        for share in (1e-4 / np.sqrt(len(mode)), 1e-2, 1e-2, 1.0, 1.0):
            load = mode / np.linalg.norm(mode)
            x = self._correction(load / rows, share / 10)
            if is_regular(load, x, share):
                return
            x, error = self._refined(load / rows, entrywise=False, x=x)
            mode = x / columns
            if not error <= _ACCEPTED:
                break
            if is_regular(load, x, share):
                return
        growth = np.linalg.norm(mode)
        if error <= _ACCEPTED and (growth * SINGULAR >= 1 or unsolved(load, x) < 0.5):
            self._uncertainty = self._judge(mode[:, 0], float(1 / growth))
        else:
            self._judge((self._unseen(x) / columns)[:, 0], 0.0)
            raise Breakdown("refinement stalls on a mode that is soft, but not null")

    def _judge(self, mode: Array, energy: float) -> float:
        """Return the share of round-off in the softest mode's energy; raise if it may be all."""
        scaling, mode = self._scaling, mode / np.linalg.norm(mode)
        noise = round_off(mode, self._survey.diagonal)
        if energy > SINGULAR:
            return noise / energy
        # The matrix itself has less round-off than its factors.
        matrix = scaled(self._matrix, scaling.rows, scaling.columns)
        energy = abs(np.vdot(mode, matrix @ mode))
        held = is_held_inclusion(mode, scaling.columns, abs(self._matrix))
        # A null vector has up to four times the typical noise, and more without symmetry. On a
        # grid that leaves too little room, so there the mode's shape counts as evidence.
        least = max(1.5 * noise, 10 * round_off(mode)) if held else 10 * noise
        if energy > least and (held or Survey(matrix).is_symmetric()):
            return noise / energy
        raise singular(mode, scaling.columns, scaling.signs != 0, held)

    def _unseen(self, x: Array) -> Array:
        """Return the null vector that has stalled the refinement of x, if that is the cause."""
        for _ in range(6):
            x = x / np.abs(x / self._scaling.columns[:, None]).max()
            image = self._matrix @ x
            if (np.abs(image[:, 0]) <= SINGULAR * self._scaling.norms).all():
                return x
            x = x - self._correction(image)
        raise Breakdown("refinement stalls")


def checked_backend(backend: str | None) -> str | None:
    if backend is not None:
        if backend not in _BACKENDS:
            raise ValueError(f"backend must be None or one of {list(_BACKENDS)}, not {backend!r}.")
        optional(_BACKENDS[backend][0], backend)
    return backend
