"""Continuous functions that are plane virtual functions on each face of a polyhedral mesh.

A face's own DOFs are the values of its value projection at as many of its points as it has
moments. They are exact for polynomials, so data may be read at points as on edges. The projections
and the residual are defined by the moments, so they do not depend on the choice of those points.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache
from threading import Lock
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from ..compiled import kernel, plain, subkernel
from ..geometry.cell_geometry import CellGeometry
from ..geometry.face_rule import FaceRule
from ..geometry.polygon_batch import PolygonBatch
from ..geometry.skeleton import Skeleton
from ..geometry.solid_batch import SolidGeometry, spread
from ..lanes import prefetch
from ..memory import fresh
from ..mesh.measures import cross
from ..threads import lazy, ordered_map
from ..typing import Array
from .edges import EdgeSpace
from .large_cells import FaceDofs
from .operators import scalar_projections
from .polynomials import CellPolynomials, cells_last, dimension, transposed
from .projections import RESIDUAL, Projections
from .quantities import GRADIENT, VALUE

_BUILDING = Lock()


class PlaneElement(Protocol):
    """What a face needs of its ``ElementPoly``."""

    order: int
    interior_dofs: int
    key: Hashable

    def cell_dofs(self, batch: PolygonBatch) -> Array: ...

    def project(self, geometry: CellGeometry, flipped: Array) -> Projections: ...


class FaceSpace:
    """A plane element on every face. It is built once, and shared by the face's two cells.

    Its tables have a row for each DOF of each face, face after face.
    """

    def __init__(self, skeleton: Skeleton, plane: PlaneElement) -> None:
        self.plane, self.moments = plane, plane.interior_dofs
        self.size = dimension(plane.order)  #: the number of a face's polynomials
        self._sizes = sizes = np.diff(skeleton.shells.face_offsets) * plane.order + self.moments
        self.offsets = np.append(0, np.cumsum(sizes))
        rows, lower = self.offsets[-1], dimension(plane.order - 1)
        self.dofs = np.empty(rows, np.int32)  #: global
        #: To the coefficients of the value projection, which start with the moments, and then to
        #: those of the gradient projection.
        self.operator = fresh((rows, self.size + 2 * lower))
        #: To the value projection and to the face's own DOFs, with moments in the place of those.
        self._by_moments = fresh((rows, self.size)) if self.moments else self.operator
        self._to_points = np.empty((rows, self.moments))
        self.locations = np.empty((2, len(sizes), self.moments))  #: of a face's own DOFs
        self.areas, self.centroids = np.empty(len(sizes)), np.empty((2, len(sizes)))
        mapped: Any = ordered_map if self.moments else map  # order 1 is too little for threads
        batches = skeleton.batches(np.arange(len(sizes)))
        self._parts = list(mapped(lambda own: (self._fill(own), own.cells), batches))

    @lazy
    def polynomials(self) -> CellPolynomials:
        """Those of all faces, each in its own coordinates."""
        return CellPolynomials.joined(*zip(*self._parts, strict=True))

    @staticmethod
    def of(skeleton: Skeleton, plane: PlaneElement) -> FaceSpace:
        """Return the space that is kept with the mesh."""
        with _BUILDING:
            if plane.key not in skeleton.cache:
                skeleton.cache[plane.key] = FaceSpace(skeleton, plane)
        return skeleton.cache[plane.key]

    def _rows(self, batch: PolygonBatch) -> Array:
        return self.offsets[batch.cells, None] + np.arange(
            batch.nedges * self.plane.order + self.moments
        )

    def _fill(self, batch: PolygonBatch) -> CellPolynomials:
        geometry, starts = batch.geometry(self.plane.order), self.offsets[batch.cells]
        projections = self.plane.project(geometry, batch.flipped)
        polynomials, local, parts = projections.polynomials, projections.operator, projections.parts
        value = parts[VALUE.name].start + np.arange(self.size)
        gradient = parts[GRADIENT.name].start + np.arange(self.operator.shape[1] - self.size)
        to_moments = unchanged = np.empty((len(local), 0, local.shape[2]))
        if count := self.moments:
            self.locations[:, batch.cells], to_points = _locations(
                batch, geometry.points, projections, count
            )
            inverse = np.linalg.inv(to_points[..., -count:])
            to_moments = np.concatenate([-inverse @ to_points[..., :-count], inverse], axis=2)
            _write_faces(local, value, unchanged, starts, self._by_moments)
            _write_faces(plain(to_points), np.arange(count), unchanged, starts, self._to_points)
        _write_faces(local, np.append(value, gradient), to_moments, starts, self.operator)
        self.dofs[self._rows(batch)] = self.plane.cell_dofs(batch)
        self.areas[batch.cells] = polynomials.measures
        self.centroids[:, batch.cells] = polynomials.centroids
        return polynomials

    # On faces

    def trace(self, rule: FaceRule) -> tuple[Array, Array]:
        """Return DOFs, (facets, n), and the matrix from them to the value projection at a rule."""
        sizes = self._sizes[rule.facets, None]
        steps = np.arange(sizes.max(initial=0))
        rows = self.offsets[rule.facets, None] + steps * (steps < sizes)
        value = self.operator[rows, : self.size] * (steps < sizes)[..., None]
        return self.dofs[rows], transposed(value @ self.polynomials(rule.plane, rule.facets))

    def coefficients(self, x: Array, origins: Array) -> Array:
        """Return the projections of ``x - origins`` on each face: (functions, faces, columns)."""
        local = x[:, self.dofs] - origins.repeat(self._sizes, axis=1)
        return np.array([self._summed(own, self.operator) for own in local])

    def from_moments(self, x: Array) -> Array:
        """Return the faces' own DOFs, (functions, faces, n), from vectors with moments instead."""
        return np.array([self._summed(own[self.dofs], self._to_points) for own in x])

    def _summed(self, local: Array, table: Array) -> Array:
        shape = len(self.offsets) - 1, len(local)
        return csr_matrix((local, np.arange(len(local)), self.offsets), shape) @ table

    def remainder(self, skeleton: Skeleton, facets: Array, areas: Array, size: int) -> csr_matrix:
        """Return the sum over faces of area r(u).r(v) / DOFs: what a mass on them cannot see."""
        total, weights = csr_matrix((size, size)), np.bincount(facets, areas)
        for batch in skeleton.batches(np.unique(facets)):
            projections = self.plane.project(batch.geometry(self.plane.order), batch.flipped)
            residual, rows = projections[RESIDUAL][:, 0], self._rows(batch)
            boundary = rows.shape[1] - self.moments
            inner = residual[..., boundary:].copy()
            residual[..., boundary:] = 0
            residual = residual + inner @ transposed(self.operator[rows, : self.moments])
            local = transposed(residual) @ residual * weights[batch.cells, None, None]
            where = np.broadcast_arrays(self.dofs[rows][:, None], self.dofs[rows][..., None])
            places = tuple(own.ravel() for own in where)
            total += csr_matrix((local.ravel() / rows.shape[1], places), total.shape)
        return total

    # Around cells

    def projections(
        self, geometry: SolidGeometry, edge: EdgeSpace, cell_dofs: Array
    ) -> Projections:
        """Return the projections on polyhedra, with each face's value projection in place of v."""
        order, facets = self.plane.order, geometry.batch.facets
        polynomials = CellPolynomials.build(geometry.points, geometry.weights, order)
        moments, densities = self._integrals(geometry, polynomials)
        dofs = [polynomials(geometry.at_vertices())]
        if order > 1:
            s, functionals = edge.functionals()
            points = geometry.on_edges(s).swapaxes(2, 3)
            values = polynomials(points.reshape(3, len(facets), -1))
            values = values.reshape(*values.shape[:2], len(s), -1)
            dofs += [functionals @ values if edge.moments else values, moments]
        boundary = np.concatenate([own.reshape(*own.shape[:2], -1) for own in dofs], axis=2)
        offsets = np.concatenate([[0], self._sizes.take(facets).cumsum()])
        places = np.empty(offsets[-1], np.int32)
        fluxes = np.zeros((len(facets), boundary.shape[2], densities.shape[3]))
        to_moments = np.empty((offsets[-1], self.moments))
        tables = self.offsets, self.dofs, self._by_moments, self.operator
        _add_faces(plain(facets, np.intp), cell_dofs, densities, tables, places, to_moments, fluxes)
        projections = scalar_projections(
            polynomials,
            boundary.transpose(1, 2, 0),
            fluxes.T.reshape(3, -1, boundary.shape[2], len(facets)),
            FaceDofs(to_moments, offsets, places) if self.moments else None,
        )
        if not self.moments and geometry.surface is not None:
            # Projected faces do not close, so here too the formula is applied to v - mean(v).
            gradient, mean = projections[GRADIENT.name], projections[VALUE.name][:, :, :1]
            gradient -= gradient.sum(axis=3, keepdims=True) * mean
        return projections

    def _integrals(
        self, geometry: SolidGeometry, polynomials: CellPolynomials
    ) -> tuple[Array, Array]:
        """Return the cells' polynomials q against the faces' polynomials p.

        The first result is mean(q p), in the mesh's faces: (cells, q, moments, faces). The second
        is the integral of p q n over the volume: (cells, faces, p, 3 * q to degree k - 1).
        """
        batch, order, rule = geometry.batch, self.plane.order, geometry.surface
        facets, shape = batch.facets.ravel(), batch.facets.shape
        if rule is None:
            nodes, tests = self._nodes[0].take(facets, axis=1), self._nodes[1].take(facets, axis=0)
            origins = spread(geometry.origins, batch.facets)
            points, normals = geometry.shape.face_points(facets, nodes, origins)
        else:
            points, normals = rule.points, rule.normals
            shares = rule.weights / self.areas[facets, None]
            tests = self.polynomials(rule.plane, facets) * shares[:, None]
        values = polynomials(points.reshape(3, shape[0], -1))
        values = values.reshape(*values.shape[:2], shape[1], -1).transpose(0, 2, 3, 1)
        tests, lower = tests.reshape(*shape, *tests.shape[1:]), dimension(order - 1, 3)
        means = tests @ values
        scales = batch.signs * self.areas[batch.facets] * geometry.orientation
        normals = (
            normals.reshape(3, *shape, -1) * (scales / polynomials.measures[:, None])[..., None]
        )
        normals = normals.transpose(1, 2, 3, 0)[..., None]
        if rule is None:
            densities = (means[..., None, :lower] * normals).reshape(*means.shape[:3], -1)
        else:
            densities = tests @ (values[..., None, :lower] * normals).reshape(*values.shape[:3], -1)
        return means[:, :, : self.moments].transpose(0, 3, 2, 1), np.ascontiguousarray(densities)

    @lazy
    def _nodes(self) -> tuple[Array, Array]:
        """As many points as polynomials in each face's plane, whatever its number of edges.

        With them come the matrices, (faces, polynomials to degree k - 1, points), from the values
        there of a polynomial of degree k to its coefficients.
        """
        if (order := self.plane.order) == 1:  # a linear function's mean is its central value
            return self.centroids[..., None], np.ones((len(self.areas), 1, 1))
        return self.polynomials.interpolation(_padua(order), dimension(order - 1))


