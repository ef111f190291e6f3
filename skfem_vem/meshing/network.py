"""From Voronoi edges and a domain's curves to cells fit for use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import coo_matrix

from ..errors import MeshError, near
from ..mesh.curved_edges import CurvedEdges
from ..mesh.measures import cross
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import corners_of, groups, owners
from ..typing import Array
from .diagram import Diagram, Region
from .layout import Layout
from .rings import rings

#: The most that a curved edge turns; the cell rules are exact to round-off up to here.
_TURN = np.pi / 4
#: Edges below this share of their cells' size go; so do those below twice it, if no cell is dented.
_TINY = 0.1
# How free a vertex is to move.
_FREE, _ON_CURVE, _FIXED = range(3)


class Network:
    """A plane graph and its cells. Side ``2 e`` runs along edge e, and side ``2 e + 1`` back."""

    p: Array  #: (2, vertices)
    freedom: Array  #: (vertices,)
    edges: Array  #: (edges, 2), their vertices
    positions: Array  #: (edges, 2), of their ends in the layout; -1 for Voronoi edges
    angles: Array  #: (edges, 2), the directions in which they leave their ends
    regions: Array  #: (edges, 2), the region to the left of each side; -1 outside
    sides: Array  #: the sides of the cells, end to end
    offsets: Array  #: (cells + 1,)

    def __init__(self, layout: Layout, regions: Sequence[Region], sites: Sequence[Array]) -> None:
        self.layout = layout
        points, count = [layout.nodes], layout.nodes.shape[1]
        freedom = [np.full(count, _FIXED)]
        stops, stop_vertices = [layout.offsets[:-1], layout.offsets[1:] - 1], [*layout.ends]
        edges, angles, left = [], [], []
        for index, (region, own) in enumerate(zip(regions, sites, strict=True)):
            diagram = Diagram(region, own)
            stops.append(region.segments[diagram.segments] + diagram.fractions.clip(1e-9, 1 - 1e-9))
            inner = diagram.points.shape[1] - len(diagram.segments)
            points += [layout.origin + layout.scale * diagram.points[:, :inner]]
            points += [layout.at(stops[-1])]
            freedom += [np.full(inner, _FREE), np.full(len(stops[-1]), _ON_CURVE)]
            stop_vertices.append(count + inner + np.arange(len(stops[-1])))
            edges.append(count + diagram.edges.T)
            # The sites give an edge's direction even where it is too short to have one.
            across = [1, 1j] @ (own[:, diagram.sites[1]] - own[:, diagram.sites[0]])
            angles.append(np.angle(np.outer(across, [1j, -1j])))
            left.append(np.full(edges[-1].shape, index))
            count += diagram.points.shape[1]
        order = np.argsort(np.concatenate(stops))
        along, vertices = np.concatenate(stops)[order], np.concatenate(stop_vertices)[order]
        stretch = layout.stretch[along.astype(int)]
        pairs = np.flatnonzero(np.diff(stretch) == 0)[:, None] + [0, 1]
        steps = [1, 1j] @ np.diff(layout.local)
        first, last = np.floor(along[pairs[:, 0]]), np.ceil(along[pairs[:, 1]]) - 1
        leaving = np.angle([steps[first.astype(int)], -steps[last.astype(int)]]).T
        self.p, self.freedom = np.hstack(points), np.concatenate(freedom)
        self.edges = np.vstack([vertices[pairs], *edges])
        self.positions = np.full(self.edges.shape, -1.0)
        self.positions[: len(pairs)] = along[pairs]
        self.angles = np.vstack([leaving, *angles])
        self.regions = np.vstack([layout.sides[:, stretch[pairs[:, 0]]].T, *left])
        self._trace()

    @property
    def connectivity(self) -> Array:
        return self.edges.ravel()[self.sides]

    def _trace(self) -> None:
        """Find the cells, by turning as far left as possible at each vertex."""
        starts = self.edges.ravel()
        order = np.lexsort((self.angles.ravel(), starts))
        first, place = np.searchsorted(starts[order], starts[order]), np.arange(len(order))
        before = np.where(place == first, first + np.bincount(starts)[starts[order]], place) - 1
        following = np.empty_like(order)
        following[order ^ 1] = order[before]
        sides, offsets = rings(following)
        inside = np.flatnonzero(self.regions.ravel()[sides[offsets[:-1]]] >= 0)
        corners, self.offsets = corners_of(offsets, inside)
        self.sides = sides[corners]

    def _cells(self) -> Array:
        """Return the cell to the left of each side, (edges, 2); -1 for none."""
        cells = np.full(self.edges.size, -1)
        cells[self.sides] = owners(self.offsets)
        return cells.reshape(-1, 2)

    def _measures(self) -> tuple[Array, Array, Array, Array]:
        """Return the cells' areas, and the edges' lengths, sags, and smaller cells' sizes."""
        a, b = self.p[:, self.edges[:, 0]], self.p[:, self.edges[:, 1]]
        sags, bound = np.zeros_like(a), self.positions[:, 0] >= 0
        sags[:, bound] = self.layout.at(self.positions[bound].mean(axis=1)) - (a + b)[:, bound] / 2
        lengths, edge = np.hypot(*(b - a)), self.sides // 2
        origins = self.p[:, self.connectivity[self.offsets[:-1]]][:, owners(self.offsets)]
        parts = cross((a[:, edge] - origins) / 2 + 2 / 3 * sags[:, edge], (b - a)[:, edge])
        areas = np.add.reduceat(parts * (1 - 2 * (self.sides % 2)), self.offsets[:-1])
        rims = np.add.reduceat(lengths[edge] + np.hypot(*sags)[edge], self.offsets[:-1])
        sizes = np.append(4 * np.abs(areas) / rims, np.inf)[self._cells()].min(axis=1)
        return areas, lengths, np.hypot(*sags), sizes

    def follow_curves(self) -> None:
        """Halve the curved edges that turn far, or that bulge far for the size of their cells."""
        for _ in range(30):
            long = np.diff(self.layout.turning(self.positions))[:, 0] > _TURN
            if not long.any():
                _, _, sags, sizes = self._measures()
                long = sags > 0.15 * sizes
            if not long.any():
                break
            middles = self.positions[long].mean(axis=1)
            added = self.p.shape[1] + np.arange(len(middles))
            self.p = np.hstack([self.p, self.layout.at(middles)])
            self.freedom = np.append(self.freedom, np.full(len(added), _FIXED))
            self._keep_edges(np.append(np.arange(len(long)), np.flatnonzero(long)))
            for ends, new in ((self.edges, added), (self.positions, middles)):
                ends[np.flatnonzero(long), 1] = ends[len(long) :, 0] = new
            self._trace()
        areas = self._measures()[0]
        if areas.min() <= 0:
            where = self.p[:, self.connectivity[self.offsets[areas.argmin()]]]
            raise MeshError(f"The hole or inclusion near {near(where)} lies within one cell.")

    def _keep_edges(self, which: Array) -> None:
        self.edges, self.positions, self.angles, self.regions = (
            own[which] for own in (self.edges, self.positions, self.angles, self.regions)
        )

    def merge_scraps(self, n: int) -> None:
        """Where a hole or a notch has cut cells in two, join the smallest parts to neighbours."""
        while (surplus := len(self.offsets) - 1 - n) > 0:
            areas, lengths, _, _ = self._measures()
            cells, inner = self._cells(), self.positions[:, 0] < 0
            one, other = np.vstack([cells[inner], cells[inner, ::-1]]).T
            shape = len(areas), len(areas)
            shared = coo_matrix((np.ones(len(one)), (one, other)), shape).tocsr()
            corners = coo_matrix(
                (np.ones(len(self.sides)), (owners(self.offsets), self.connectivity))
            ).tocsr()
            # Cells that meet in two places would close around a hole.
            simple = np.ravel((corners @ corners.T - shared)[one, other]) == 1
            one, other, contact = one[simple], other[simple], np.tile(lengths[inner], 2)[simple]
            if not len(one):
                break
            best = np.lexsort((-contact, one))
            best = best[np.unique(one[best], return_index=True)[1]]
            best = best[np.argsort(areas[one[best]] / areas[other[best]])[:surplus]]
            pairs = np.array([one[best], other[best]]).T
            first = np.zeros(pairs.size, dtype=bool)
            first[np.unique(pairs, return_index=True)[1]] = True
            pairs = pairs[first.reshape(-1, 2).all(axis=1)]
            keys, chosen = [np.sort(own, axis=1) @ [len(areas), 1] for own in (cells, pairs)]
            self._keep_edges(~(inner & np.isin(keys, chosen)))
            self._trace()
        if len(self.offsets) - 1 != n:
            raise MeshError(f"The curves cut the domain into {len(self.offsets) - 1} cells.")

    def collapse_tiny_edges(self) -> None:
        """Shrink tiny edges to points, where their cells stay sound and the curves stay put."""
        refused = np.zeros(len(self.edges), dtype=bool)
        while True:
            _, lengths, _, sizes = self._measures()
            ratios, freedom = lengths / sizes, self.freedom[self.edges]
            loosest = np.where(self.positions[:, 0] < 0, _FREE, _ON_CURVE)
            alive = self._cells().max(axis=1) >= 0
            tiny = np.flatnonzero(
                alive & (ratios < 2 * _TINY) & (freedom.min(axis=1) <= loosest) & ~refused
            )
            if not len(tiny):
                return
            tiny = self._apart(tiny[np.argsort(ratios[tiny])])
            end = freedom[tiny].argmax(axis=1)
            kept, lost = self.edges[tiny, end], self.edges[tiny, 1 - end]
            targets, places = self.p[:, kept], self.positions[tiny, end]
            free, sliding = ((freedom[tiny] == own).all(axis=1) for own in (_FREE, _ON_CURVE))
            targets[:, free] = self.p[:, self.edges[tiny[free]]].mean(axis=2)
            places[sliding] = self.positions[tiny[sliding]].mean(axis=1)
            targets[:, sliding] = self.layout.at(places[sliding])
            sound = self._stay_sound(tiny, targets, ratios[tiny] < _TINY)
            refused[tiny[~sound]] = True

            tiny, kept, lost = tiny[sound], kept[sound], lost[sound]
            self.p[:, kept] = targets[:, sound]
            moved = np.full(len(self.freedom), -1.0)
            moved[lost] = places[sound]
            moved[kept[sliding[sound]]] = places[sound & sliding]
            changed = (self.positions >= 0) & (moved[self.edges] >= 0)
            self.positions[changed] = moved[self.edges][changed]
            renamed = np.arange(len(self.freedom))
            renamed[lost] = kept
            self.edges = renamed[self.edges]
            stays = ~np.isin(self.sides // 2, tiny)
            self.offsets = np.append(0, np.cumsum(stays))[self.offsets]
            self.sides = self.sides[stays]

    def _apart(self, edges: Array) -> Array:
        """Return edges of which no two touch the same cell; the earlier are preferred."""
        rank, connectivity = np.arange(len(edges)), self.connectivity
        first = np.full(len(self.freedom), len(edges))
        np.minimum.at(first, self.edges[edges], rank[:, None])
        in_cell = np.minimum.reduceat(first[connectivity], self.offsets[:-1])
        np.minimum.at(first, connectivity, in_cell[owners(self.offsets)])
        return edges[(first[self.edges[edges]] == rank[:, None]).all(axis=1)]

    def _stay_sound(self, edges: Array, targets: Array, urgent: Array) -> Array:
        """Return whether each edge can shrink to its target."""
        mover = np.full(len(self.freedom), -1)
        mover[self.edges[edges]] = np.arange(len(edges))[:, None]
        culprit = np.maximum.reduceat(mover[self.connectivity], self.offsets[:-1])
        cells = np.flatnonzero(culprit >= 0)
        corners, offsets = corners_of(self.offsets, cells)
        vertices, cell = self.connectivity[corners], owners(offsets)
        before = self.p[:, vertices]
        after = np.where(mover[vertices] >= 0, targets[:, mover[vertices]], before)
        old, new = (
            shapely.polygons(shapely.linearrings((own - before[:, offsets[cell]]).T, indices=cell))
            for own in (before, after)
        )
        dents = [shapely.area(shapely.convex_hull(own)) - shapely.area(own) for own in (old, new)]
        good = shapely.is_valid(new) & (shapely.area(new) > 0.5 * shapely.area(old))
        good &= shapely.is_ccw(shapely.get_exterior_ring(new))
        good &= urgent[culprit[cells]] | (dents[1] <= dents[0] + 1e-6 * shapely.area(old))
        return np.bincount(culprit[cells], ~good, len(edges)) == 0

    def mesh(self, subdomains: dict[str, list[int]]) -> MeshPoly:
        """Return the mesh, with curves and names."""
        used, connectivity = np.unique(self.connectivity, return_inverse=True)
        bound = (self.positions[:, 0] >= 0) & (self._cells().max(axis=1) >= 0)
        pairs, positions = np.searchsorted(used, self.edges[bound].T), self.positions[bound].T
        curves = []
        named: dict[str, list[Array]] = {}
        for index, members in groups(self.layout.stretch[positions[0].astype(int)]):
            stretch = self.layout.stretches[index]
            named.setdefault(stretch.name, []).append(members)
            if not stretch.straight:
                parameters = self.layout.parameters(positions[:, members])
                curves.append(CurvedEdges(stretch.curve, pairs[:, members], parameters))
        mesh = MeshPoly.from_arrays(
            self.p[:, used], connectivity, self.offsets, curves=curves, slits=True
        )
        facets = mesh.topology.require(pairs, "the domain's curves")
        region = self.regions.ravel()[self.sides[self.offsets[:-1]]]
        return mesh.with_boundaries(
            {name: np.sort(facets[np.concatenate(own)]) for name, own in named.items()}
        ).with_subdomains({name: np.isin(region, own) for name, own in subdomains.items()})
