"""Functions that are polynomials on each edge, and their integrals around a polygon."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..geometry.cell_geometry import CellGeometry
from ..interval import gauss, lagrange, lobatto, orthonormal
from ..mesh.topology import following
from ..typing import Array
from .polynomials import CellPolynomials, cells_last, dimension

#: Gauss points, beyond the order, for the integrals of given data along an edge. With them the net
#: flux of smooth data is right to round-off, even on a coarse mesh.
DATA_POINTS = 8


@dataclass(frozen=True)
class EdgeSpace:
    """Polynomials of degree k on an edge. Their DOFs are the start, k - 1 of its own, the end.

    Its own are the values at the inner Gauss-Lobatto points or, with ``moments``, the means against
    the orthonormal polynomials of degree up to k - 2.
    """

    order: int
    moments: bool = False

    def functionals(self) -> tuple[Array, Array]:
        """Return points s of an edge, and the matrix from values there to the edge's own DOFs."""
        if not self.moments:
            return lobatto(self.order)[0][1:-1], np.eye(self.order - 1)
        s, weights = gauss(self.order + 3)
        return s, orthonormal(s, self.order - 2).T * weights

    def values(self, s: Array, derivative: int = 0) -> Array:
        """Return the matrix, (..., k + 1), from an edge's DOFs to the values at ``s``."""
        values = lagrange(lobatto(self.order)[0], s, derivative)
        return values @ np.linalg.inv(self._from_lobatto()) if self.moments else values

    def along(self, dofs: Array, edges: int, s: Array, derivative: int = 0) -> Array:
        """Evaluate polygons' local DOFs, (..., dofs), on their edges: (..., s, edges)."""
        nodes = dofs[..., : edges * self.order].reshape(*dofs.shape[:-1], self.order, edges)
        ends = following(nodes[..., :1, :], -1)
        return self.values(s, derivative) @ np.concatenate([nodes, ends], axis=-2)

    def _from_lobatto(self) -> Array:
        s, functionals = self.functionals()
        matrix = np.eye(self.order + 1)
        matrix[1:-1] = functionals @ lagrange(lobatto(self.order)[0], s)
        return matrix

    def around(self, geometry: CellGeometry, polynomials: CellPolynomials) -> tuple[Array, Array]:
        """Return the ``dofs`` and ``fluxes`` of polygons, as ``scalar_projections`` takes them."""
        # (polynomials, k, edges, cells): the values at each edge's start and inner points
        dofs = polynomials.on_edges(geometry.dof_points, self.order)
        fluxes = self._fluxes(geometry, polynomials, dofs[: dimension(self.order - 1)])
        if self.moments:
            dofs = np.einsum("dn,inec->idec", self._from_lobatto()[:-1], _split_ends(dofs))
        count = dofs.shape[-1]
        return dofs.reshape(len(dofs), -1, count), fluxes.reshape(*fluxes.shape[:-3], -1, count)

    def integrals(self, s: Array, densities: Array) -> Array:
        """Sum weighted densities, (..., s, edges, cells), against each boundary DOF's function."""
        *leading, _, edges, cells = densities.shape
        by_edge = _on_rule(self, tuple(s.tolist())).T @ densities.reshape(*leading, len(s), -1)
        return _join_ends(by_edge.reshape(*leading, -1, edges, cells))

    def _fluxes(
        self, geometry: CellGeometry, polynomials: CellPolynomials, at_dofs: Array
    ) -> Array:
        """Return the boundary integrals of v q n over the area: (2, [q,] k, edges, cells)."""
        normals = cells_last(geometry.edge_normals) / polynomials.measures
        if geometry.edge_points is None and not self.moments:
            # The rule's points are the DOFs, so each function is seen at its own point only.
            return _join_ends(normals)
        if geometry.edge_points is None:
            values = _split_ends(at_dofs)
        else:
            values = polynomials.on_edges(geometry.edge_points, self.order - 1)
        return self.integrals(geometry.edge_rule, normals[:, None] * values)


class BrokenEdgeSpace:
    """Polynomials of degree k - 1 on an edge. Their DOFs are the values at its k Gauss points."""

    def __init__(self, order: int) -> None:
        nodes, weights = leggauss(order)
        self.order, self.nodes, self.weights = order, (nodes + 1) / 2, weights / 2

    def values(self, s: Array) -> Array:
        """Return the matrix, (..., k), from an edge's DOFs to the values at ``s``."""
        return lagrange(self.nodes, s)

    def around(self, geometry: CellGeometry, polynomials: CellPolynomials) -> tuple[Array, Array]:
        """Return the ``dofs`` and ``fluxes`` of polygons, as ``scalar_projections`` takes them."""
        k, normals = self.order, cells_last(geometry.edge_normals) / polynomials.measures
        if geometry.edge_points is None:  # straight, so the nodes are themselves an exact rule
            starts = cells_last(geometry.dof_points[:, :, :1])
            points = starts + (following(starts, 2) - starts) * self.nodes[:, None, None]
            dofs = polynomials.on_edges(np.moveaxis(points, 3, 1), k)
            weighted = normals.sum(axis=1, keepdims=True) * self.weights[:, None, None]
            fluxes = weighted[:, None] * dofs[: dimension(k - 1)]
        else:
            dofs = polynomials.on_edges(geometry.outline(self.nodes)[0], k)
            densities = normals[:, None] * polynomials.on_edges(geometry.edge_points, k - 1)
            fluxes = self.values(geometry.edge_rule).T @ densities.reshape(*densities.shape[:3], -1)
        count = dofs.shape[-1]
        return dofs.reshape(len(dofs), -1, count), fluxes.reshape(*fluxes.shape[:2], -1, count)


def edge_moments(s: Array, densities: Array, degree: int) -> Array:
    """Sum weighted densities, (..., s, edges, cells), against each edge's orthonormal polynomials.

    The result is (..., polynomials * edges, cells), in the order of a cell's DOFs.
    """
    *leading, _, _, cells = densities.shape
    sums = orthonormal(s, degree).T @ densities.reshape(*leading, len(s), -1)
    return sums.reshape(*leading, -1, cells)


@lru_cache(maxsize=64)
def _on_rule(space: EdgeSpace, s: tuple[float, ...]) -> Array:
    return space.values(np.array(s))


def _split_ends(values: Array) -> Array:
    """Give each edge, (..., k, edges, cells), its end too, which is the next edge's start."""
    return np.concatenate([values, following(values[..., :1, :, :], -2)], axis=-3)


def _join_ends(values: Array) -> Array:
    """Add each edge's end, (..., k + 1, edges, cells), to the next edge's start, in place."""
    values[..., 0, :, :] += following(values[..., -1, :, :], -2, -1)
    return values[..., :-1, :, :]
