"""Cutting polygons into quadrilateral patches that lie inside them.

A patch is four indices into its cell's vertices, counter-clockwise; a triangle repeats its last.
"""

from functools import cache

import numpy as np

from ..compiled import kernel
from ..memory import fresh_together
from ..mesh.faces import delaunay
from ..mesh.measures import cross
from ..typing import Array


@cache
def vertex_fan(size: int) -> Array:
    """Return the patches, (patches, 4), that fan out from vertex 0."""
    second = np.arange(1, size - 1, 2)
    return np.stack([0 * second, second, second + 1, np.minimum(second + 2, size - 1)], axis=1)


def corner_jacobians(corners: Array) -> Array:
    """Return the bilinear map's determinant at the corners, (2, ..., 4), of patches."""
    sides = corners[..., [1, 2, 3, 0]] - corners
    return cross(sides[..., [3, 0, 1, 2]], sides)


def straight_grid(nodes: Array, patches: Array, s: Array, t: Array) -> tuple[Array, Array]:
    """Map the grid s x t of the unit square bilinearly to patches, ([cells,] patches, 4).

    Returns the points, (2, cells, patches, len(s) * len(t)), and the Jacobian determinants.
    """
    points, jacobians, corners = _empty_grid(nodes, patches, s, t)
    _bilinear(*map(np.ascontiguousarray, (nodes, corners, s, t)), points, jacobians)
    return points, jacobians


def curved_grid(
    nodes: Array, patches: Array, s: Array, t: Array, at_s: Array, at_t: Array
) -> tuple[Array, Array]:
    """Return ``straight_grid`` with the bulges of the sides spread over each patch, after Coons.

    ``at_s`` is (bulge and slope, 2, cells, edges, len(s)), and ``at_t`` the same at ``t``. Both
    ``s`` and ``t`` must be symmetric about 1/2.
    """
    points, jacobians, corners = _empty_grid(nodes, patches, s, t)
    _coons(*map(np.ascontiguousarray, (nodes, corners, s, t, at_s, at_t)), points, jacobians)
    return points, jacobians


def _empty_grid(nodes: Array, patches: Array, s: Array, t: Array) -> tuple[Array, Array, Array]:
    """Return room for points and determinants, and the patches as (cells or 1, patches, 4)."""
    shape = nodes.shape[1], patches.shape[-2], len(s) * len(t)
    corners = patches.reshape(-1, *patches.shape[-2:]).astype(np.intp, order="C")
    points, jacobians = fresh_together([(2, *shape), shape])
    return points, jacobians, corners


