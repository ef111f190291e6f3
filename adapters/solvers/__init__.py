"""Linear solvers for ``skfem.solve(A, b, solver=...)``."""

from .direct import AutoSolver, Factorization
from .faults import ConvergenceError, SingularMatrixError

__all__ = ["AutoSolver", "ConvergenceError", "Factorization", "SingularMatrixError"]