@cache
def _padua(degree: int) -> Array:
    """Return points, (2, n), that suit interpolation on a square of about unit inertia."""
    i, j = np.nonzero(np.indices((degree + 1, degree + 2)).sum(axis=0) % 2 == 0)
    return 1.5 * np.cos(np.pi * np.array([i / degree, j / (degree + 1)]))


def _locations(
    batch: PolygonBatch, candidates: Array, projections: Projections, count: int
) -> tuple[Array, Array]:
    """Choose the points of faces' own DOFs; also return the matrices to the values there.

    Each next point is the one whose value depends most on moments that the others leave open. A
    single one is the centroid, if that sees the whole face and will do.
    """
    polynomials, rows = projections.polynomials, np.arange(len(batch.cells))
    centroids = polynomials.centroids[..., None]
    arms = batch.nodes - centroids
    central = (cross(arms, np.roll(arms, -1, axis=2)) > 0).all(axis=1) & (count == 1)
    candidates = np.concatenate([centroids, candidates], axis=2)
    # Near ties go to the first, so that round-off does not choose.
    favour = np.tile(1 - 1e-5 * np.arange(candidates.shape[2]) / len(arms.T), (len(rows), 1))
    favour[:, 0] = 4 * central
    basis = polynomials.by_point(candidates.swapaxes(1, 2), polynomials.degree)
    value, chosen = projections[VALUE.name][:, 0], []
    unknown = np.einsum("pqf,pmf->mqf", basis, cells_last(value[..., -count:], 0))
    for step in range(count):
        squares = np.einsum("mqf,mqf->qf", unknown, unknown).T
        chosen.append(best := (squares * favour).argmax(axis=1))
        if step + 1 < count:
            direction = unknown[:, best, rows] / np.sqrt(squares[rows, best])
            unknown -= np.einsum("mqf,mf->qf", unknown, direction) * direction[:, None]
    picks = rows[:, None], np.transpose(chosen)
    return candidates[:, picks[0], picks[1]], basis.T[picks] @ value


