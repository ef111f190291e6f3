"""Parametrised plane curves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..typing import Array, PointFunction

_DEGREE = 16
_MAX_PIECES = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A curve, held as Chebyshev series on consecutive intervals of its parameter.

    Every kind of curve is brought to this one form, to round-off, so each has derivatives and can
    be saved as numbers.
    """

    breaks: Array  #: (pieces + 1,), increasing
    coefficients: Array  #: (degree + 1, 2, pieces)
    closed: bool = False  #: whether the parameter is periodic

    @classmethod
    def from_function(cls, function: PointFunction, start: float = 0.0, stop: float = 1.0) -> Curve:
        """Return the curve ``function(t)``, shape (2, ...), for t from ``start`` to ``stop``."""
        nodes = chebyshev.chebpts2(_DEGREE + 1)
        fit = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
        breaks = np.linspace(start, stop, 9)
        while len(breaks) < _MAX_PIECES:
            widths = np.diff(breaks)
            values = np.asarray(function(breaks[:-1, None] + widths[:, None] * (nodes + 1) / 2))
            coefficients = np.einsum("dn,xpn->dxp", fit, values - values[..., :1])
            coefficients[0] += values[..., 0]
            noise = 8e-16 * np.abs(values).max()
            rough = np.abs(coefficients[-3:]).max(axis=(0, 1)) > noise
            if not rough.any():
                gap = np.abs(values[:, 0, 0] - values[:, -1, -1]).max()
                return cls(breaks, coefficients, bool(gap <= 100 * noise))
            breaks = np.union1d(breaks, (breaks[:-1] + widths / 2)[rough])
        raise ValueError("The curve is not smooth enough to be followed to round-off.")

    def __call__(self, t: ArrayLike, derivative: int = 0) -> Array:
        """Return the points, or a derivative, at the parameters ``t``: (2, ...)."""
        t = np.asarray(t, dtype=float)
        start, stop = self.breaks[[0, -1]]
        if self.closed:
            t = np.where((t < start) | (t > stop), start + (t - start) % (stop - start), t)
        piece = np.clip(np.searchsorted(self.breaks, t, side="right") - 1, 0, len(self.breaks) - 2)
        half = np.diff(self.breaks)[piece] / 2
        series = chebyshev.chebder(self.coefficients, derivative)[:, :, piece]
        local = (t - self.breaks[piece]) / half - 1
        return chebyshev.chebval(local, series, tensor=False) / half**derivative
