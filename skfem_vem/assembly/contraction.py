"""Local matrices and vectors from a form's coefficients and the projections."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from ..element.polynomials import transposed
from ..element.projections import RESIDUAL
from ..threads import lazy
from ..typing import Array
from .dofs import Component
from .integrand import Coefficients
from .quadrature import Block
from .stabilization import amplitudes
from .vem_basis import VemBasis

#: A part of the test operator, a factor for each cell (a number or a matrix), and trial rows.
Term = tuple[int, Array, Array]
#: How many numbers a temporary array may hold and stay in the cache.
_CACHED = 40_000


class Argument:
    """One component of a trial or test basis on one block."""

    def __init__(self, basis: VemBasis, component: Component, block: Block) -> None:
        self.basis, self.component, self.block = basis, component, block
        self.projections = component.projections(block.frame)
        self.stabilized = basis.stabilizes(component)

    def span(self, units: set[int]) -> slice:
        """Return the rows of the projections that the given units need."""
        parts = [self.projections.part(unit) for unit in units]
        return slice(min(own.start for own in parts), max(own.stop for own in parts))

    def rows(self, unit: int, span: slice) -> slice:
        """Return a unit's rows within a span."""
        part = self.projections.part(unit)
        return slice(part.start - span.start, part.stop - span.start)

    @lazy
    def _polynomials(self) -> Array:
        return self.projections.polynomials(self.block.placed.local)

    def polynomials(self, unit: int) -> Array:
        """Return the polynomials of a unit's degree at the rule: (cells, polynomials, points)."""
        part = self.projections.part(unit)
        return self._polynomials[:, : part.stop - part.start]

    @lazy
    def amplitudes(self) -> Array:
        return amplitudes(self.block, self.component, self.projections)

    @lazy
    def at_copies(self) -> Array:
        return self.basis.at_copies(self.block, self.component)


