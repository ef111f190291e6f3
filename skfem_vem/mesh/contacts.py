"""Where the boundary meets itself: cracks, which are allowed, and overlaps, which are not."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..errors import MeshError, MeshWarning, near
from ..typing import Array
from .cell_checks import SEGMENTS, CellSizes
from .frozen import Frozen
from .measures import cross, outlines
from .numbering import Numbering
from .polygons import Polygons
from .topology import owners

# Edges touch if they are within this fraction of their cells' thickness: files round coordinates.
CLOSE = 1e-3


@dataclass(eq=False)
class Cracks(Frozen):
    """Boundary facets that lie against each other, and what would join them."""

    facets: Array = field(default_factory=lambda: np.empty(0, int))
    #: (2, pairs): vertices at one place
    twins: Array = field(default_factory=lambda: np.empty((2, 0), int))
    #: (2, nodes): a facet, and a vertex that lies inside it
    hanging: Array = field(default_factory=lambda: np.empty((2, 0), int))
    #: (nodes,): how far along its facet each of those lies
    fractions: Array = field(default_factory=lambda: np.empty(0))
    description: str = ""
    #: (2, pairs): facets that lie against each other
    facing: Array = field(default_factory=lambda: np.empty((2, 0), int))
    advice: str = "mesh.repaired() closes it; if it is meant, pass slits=True."

    def __post_init__(self) -> None:
        self._seal()

    def warn(self, stacklevel: int, source: str = "") -> None:
        """Warn of the cracks, if there are any."""
        if self.description:
            message = f"{source}{self.description} {self.advice}"
            warnings.warn(message, MeshWarning, stacklevel + 1)


def components(pairs: Array, count: int) -> Array:
    """Return a label for each of ``count`` items, equal for those that ``pairs`` connect."""
    graph = coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def joined_lines(ends: Array, lines: Array) -> Array:
    """Return shapely's lines from consecutive segments, (2, segments, 2), and the line of each.

    They are far quicker to make and to test than one line to a segment.
    """
    kept = np.array([np.diff(lines, prepend=-1) != 0, np.ones(len(lines), dtype=bool)]).T
    return shapely.linestrings(ends[:, kept].T, indices=lines[np.nonzero(kept)[0]])


class _Segments:
    """The boundary as straight segments, each with its cell on the left."""

    def __init__(self, mesh: Polygons, sizes: CellSizes) -> None:
        facets = mesh.boundary_facets()
        counts = np.where(mesh.bulges.owner[facets] >= 0, SEGMENTS, 1)
        self.facets = np.repeat(facets, counts)
        self.cells = mesh.f2t[0, self.facets]
        step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        s = (step[:, None] + [0, 0.5, 1]) / np.repeat(counts, counts)[:, None]
        s = np.where(mesh.facet_signs(self.facets, 0)[:, None] > 0, s, 1 - s)
        points, _ = mesh.facet_points(self.facets, s)
        self.s = s[:, ::2]  #: (segments, 2), along the facet
        self.ends = points[..., ::2]  #: (2, segments, 2)
        low, high = mesh.facets[:, self.facets, None]
        #: (segments, 2); -1 inside a curved facet
        self.vertices = np.where(self.s == 0, low, np.where(self.s == 1, high, -1))
        chords = self.ends[..., 1] - self.ends[..., 0]
        self.lengths = np.hypot(*chords)
        self.tangents = chords / np.where(self.lengths > 0, self.lengths, 1)
        areas, radii, noise = (own[self.cells] for own in sizes)
        self.reach = CLOSE * np.abs(areas) / (2 * radii) + 4 * noise
        #: How far the true edge may be from the segment.
        self.sag = 1.5 * np.abs(cross(self.tangents, points[..., 1] - self.ends[..., 0]))

    def close_pairs(self) -> Array:
        """Return the pairs of segments, (2, pairs), of different cells whose boxes meet."""
        margin = self.reach + self.sag
        boxes = shapely.box(*(self.ends.min(axis=2) - margin), *(self.ends.max(axis=2) + margin))
        a, b = pairs = shapely.STRtree(boxes).query(boxes)
        return pairs[:, (a < b) & (self.cells[a] != self.cells[b])]

    def seen_from(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Return how far the ends of ``b`` lie along ``a`` and to its left, each (pairs, 2)."""
        offsets, tangents = self.ends[:, b] - self.ends[:, a, :1], self.tangents[:, a, None]
        return (tangents * offsets).sum(axis=0), cross(tangents, offsets)


def find_cracks(mesh: Polygons, sizes: CellSizes, numbering: Numbering) -> Cracks:
    """Return the cracks of a mesh, having refused cells that overlap."""
    segments = _Segments(mesh, sizes)
    a, b = pairs = segments.close_pairs()
    tolerance = segments.reach[pairs].min(axis=0) + segments.sag[pairs].sum(axis=0)
    along, aside = segments.seen_from(a, b)
    # The stretch of a that b runs beside, and the gap between them at its two ends.
    stretch = np.clip(along, 0, segments.lengths[a, None])
    shared = np.diff(stretch)[:, 0]
    long = np.abs(shared) > 4 * tolerance
    slope = np.diff(aside) / np.where(long[:, None], np.diff(along), 1)
    gaps = aside[:, :1] + slope * (stretch - along[:, :1])
    beside = long & (np.abs(gaps).max(axis=1) <= tolerance)
    crossing = np.ones(len(a), dtype=bool)
    for sides in (aside, segments.seen_from(b, a)[1]):
        crossing &= (sides.min(axis=1) < -tolerance) & (sides.max(axis=1) > tolerance)
    if (overlapping := crossing | (beside & (shared > 0))).any():
        first = overlapping.argmax()
        place = segments.ends[:, a[first], 0] + segments.tangents[:, a[first]] * (
            stretch[first].mean()
        )
        refuse_overlap(segments.cells[pairs[:, first]], place, numbering)
    if not _is_one_outline(mesh, segments):
        _refuse_covered(
            mesh, segments, np.setdiff1d(np.arange(len(segments.s)), pairs[:, beside]), numbering
        )
    if not beside.any():
        return Cracks()
    return _cracks(mesh, segments, pairs[:, beside], tolerance[beside], numbering)


