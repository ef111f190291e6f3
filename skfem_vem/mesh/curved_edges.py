"""Edges of a mesh that follow curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..compiled import kernel
from ..typing import Array
from .curve import Curve
from .frozen import Frozen

# Unconnected edges share one Curve, a piece each. The margin keeps an edge's ends off the breaks,
# where the piece would be in doubt.
_MARGIN = 1 / 64


@dataclass(eq=False)
class CurvedEdges(Frozen):
    """Some edges, each a stretch of one curve."""

    curve: Curve
    vertices: Array  #: (2, edges), the two ends of each edge
    parameters: Array  #: (2, edges), the curve's parameter at those ends

    def __post_init__(self) -> None:
        self.vertices, self.parameters = np.array(self.vertices), np.array(self.parameters)
        self._seal()

    @classmethod
    def from_nodes(cls, vertices: Array, nodes: Array, s: Array | None = None) -> CurvedEdges:
        """Return polynomial edges through ``nodes``, (2, edges, degree + 1), ends included.

        The nodes lie at the fractions ``s`` of each edge's parameter, evenly spaced by default.
        """
        _, count, size = nodes.shape
        s = np.linspace(0, 1, size) if s is None else s
        fit = np.linalg.inv(chebyshev.chebvander((2 * s - 1) * (1 - 2 * _MARGIN), size - 1))
        coefficients = np.einsum("dn,xen->dxe", fit, nodes - nodes[..., :1])
        coefficients[0] += nodes[..., 0]
        starts = np.arange(count + 1.0)
        parameters = np.array([starts[:-1] + _MARGIN, starts[1:] - _MARGIN])
        return cls(Curve(starts, coefficients), np.asarray(vertices), parameters)


class Bulges(Frozen):
    """How far each facet departs from its chord.

    An edge is its chord plus its bulge, so it meets its vertices exactly whatever the round-off in
    the curve. Of two curves on one facet, the later holds.
    """

    def __init__(self, curves: Sequence[CurvedEdges], facets: Sequence[Array], count: int) -> None:
        self._curves = tuple(edges.curve for edges in curves)
        #: (facets,), the index of each facet's curve; -1 on straight facets
        self.owner = np.full(count, -1, dtype=np.int32)
        #: (2, facets), the curve's parameter at the lower and the higher vertex
        self.parameters = np.zeros((2, count if curves else 0))
        for index, (edges, own) in enumerate(zip(curves, facets, strict=True)):
            self.owner[own] = index
            ascending = edges.vertices[0] < edges.vertices[1]
            self.parameters[:, own] = np.where(ascending, edges.parameters, edges.parameters[::-1])
        self._seal()

    def __call__(self, facets: Array, s: Array, backwards: Array | bool = False) -> Array:
        """Return (bulge and its derivative, 2, *facets.shape, points).

        ``s``, (points,) or (*facets.shape, points), runs from 0 at the lower vertex to 1; or from
        the higher one, on facets that are run ``backwards``.
        """
        shape, owner = (*facets.shape, s.shape[-1]), self.owner[facets].ravel()
        found, counts = np.zeros((2, 2, facets.size, shape[-1])), np.bincount(owner + 1)
        if len(counts) > 1:
            rows = np.array(s if s.ndim == 1 else np.broadcast_to(s, shape), float, order="C")
            ends = self.parameters.take(facets, axis=1)
            ends = np.ascontiguousarray(np.where(backwards, ends[::-1], ends)).reshape(2, -1)
            for index in counts[1:].nonzero()[0].tolist():
                curve, edges = self._curves[index], (owner == index).nonzero()[0]
                series = curve.breaks, curve.coefficients, bool(curve.closed)
                _bulges(*series, edges, ends, rows.reshape(-1, shape[-1]), found)
        return found.reshape(2, 2, *shape)


@kernel
def _bulges(
    breaks: Array, series: Array, closed: bool, edges: Array, ends: Array, s: Array, out: Array
) -> None:
    """Set (bulge and slope, 2, edges, points) for some edges, whose curve has these fields."""
    count, piece, last, period = s.shape[1], 0, len(breaks) - 1, breaks[-1] - breaks[0]
    found = np.zeros((2, 2, count + 2))  # points and tangents; the last two are the ends
    for e in edges:
        row, span = e if len(s) > 1 else 0, ends[1, e] - ends[0, e]
        for n in range(count + 2):
            t = ends[0, e] + span * s[row, n] if n < count else ends[n - count, e]
            if closed and not breaks[0] <= t <= breaks[-1]:
                t = breaks[0] + (t - breaks[0]) % period
            if not breaks[piece] <= t < breaks[piece + 1]:  # most breaks are evenly spaced
                piece = min(max(int((t - breaks[0]) / period * last), 0), last - 1)
            if not breaks[piece] <= t < breaks[piece + 1]:
                piece, beyond = 0, last
                while beyond - piece > 1:
                    middle = (piece + beyond) // 2
                    piece, beyond = (middle, beyond) if breaks[middle] <= t else (piece, middle)
            scale, at = 2 / (breaks[piece + 1] - breaks[piece]), np.uintp(piece)
            z = (t - breaks[piece]) * scale - 1
            # The Chebyshev polynomials T and U by their recurrence; T_d' = d U_(d - 1).
            T, T_last, U, U_last = z, 1.0, 1.0, 0.0
            px = py = dx = dy = 0.0
            for degree in range(1, len(series)):
                cx, cy = series[degree, 0, at], series[degree, 1, at]
                px, py, dx, dy = (
                    px + cx * T,
                    py + cy * T,
                    dx + cx * degree * U,
                    dy + cy * degree * U,
                )
                T, T_last, U, U_last = 2 * z * T - T_last, T, 2 * z * U - U_last, U
            found[0, 0, n], found[0, 1, n] = series[0, 0, at] + px, series[0, 1, at] + py
            found[1, 0, n], found[1, 1, n] = dx * scale, dy * scale
        for x in range(2):
            first, chord = found[0, x, count], found[0, x, count + 1] - found[0, x, count]
            for n in range(count):
                out[0, x, e, n] = found[0, x, n] - first - chord * s[row, n]
                out[1, x, e, n] = found[1, x, n] * span - chord