def local_tensors(
    bases: list[VemBasis], block: Block, coefficients: Coefficients
) -> dict[tuple[int, ...], Array]:
    """Return (cells, test dofs, trial dofs) or (cells, test dofs) for each choice of components."""
    units = bases[0].units
    grouped: dict[tuple[int, ...], Coefficients] = defaultdict(dict)
    for key, own in coefficients.items():
        grouped[tuple(unit // units for unit in key)][tuple(unit % units for unit in key)] = own
    arguments = {
        id(basis): [Argument(basis, component, block) for component in basis.dofs.components]
        for basis in bases
    }
    tensors = {}
    contract: Any = _matrix if len(bases) == 2 else _vector
    for components, terms in grouped.items():
        chosen = [arguments[id(basis)][i] for basis, i in zip(bases, components, strict=True)]
        tensors[components] = contract(block, terms, *chosen)
    return tensors


def integrals(block: Block, values: Array) -> Array:
    """Return the integral over each cell of values (..., cells, columns)."""
    return (values * block.dx(max(values.shape[-1], block.size))).sum(axis=-1)


def _matrix(block: Block, coefficients: Coefficients, trial: Argument, test: Argument) -> Array:
    """Return the consistency part, by way of the polynomials, and what the copies add."""
    varying = _varies_over_copies(block, coefficients)
    constant = block.frame.exact and all(own.size == 1 for own in coefficients.values())
    weighted = coefficients if constant else _weighted(block, coefficients, varying, trial, test)
    operator, part = trial.projections.operator, trial.projections.part
    terms: list[Term] = []
    for (b, a), own in weighted.items():
        if constant:  # the polynomials are orthonormal, so no rule is needed
            terms.append((a, own[0] * test.projections.polynomials.areas, operator[:, part(b)]))
        else:
            gram = (test.polynomials(a) * own[:, None]) @ transposed(trial.polynomials(b))
            terms.append((a, gram, operator[:, part(b)]))
    if not varying and trial.stabilized and test.stabilized:
        weights: Any = sum(
            block.at_anchor(own)[:, 0]
            * (trial.amplitudes[:, b] * test.amplitudes[:, a]).sum(axis=0)
            for (b, a), own in coefficients.items()
        )
        terms += [(RESIDUAL, weights, trial.projections.residual)] if np.any(weights) else []
    matrix = _contracted(test, terms)
    if varying:
        at_copies = _at_copies(block, coefficients)
        for a in {a for _, a in at_copies}:
            flux = sum(
                own[..., None] * trial.at_copies[b]
                for (b, other), own in at_copies.items()
                if other == a
            )
            matrix += transposed(test.at_copies[a]) @ flux
    return matrix


def _contracted(test: Argument, terms: list[Term]) -> Array:
    """Return the sum over terms of (test rows)^T factor (trial rows), by one product a cell."""
    span = test.span({unit for unit, _, _ in terms})
    left = transposed(test.projections.operator[:, span])
    (count, height, inner), width = left.shape, terms[0][2].shape[2]
    matrix = np.empty((count, height, width), np.result_type(float, *(own[1] for own in terms)))
    step = max(1, _CACHED // max(inner * width, 1))
    buffer = np.zeros((min(step, count), inner, width), matrix.dtype)
    for start in range(0, count, step):
        cells, started = slice(start, start + step), set()
        right = buffer[: count - start]
        for unit, factor, rows in terms:
            target, factor, rows = right[:, test.rows(unit, span)], factor[cells], rows[cells]
            apply: Any = np.matmul
            if factor.ndim == 1:  # an identity, rectangular between different orders
                target[:, rows.shape[1] :] *= unit in started
                target, rows = target[:, : rows.shape[1]], rows[:, : target.shape[1]]
                factor, apply = factor[:, None, None], np.multiply
            if unit in started:
                target += apply(factor, rows)
            else:
                apply(factor, rows, out=target)
            started.add(unit)
        np.matmul(left[cells], right, out=matrix[cells])
    return matrix


def _vector(block: Block, coefficients: Coefficients, test: Argument) -> Array:
    varying = _varies_over_copies(block, coefficients)
    projections, terms = test.projections, []
    if block.frame.exact and all(own.size == 1 for own in coefficients.values()):
        for (a,), own in coefficients.items():  # only the constant polynomial has an integral
            means = projections.operator[:, projections.part(a)][:, :1].sum(axis=1)
            terms.append(means * own * projections.polynomials.areas[:, None])
    else:
        for (a,), own in _weighted(block, coefficients, varying, test).items():
            moments = np.einsum("cpq,cq->cp", test.polynomials(a), own)
            terms.append(
                np.einsum("cp,cpn->cn", moments, projections.operator[:, projections.part(a)])
            )
    if varying:
        terms += [
            np.einsum("cm,cmn->cn", own, test.at_copies[a])
            for (a,), own in _at_copies(block, coefficients).items()
        ]
    return np.sum(terms, axis=0)


def _varies_over_copies(block: Block, coefficients: Coefficients) -> bool:
    return any(
        own.shape[1] > block.size and (own[:, block.size :] != block.at_anchor(own)).any()
        for own in coefficients.values()
    )


def _weighted(
    block: Block, coefficients: Coefficients, varying: bool, *arguments: Argument
) -> Coefficients:
    """Weight the coefficients, and refer them to the gradients of the cell's polynomials."""
    weights = block.dx(block.width)[:, : block.size] if varying else block.weights
    weighted = {key: own[:, : block.size] * weights for key, own in coefficients.items()}
    if (transform := block.placed.transform) is None:
        return weighted
    for axis, argument in enumerate(arguments):
        if argument.projections.physical:
            continue
        referred: Coefficients = {}
        for key, own in weighted.items():
            unit = key[axis]
            for new in (1, 2) if unit else (0,):
                term = own * transform[unit - 1, new - 1] if unit else own
                target = (*key[:axis], new, *key[axis + 1 :])
                referred[target] = referred[target] + term if target in referred else term
        weighted = referred
    return weighted


def _at_copies(block: Block, coefficients: Coefficients) -> Coefficients:
    weights = block.dx(block.width)[:, block.size :]
    return {
        key: weights * (own if own.size == 1 else own[:, block.size :])
        for key, own in coefficients.items()
    }
