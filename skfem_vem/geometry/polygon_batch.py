"""Batches of like polygons, straight or curved, and their rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..interval import gauss, lobatto
from ..mesh.curved_edges import Bulges
from ..mesh.topology import following
from ..threads import lazy
from ..typing import Array
from .batch import CellBatch
from .cell_geometry import CellGeometry
from .patches import curved_grid, straight_grid


@dataclass(frozen=True)
class Patches:
    """Patches of each cell that take the same tensor rule."""

    corners: Array  #: (cells, patches, 4), or (patches, 4) if the same in every cell
    extra: tuple[int, int] = (0, 0)  #: Gauss points added in each direction, for curved sides


@dataclass(eq=False)
class PolygonBatch(CellBatch):
    """Polygons with the same number of vertices and of patches. Edge i starts at vertex i."""

    #: (2, cells, nodes): the vertices and, if patches meet at one, then a point inside
    nodes: Array
    patches: tuple[Patches, ...]
    bulges: Bulges | None  #: ``None`` if all edges are straight
    mesh_points: Array  #: (dimension, the mesh's vertices)
    on_boundary: Array  #: (cells, edges), whether an edge lies on the domain's boundary

    @property
    def entities(self) -> tuple[Array, ...]:
        return self.vertices, self.facets, self.cells[:, None]

    @property
    def is_curved(self) -> bool:
        return self.bulges is not None

    @lazy
    def flipped(self) -> Array:  # type: ignore[override]
        return self.vertices > following(self.vertices, 1)

    def vertex_points(self) -> Array:
        return self.nodes[:, :, : self.nedges]

    def rule_size(self, count: int) -> int:
        return sum(
            own.corners.shape[-2] * (count + own.extra[0]) * (count + own.extra[1])
            for own in self.patches
        )

    def rule(self, count: int) -> tuple[Array, Array]:
        if self.bulges is None:
            return self._rule(count)
        # Curves are dear to evaluate, and the projections and a basis mostly want the same rule.
        kept, rule = self.cache.get("rule", (None, None))
        if kept != count:
            self.cache["rule"] = count, (rule := self._rule(count))
        return rule

    def _rule(self, count: int) -> tuple[Array, Array]:
        parts = []
        for own in self.patches:
            (s, s_weights), (t, t_weights) = (gauss(count + extra) for extra in own.extra)
            points, weights = self.grid(own, s, t)
            weights *= (s_weights[:, None] * t_weights).ravel()
            _evacuate_flat_patches(points, weights)
            parts.append((points.reshape(2, len(weights), -1), weights.reshape(len(weights), -1)))
        if len(parts) == 1:
            return parts[0]
        all_points, all_weights = zip(*parts, strict=True)
        return np.concatenate(all_points, axis=2), np.concatenate(all_weights, axis=1)

    def grid(self, patches: Patches, s: Array, t: Array) -> tuple[Array, Array]:
        """Map the grid s x t of the unit square to each patch.

        Returns the points, (2, cells, patches, len(s) * len(t)), and the Jacobian determinants.
        """
        if self.bulges is None or patches.extra == (0, 0):
            return straight_grid(self.nodes, patches.corners, s, t)
        at = self.edge_bulges(s if t is s else np.concatenate([s, t]))
        return curved_grid(self.nodes, patches.corners, s, t, at[..., : len(s)], at[..., -len(t) :])

    def edge_bulges(self, s: Array) -> Array:
        """Return (bulge and slope, 2, cells, edges, len(s)), as the cell runs along each edge."""
        assert self.bulges is not None
        return self.bulges(self.facets, s, self.flipped)

    def outline(self, s: Array) -> tuple[Array, Array]:
        """Return points and tangents on every edge, each broadcasting to (2, cells, s, edges)."""
        # In memory the cells come last, where the projections want them.
        starts = np.ascontiguousarray(self.nodes[:, :, : self.nedges].swapaxes(1, 2))[:, None]
        chords = following(starts, 2) - starts
        points, chords = (
            own.transpose(0, 3, 1, 2) for own in (starts + chords * s[:, None, None], chords)
        )
        if self.bulges is None:
            return points, chords
        bulge, slope = self.edge_bulges(s).swapaxes(3, 4)
        return points + bulge, chords + slope

    def shared_outline(self, s: Array) -> tuple[Array, Array]:
        """Return ``outline``, with tangents on which two cells agree even along a tiny edge."""
        points, tangents = self.outline(s)
        rounded, exact = (
            (following(own, 2) - own)[:, :, None]
            for own in (self.nodes[:, :, : self.nedges], self.mesh_points[:, self.vertices])
        )
        return points, tangents - rounded + exact

    def geometry(self, order: int, rule_order: int = 0) -> CellGeometry:
        """Return the cells themselves, straight or curved, for a space of the given order.

        With a higher ``rule_order``, the rules serve polynomials of that degree.
        """
        s, weights = lobatto(max(order, 1))
        edge_points, degree = None, max(order, rule_order)
        if self.bulges is None and degree == order:
            dof_points, tangents = self.outline(s[:-1])
        else:
            at_dofs, (s, weights) = s[:-1], gauss(degree + 1 + self.patches[0].extra[0])
            points, tangents = self.outline(np.concatenate([at_dofs, s]))
            dof_points, edge_points = points[:, :, : len(at_dofs)], points[:, :, len(at_dofs) :]
            tangents = tangents[:, :, -len(s) :]
        rule, normals = self.rule(max(degree, 1) + 1), weighted_normals(tangents, weights)
        return CellGeometry(
            *rule, dof_points, s, edge_points, normals, self.shared_outline, self.on_boundary
        )


def weighted_normals(tangents: Array, weights: Array) -> Array:
    """Turn tangents, (2, cells, points, edges), clockwise, and weight them along the points."""
    signed = np.array([weights, -weights])[..., None, None]
    return (tangents[::-1].transpose(0, 2, 3, 1) * signed).transpose(0, 3, 1, 2)


def bilinear(in_s: Array, in_t: Array) -> Array:
    """Return the four corner functions on a grid from their two factors in each direction."""
    return (in_s[[0, 1, 1, 0], :, None] * in_t[[0, 0, 1, 1], None, :]).reshape(4, -1)


def _evacuate_flat_patches(points: Array, weights: Array) -> None:
    """Move the points of patches without area off the cell's edge, where data may be singular."""
    areas = np.abs(weights[..., 0])
    if areas.min() > 1e-12 * areas.max():
        return
    cell, patch = np.nonzero(areas <= 1e-13 * areas.max(axis=1, keepdims=True))
    flat = np.abs(weights[cell, patch]).max(axis=1) <= 1e-13 * areas[cell].max(axis=1)
    cell, patch = cell[flat], patch[flat]
    points[:, cell, patch] = points[:, cell, areas[cell].argmax(axis=1)]
