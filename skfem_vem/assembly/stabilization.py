"""The dofi-dofi stabilisation, carried by the basis functions themselves.

Let r(v) be the boundary DOFs of v minus those of its value projection. At the copies of the anchor,
of weight w, the value and the derivatives of v gain

    amplitude[slot] / sqrt(w) * sum_i r_i(v) s[slot, i],

where the vectors s over the copies have mean 0 and are orthonormal in the mean. Cross terms cancel,
so a bilinear form gains r(u).r(v) times its own coefficients at the anchor.
"""

from functools import lru_cache

import numpy as np

from ..element.projections import Projections
from ..typing import Array
from .dofs import Component
from .quadrature import Block


def amplitudes(block: Block, component: Component, projections: Projections) -> Array:
    """Return (3 slots, value and derivatives, cells)."""
    dim = len(block.frame.origins)
    table = np.zeros((3, 1 + dim, len(block.rows)))
    areas = projections.polynomials.areas if block.frame.exact else block.weights.sum(axis=1)
    # With the paper's h^2 in place of area / DOFs, spurious modes enter the low eigenvalues.
    table[2, 0] = np.sqrt(areas / projections.operator.shape[2])
    if dim == 3:
        assert block.placed.transform is not None
        tangents = block.at_anchor(block.placed.transform)[..., 0]
        table[:2, 1:] = np.linalg.qr(tangents.transpose(2, 0, 1))[0].T / np.sqrt(2)
    elif component.axis is None:
        table[0, 1] = table[1, 2] = np.sqrt(0.5)
    else:
        # Off the diagonal of a vector's gradient the addition has no divergence: no locking.
        other = 1 - component.axis
        table[other, 1 + other] = 1
    return table


def additions(
    block: Block, component: Component, projections: Projections, functions: Array | None
) -> Array:
    """Return functions' gains at the copies: (value and derivatives, cells, copies, functions)."""
    residual = projections.residual
    if functions is not None:
        residual = residual @ functions
    signals = _cosines(block.residuals)[:, None, :, : residual.shape[1]] @ residual
    scaled = amplitudes(block, component, projections) / np.sqrt(
        block.at_anchor(block.weights)[:, 0]
    )
    gains = np.zeros((scaled.shape[1], *signals.shape[1:]), dtype=signals.dtype)
    for slot, unit in np.argwhere(scaled.any(axis=2)):
        gains[unit] += scaled[slot, unit, :, None, None] * signals[slot]
    return gains


@lru_cache(maxsize=32)
def _cosines(residuals: int) -> Array:
    """Return the vectors s: (3 slots, copies, residuals)."""
    copies = 3 * residuals + 1
    frequencies = np.arange(1, copies).reshape(3, 1, residuals)
    return np.sqrt(2) * np.cos(np.pi * frequencies * (np.arange(copies)[:, None] + 0.5) / copies)
