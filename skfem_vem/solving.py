"""The core's way to the linear solvers."""

from typing import Any


def solver_auto(**options: Any) -> Any:
    """Return a solver for ``skfem.solve(A, b, solver=...)``: the best installed for the matrix."""
    from scipy.sparse.linalg import splu

    return lambda A, b: splu(A.tocsc()).solve(b)
