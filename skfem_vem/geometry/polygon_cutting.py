"""Sorting polygons into batches, and choosing each one's patches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..compiled import kernel
from ..interval import gauss
from ..mesh.measures import cross
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import groups
from ..typing import Array
from .batch import BATCH_CELLS, CURVE_POINTS
from .gentle_curves import GENTLE_POINTS, bent_fan_fits
from .patches import fan_fits, star_centres, triangulation, vertex_fan
from .polygon_batch import Patches, PolygonBatch

#: Where on each edge a centre is checked to see it.
_SIGHTS = np.linspace(0, 1, 7)


def polygon_batches(
    mesh: MeshPoly, cells: Array, whitening: Array | None
) -> Iterator[tuple[Array, PolygonBatch]]:
    """Yield positions in ``cells``, and their batch. Lengths are taken after ``whitening``."""
    sizes = np.diff(mesh.offsets)
    measured = None if whitening is None else whitening @ (mesh.p - mesh.p[:, :1])
    points = np.array(mesh.p, order="C") if measured is None else measured
    bent, outer = np.zeros_like(sizes), np.zeros(mesh.nfacets, dtype=bool)
    outer[mesh.boundary_facets()] = True
    if mesh.curves:
        beside = mesh.topology.f2t.take(mesh.curved_facets, axis=1)
        bent = np.bincount(beside[beside >= 0], minlength=len(sizes))

    def gathered(positions: Array, keys: Array, cost: int) -> Iterator[tuple[Array, PolygonBatch]]:
        """Batch cells that have equal keys. A curved cell counts as ``cost`` straight ones."""
        for _, members in groups(keys[cells[positions]]):
            first = cells[positions[members[0]]]
            size, is_curved = sizes[first], bent[first] > 0
            limit = max(1, batch_size(size) // (cost if is_curved else 1))
            for rows in np.array_split(positions[members], -(-len(members) // limit)):
                yield rows, _gather(mesh, points, cells[rows], size, is_curved, outer)

    left = np.ones(len(cells), dtype=bool)
    # With one or two curved edges a fan saves nothing; and stabilization="dofi" keeps its points.
    if mesh.curves and whitening is not None:
        for rows, batch in gathered(np.flatnonzero(bent[cells] > 2), sizes, 2):
            if (fits := bent_fan_fits(batch)).any():
                left[rows[fits]] = False
                batch.patches = (Patches(vertex_fan(batch.nedges), (GENTLE_POINTS, GENTLE_POINTS)),)
                yield rows[fits], _those(batch, fits)
    for rows, batch in gathered(np.flatnonzero(left), sizes * (bent.max() + 1) + bent, 4):
        if batch.is_curved:
            cut = _cut_curved(batch, mesh, measured, bent[batch.cells[0]])
        else:
            cut = cut_straight(batch, measured, np.spacing(np.maximum(*np.abs(batch.origins))))
        yield from ((rows[chosen], part) for chosen, part in cut)


def batch_size(edges: int) -> int:
    """Return the most polygons with so many edges that a batch holds."""
    return max(1, BATCH_CELLS * 64 // max(edges, 8) ** 2)


def _gather(
    mesh: MeshPoly, measured: Array, cells: Array, size: int, curved: bool, outer: Array
) -> PolygonBatch:
    vertices, facets = (np.empty((len(cells), size), np.int32) for _ in range(2))
    origins, nodes = np.empty((2, len(cells))), np.empty((2, *vertices.shape))
    given = mesh.p, mesh.connectivity, mesh.topology.corner_facets
    _from_longest_edge(measured, given, mesh.offsets[cells], (vertices, facets, origins, nodes))
    return PolygonBatch(
        cells,
        vertices,
        facets,
        origins,
        (mesh.nvertices, mesh.nfacets, mesh.nelements),
        nodes,
        (Patches(vertex_fan(size)),),
        mesh.bulges if curved else None,
        mesh.p,
        outer.take(facets),
    )


@kernel
def _from_longest_edge(
    measured: Array,
    mesh: tuple[Array, Array, Array],
    starts: Array,
    out: tuple[Array, Array, Array, Array],
) -> None:
    """List each cell's corners from its longest edge, so that no numbering moves a rule."""
    (p, connectivity, corner_facets), (vertices, facets, origins, nodes) = mesh, out
    size = vertices.shape[1]
    for c in range(len(vertices)):
        first, longest = 0, 0.0
        for i in range(size):
            a, b = connectivity[starts[c] + i], connectivity[starts[c] + (i + 1) * (i + 1 < size)]
            square = (measured[0, b] - measured[0, a]) ** 2 + (measured[1, b] - measured[1, a]) ** 2
            if square * (1 - 1e-7 * i) > longest:
                first, longest = i, square * (1 - 1e-7 * i)
        for i in range(size):
            corner = starts[c] + first + i - (size if first + i >= size else 0)
            vertices[c, i], facets[c, i] = connectivity[corner], corner_facets[corner]
        for x in range(2):
            origins[x, c] = p[x, vertices[c, 0]]
            for i in range(size):
                nodes[x, c, i] = p[x, vertices[c, i]] - origins[x, c]


