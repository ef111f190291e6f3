"""Systems that cannot be solved, and their likely causes."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from skfem_vem.typing import Array

#: A scaled matrix with an eigenvalue below this is singular but for the round-off in its entries.
SINGULAR = 2e-15
NO_DIRICHLET = (
    "It is a constant, so likely Dirichlet data are missing, on the whole mesh or on a "
    "piece that is not joined to the rest: use condense(A, b, D=basis.get_dofs(...))."
)


class SingularMatrixError(np.linalg.LinAlgError):
    """A system with no unique solution. ``null_vector`` has ``A @ null_vector = 0``, if known."""

    def __init__(self, message: str, null_vector: Array | None = None) -> None:
        super().__init__(message)
        self.null_vector = null_vector


class ConvergenceError(np.linalg.LinAlgError):
    """A solver that did not reach its tolerance."""


def optional(module: str, extra: str) -> Any:
    """Import a module that one of our extras brings."""
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise ImportError(
            f"{module} cannot be imported ({error}). It comes with skfem-vem's extra [{extra}]."
        ) from error


def singular(mode: Array, scale: Array, constraints: Array) -> SingularMatrixError:
    """Return the error for a null vector ``scale * mode``, reading the cause from its shape."""
    vector = scale * mode
    vector = vector / vector[np.argmax(np.abs(vector))]
    moves = np.abs(mode) > 1e-5 * np.abs(mode).max()
    values = vector[moves]
    if constraints[moves].all():
        cause = (
            "It moves only unknowns with no diagonal entry, so likely a pressure floats: fix one "
            "of its DOFs or its mean. If that is done, the pressure space is too rich for the "
            "velocity's."
        )
    elif np.abs(values - 1).max() < 1e-4:
        cause = NO_DIRICHLET
    else:
        cause = (
            "Likely too few Dirichlet data leave a rigid motion free, or the basis has "
            "stabilization=None and no stabilization_matrix was added, or the problem is at an "
            "eigenvalue."
        )
    return SingularMatrixError(
        f"The matrix is singular to working precision, with a null vector on {len(values)} of its "
        f"{len(mode)} unknowns (largest at {np.argmax(np.abs(vector))}). {cause} "
        "A contrast in the coefficients that uses up all sixteen digits looks the same.",
        vector,
    )
