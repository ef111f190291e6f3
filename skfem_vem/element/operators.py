"""The steps from which an element builds its projections."""

from functools import cache

import numpy as np

from ..memory import fresh
from ..typing import Array
from . import kernels, large_cells
from .polynomials import CellPolynomials, dimension
from .projections import RESIDUAL, Projections, laid_out
from .quantities import GRADIENT, VALUE, Quantity


def scalar_projections(
    polynomials: CellPolynomials,
    dofs: Array,
    fluxes: Array,
    faces: large_cells.FaceDofs | None = None,
) -> Projections:
    """Return the projections of a scalar space whose last DOFs are moments up to degree k - 2.

    The value projection keeps those moments, and fits the boundary DOFs by least squares; the
    residual is that fit's misfit. The gradient projection, onto degree k - 1, comes by parts:

        mean(q grad v) = (boundary integral of v q n) / |E| - mean(v grad q).

    That is applied to v - mean(v). On a projected cell, whose boundary is not that of the fluxes,
    constants need it.

    Parameters
    ----------
    polynomials
        Of degree k.
    dofs
        (polynomials, boundary dofs, cells): the boundary DOFs of each polynomial.
    fluxes
        (dimension, polynomials to degree k - 1, boundary dofs, cells): the first term above, for
        each local function. Where the DOFs are the points of the boundary's rule, (dimension,
        boundary dofs, cells) will do: that term for q = 1.
    faces
        On polyhedra with face moments: the DOFs that the projections are to take in their place.
    """
    (size, boundary, count), dim, degree = dofs.shape, polynomials.dim, polynomials.degree
    lower, moments = dimension(degree - 1, dim), dimension(degree - 2, dim)
    fluxes, slopes = fluxes.reshape(-1, boundary, count), np.empty((dim * lower, moments, count))
    if moments:
        slopes = polynomials.derivatives(degree - 1).reshape(slopes.shape)
    operator = fresh((count, dim * lower + boundary + size, boundary + moments))
    if faces is not None:
        by_cell = (np.ascontiguousarray(own.transpose(2, 0, 1)) for own in (dofs, fluxes, slopes))
        large_cells.fill_operator(*by_cell, faces, operator)
    else:
        dofs, fluxes = np.ascontiguousarray(dofs), np.ascontiguousarray(fluxes)
        kernels.fill_operator(dofs, fluxes, slopes, operator.reshape(count, -1))
    shapes = {GRADIENT.name: (dim, lower), RESIDUAL: (1, boundary), VALUE.name: (1, size)}
    return Projections(polynomials, operator, laid_out(shapes))


@cache
def scalar_carriers(dim: int, size: int) -> dict[Quantity, Array]:
    """Return the carriers of the residual for a scalar space of second-order problems."""
    # With the paper's h^2 in place of |E| / size, spurious modes enter the low eigenvalues.
    return {GRADIENT: np.eye(dim) / np.sqrt(dim), VALUE: np.eye(1) / np.sqrt(size)}


def by_parts(polynomials: CellPolynomials, matrices: Array, fluxes: Array) -> Array:
    """Return the projection of a quantity's derivative, laid out as ``differentiated`` gives it.

        mean(q grad v) = (boundary integral of v q n) / |E| - mean(v grad q).

    ``matrices``, (cells, entries, polynomials, dofs), project v; ``fluxes``, (cells, entries,
    directions, q, dofs), are the first term.
    """
    count, _, _, height, dofs = fluxes.shape
    derivatives = polynomials.derivatives(polynomials.degree_of(height)).transpose(3, 0, 1, 2)
    inside = derivatives[:, None] @ matrices[:, :, None, : derivatives.shape[3]]
    return (fluxes - inside).reshape(count, -1, height, dofs)


def differentiated(polynomials: CellPolynomials, matrices: Array) -> Array:
    """Return the derivative of a projected quantity, (cells, entries, polynomials, dofs).

    The result is one degree lower, and has an entry for each entry and then each direction.
    """
    count, entries, height, dofs = matrices.shape
    derivatives = polynomials.derivatives(polynomials.degree_of(height)).transpose(3, 0, 2, 1)
    result = derivatives[:, None] @ matrices[:, :, None]
    return result.reshape(count, entries * polynomials.dim, result.shape[3], dofs)