def _subset(batch: PolygonBatch, chosen: Array, nodes: Array, *patches: Patches) -> PolygonBatch:
    if chosen.all():
        return replace(batch, nodes=nodes, patches=patches, cache={})
    return replace(
        batch,
        cells=batch.cells[chosen],
        vertices=batch.vertices[chosen],
        facets=batch.facets[chosen],
        origins=batch.origins[:, chosen],
        nodes=nodes.compress(chosen, axis=1),
        patches=patches,
        on_boundary=batch.on_boundary[chosen],
        cache={},
    )


def _those(batch: PolygonBatch, chosen: Array) -> PolygonBatch:
    return batch if chosen.all() else _subset(batch, chosen, batch.nodes, *batch.patches)


def _triangulated(
    batch: PolygonBatch, measured: Array | None, chosen: Array, extra: int
) -> PolygonBatch:
    nodes = batch.nodes[:, chosen]
    if measured is not None:
        # Symmetric cells have several Delaunay triangulations. A slight stretch, in a direction
        # that turns with the cell, keeps round-off from choosing among them.
        x, y = measured[:, batch.vertices[chosen]] - measured[:, batch.vertices[chosen, :1]]
        turned = (x + 1j * y) * (x - 1j * y)[:, 1:2] * np.exp(0.4j)
        nodes = np.array([1.0001 * turned.real, turned.imag])
    part = _subset(batch, chosen, batch.nodes, Patches(triangulation(nodes), (extra, extra)))
    part.is_triangulated = True
    return part


def cut_straight(
    batch: PolygonBatch, measured: Array | None, noise: Array
) -> Iterator[tuple[Array, PolygonBatch]]:
    """Use the vertex fan, which has the fewest points, where it fits; else triangles.

    Lengths are those between the vertices ``measured``, if given. ``noise`` is their round-off.
    """
    fits = fan_fits(batch.nodes, noise)
    if fits.any():
        yield fits, _those(batch, fits)
    if not fits.all():
        yield ~fits, _triangulated(batch, measured, ~fits, 0)


def _centroids(batch: PolygonBatch, edges: Array, bent: int) -> tuple[Array, Array]:
    """Return the centroids, and whether each sees its whole outline.

    The first ``bent`` of each cell's ``edges`` are curved, and only those need a rule.
    """
    assert batch.bulges is not None
    (s, weights), rows = gauss(16), np.arange(len(edges))[:, None]
    along, curved = np.concatenate([s, _SIGHTS]), (rows, edges[:, :bent])
    starts = batch.nodes[:, rows, edges]
    chords = batch.nodes[:, rows, (edges + 1) % batch.nedges] - starts
    points, tangents = batch.bulges(batch.facets[curved], along, batch.flipped[curved])
    points += starts[..., :bent, None] + chords[..., :bent, None] * along
    tangents += chords[..., :bent, None]
    sights, directions = points[..., len(s) :], tangents[..., len(s) :]
    points, tangents = points[..., : len(s)], tangents[..., : len(s)]
    middles, chords = (starts + chords / 2)[..., bent:], chords[..., bent:]
    fluxes, straight = cross(points, tangents) * weights, cross(middles, chords)
    moments = np.einsum("xceq,ceq->xc", points, fluxes) + np.einsum("xce,ce->xc", middles, straight)
    centroids = 2 / 3 * moments / (fluxes.sum(axis=(1, 2)) + straight.sum(axis=1))
    sees = (cross(sights - centroids[..., None, None], directions) > 0).all(axis=(1, 2))
    return centroids, np.asarray(sees & (cross(middles - centroids[..., None], chords) > 0).all(1))


def _cut_curved(
    batch: PolygonBatch, mesh: MeshPoly, measured: Array | None, bent: int
) -> Iterator[tuple[Array, PolygonBatch]]:
    """Join each edge to a point that sees them all, if there is one; else use triangles."""
    size, edges = batch.nedges, np.argsort(mesh.bulges.owner[batch.facets] < 0, 1, kind="stable")
    centres, seen = _centroids(batch, edges, bent)
    if not seen.all():
        blind = ~seen
        outline = _those(batch, blind).outline(_SIGHTS)
        points, tangents = (own.reshape(2, blind.sum(), -1) for own in outline)
        centres[:, blind], seen[blind] = star_centres(points, tangents, centres[:, blind])
    if seen.any():
        corners = np.full((seen.sum(), size, 4), size)
        corners[..., 0], corners[..., 1] = edges[seen], (edges[seen] + 1) % size
        patches = [Patches(corners[:, :bent], (CURVE_POINTS, 0))]
        if bent < size:
            patches.append(Patches(corners[:, bent:]))
        nodes = np.concatenate([batch.nodes, centres[..., None]], axis=2)
        yield seen, _subset(batch, seen, nodes, *patches)
    if not seen.all():
        yield ~seen, _triangulated(batch, measured, ~seen, CURVE_POINTS)
