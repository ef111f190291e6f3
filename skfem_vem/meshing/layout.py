"""A domain's curves as polylines, and the regions between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..errors import near
from ..mesh.curve import Curve
from ..mesh.measures import cross
from ..mesh.topology import groups, owners
from ..threads import lazy
from ..typing import Array

#: A curve with its name, and its loop: 0 for the outer one, 1 on for holes, -1 for interfaces.
Part = tuple[str, Curve, int]


@dataclass(frozen=True)
class Stretch:
    """A smooth part of a named curve, from one node to the next."""

    name: str
    curve: Curve
    loop: int
    knots: Array  #: the parameters of its polyline
    straight: bool


class Layout:
    """Polylines that meet only at their ends, the *nodes*.

    Their points are numbered end to end, so that a *position*, a point's index plus a fraction,
    is a place on any of them. ``local`` coordinates are centred and of order one.
    """

    def __init__(self, stretches: Sequence[Stretch], nodes: Array, ends: Array) -> None:
        self.stretches = stretches
        self.nodes = nodes  #: (2, nodes)
        self.ends = ends  #: (2, stretches), the nodes of each
        self.offsets = np.append(0, np.cumsum([len(own.knots) for own in stretches]))
        self.stretch = owners(self.offsets)  #: (points,)
        self.knots = np.concatenate([own.knots for own in stretches])
        self.curved = ~np.array([own.straight for own in stretches])
        self.points = np.hstack([own.curve(own.knots) for own in stretches])
        self.points[:, [self.offsets[:-1], self.offsets[1:] - 1]] = nodes[:, ends]
        self.segments = np.flatnonzero(np.diff(self.stretch) == 0)  #: the first point of each
        self.origin = (self.points.min(axis=1) + self.points.max(axis=1))[:, None] / 2
        self.scale = np.ptp(self.points, axis=1).max()
        self.local = (self.points - self.origin) / self.scale
        self.lines = shapely.linestrings(self.local.T, indices=self.stretch)
        self._check_crossings()
        self._find_regions()

    @classmethod
    def of(cls, parts: Sequence[Part]) -> Layout:
        """Cut curves at their kinks and where others end on them, and join their ends."""
        outlines = [curve(curve._knots) for _, curve, _ in parts]
        everything = np.hstack(outlines)
        reach = 1e-8 * np.ptp(everything, axis=1).max() + 64 * np.spacing(np.abs(everything).max())
        loose = [curve(_corners(curve)) for _, curve, loop in parts if loop < 0]
        stretches = []
        for name, curve, loop in parts:
            stops = _corners(curve)
            if loose:
                t = curve.nearest(tips := np.hstack(loose))
                for own in t[np.hypot(*(curve(t) - tips)) <= reach]:
                    if np.hypot(*(curve(stops) - curve([own]))).min() > 2 * reach:
                        stops = np.union1d(stops, own)
            for start, stop in pairwise(stops):
                stretches.append(_stretch(name, curve, loop, start, stop))
        tips = np.hstack([own.curve(own.knots[[0, -1]]) for own in stretches])
        i, j = KDTree(tips.T).query_pairs(2 * reach, output_type="ndarray").T
        _, node = connected_components(coo_matrix((np.ones(len(i)), (i, j)), [len(tips.T)] * 2))
        # A line's ends are the user's own numbers, where an arc's carry round-off.
        order = np.argsort(np.repeat([own.straight for own in stretches], 2), kind="stable")
        nodes = np.empty((2, node.max() + 1))
        nodes[:, node[order]] = tips[:, order]
        ends = node.reshape(-1, 2).T
        _check_closed(stretches, nodes, ends)
        return cls(stretches, nodes, ends)

    def refined(self, segments: Array) -> Layout:
        """Return the layout with some segments cut in four."""
        stretches = list(self.stretches)
        for index, members in groups(self.stretch[segments]):
            own = stretches[index]
            more = self.parameters(segments[members, None] + np.array([0.25, 0.5, 0.75]))
            stretches[index] = replace(own, knots=np.union1d(own.knots, more))
        return Layout(stretches, self.nodes, self.ends)

    @lazy
    def triangles(self) -> tuple[Array, Array]:
        """Local triangles, (2, m, 3), that tile the regions, and the region of each."""
        tilings = shapely.constrained_delaunay_triangles(self.regions)
        parts, region = shapely.get_parts(tilings, return_index=True)
        return shapely.get_coordinates(parts).T.reshape(2, -1, 4)[..., :3], region

    def parameters(self, positions: Array) -> Array:
        """Return the curves' parameters at positions."""
        return np.interp(positions, np.arange(len(self.knots)), self.knots)

    def at(self, positions: Array) -> Array:
        """Return the points of the true curves at positions, (2, n)."""
        indices = np.arange(len(self.knots))
        points = np.array([np.interp(positions, indices, own) for own in self.points])
        stretch = self.stretch[positions.astype(int)]
        bent = np.flatnonzero(self.curved[stretch])
        for index, members in groups(stretch[bent]):
            own = bent[members]
            points[:, own] = self.stretches[index].curve(self.parameters(positions[own]))
        return points

    def turning(self, positions: Array) -> Array:
        """Return how far the polylines have turned, either way, up to positions."""
        steps = [1, 1j] @ np.diff(self.local)
        turns = np.abs(np.angle(steps[1:] * steps[:-1].conj()))
        turns[self.stretch[2:] != self.stretch[:-2]] = 0
        along = (np.append(0, turns) + np.append(turns, 0)) / 2
        return np.interp(positions, np.arange(len(self.knots)), np.append(0, np.cumsum(along)))

    def region_at(self, point: Array) -> int:
        """Return the region that has a point inside it; -1 if none has."""
        inside = shapely.contains_xy(self.regions, *(point - self.origin[:, 0]) / self.scale)
        return int(inside.argmax()) if inside.any() else -1

    def _check_crossings(self) -> None:
        first, second = shapely.STRtree(self.lines).query(self.lines, predicate="intersects")
        first, second = first[first < second], second[first < second]
        nodes = shapely.multipoints(((self.nodes - self.origin) / self.scale).T)
        shared = shapely.intersection(self.lines[first], self.lines[second])
        shared = shapely.difference(shared, nodes)
        if not (apart := shapely.is_empty(shared)).all():
            bad = apart.argmin()
            one, other = (self.stretches[own[bad]].name for own in (first, second))
            where = self._place(shapely.get_coordinates(shared[bad])[0])
            raise ValueError(
                f"The curves {one!r} and {other!r} cross or overlap near {where}. Curves may meet "
                "only where one of them ends."
            )
        if not (simple := shapely.is_simple(self.lines)).all():
            pieces = shapely.get_parts(shapely.node(self.lines[simple.argmin()]))
            where = self._place(shapely.get_coordinates(pieces[0])[-1])
            name = self.stretches[simple.argmin()].name
            raise ValueError(f"The curve {name!r} crosses itself near {where}.")

    def _place(self, local: Array) -> str:
        return near(self.origin[:, 0] + self.scale * local)

    def _find_regions(self) -> None:
        """Set ``regions``, as polygons, and ``sides``: those left and right of each stretch."""
        faces = shapely.orient_polygons(shapely.get_parts(shapely.polygonize(self.lines)))
        loops = np.array([own.loop for own in self.stretches])
        inner = shapely.point_on_surface(faces)
        filled = [
            shapely.build_area(shapely.multilinestrings(self.lines[loops == index]))
            for index in range(loops.max() + 1)
        ]
        solid = filled[0]
        for index, hole in enumerate(filled[1:], 1):
            if not shapely.contains_properly(solid, hole):
                name = self.stretches[int(np.argmax(loops == index))].name
                raise ValueError(
                    f"The hole {name!r} must lie inside the outer loop, clear of it and of the "
                    "other holes."
                )
            solid = shapely.difference(solid, hole)
        self.regions = faces[shapely.contains(solid, inner)]
        shapely.prepare(self.regions)
        rings, region = shapely.get_rings(self.regions, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        steps = np.flatnonzero(np.diff(ring) == 0)
        edges = map(tuple, np.hstack([points[steps], points[steps + 1]]))
        left_of = dict(zip(edges, region[ring[steps]], strict=True))
        a, b = self.local[:, self.offsets[:-1]], self.local[:, self.offsets[:-1] + 1]
        self.sides = np.array(
            [[left_of.get(tuple(own), -1) for own in np.vstack(way).T] for way in ((a, b), (b, a))]
        )
        stray = (loops < 0) & ((self.sides < 0).any(axis=0) | (self.sides[0] == self.sides[1]))
        if stray.any():
            own = self.stretches[int(stray.argmax())]
            raise ValueError(
                f"The interface {own.name!r} does not part two regions of the domain near "
                f"{near(own.curve(own.knots[[0, -1]].mean()))}. It must lie inside, and be closed "
                "or end on other curves."
            )


def _corners(curve: Curve) -> Array:
    return np.union1d(curve.breaks[[0, -1]], curve.kinks)


def _stretch(name: str, curve: Curve, loop: int, start: float, stop: float) -> Stretch:
    margin = 1e-6 * (stop - start)
    inner = curve._knots[slice(*np.searchsorted(curve._knots, [start + margin, stop - margin]))]
    knots = np.concatenate([[start], inner, [stop]])
    points = curve(np.append((knots[1:] + knots[:-1]) / 2, knots[[0, -1]]))
    chord = points[:, -1] - points[:, -2]
    length = np.hypot(*chord)
    blur = 1e-13 * length + 16 * np.spacing(np.abs(points).max())
    if length > blur and np.abs(cross(chord, points - points[:, -1:])).max() <= blur * length:
        return Stretch(name, curve, loop, knots[[0, -1]], True)
    return Stretch(name, curve, loop, knots if len(inner) else np.linspace(start, stop, 3), False)


def _check_closed(stretches: Sequence[Stretch], nodes: Array, ends: Array) -> None:
    """Check that the curves of each loop, in any order and direction, form one ring."""
    loops = np.array([own.loop for own in stretches])
    for loop, members in groups(loops):
        if loop < 0:
            continue
        kind = "outer loop" if loop == 0 else "hole"
        own, uses = np.unique(ends[:, members], return_counts=True)
        if (uses != 2).any():
            node = own[np.argmax(uses != 2)]
            name = stretches[members[(ends[:, members] == node).any(axis=0).argmax()]].name
            gaps = np.hypot(*(nodes[:, own[own != node]] - nodes[:, node, None]))
            fault = "touches itself"
            if uses[own == node] == 1:
                fault = f"is open (the nearest other end is {gaps.min():.3g} away)"
            raise ValueError(f"The {kind} {fault} at the end of {name!r}, {near(nodes[:, node])}.")
        graph = coo_matrix((np.ones(len(members)), ends[:, members]), [nodes.shape[1]] * 2)
        if np.ptp(connected_components(graph)[1][own]):
            raise ValueError(
                f"The {kind} with {stretches[members[0]].name!r} is several separate rings. "
                "Give each hole as an entry of holes."
            )
