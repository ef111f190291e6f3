"""GMRES for saddle-point systems, with a block-triangular preconditioner."""

from __future__ import annotations

import numpy as np
from scipy.sparse import diags
from scipy.sparse.linalg import LinearOperator, gmres

from skfem_vem.typing import Array

from .backends import superlu_pivoted
from .faults import Breakdown, ConvergenceError
from .hierarchy import ADVICE, Hierarchy, OrderOne, not_converged
from .precision import round_off
from .scaling import Scaling
from .survey import Survey

_RESTART = 100


class SaddlePoint:
    """The set-up for [[A, G], [B, C]], where A is definite and the rest are constraints.

    The preconditioner is [[A, G], [0, S]], with one cycle for A. In S = C - B A^-1 G, the diagonal
    of B diag(A)^-1 G stands for the product: for a viscous flow both act like the pressure's mass.

    Parameters
    ----------
    primal
        (rows,), whether each belongs to A.
    coarse
        For A, as ``Hierarchy`` takes it.
    """

    def __init__(self, survey: Survey, primal: Array, coarse: OrderOne | None = None) -> None:
        self._survey, self._primal, self._scale = survey, primal, Scaling.of(survey).rows
        upper, lower = survey.matrix[primal], survey.matrix[~primal]
        block, self._gradient = upper[:, primal], upper[:, ~primal]
        del upper
        self._hierarchy = Hierarchy(Survey(block), coarse)
        lumped = lower[:, primal].multiply(self._gradient.T) @ (1 / survey.diagonal[primal])
        own = diags(self._scale[~primal])
        try:
            self._schur = superlu_pivoted((own @ (lower[:, ~primal] - diags(lumped)) @ own).tocsr())
        except Breakdown as error:
            raise ConvergenceError(f"The constraints are not independent. {ADVICE}") from error

    def _precondition(self, b: Array) -> Array:
        x, primal, scale = np.empty_like(b), self._primal, self._scale[~self._primal]
        x[~primal] = scale * self._schur((scale * b[~primal])[:, None])[:, 0]
        x[primal] = self._hierarchy.precondition(b[primal] - self._gradient @ x[~primal])
        return x

    def solve(self, b: Array, rtol: float, maxiter: int, history: list[float]) -> Array:
        """Return the solution for a real load. In residuals, rows have pivots of one."""
        history[:] = [1.0 * b.any()]
        if not b.any():
            return np.zeros_like(b)
        scale, unit = self._scale, np.abs(self._scale * b).max()

        def image(load: Array) -> Array:
            return scale * self._survey.times(self._precondition(load / scale))

        def record(residual: float) -> None:
            history.append(float(residual))
            if len(history) > maxiter and residual > rtol:
                raise not_converged(maxiter, residual, rtol)

        # Restarting here keeps x itself, whose round-off is less than that of its pre-image.
        x, residual = np.zeros_like(b), scale * b / unit
        norm, operator = np.linalg.norm(residual), LinearOperator((len(b),) * 2, image, dtype=float)
        while not history[-1] <= rtol:
            start = np.linalg.norm(residual) / norm
            step, _ = gmres(
                operator,
                residual,
                rtol=rtol / start,
                restart=_RESTART,
                maxiter=1,
                callback=lambda own, start=start: record(own * start),
                callback_type="pr_norm",
            )
            x += self._precondition(step / scale)
            residual = scale * (b / unit - self._survey.times(x))
            if not np.isfinite(history[-1]):
                raise not_converged(len(history) - 1, history[-1], rtol)
            if np.linalg.norm(residual) <= rtol * norm:
                break
        return x * unit

    def uncertainty(self, x: Array, b: Array, rtol: float) -> float:
        """Return the relative error that round-off may have left in a solution; raise if all."""
        if not b.any():
            return 0.0
        unit = np.abs(self._scale * b).max()
        x, b = x / unit, b / unit
        image, sizes = self._survey.products(x)
        excess = np.maximum(np.abs(b - image) - 1e-13 * sizes, 0)
        true, norm, size = np.linalg.norm(self._scale * [excess, b, x / self._scale**2], axis=1)
        share = round_off(x / self._scale) * size / norm
        if true > 2 * rtol * norm or not share < 0.2:
            raise ConvergenceError(f"Round-off has spoilt the iteration. {ADVICE}")
        return 10 * share
