"""The enhanced conforming virtual element."""

from collections.abc import Hashable

import numpy as np

from ..errors import MAX_ORDER, checked_integer
from ..geometry.batch import CellBatch
from ..geometry.cell_geometry import CellGeometry
from ..interval import gauss, lagrange, lobatto, orthonormal
from ..typing import Array
from .element_poly import ElementPoly
from .polynomials import CellPolynomials, dimension, orthonormaliser, transposed
from .projections import Projections


class ElementVem(ElementPoly):
    """The enhanced H1-conforming virtual element of order ``k`` >= 1.

    Its DOFs are the vertex values, k - 1 on each edge, and inside the means against the cell's
    orthonormal polynomials of degree up to k - 2.

    Parameters
    ----------
    k
        The order.
    edge_dofs
        ``"points"``: values at the edge's inner Gauss-Lobatto points, so that
        ``x[D] = g(basis.doflocs[:, D])`` sets Dirichlet data. ``"moments"``: means against the
        edge's orthonormal polynomials of degree up to k - 2; set data with ``basis.dof_values``.
    """

    def __init__(self, k: int, edge_dofs: str = "points") -> None:
        k = checked_integer(k, "The order k of ElementVem", 1, MAX_ORDER)
        if edge_dofs not in ("points", "moments"):
            raise ValueError(f"edge_dofs must be 'points' or 'moments', not {edge_dofs!r}.")
        super().__init__(k, 1, k - 1, dimension(k - 2))
        # scikit-fem's own attribute edge_dofs counts DOFs on the edges of 3D cells.
        self.has_edge_moments = edge_dofs == "moments" and k > 1

    @property
    def key(self) -> Hashable:
        return "vem", self.order, self.has_edge_moments

    def edge_functionals(self) -> tuple[Array, Array]:
        """Return points s of an edge, and the matrix from values there to the edge's own DOFs."""
        if not self.has_edge_moments:
            return lobatto(self.order)[0][1:-1], np.eye(self.order - 1)
        s, weights = gauss(self.order + 3)
        return s, orthonormal(s, self.order - 2).T * weights

    def _from_lobatto(self) -> Array:
        """Return the matrix from Lobatto values to an edge's DOFs: start, its own, end."""
        s, functionals = self.edge_functionals()
        matrix = np.eye(self.order + 1)
        matrix[1:-1] = functionals @ lagrange(lobatto(self.order)[0], s)
        return matrix

    def trace(self, s: Array, derivative: int = 0) -> Array:
        """Return the matrix, (..., k + 1), from an edge's DOFs to the values at ``s``."""
        values = lagrange(lobatto(self.order)[0], s, derivative)
        return values @ np.linalg.inv(self._from_lobatto()) if self.has_edge_moments else values

    def edge_indices(self, ends: Array, facets: Array, nvertices: int) -> Array:
        """Return the global DOFs that ``trace`` takes, (facets, k + 1), given the facets' ends."""
        own = nvertices + facets[:, None] * self.facet_dofs + np.arange(self.facet_dofs)
        return np.hstack([ends[0, :, None], own, ends[1, :, None]])

    def boundary_indices(self, batch: CellBatch) -> Array:
        """Vertices first, then the first DOF of every edge, then the second, and so on."""
        steps = np.arange(self.facet_dofs, dtype=np.int32)[:, None]
        if not self.has_edge_moments:
            steps = np.where(batch.flipped[:, None], steps[::-1], steps)
        own = batch.mesh_sizes[0] + batch.facets[:, None] * self.facet_dofs + steps
        return np.hstack([batch.vertices, own.reshape(len(own), -1)])

    def project(self, geometry: CellGeometry, flipped: Array) -> Projections:
        polynomials = CellPolynomials.build(geometry.points, geometry.weights, self.order)
        count, edges = flipped.shape
        size, lower = dimension(self.order), dimension(self.order - 1)
        boundary = edges * self.order
        # (cells, polynomials, boundary dofs), as is every table on the boundary below
        dofs = polynomials(geometry.dof_points.reshape(2, count, -1))
        fluxes = self._fluxes(geometry, polynomials, dofs[:, :lower])
        operator = np.zeros((count, size + 2 * lower, boundary + self.interior_dofs))
        gradient = operator[:, size:].reshape(count, 2, lower, -1)
        gradient[..., :boundary] = fluxes
        if self.has_edge_moments:
            dofs = self._as_moments(dofs.reshape(count, size, -1, edges)).reshape(dofs.shape)
        self._fit_values(dofs, operator[:, :size])
        if self.interior_dofs:
            # By parts: mean(grad v q) = fluxes - mean(v grad q), applied to v - mean(v). On a
            # projected cell, whose edges are not those of the fluxes, constants need that.
            gradient[..., boundary:] = -polynomials.derivatives(self.order - 1)
            gradient[..., boundary] = -np.einsum("cxab,cb->cxa", fluxes, dofs[:, 0])
        if self.has_edge_moments:
            odd = (np.arange(self.order) % 2 == 0) & (np.arange(self.order) > 0)
            signs = np.where(flipped[:, None] & odd[:, None], -1.0, 1.0).reshape(count, 1, -1)
            operator[..., :boundary] *= signs
            dofs = dofs * signs
        return Projections(polynomials, operator, transposed(dofs))

    def _fit_values(self, dofs: Array, value: Array) -> None:
        """Fill in the value projection: keep the interior moments, and fit the boundary DOFs."""
        known, boundary = self.interior_dofs, dofs.shape[2]
        forward, _ = orthonormaliser(dofs[:, known:])
        fit = transposed(forward) @ (forward @ dofs[:, known:])
        value[:, known:, :boundary] = fit
        if known:
            value[:, known:, boundary:] = -(fit @ transposed(dofs[:, :known]))
            value[:, :known, boundary:] = np.eye(known)

    def _fluxes(
        self, geometry: CellGeometry, polynomials: CellPolynomials, at_dofs: Array
    ) -> Array:
        """Return the boundary integrals of v q n over the area: (cells, 2, q, boundary dofs)."""
        _, count, _, edges = geometry.dof_points.shape
        normals = geometry.edge_normals.swapaxes(0, 1) / polynomials.areas[:, None, None, None]
        if geometry.edge_points is None and not self.has_edge_moments:
            # The rule's points are the DOFs, so each function is seen at its own point only.
            return _join_ends(normals).reshape(count, 2, 1, -1) * at_dofs[:, None]
        if geometry.edge_points is None:
            values = _split_ends(at_dofs.reshape(count, -1, self.order, edges))
        else:
            values = polynomials(geometry.edge_points.reshape(2, count, -1), degree=self.order - 1)
            values = values.reshape(count, values.shape[1], -1, edges)
        by_edge = self.trace(geometry.edge_rule).T @ (normals[:, :, None] * values[:, None])
        return _join_ends(by_edge).reshape(count, 2, -1, edges * self.order)

    def _as_moments(self, values: Array) -> Array:
        """Turn values at the Lobatto points, (..., k, edges), into vertex values and moments."""
        return self._from_lobatto()[:-1] @ _split_ends(values)

    def __repr__(self) -> str:
        return f"ElementVem({self.order}{', edge_dofs=' + repr('moments') if self.has_edge_moments else ''})"


def _split_ends(values: Array) -> Array:
    """Give each edge, (..., k, edges), its end too, which is the next edge's start."""
    return np.concatenate([values, np.roll(values[..., :1, :], -1, axis=-1)], axis=-2)


def _join_ends(values: Array) -> Array:
    """Add each edge's end, (..., k + 1, edges), to the next edge's start."""
    joined = values[..., :-1, :].copy()
    joined[..., 0, :] += np.roll(values[..., -1, :], 1, axis=-1)
    return joined
