"""The enhanced conforming virtual element."""

from collections.abc import Hashable

import numpy as np

from ..errors import MAX_ORDER, checked_integer
from ..geometry.batch import CellBatch
from ..geometry.cell_geometry import CellGeometry
from ..interval import gauss, lagrange, lobatto, orthonormal
from ..typing import Array
from . import kernels
from .element_poly import ElementPoly
from .polynomials import CellPolynomials, cells_last, dimension, orthonormaliser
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
        boundary, known = edges * self.order, self.interior_dofs
        # (polynomials, k, edges, cells): the polynomials' values, and then their boundary DOFs
        dofs = polynomials.on_edges(geometry.dof_points, self.order)
        fluxes = self._fluxes(geometry, polynomials, dofs[:lower]).reshape(
            2 * lower, boundary, count
        )
        if self.has_edge_moments:
            dofs = np.einsum("dn,inec->idec", self._from_lobatto()[:-1], _split_ends(dofs))
        dofs = dofs.reshape(size, boundary, count)

        # By parts: mean(q grad v) = fluxes - mean(v grad q), applied to v - mean(v). On a
        # projected cell, whose edges are not those of the fluxes, constants need that.
        inside = np.empty((2 * lower, known, count))
        if known:
            inside[:] = -polynomials.derivatives(self.order - 1).reshape(inside.shape)
            inside[:, 0] = -np.einsum("abc,bc->ac", fluxes, dofs[0])
        forward, _ = orthonormaliser(dofs[known:], np.ones((boundary, count)))
        operator = np.empty((count, 2 * lower + boundary + size, boundary + known))
        kernels.fill_operator(*map(np.ascontiguousarray, (dofs, forward, fluxes)), inside, operator)
        if self.has_edge_moments:  # odd moments change sign with the edge's direction
            odd = (np.arange(self.order) % 2 == 0) & (np.arange(self.order) > 0)
            signs = np.where(flipped[:, None] & odd[:, None], -1.0, 1.0)
            operator[..., :boundary] *= signs.reshape(count, 1, boundary)
        return Projections(polynomials, operator)

    def _fluxes(
        self, geometry: CellGeometry, polynomials: CellPolynomials, at_dofs: Array
    ) -> Array:
        """Return the boundary integrals of v q n over the area: (2, q, k, edges, cells)."""
        normals = cells_last(geometry.edge_normals) / polynomials.areas
        if geometry.edge_points is None and not self.has_edge_moments:
            # The rule's points are the DOFs, so each function is seen at its own point only.
            return _join_ends(normals)[:, None] * at_dofs
        if geometry.edge_points is None:
            values = _split_ends(at_dofs)
        else:
            values = polynomials.on_edges(geometry.edge_points, self.order - 1)
        densities = normals[:, None] * values
        by_edge = self.trace(geometry.edge_rule).T @ densities.reshape(*densities.shape[:3], -1)
        return _join_ends(by_edge.reshape(*by_edge.shape[:3], *normals.shape[2:]))

    def __repr__(self) -> str:
        moments = ", edge_dofs='moments'" if self.has_edge_moments else ""
        return f"ElementVem({self.order}{moments})"


def _split_ends(values: Array) -> Array:
    """Give each edge, (..., k, edges, cells), its end too, which is the next edge's start."""
    return np.concatenate([values, np.roll(values[..., :1, :, :], -1, axis=-2)], axis=-3)


def _join_ends(values: Array) -> Array:
    """Add each edge's end, (..., k + 1, edges, cells), to the next edge's start, in place."""
    values[..., 0, :, :] += np.roll(values[..., -1, :, :], 1, axis=-2)
    return values[..., :-1, :, :]
