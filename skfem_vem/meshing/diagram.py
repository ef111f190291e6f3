"""The Voronoi diagram of sites in one region of a domain, and Lloyd's iteration on it."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from ..mesh.measures import cross
from ..typing import Array
from .layout import Layout
from .seeding import Density

# Far enough to own none of the domain, these sites close the cells of all the others.
_GUARDS = np.array([[-2.1, 2.2, 2.3, -2.0], [-2.2, -2.0, 2.1, 2.3]])
#: Stepping past the centroid converges several times faster; 2 is the limit of stability.
_OVERSHOOT = 1.8


class Region:
    """A region's polygon, and the segments around it."""

    def __init__(self, layout: Layout, index: int) -> None:
        left, right = layout.sides[:, layout.stretch[layout.segments]] == index
        self.polygon = layout.regions[index]
        self.segments = layout.segments[left | right]
        self.signs = np.where(left, 1.0, -1.0)[left | right]  #: 1 where it lies to the left
        self.starts, self.stops = (layout.local[:, self.segments + end] for end in (0, 1))
        self.tree = shapely.STRtree(_lines(self.starts, self.stops))

    def holds(self, points: Array) -> Array:
        return shapely.contains_xy(self.polygon, *points)


class Diagram:
    """The parts of the Voronoi edges that lie in a region."""

    points: Array  #: (2, points): the Voronoi vertices, then the crossings of the region's rim
    edges: Array  #: (2, edges), their points
    sites: Array  #: (2, edges), the sites to their left and right
    segments: Array  #: (crossings,), the segment of the region that each is on
    fractions: Array  #: (crossings,), and where on it

    def __init__(self, region: Region, sites: Array) -> None:
        x = np.hstack([sites, _GUARDS])
        delaunay = Delaunay(x.T)
        triangles, neighbours = delaunay.simplices, delaunay.neighbors
        a, b = (x[:, triangles[:, end]] - x[:, triangles[:, 0]] for end in (1, 2))
        turned = (a**2).sum(axis=0) * b - (b**2).sum(axis=0) * a
        centres = x[:, triangles[:, 0]] + np.array([turned[1], -turned[0]]) / (2 * cross(a, b))
        first, facing = np.nonzero(neighbours > np.arange(len(triangles))[:, None])
        edges = np.array([first, neighbours[first, facing]])
        pairs = triangles[first, [(facing + 2) % 3, (facing + 1) % 3]]
        real = pairs.max(axis=0) < sites.shape[1]
        edges, pairs = edges[:, real], pairs[:, real]

        starts, stops = centres[:, edges[0]], centres[:, edges[1]]
        edge, segment = region.tree.query(_lines(starts, stops))
        # Each end is tested alike for all that meet there, so no crossing is lost or doubled.
        p, q = region.starts[:, segment], region.stops[:, segment]
        u, v = starts[:, edge], stops[:, edge]
        sides = np.array([cross(v - u, p - u), cross(v - u, q - u)])
        heights = np.array([cross(q - p, u - p), cross(q - p, v - p)])
        hit = ((sides[0] > 0) != (sides[1] > 0)) & ((heights[0] > 0) != (heights[1] > 0))
        edge, sides, heights = edge[hit], sides[:, hit], heights[:, hit]
        self.segments, self.fractions = segment[hit], sides[0] / (sides[0] - sides[1])
        self.points = np.hstack([centres, p[:, hit] + (q - p)[:, hit] * self.fractions])

        crossings = len(triangles) + np.arange(len(edge))
        whole, ends = _chopped(edges, edge, heights[0] / (heights[0] - heights[1]), crossings)
        inside = region.holds(self.points[:, ends].mean(axis=1))
        self.edges, self.sites = ends[:, inside], pairs[:, whole[inside]]


def relaxed(region: Region, sites: Array, density: Density | None, iterations: int) -> Array:
    """Move the sites towards the centroids of their cells, again and again."""
    for left in reversed(range(iterations)):
        step = _centroid_offsets(region, sites, density)
        for factor in (_OVERSHOOT if left > 1 else 1.0, 1.0, 0.5):
            moves = region.holds(sites + factor * step)
            sites, step = sites + factor * step * moves, step * ~moves
            if moves.all():
                break
    return sites


def _centroid_offsets(region: Region, sites: Array, density: Density | None) -> Array:
    """Return each cell's centroid less its site, by signed triangles from the site to its rim."""
    diagram = Diagram(region, sites)
    count = len(region.segments)
    rim = np.hstack([region.starts, region.stops, diagram.points])
    crossings = rim.shape[1] - len(diagram.segments) + np.arange(len(diagram.segments))
    segment, ends = _chopped(
        np.arange(2 * count).reshape(2, -1), diagram.segments, diagram.fractions, crossings
    )
    _, nearest = KDTree(sites.T, balanced_tree=False).query(rim[:, ends].mean(axis=1).T)
    site = np.concatenate([*diagram.sites, nearest])
    ends = np.hstack([diagram.edges + 2 * count, diagram.edges[::-1] + 2 * count, ends])
    a, b = (rim[:, end] - sites[:, site] for end in ends)
    masses = cross(a, b)
    masses[len(masses) - len(segment) :] *= region.signs[segment]
    offsets = (a + b) / 3
    if density is not None:
        offsets = np.hstack([(4 * a + b) / 6, (a + 4 * b) / 6, (a + b) / 6])
        site, masses = np.tile(site, 3), np.tile(masses, 3)
        # Centroidal cells are as dense as the root of the weight. Where a triangle leaves the
        # domain the density may be anything, hence the bounds.
        with np.errstate(all="ignore"):
            ratios = density(sites[:, site] + offsets) / density(sites)[site]
        masses *= np.where(ratios > 0, ratios, 1.0).clip(0.1, 10) ** 2
    totals = [np.bincount(site, masses * own, sites.shape[1]) for own in (1.0, *offsets)]
    return np.array(totals[1:]) / np.where(totals[0] > 0, totals[0], np.inf)


def _chopped(edges: Array, edge: Array, fractions: Array, points: Array) -> tuple[Array, Array]:
    """Cut edges, (2, n), at points on some of them; return each piece's edge and its two ends."""
    order = np.lexsort((fractions, edge))
    whole = np.repeat(np.arange(edges.shape[1]), np.bincount(edge, minlength=edges.shape[1]) + 1)
    ends, before = edges[:, whole], edge[order] + np.arange(len(edge))
    ends[1, before] = ends[0, before + 1] = points[order]
    return whole, ends


def _lines(starts: Array, stops: Array) -> Array:
    return shapely.linestrings(np.stack([starts.T, stops.T], axis=1))