@kernel
def _write_faces(local: Array, rows: Array, to_moments: Array, starts: Array, out: Array) -> None:
    """Write some rows of each face's matrix into a table, transposed, from the face's start on.

    The last columns are for moments, which ``to_moments``, (faces, moments, dofs), replaces.
    """
    size, boundary = local.shape[2], local.shape[2] - to_moments.shape[1]
    for face in range(len(local)):
        for j in range(len(rows)):
            start, row = starts[face], rows[j]
            for i in range(size):
                out[np.uintp(start + i), j] = local[face, row, i] if i < boundary else 0.0
            for m in range(to_moments.shape[1]):
                factor = local[face, row, boundary + m]
                for i in range(size):
                    out[np.uintp(start + i), j] += factor * to_moments[face, m, i]


@subkernel
def _first_slot(dof: int, mask: int) -> int:
    """Return where the search for a DOF starts, in a hash table of ``mask + 1`` slots."""
    return (dof * 40503 >> 4) & mask


@kernel
def _add_faces(
    facets: Array,
    cell_dofs: Array,
    densities: Array,
    tables: tuple[Array, Array, Array, Array],
    places: Array,
    to_moments: Array,
    out: Array,
) -> None:
    """Add up, for each boundary DOF, its faces' polynomial coefficients times their densities.

    Also set the two arrays of ``FaceDofs`` that have a row for each DOF of each face.
    """
    offsets, dofs, by_moments, operator = tables
    cells, faces, size, width = densities.shape
    mask, count = 1, 0
    while mask < 4 * cell_dofs.shape[1]:
        mask = 2 * mask + 1
    local = np.empty(mask + 1, np.int32)  # a hash table, from a cell's DOFs to their places
    for cell in range(cells):
        for slot in range(len(local)):
            local[slot] = -1
        for i in range(cell_dofs.shape[1]):
            slot = _first_slot(cell_dofs[cell, i], mask)
            while local[slot] >= 0:
                slot = (slot + 1) & mask
            local[slot] = i
        for face in range(faces):
            prefetch(offsets, (facets[min(cell + 2, cells - 1), face],))
            soon = offsets[facets[min(cell + 1, cells - 1), face]]
            prefetch(dofs, (soon,))
            for step in range(4):
                prefetch(by_moments, (soon + 2 * step, 0))
            for index in range(offsets[facets[cell, face]], offsets[facets[cell, face] + 1]):
                row = np.uintp(index)
                slot = _first_slot(dofs[row], mask)
                while cell_dofs[cell, local[slot]] != dofs[row]:
                    slot = (slot + 1) & mask
                places[count] = place = np.uintp(local[slot])
                for j in range(to_moments.shape[1]):
                    to_moments[count, j] = operator[row, j]
                count += 1
                for j in range(size):
                    factor = by_moments[row, j]
                    for q in range(width):
                        out[cell, place, q] += factor * densities[cell, face, j, q]
