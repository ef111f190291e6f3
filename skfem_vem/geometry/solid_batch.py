"""Batches of polyhedra, and what the projections need to know of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..compiled import plain, unrolled_kernel
from ..memory import fresh_together
from ..typing import Array
from .batch import CellBatch
from .face_rule import FaceRule
from .simplices import simplex_rule
from .skeleton import Skeleton, SolidShape


@dataclass(eq=False)
class SolidBatch(CellBatch):
    """Polyhedra with equally many vertices, edges and faces, however those are joined."""

    edges: Array  #: (cells, edges)
    signs: Array  #: (cells, faces): 1 where a face's own normal points out of the cell, else -1
    #: (3, cells, tetrahedra, 4), which fill each cell; one that needs fewer repeats its first
    tetrahedra: Array
    volumes: Array  #: (cells, tetrahedra); 0 for the repeats
    skeleton: Skeleton

    @property
    def entities(self) -> tuple[Array, ...]:
        return self.vertices, self.edges, self.facets, self.cells[:, None]

    @property
    def flipped(self) -> Array:
        return np.zeros(self.edges.shape, bool)

    def part(self, rows: Array) -> SolidBatch:
        """Return the batch of some of its cells."""
        names = "cells", "vertices", "facets", "edges", "signs", "volumes"
        tables = {name: getattr(self, name)[rows] for name in names}
        origins, tetrahedra = self.origins[:, rows], self.tetrahedra[:, rows]
        return replace(self, **tables, origins=origins, tetrahedra=tetrahedra, cache={})

    def vertex_points(self) -> Array:
        return self.skeleton.p.take(self.vertices, axis=1) - self.origins[..., None]

    def rule_size(self, count: int) -> int:
        return self.volumes.shape[1] * len(simplex_rule(3, count)[1])

    def rule(self, count: int) -> tuple[Array, Array]:
        shapes, shares = simplex_rule(3, count)
        shape = len(self.cells), self.volumes.shape[1] * len(shares)
        points, weights = fresh_together([(3, *shape), shape])
        corners, volumes = plain(self.tetrahedra).reshape(3, -1, 4), plain(self.volumes).ravel()
        _place(corners, volumes, plain(shapes), shares, points.reshape(3, -1), weights.reshape(-1))
        return points, weights

    def geometry(self, order: int, rule_order: int = 0) -> SolidGeometry:
        count = max(order, rule_order, 1) + 1
        return SolidGeometry(*self.rule(count), self, self.skeleton, self.origins)


@unrolled_kernel
def _place(
    corners: Array, volumes: Array, shapes: Array, shares: Array, points: Array, weights: Array
) -> None:
    """Place a rule in each tetrahedron."""
    for t in range(len(volumes)):
        for q in range(len(shares)):
            at = np.uintp(t * len(shares) + q)
            weights[at] = volumes[t] * shares[q]
            for x in range(3):
                total = 0.0
                for i in range(4):
                    total += corners[x, t, i] * shapes[i, q]
                points[x, at] = total


@dataclass(frozen=True)
class SolidGeometry:
    """A batch of polyhedra, as they are or as a map projects them. Points are from ``origins``."""

    points: Array  #: (3, cells, points), the cell rule
    weights: Array  #: (cells, points)
    batch: SolidBatch
    shape: SolidShape
    origins: Array  #: (3, cells)
    #: The rule on each cell's faces, cell after cell; ``None`` if they are plane
    surface: FaceRule | None = None
    orientation: float = 1.0  #: -1 if the cells are mirrored

    def at_vertices(self) -> Array:
        """Return (3, cells, vertices)."""
        return self.shape.p.take(self.batch.vertices, axis=1) - self.origins[..., None]

    def on_edges(self, s: Array) -> Array:
        """Return (3, cells, edges, len(s))."""
        edges = self.batch.edges
        points = self.shape.edge_points(edges.ravel(), s, spread(self.origins, edges))
        return points.reshape(3, *edges.shape, len(s))


def spread(origins: Array, entities: Array) -> Array:
    """Return each cell's origin for each of its entities: (3, cells * entities, 1)."""
    return origins.repeat(entities.shape[1], axis=1)[..., None]