@kernel
def _bilinear(
    nodes: Array, patches: Array, s: Array, t: Array, points: Array, jacobians: Array
) -> None:
    """The determinant is bilinear too. Taken from its corner values, it keeps their sign."""
    for c in range(nodes.shape[1]):
        x, y, own = nodes[0, c], nodes[1, c], patches[c if len(patches) > 1 else 0]
        for p in range(len(own)):
            x0, x1, x2, x3 = x[own[p, 0]], x[own[p, 1]], x[own[p, 2]], x[own[p, 3]]
            y0, y1, y2, y3 = y[own[p, 0]], y[own[p, 1]], y[own[p, 2]], y[own[p, 3]]
            j0 = (x0 - x3) * (y1 - y0) - (y0 - y3) * (x1 - x0)
            j1 = (x1 - x0) * (y2 - y1) - (y1 - y0) * (x2 - x1)
            j2 = (x2 - x1) * (y3 - y2) - (y2 - y1) * (x3 - x2)
            j3 = (x3 - x2) * (y0 - y3) - (y3 - y2) * (x0 - x3)
            for i in range(len(s)):
                for j in range(len(t)):
                    n, u, v = np.uintp(i * len(t) + j), s[i], t[j]
                    w0, w1, w2, w3 = (1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v
                    points[0, c, p, n] = w0 * x0 + w1 * x1 + w2 * x2 + w3 * x3
                    points[1, c, p, n] = w0 * y0 + w1 * y1 + w2 * y2 + w3 * y3
                    jacobians[c, p, n] = w0 * j0 + w1 * j1 + w2 * j2 + w3 * j3


@kernel
def _coons(
    nodes: Array,
    patches: Array,
    s: Array,
    t: Array,
    at_s: Array,
    at_t: Array,
    points: Array,
    jacobians: Array,
) -> None:
    size, slopes = at_s.shape[3], np.zeros((2, 2, jacobians.shape[2]))
    sides = np.zeros((4, 2, max(len(s), len(t))))  # bulge and slope, in the direction of s or t
    for c in range(nodes.shape[1]):
        own = patches[c if len(patches) > 1 else 0]
        for p in range(len(own)):
            for x in range(2):
                for side in range(4):
                    start, stop = own[p, side], own[p, (side + 1) % 4]
                    is_edge = start < size and stop == (start + 1 if start + 1 < size else 0)
                    count, table = (len(t), at_t) if side % 2 else (len(s), at_s)
                    for i in range(count):
                        m, sign = (i, 1.0) if side < 2 else (count - 1 - i, -1.0)
                        sides[side, 0, i] = table[0, x, c, start, m] if is_edge else 0.0
                        sides[side, 1, i] = table[1, x, c, start, m] * sign if is_edge else 0.0
                x0, x1 = nodes[x, c, own[p, 0]], nodes[x, c, own[p, 1]]
                x2, x3 = nodes[x, c, own[p, 2]], nodes[x, c, own[p, 3]]
                for i in range(len(s)):
                    u = s[i]
                    bottom = (1 - u) * x0 + u * x1 + sides[0, 0, i]
                    top = (1 - u) * x3 + u * x2 + sides[2, 0, i]
                    d_bottom, d_top = x1 - x0 + sides[0, 1, i], x2 - x3 + sides[2, 1, i]
                    for j in range(len(t)):
                        n, v = np.uintp(i * len(t) + j), t[j]
                        left, right = sides[3, 0, j], sides[1, 0, j]
                        d_left, d_right = sides[3, 1, j], sides[1, 1, j]
                        points[x, c, p, n] = (1 - v) * bottom + v * top + (1 - u) * left + u * right
                        slopes[0, x, n] = (1 - v) * d_bottom + v * d_top + right - left
                        slopes[1, x, n] = top - bottom + (1 - u) * d_left + u * d_right
            for q in range(jacobians.shape[2]):
                jacobians[c, p, q] = (
                    slopes[0, 0, q] * slopes[1, 1, q] - slopes[0, 1, q] * slopes[1, 0, q]
                )


def fan_fits(vertices: Array, noise: Array) -> Array:
    """Return whether the vertex fan of each polygon, (2, cells, size), stays inside it.

    ``noise`` is the round-off in each cell's coordinates, which must not make a 180-degree
    vertex or a tiny edge count as a dent.
    """
    ends = np.array([0.0, 1.0])
    jacobians = straight_grid(vertices, vertex_fan(vertices.shape[2]), ends, ends)[1]
    jacobians = jacobians.reshape(len(noise), -1)
    fits = np.ones(len(noise), dtype=bool)
    doubtful = np.flatnonzero(jacobians < 0) // jacobians.shape[1]
    if not len(doubtful):
        return fits
    own = jacobians[doubtful]
    extent = np.abs(vertices[:, doubtful]).max(axis=(0, 2), initial=0.0)
    fits[doubtful] = own.min(axis=1) >= -1e-10 * own.max(axis=1) - 8 * noise[doubtful] * extent
    return fits


def triangulation(vertices: Array) -> Array:
    """Return patches, (cells, size - 2, 4), that triangulate simple polygons, (2, cells, size)."""
    _, count, size = vertices.shape
    triangles = delaunay(vertices.reshape(2, -1), size * np.arange(count + 1)) % size
    return triangles.T.reshape(count, size - 2, 3)[..., [0, 1, 2, 2]]


def star_centres(points: Array, tangents: Array, centroids: Array) -> tuple[Array, Array]:
    """Return a point of each cell that sees its whole outline, and whether there is one.

    The outline is given by points and tangents, (2, cells, samples). The centroid is taken where it
    serves, else the best of the points halfway from it to the outline.
    """
    tangents = tangents / np.maximum(np.hypot(*tangents), np.finfo(float).tiny)
    centres = centroids.copy()
    clearance = cross(points - centres[..., None], tangents).min(axis=1)
    blind = np.flatnonzero(clearance <= 0)
    for sample in range(0, points.shape[2] if len(blind) else 0, 2):
        trial = (centroids[:, blind] + points[:, blind, sample]) / 2
        own = cross(points[:, blind] - trial[..., None], tangents[:, blind]).min(axis=1)
        better = own > clearance[blind]
        centres[:, blind[better]], clearance[blind[better]] = trial[:, better], own[better]
    return centres, clearance > 0
