"""Sorting polyhedra into batches, and cutting each into few tetrahedra that lie inside it.

A cell is the cone from an *apex* that sees all its faces: a vertex if there is one, since the faces
at that vertex then cost nothing, or else the centroid. Any other cell is first cut into convex
pieces.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..compiled import kernel, unrolled_kernel
from ..mesh.polyhedra import Polyhedra
from ..mesh.topology import groups
from ..typing import Array
from .batch import BATCH_CELLS
from .convex_pieces import inner_tetrahedra
from .hexahedra import with_hexahedra
from .skeleton import Skeleton
from .solid_batch import SolidBatch

_EPSILON = np.finfo(float).eps


def solid_batches(
    mesh: Polyhedra, cells: Array, whitening: Array | None
) -> Iterator[tuple[Array, SolidBatch]]:
    """Yield positions in ``cells``, and their batch. Lengths are taken after ``whitening``."""
    skeleton, planes, cells = Skeleton.of(mesh), mesh.face_geometry, cells.astype(np.intp)
    lists = mesh.vertices_by_cell(), mesh.edges_by_cell(), mesh.facets_by_cell()
    triangles, starts = skeleton.tiling(whitening)
    sides = mesh.cell_faces, mesh.cell_offsets, mesh.cell_face_signs
    needed = np.empty(len(mesh.cell_faces), dtype=bool)
    apexes, costs, blind = _apexes(
        cells,
        (skeleton.p, *lists[0], mesh.centroids, mesh.volumes),
        sides,
        (skeleton.firsts, planes.normals, planes.warps, planes.radii, planes.areas),
        np.diff(starts),
        np.eye(3) if whitening is None else np.array(whitening),
        needed,
    )
    counts = np.array([*(np.diff(offsets)[cells] for _, offsets in lists), blind])
    kinds = np.ravel_multi_index(tuple(counts), counts.max(axis=1, initial=0) + 1)
    for _, members in groups(kinds):
        sizes = counts[:3, members[0]]
        most = max(1, BATCH_CELLS * 96 // max(sizes[0], 12) ** 2)
        for rows in np.array_split(members, -(-len(members) // most)):
            own = cells[rows]
            at = [o[own, None] + np.arange(n) for (_, o), n in zip(lists, sizes, strict=True)]
            vertices, edges, facets = (m[i] for (m, _), i in zip(lists, at, strict=True))
            origins = skeleton.p.take(vertices[:, 0], axis=1)
            ends = skeleton.p, triangles, starts, origins, apexes.take(rows, axis=1)
            tetrahedra, volumes = _cones(own, sides, needed, ends, costs[rows].max())
            batch = SolidBatch(
                own,
                vertices,
                facets,
                origins,
                (*skeleton.sizes, mesh.nelements),
                edges,
                mesh.cell_face_signs[at[2]],
                tetrahedra,
                volumes,
                skeleton,
            )
            if blind[rows[0]]:
                yield from ((rows[chosen], part) for chosen, part in _in_pieces(mesh, batch))
            elif tuple(sizes) == (8, 12, 6):
                yield from ((rows[chosen], part) for chosen, part in with_hexahedra(batch))
            else:
                yield rows, batch


def _in_pieces(mesh: Polyhedra, batch: SolidBatch) -> Iterator[tuple[Array, SolidBatch]]:
    """Yield rows of a batch that has no proper apexes, with tetrahedra that lie inside."""
    corners, volumes, row = inner_tetrahedra(mesh, batch.cells, batch.vertices)
    order, needed = np.argsort(row, kind="stable"), np.bincount(row, minlength=len(batch.cells))
    # Where round-off has spoilt the pieces, the signed cone is still exact.
    good = np.abs(np.bincount(row, volumes, len(needed)) / mesh.volumes[batch.cells] - 1) < 1e-9
    # A cell of many pieces must not widen the others.
    for kind, rows in groups(np.where(good, np.log2(needed + 1).astype(int), -1)):
        part = batch.part(rows)
        if kind >= 0:
            steps = np.arange(needed[rows].max())
            proper = steps < needed[rows, None]
            chosen = order[(np.cumsum(needed) - needed)[rows, None] + steps * proper]
            part.tetrahedra, part.volumes = corners[:, chosen], volumes[chosen] * proper
        yield rows, part


@kernel
def _apexes(
    cells: Array,
    points: tuple[Array, ...],
    sides: tuple[Array, Array, Array],
    planes: tuple[Array, ...],
    face_costs: Array,
    whitening: Array,
    needed: Array,
) -> tuple[Array, Array, Array]:
    """Return each cell's apex, its number of tetrahedra, and whether it fails to see the cell.

    Of the points that see the whole cell, the apex is the one that needs the fewest tetrahedra,
    and then the farthest from the centroid. ``needed`` is set for the sides that it is not on.
    """
    p, vertices, vertex_offsets, centroids, volumes = points
    faces, offsets, signs = sides
    firsts, normals, warps, radii, areas = planes
    apexes, costs = np.empty((3, len(cells))), np.empty(len(cells), np.intp)
    blind = np.empty(len(cells), np.bool_)
    for row in range(len(cells)):
        cell = cells[row]
        start, size = vertex_offsets[cell], vertex_offsets[cell + 1] - vertex_offsets[cell]
        first, count = offsets[cell], offsets[cell + 1] - offsets[cell]
        x, extent, noise = np.empty((3, size + 1)), 0.0, 0.0
        for axis in range(3):
            for v in range(size + 1):
                x[axis, v] = p[axis, vertices[start + v]] if v < size else centroids[axis, cell]
                extent = max(extent, abs(x[axis, v] - x[axis, 0]))
                noise = max(noise, _EPSILON * abs(x[axis, v]))
        # Of each point, for each face: 1 if behind it, 0 if on it, and -1 if in front.
        place = np.empty((count, size + 1), np.int8)
        for f in range(count):
            face = faces[first + f]
            # Round-off tilts the normal of a narrow face.
            tilt = 4 * _EPSILON * radii[face] ** 2 / areas[face]
            blur = min(
                2 * warps[face] + 8 * noise + tilt * extent, 1e-6 * volumes[cell] / areas[face]
            )
            a, b, c = p[0, firsts[face]], p[1, firsts[face]], p[2, firsts[face]]
            i, j, k = normals[0, face], normals[1, face], normals[2, face]
            for v in range(size + 1):
                height = ((a - x[0, v]) * i + (b - x[1, v]) * j + (c - x[2, v]) * k) * signs[
                    first + f
                ]
                place[f, v] = (height > blur) - (height < -blur)
        best, least, farthest = -1, 0, 0.0
        for v in range(size + 1):
            cost, sees, reach = 0, True, 0.0
            for f in range(count):
                cost += face_costs[faces[first + f]] * (place[f, v] != 0)
                sees &= place[f, v] >= 0
            for axis in range(3):
                arm = 0.0
                for other in range(3):
                    arm += whitening[axis, other] * (x[other, v] - x[other, size])
                reach += arm * arm
            # Near ties go to the first. The centroid comes last, and is taken if nothing else is.
            better = cost < least or (cost == least and reach > (1 + 1e-7) * farthest)
            if (sees and (best < 0 or better)) or (best < 0 and v == size):
                best, least, farthest, blind[row] = v, cost, reach, not sees
        costs[row] = least
        for axis in range(3):
            apexes[axis, row] = x[axis, best]
        for f in range(count):
            needed[first + f] = place[f, best] != 0
    return apexes, costs, blind


@unrolled_kernel
def _cones(
    cells: Array,
    sides: tuple[Array, Array, Array],
    needed: Array,
    ends: tuple[Array, Array, Array, Array, Array],
    width: int,
) -> tuple[Array, Array]:
    """Return ``SolidBatch.tetrahedra`` and ``volumes``, from the apexes to the needed sides."""
    faces, offsets, signs = sides
    p, triangles, starts, origins, apexes = ends
    corners, volumes = np.empty((3, len(cells), width, 4)), np.zeros((len(cells), width))
    arms = np.empty((3, 3))
    for row in range(len(cells)):
        n = 0
        for side in range(offsets[cells[row]], offsets[cells[row] + 1]):
            for t in range(starts[faces[side]], starts[faces[side] + needed[side]]):
                for axis in range(3):
                    corners[axis, row, n, 0] = apexes[axis, row] - origins[axis, row]
                    for i in range(3):
                        x = p[axis, triangles[i * signs[side] % 3, t]]
                        corners[axis, row, n, 1 + i] = x - origins[axis, row]
                        arms[i, axis] = x - apexes[axis, row]
                for i in range(3):
                    j, k = (i + 1) % 3, (i + 2) % 3
                    across = arms[1, j] * arms[2, k] - arms[1, k] * arms[2, j]
                    volumes[row, n] += arms[0, i] * across / 6
                n += 1
        for axis in range(3):
            for spare in range(n, width):
                for i in range(4):
                    corners[axis, row, spare, i] = corners[axis, row, 0, i]
    return corners, volumes
