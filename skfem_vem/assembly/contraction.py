"""Local matrices and vectors from a form's coefficients and the projections."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..element.polynomials import transposed
from ..threads import lazy
from ..typing import Array
from .dofs import Component
from .integrand import Coefficients
from .quadrature import Block
from .stabilization import amplitudes
from .vem_basis import VemBasis


class Argument:
    """One component of a trial or test basis on one block."""

    def __init__(self, basis: VemBasis, component: Component, block: Block) -> None:
        self.basis, self.component, self.block = basis, component, block
        self.projections = block.frame.projections(component.elem)
        self.stabilized = basis.stabilizes(component)

    def span(self, units: set[int]) -> slice:
        """Return the rows of the projections that the given units need."""
        return slice(
            self.projections.part(min(units)).start, self.projections.part(max(units)).stop
        )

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
    def residual(self) -> Array:
        return self.projections.residual()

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
    for components, own in grouped.items():
        chosen = [
            arguments[id(basis)][index] for basis, index in zip(bases, components, strict=True)
        ]
        tensors[components] = (
            _matrix(block, own, *chosen) if len(bases) == 2 else _vector(block, own, *chosen)
        )
    return tensors


def integrals(block: Block, values: Array) -> Array:
    """Return the integral over each cell of values (..., cells, columns)."""
    return (values * block.dx(max(values.shape[-1], block.size))).sum(axis=-1)


def _matrix(block: Block, coefficients: Coefficients, trial: Argument, test: Argument) -> Array:
    """Return the consistency part, by way of the polynomials, plus what the copies add."""
    varying = _varies_over_copies(block, coefficients)
    constant = block.frame.exact and all(own.size == 1 for own in coefficients.values())
    weighted = coefficients if constant else _weighted(block, coefficients, varying)
    u_span, v_span = (
        own.span({key[axis] for key in weighted}) for axis, own in enumerate((trial, test))
    )
    u_operator, v_operator = (
        trial.projections.operator[:, u_span],
        test.projections.operator[:, v_span],
    )
    dtype = np.result_type(float, *weighted.values())
    if constant:  # the polynomials are orthonormal, so no rule is needed
        gram = np.zeros((v_operator.shape[1], u_operator.shape[1]), dtype)
        for (b, a), own in weighted.items():
            np.fill_diagonal(gram[test.rows(a, v_span), trial.rows(b, u_span)], own.item())
        gram = gram * test.projections.polynomials.areas[:, None, None]
    else:
        gram = np.zeros((len(block.rows), v_operator.shape[1], u_operator.shape[1]), dtype)
        for (b, a), own in weighted.items():
            tested = test.polynomials(a) * own[:, None]
            gram[:, test.rows(a, v_span), trial.rows(b, u_span)] = tested @ transposed(
                trial.polynomials(b)
            )
    matrix = transposed(v_operator) @ (gram @ u_operator)
    if varying:
        at_copies = _at_copies(block, coefficients)
        for a in {a for _, a in at_copies}:
            flux = sum(
                own[..., None] * trial.at_copies[b]
                for (b, other), own in at_copies.items()
                if other == a
            )
            matrix += transposed(test.at_copies[a]) @ flux
    elif trial.stabilized and test.stabilized:
        weights = sum(
            block.at_anchor(own)[:, 0]
            * np.einsum("sc,sc->c", trial.amplitudes[:, b], test.amplitudes[:, a])
            for (b, a), own in coefficients.items()
        )
        if np.any(weights):
            shared = min(trial.residual.shape[1], test.residual.shape[1])
            scaled = trial.residual[:, :shared] * np.reshape(weights, (-1, 1, 1))
            matrix += transposed(test.residual[:, :shared]) @ scaled
    return matrix


def _vector(block: Block, coefficients: Coefficients, test: Argument) -> Array:
    varying = _varies_over_copies(block, coefficients)
    projections, terms = test.projections, []
    if block.frame.exact and all(own.size == 1 for own in coefficients.values()):
        for (a,), own in coefficients.items():  # only the constant polynomial has an integral
            means = projections.operator[:, projections.part(a)][:, :1].sum(axis=1)
            terms.append(means * own * projections.polynomials.areas[:, None])
    else:
        for (a,), own in _weighted(block, coefficients, varying).items():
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


def _weighted(block: Block, coefficients: Coefficients, varying: bool) -> Coefficients:
    """Weight the coefficients at the rule's points, and refer them to the polynomials' gradients."""
    weights = block.dx(block.width)[:, : block.size] if varying else block.weights
    weighted = {key: own[:, : block.size] * weights for key, own in coefficients.items()}
    if (transform := block.placed.transform) is None:
        return weighted
    for axis in range(len(next(iter(weighted)))):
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
