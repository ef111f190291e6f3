"""Systems that cannot be solved, and their likely causes."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse

from skfem_vem.typing import Array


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


def canonical(A: Any) -> csr_matrix:
    """Return a copy of a square matrix: CSR, sorted, in double precision, with no stored zeros."""
    shape = np.shape(A)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"The matrix must be square, but it has shape {shape}.")
    matrix = csr_matrix(A, dtype=complex if np.iscomplexobj(A) else float, copy=True)
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def check_entries(matrix: csr_matrix) -> None:
    """Refuse entries that are not finite, and empty rows and columns."""
    if not (finite := np.isfinite(matrix.data)).all():
        entry = np.argmin(finite)
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise SingularMatrixError(
            f"The matrix has {matrix.data[entry]} in row {row}, column {matrix.indices[entry]}. "
            "Likely a coefficient is undefined there, or a nonlinear iteration has diverged."
        )
    used = np.zeros(matrix.shape[1], dtype=bool)
    used[matrix.indices] = True
    for kind, filled in (("row", np.diff(matrix.indptr) > 0), ("column", used)):
        if not filled.all():
            raise SingularMatrixError(
                f"The matrix is singular: {kind} {np.argmin(filled)} is empty "
                f"({np.count_nonzero(~filled)} of {len(filled)} are). Likely the form covers only "
                "a subdomain or some facets, or its coefficient vanishes; keep the DOFs that it "
                "reaches with condense(A, b, I=...)."
            )


def checked_loads(b: Any, size: int) -> Array:
    """Return one or more right-hand sides as finite columns, (size, count)."""
    if issparse(b):
        raise TypeError(
            "The right-hand side must be a dense array. For an eigenvalue problem use "
            "scikit-fem's solver_eigen_scipy_sym or solver_eigen_scipy."
        )
    loads = np.asarray(b, dtype=complex if np.iscomplexobj(b) else float)
    if loads.ndim not in (1, 2) or len(loads) != size:
        raise ValueError(
            f"The matrix has {size} rows, so the right-hand side needs shape ({size},) or "
            f"({size}, count), not {loads.shape}."
        )
    if not np.isfinite(loads).all():
        where = tuple(np.argwhere(~np.isfinite(loads))[0])
        raise ValueError(
            f"The right-hand side has {loads[where]} in row {where[0]}. Likely the source or the "
            "boundary data are undefined there."
        )
    return loads[:, None] if loads.ndim == 1 else loads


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
        cause = (
            "It is a constant, so likely Dirichlet data are missing, on the whole mesh or on a "
            "piece that is not joined to the rest: use condense(A, b, D=basis.get_dofs(...))."
        )
    else:
        cause = (
            "Likely too few Dirichlet data leave a rigid motion free, or the basis has "
            "stabilization=None and no stabilization_matrix was added, or the problem is at an "
            "eigenvalue."
        )
    return SingularMatrixError(
        f"The matrix is singular to working precision, with a null vector on {len(values)} of its "
        f"{len(mode)} unknowns (largest at {np.argmax(np.abs(vector))}). {cause}",
        vector,
    )