def _is_one_outline(mesh: Polygons, segments: _Segments) -> bool:
    """Return whether the boundary is disjoint simple loops, all but one of them clockwise."""
    facets, owner = np.unique(segments.facets, return_inverse=True)
    vertices, ends = np.unique(mesh.facets[:, facets].ravel(), return_inverse=True)
    if len(vertices) != len(facets):
        return False
    ends = ends.reshape(2, -1)
    loops = components(ends, len(vertices))[ends[0, owner]]
    origins = segments.ends[:, np.unique(loops, return_index=True)[1], :1]
    start, stop = np.moveaxis(segments.ends - origins[:, loops], 2, 0)
    if np.count_nonzero(np.bincount(loops, cross(start, stop)) > 0) != 1:
        return False
    # Both segments at a vertex must give it the same bits, which start + chord does not.
    points = np.where(segments.vertices >= 0, mesh.p[:, segments.vertices], segments.ends)
    if len(np.unique((points[0] + 1j * points[1]).ravel())) != len(owner):
        return False
    return shapely.is_simple(shapely.multilinestrings(joined_lines(points, owner)))


def _refuse_covered(
    mesh: Polygons, segments: _Segments, chosen: Array, numbering: Numbering
) -> None:
    """Refuse a mesh in which a point just inside a chosen segment lies in two cells."""
    chosen = chosen[segments.lengths[chosen] > 4 * segments.reach[chosen]]
    dx, dy = segments.tangents[:, chosen]
    depth = (segments.reach + segments.sag)[chosen]
    probes = segments.ends[:, chosen].mean(axis=2) + depth * np.array([-dy, dx])
    points, offsets = outlines(mesh, mesh, SEGMENTS)
    polygons = shapely.polygons(shapely.linearrings(points.T, indices=owners(offsets)))
    probe, cell = shapely.STRtree(polygons).query(shapely.points(probes.T))
    inside = shapely.intersects_xy(polygons[cell], *probes[:, probe])
    probe, cell = probe[inside], cell[inside]
    own = segments.cells[chosen[probe]]
    covered = (cell != own) & shapely.contains_xy(polygons[own], *probes[:, probe])
    if covered.any():
        first = covered.argmax()
        refuse_overlap(np.array([own[first], cell[first]]), probes[:, probe[first]], numbering)


def refuse_overlap(cells: Array, place: Array, numbering: Numbering) -> NoReturn:
    """Raise the error for two cells that overlap."""
    raise MeshError(
        f"Cell {numbering.cell(cells.max())} overlaps cell {numbering.cell(cells.min())} near "
        f"{near(place)}. Part of the mesh is folded over another, is there twice, or was meshed "
        "without a hole for what lies inside it."
    )


def _cracks(
    mesh: Polygons, segments: _Segments, pairs: Array, tolerance: Array, numbering: Numbering
) -> Cracks:
    """Sort the vertices on facing segments into twins and hanging nodes."""
    a, b = np.hstack([pairs, pairs[::-1]])
    tolerance = np.tile(tolerance, 2)[:, None]
    along, _ = segments.seen_from(a, b)
    lengths, vertices, facets = segments.lengths[a, None], segments.vertices[b], segments.facets[a]
    hangs = (vertices >= 0) & (along >= -tolerance) & (along <= lengths + tolerance)
    start, end = segments.vertices[a].T[..., None]
    nearest = np.where(along < lengths / 2, start, end)
    twin = hangs & (nearest >= 0) & (np.minimum(along, lengths - along) <= tolerance)
    hangs &= ~twin
    twin &= nearest != vertices
    twins = np.array([vertices[twin], nearest[twin]])
    hanging = np.array([facets[np.nonzero(hangs)[0]], vertices[hangs]])
    fractions = (segments.s[a, :1] + np.diff(segments.s[a]) * along / lengths)[hangs]
    causes = []
    if hangs.any():
        facet, vertex = hanging[:, 0]
        causes.append(
            f"vertex {numbering.vertex(vertex)} ({near(mesh.p[:, vertex])}) is a hanging node that "
            f"cell {numbering.cell(mesh.f2t[0, facet])} does not list"
        )
    if twin.any():
        one, other = np.sort(twins[:, 0])
        causes.append(
            f"vertices {numbering.vertex(one)} and {numbering.vertex(other)} are both at "
            f"{near(mesh.p[:, one])}, on an unmerged seam"
        )
    facets = np.unique(facets)
    description = (
        f"The mesh has a crack, along {len(facets)} edges that act as boundary: "
        f"{'; '.join(causes) or 'they face each other'}."
    )
    return Cracks(facets, twins, hanging, fractions, description, segments.facets[pairs])
