"""The edges and faces of a polyhedral mesh. Each face is a plane cell in coordinates of its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..compiled import unrolled_kernel
from ..lanes import prefetch
from ..mesh.faces import dot, plane_axes, triangulated, unit, vector_product
from ..mesh.polyhedra import Polyhedra
from ..mesh.topology import corners_of, groups, owners
from ..typing import Array
from .patches import vertex_fan
from .polygon_batch import Patches, PolygonBatch
from .polygon_cutting import batch_size, cut_straight

#: So many corners ahead, a loop asks for the vertex. Neighbours may have any numbers.
_AHEAD = 16


class SolidShape(Protocol):
    """Where a polyhedral mesh's vertices, edges and faces lie: as they are, or under a map.

    Points are given from ``origins``, (3, edges or facets, 1), without a loss of digits.
    """

    @property
    def p(self) -> Array: ...

    def edge_points(self, edges: Array, s: Array, origins: Array | float = 0.0) -> Array:
        """Return (3, edges, points); ``s`` runs from 0 at an edge's lower vertex to 1."""

    def face_points(
        self, facets: Array, plane: Array, origins: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Return points, and normals times the ratio of areas, at the faces' own coordinates.

        ``plane`` is (2, facets, points), and both results broadcast to (3, facets, points).
        """


class Skeleton:
    """A face's own coordinates run from its first vertex, along two axes in its plane."""

    def __init__(self, mesh: Polyhedra) -> None:
        self.p, self.edges, self.shells = np.asarray(mesh.p), mesh.edges, mesh.shells
        self.planes = mesh.face_geometry
        self.firsts = mesh.face_connectivity[mesh.face_offsets[:-1]]  #: (faces,), vertices
        #: (faces,). Periodic twins are one plane cell to the bit, so no tie can set them apart.
        self.leaders = mesh.periodicity.leaders[-1] if mesh.periodicity else np.arange(mesh.nfacets)
        axes = plane_axes(self.planes.normals.take(self.leaders, axis=1))
        # Side by side in memory, since a cell's faces have any numbers.
        vectors = np.array([self.p.take(self.firsts, axis=1), *axes, self.planes.normals])
        self._by_face = np.ascontiguousarray(vectors.transpose(2, 0, 1))
        self.sizes = mesh.nvertices, mesh.nedges, mesh.nfacets
        #: The faces' triangles, and the spaces on them.
        self.cache: dict[Any, Any] = {}

    @staticmethod
    def of(mesh: Polyhedra) -> Skeleton:
        """Return the skeleton that is kept with the mesh."""
        if "skeleton" not in mesh.cache:
            mesh.cache.setdefault("skeleton", Skeleton(mesh))
        return mesh.cache["skeleton"]

    def edge_points(self, edges: Array, s: Array, origins: Array | float = 0.0) -> Array:
        start, stop = (self.p.take(own[edges], axis=1)[..., None] for own in self.edges)
        return (start - origins) + (stop - start) * s

    def face_points(
        self, facets: Array, plane: Array, origins: Array | float = 0.0
    ) -> tuple[Array, Array]:
        start, first, second, normals = self._planes_of(facets)[..., None]
        return (start - origins) + first * plane[0] + second * plane[1], normals

    def _planes_of(self, facets: Array) -> Array:
        """Return (4, 3, facets): the first vertex, the two axes and the normal."""
        return np.ascontiguousarray(self._by_face.take(facets, axis=0).transpose(1, 2, 0))

    def in_plane(self, facets: Array, points: Array) -> Array:
        """Return the faces' own coordinates, (2, facets, n), of points (3, facets, n)."""
        planes = self._planes_of(facets)
        return np.einsum("axf,xfn->afn", planes[1:3], points - planes[0, ..., None])

    def batches(self, facets: Array) -> Iterator[PolygonBatch]:
        """Yield faces as plane cells. A face is the same in every part of the mesh that has it."""
        offsets = self.shells.face_offsets
        for size, members in groups(np.diff(offsets)[facets]):
            for own in np.array_split(facets[members], -(-len(members) // batch_size(size))):
                corners = offsets[own, None] + np.arange(size)
                vertices = self.shells.face_connectivity[corners]
                alike = offsets[self.leaders[own], None] + np.arange(size)
                points = self.p.take(self.shells.face_connectivity[alike], axis=1)
                batch = PolygonBatch(
                    own,
                    vertices,
                    self.shells.rings.corner_facets[corners],
                    np.zeros((2, len(own))),
                    self.sizes,
                    self.in_plane(self.leaders[own], points),
                    (Patches(vertex_fan(size)),),
                    None,
                    self.p,
                    np.broadcast_to(False, vertices.shape),
                )
                noise = np.spacing(np.abs(points[..., 0]).max(axis=0))
                yield from (part for _, part in cut_straight(batch, None, noise))

    def tiling(self, whitening: Array | None) -> tuple[Array, Array]:
        """Return triangles that tile the faces, (3, triangles), and each face's offset in them.

        The cut depends on lengths after the mesh's ``whitening``, if given, and not on numbering.
        """
        if (key := ("tiling", whitening is None)) not in self.cache:
            self.cache.setdefault(key, self._tiling(whitening))
        return self.cache[key]

    def _tiling(self, whitening: Array | None) -> tuple[Array, Array]:
        offsets, normals = self.shells.face_offsets, self.planes.normals
        metric = np.eye(3) if whitening is None else np.array(whitening)
        rings, triangles, areas = _fans(
            self.p, self.shells.face_connectivity, offsets, normals, metric
        )
        packed = offsets - 2 * np.arange(len(offsets))
        face = owners(packed)
        shares = areas / self.planes.areas[face]
        if len(dented := np.unique(face[shares < -1e-12])):
            (corners, runs), own = corners_of(offsets, dented), corners_of(packed, dented)[0]
            p, upward = (
                metric @ (self.p - self.p[:, :1]),
                np.linalg.inv(metric).T @ normals[:, dented],
            )
            triangles[:, own] = triangulated(
                p, rings[corners], runs, unit(upward), well_shaped=False
            )[0]
            a, b, c = (self.p[:, ends] for ends in triangles[:, own])
            vectors = vector_product(b - a, c - a) / (2 * self.planes.areas[face[own]])
            shares[own] = dot(vectors, normals[:, face[own]])
        # Hanging nodes leave triangles without area, whose points would lie on an edge.
        if (kept := np.abs(shares) > 1e-14).all():
            return triangles, packed
        return triangles.compress(kept, axis=1), np.append(0, np.cumsum(kept))[packed]


@unrolled_kernel
def _fans(
    p: Array, connectivity: Array, offsets: Array, normals: Array, metric: Array
) -> tuple[Array, Array, Array]:
    """Start each face at its vertex farthest from the mean; near ties go to the first.

    Returns those rings, the triangles about their first vertices, and the triangles' signed areas.
    """
    count = len(connectivity) - 2 * (len(offsets) - 1)
    rings, areas = np.empty_like(connectivity), np.zeros(count)
    triangles, mean = np.empty((3, count), connectivity.dtype), np.empty(3)
    for face in range(len(offsets) - 1):
        start, size = offsets[face], offsets[face + 1] - offsets[face]
        first, best, farthest = connectivity[start], 0, 0.0
        for soon in range(start + _AHEAD, min(start + size + _AHEAD, len(connectivity))):
            for x in range(3):
                prefetch(p, (x, connectivity[soon]))
        for x in range(3):
            mean[x] = 0.0
            for i in range(start, start + size):
                mean[x] += (p[x, connectivity[i]] - p[x, first]) / size
        for i in range(size):
            v, reach = connectivity[start + i], 0.0
            for y in range(3):
                arm = 0.0
                for x in range(3):
                    arm += metric[y, x] * (p[x, v] - p[x, first] - mean[x])
                reach += arm * arm
            if reach > (1 + 1e-7) * farthest:
                best, farthest = i, reach
        for i in range(size):
            rings[start + i] = connectivity[start + best + i - size * (best + i >= size)]
        for i in range(1, size - 1):
            t, a, b, c = (
                start - 2 * face + i - 1,
                rings[start],
                rings[start + i],
                rings[start + i + 1],
            )
            triangles[0, t], triangles[1, t], triangles[2, t] = a, b, c
            for x, y, z in (0, 1, 2), (1, 2, 0), (2, 0, 1):
                across = (p[y, b] - p[y, a]) * (p[z, c] - p[z, a])
                across -= (p[z, b] - p[z, a]) * (p[y, c] - p[y, a])
                areas[t] += normals[x, face] * across / 2
    return rings, triangles, areas
