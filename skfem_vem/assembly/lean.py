"""The fewest columns on which one bilinear form gives the same local matrices.

The padded layout must serve any form. One that acts point by point, on data that do not differ
between the copies, needs less:

- Where its coefficients are the same all over a cell, the rule's points give way to the cell's
  orthonormal polynomials: a function's column is its coefficient, and the weight is the measure.
  Where they vary by one common factor, polynomials that are orthonormal under that factor serve.
- Signals need no cosines: each has a column of its own, and only in slots that the form feels. A
  scalar needs just one of those, whose weight makes up for the others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..element.polynomials import transposed
from ..element.quantities import Quantity
from ..typing import Array
from .contraction import CANCELLED
from .fields import Component
from .integrand import Coefficients
from .products import weighted_products
from .quadrature import Block
from .space import Space


class LeanBlock:
    """A block's columns for a form with given coefficients, on a space of one field."""

    def __init__(self, space: Space, block: Block, coefficients: Coefficients) -> None:
        (self.field,), self.block = space.fields, block
        self.signals = space.signals(self.field, block)
        read = {unit.quantity for key in coefficients for unit in key}
        self.quantities = [own for own in self.field.elem.quantities if own in read]
        self.projections = self.field.projections(block.frame, self.quantities)
        is_uniform = block.is_exact_for(self.field.elem) and all(
            (own == own[:, :1]).all() for own in coefficients.values()
        )
        #: (cells, polynomials, columns), from coefficients to columns, if those differ
        self.change = None if is_uniform else self._change(coefficients)
        self.has_rule = not is_uniform and self.change is None
        parts = self.projections.parts
        heights = (min(parts[unit.quantity.name].height for unit in key) for key in coefficients)
        #: The number of columns before the signals.
        self.size = block.size if self.has_rule else max(heights, default=0)
        #: (slots, cells): each slot that is kept, and the weight of its columns
        self.slots, self.factors = self._slots(coefficients)
        self.width = self.size + len(self.slots) * self.signals.rank

    def _change(self, coefficients: Coefficients) -> Array | None:
        """Return L, where L L^T is the polynomials' mean product under the coefficients' factor.

        That is what takes them from the anchor to each point. ``None`` if there is no such L.
        """
        block, polynomials = self.block, self.projections.polynomials
        if block.placed.jacobian is not None:
            return None
        pairs = [(own[:, : block.size], block.at_anchor(own)) for own in coefficients.values()]
        squares = sum(abs(anchor) ** 2 for _, anchor in pairs)
        products = sum((own * anchor.conj()).real for own, anchor in pairs)
        factor = np.where(squares == 0, 1.0, np.divide(products, squares))
        if not all((abs(own - factor * at) <= CANCELLED * abs(own)).all() for own, at in pairs):
            return None
        height = max(
            (self.projections.parts[own.name].height for own in self.quantities), default=0
        )
        values, weights = polynomials(block.placed.local), factor * block.weights
        gram = weighted_products(
            weights / polynomials.measures[:, None], values, values, height, height
        )
        try:
            return np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:  # the factor changes its sign
            return None

    def _slots(self, coefficients: Coefficients) -> tuple[Array, Array]:
        cells = len(self.block.rows)
        if not coefficients or not self.signals.reach(self.quantities):
            return np.empty((0, cells), int), np.empty((0, cells))
        amplitudes, places = (
            self.signals.amplitudes(self.quantities),
            self.field.places(self.quantities),
        )
        weights: Array = np.zeros(())  # (trial sources, test sources, slots, cells)
        sizes = weights
        for (b, a), own in coefficients.items():
            at_anchor = self.block.at_anchor(own)[:, 0]
            term = amplitudes[:, None, :, places[b]] * (amplitudes[:, :, places[a]] * at_anchor)
            weights, sizes = weights + term, sizes + np.abs(term)
        felt = np.flatnonzero((np.abs(weights) > CANCELLED * sizes).any(axis=(0, 1, 3)))
        if len(amplitudes) > 1 or len(felt) < 2:
            return felt[:, None].repeat(cells, axis=1), np.ones((len(felt), cells))
        slots = np.abs(weights[0, 0]).argmax(axis=0)[None]
        largest = np.take_along_axis(weights[0, 0], slots, axis=0)
        return slots, weights[0, 0].sum(axis=0) / np.where(largest == 0, 1, largest)

    def dx(self, width: int, dtype: np.dtype) -> Array:
        """Return the weights: (cells, width)."""
        block = self.block
        dx = np.zeros((len(block.rows), width), dtype)
        measures = self.projections.polynomials.measures[:, None]
        dx[:, : self.size] = block.weights if self.has_rule else measures
        dx[:, self.size : self.width] = self.factors.T.repeat(self.signals.rank, axis=1)
        return dx

    def data(self, source: Callable[[Block, int], Array], width: int) -> Array:
        """Return what the form finds in ``w``. But for the rule's points, it is the anchor's."""
        if self.has_rule:
            return source(self.block, width)
        return self.block.at_anchor(source(self.block, self.block.size)).repeat(width, axis=-1)

    def tabulate(self, component: Component, quantities: Sequence[Quantity], table: Array) -> None:
        """Write a component's local functions into zeros, as ``Space.tabulate`` does.

        A quantity without coefficients stays zero.
        """
        (quantity,), block = quantities, self.block
        if quantity not in self.quantities:
            return
        if self.has_rule:
            bare = block.placed.evaluate(self.projections, quantities)
        else:
            bare = self.projections[quantity.name].swapaxes(0, 1)
            if self.change is not None:
                height = bare.shape[2]
                bare = transposed(self.change[:, :height, :height]) @ bare
            bare = bare[:, :, : self.size]
        cells, columns, n = bare.shape[1:]
        own = np.zeros((n, *table.shape[1:3], cells, self.width))
        own[:, component.axis, :, :, :columns] = bare.transpose(3, 0, 1, 2)
        if len(self.slots):
            first, rank = component.axis * self.signals.sources, self.signals.rank
            amplitudes = self.signals.amplitudes(quantities)[first : first + self.signals.sources]
            kept = np.take_along_axis(amplitudes, self.slots[None, :, None], axis=1)
            gains = np.einsum("esuc,cern->nucsr", kept, self.projections.independent_residual(rank))
            own[..., self.size :] = gains.reshape(*own.shape[:4], -1)
        table[:n, :, :, block.rows, : self.width] = own
