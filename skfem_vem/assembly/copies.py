"""Sums over the anchor's copies, for coefficients that differ from copy to copy.

At the copies a function is a short cosine series: its projections have frequency 0, and each signal
has a frequency of its own. Since 2 cos(f t) cos(g t) = cos((f - g) t) + cos((f + g) t), a sum of
coefficient times two functions needs only the coefficient's cosine transform.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiled import kernel
from ..element.polynomials import transposed
from ..element.quantities import Quantity
from ..typing import Array
from .fields import Unit
from .integrand import Coefficients
from .quadrature import Block
from .stabilization import Signals, cosines

#: For each choice of one component in each argument: (cells, test dofs[, trial dofs]).
Tensors = dict[tuple[int, ...], Array]


class Series:
    """The local functions of a field at the copies, in terms of *coordinates*.

    A component's coordinates are its projections at the anchor, and then its residuals. A *term*
    takes a run of coordinates at a run of frequencies, and adds it to the units by its amplitudes.
    """

    def __init__(self, signals: Signals, quantities: Sequence[Quantity]) -> None:
        field, block = signals.field, signals.block
        self.components = [own.number for own in field.components]
        self.places = field.places(quantities)
        projections, count = field.projections(block.frame, quantities), len(block.rows)
        bare = block.anchors.evaluate(projections, quantities)[:, :, 0].swapaxes(0, 1)
        residuals = (
            signals.residuals(shared=True) if signals.reach(quantities) else bare[:, :0, None]
        )
        (_, sources, length, dofs), entries, units = (
            residuals.shape,
            bare.shape[1],
            len(self.places),
        )
        #: (cells, coordinates, dofs), the same for each component
        self.coordinates = np.hstack([bare, residuals.reshape(count, sources * length, dofs)])
        size = self.coordinates.shape[1]
        terms = [(unit // entries * size + unit % entries, 0, 1) for unit in range(units)]
        amplitudes = [np.eye(units)[None].repeat(count, axis=0)]
        if sources:
            table = signals.amplitudes(quantities)
            used = table.any(axis=(2, 3))
            for source, slot in np.argwhere(used).tolist():
                first = source // sources * size + entries + source % sources * length
                terms.append((first, 1 + slot * signals.stride, length))
            scale = np.sqrt(2 / block.at_anchor(block.weights)[:, 0])
            amplitudes.append((table[used] * scale).transpose(2, 0, 1))
        #: (terms, 3): the first coordinate, the first frequency, and how many of each
        self.terms = np.array(terms)
        #: (cells, terms, units)
        self.amplitudes = np.ascontiguousarray(np.concatenate(amplitudes, axis=1))

    def indices(self, units: Sequence[Unit]) -> Array:
        return np.array([self.places[unit] for unit in units])


def matrices_at_copies(
    block: Block, coefficients: Coefficients, trial: Series, test: Series
) -> Tensors:
    """Return what the copies add to the local matrices."""
    spectra = _transformed(block, coefficients, 2 * block.copies)
    right, left = zip(*coefficients, strict=True)
    rows, columns = (own.coordinates.shape[1] for own in (test, trial))
    shape = len(spectra), len(test.components) * rows, len(trial.components) * columns
    sums = np.zeros(shape, spectra.dtype)
    _add_products(
        spectra,
        (test.terms, test.indices(left), test.amplitudes),
        (trial.terms, trial.indices(right), trial.amplitudes),
        np.empty(spectra.shape[2], spectra.dtype),
        sums,
    )
    blocks = sums.reshape(len(sums), -1, rows, len(trial.components), columns)
    return {
        (one, other): transposed(test.coordinates) @ blocks[:, j, :, i] @ trial.coordinates
        for j, other in enumerate(test.components)
        for i, one in enumerate(trial.components)
        if blocks[:, j, :, i].any()
    }


def vectors_at_copies(block: Block, coefficients: Coefficients, test: Series) -> Tensors:
    """Return what the copies add to the local vectors."""
    spectra = _transformed(block, coefficients, block.copies)
    by_term = test.amplitudes[..., test.indices([unit for (unit,) in coefficients])] @ spectra
    sums = np.zeros((len(spectra), len(test.components) * test.coordinates.shape[1]), spectra.dtype)
    for term, (first, frequency, length) in enumerate(test.terms):
        sums[:, first : first + length] += by_term[:, term, frequency : frequency + length]
    vectors = sums.reshape(len(sums), len(test.components), -1) @ test.coordinates
    return {(number,): vectors[:, axis] for axis, number in enumerate(test.components)}


def _transformed(block: Block, coefficients: Coefficients, frequencies: int) -> Array:
    """Return the weighted sums of coefficient times cosine: (cells, coefficients, frequencies)."""
    dtype = np.result_type(float, *{own.dtype for own in coefficients.values()})
    table = np.empty((len(block.rows), len(coefficients), block.copies), dtype)
    weights = block.at_anchor(block.weights) / block.copies
    for index, own in enumerate(coefficients.values()):
        at_copies = own[:, block.size :] if own.shape[1] > block.size else block.at_anchor(own)
        np.multiply(at_copies, weights, out=table[:, index])
    sums = table.reshape(-1, block.copies) @ cosines(block.copies, frequencies).T
    return sums.reshape(*table.shape[:2], frequencies)


@kernel
def _add_products(
    spectra: Array,
    test: tuple[Array, Array, Array],
    trial: tuple[Array, Array, Array],
    line: Array,
    out: Array,
) -> None:
    """Add up each pair of terms. An argument is its terms, the keys' units, and its amplitudes."""
    for c in range(len(spectra)):
        for s in range(len(test[0])):
            row, f, height = test[0][s, 0], test[0][s, 1], test[0][s, 2]
            for t in range(len(trial[0])):
                column, g, width = trial[0][t, 0], trial[0][t, 1], trial[0][t, 2]
                top, found = f + g + height + width - 1, False
                for key in range(spectra.shape[1]):
                    factor = test[2][c, s, test[1][key]] * trial[2][c, t, trial[1][key]] / 2
                    if factor != 0:
                        if not found:
                            line[:top], found = 0, True
                        for n in range(top):
                            line[n] += factor * spectra[c, key, n]
                for i in range(height if found else 0):
                    for j in range(width):
                        out[c, row + i, column + j] += (
                            line[abs(f + i - g - j)] + line[f + i + g + j]
                        )
