"""Fast assembly of ordinary scikit-fem forms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags
from skfem import BilinearForm, Functional, LinearForm
from skfem.assembly import Form

from ..element.polynomials import transposed
from ..errors import PaddingError
from ..threads import ordered_map
from ..typing import Array
from .coefficients import CellCoefficients
from .contraction import integrals, local_tensors
from .facet_basis import VemFacetBasis
from .integrand import Coefficients, Integrand, Unsuited
from .poly_basis import PolyBasis
from .quadrature import Block
from .sparsity import MatrixSum
from .vem_basis import VemBasis

Stream = Iterator[tuple[Block, Coefficients]]
_KINDS = (Functional, LinearForm, BilinearForm)


def asm(form: Any, *bases: Any, **keywords: Any) -> Any:
    """Assemble a form: take what ``skfem.asm`` takes and give the same result, fast.

    The form is called on unit values and gradients, batch by batch, and always from the calling
    thread. Keywords may be DOF vectors, arrays of shape (cells, 1), or fields from ``interpolate``.
    Bases that are not ours pass through to scikit-fem.

    Examples
    --------
    >>> from skfem.models.poisson import unit_load
    >>> from skfem_vem import ElementVem, MeshPoly
    >>> triangle = MeshPoly([[0, 3, 0], [0, 0, 2]], [[0, 1, 2]])
    >>> asm(unit_load, VemBasis(triangle, ElementVem(1))).round(12).tolist()
    [1.0, 1.0, 1.0]
    """
    choices = [own if isinstance(own, list) else [own] for own in bases]
    if not isinstance(form, Form) and callable(form) and 1 <= form.__code__.co_argcount <= 3:
        form = _KINDS[form.__code__.co_argcount - 1](form)
    ours = all(isinstance(basis, PolyBasis) for own in choices for basis in own)
    if not ours or "to" in keywords or type(form) not in _KINDS:
        return skfem.asm(form, *bases, **keywords)
    if not 1 <= len(bases) <= (2 if isinstance(form, BilinearForm) else 1):
        raise TypeError(f"A {type(form).__name__} cannot be assembled on {len(bases)} bases.")
    terms = (
        _assemble(
            form, [own[i] for own, i in zip(choices, idx, strict=True)], {"idx": idx} | keywords
        )
        for idx in product(*(range(len(own)) for own in choices))
    )
    return reduce(add, terms)


def elemental(form: Functional, basis: Any, **keywords: Any) -> Array:
    """Return ``form.elemental(basis, ...)``, one value a cell or facet, without any padding."""
    if not isinstance(basis, PolyBasis):
        return form.elemental(basis, **keywords)
    integrand = Integrand(form, [])
    if isinstance(basis, VemFacetBasis):
        return (integrand.literal(basis, keywords, basis.find, "facet")[()] * basis.dx).sum(axis=-1)

    def integrate(stream: Stream) -> Array:
        values = np.concatenate(
            list(ordered_map(lambda own: integrals(own[0], own[1][()]), stream)), axis=-1
        )
        return values[..., np.argsort(np.concatenate(basis.quadrature.partition.rows))]

    return _on_cells(integrate, integrand, basis, keywords)


def stabilization_matrix(basis: VemBasis, weights: ArrayLike = 1.0) -> csr_matrix:
    """Return the dofi-dofi matrix: the sum over cells of ``weight * r(u).r(v)``.

    r(v) is the DOFs of v minus those of its value projection. ``weights`` is a number, or one for
    each cell of the basis. Add this to matrices assembled with ``stabilization=None``.
    """
    weights = np.asarray(weights)
    if weights.shape not in ((), (basis.nelems,)) or not np.isfinite(weights).all():
        raise ValueError(
            f"weights must be one finite number, or {basis.nelems}; got shape {weights.shape}."
        )
    per_cell = np.broadcast_to(weights, basis.nelems)[:, None, None]
    total = MatrixSum(
        basis.quadrature.partition, basis.dofs, basis.dofs, np.result_type(weights, float)
    )
    for index, component in enumerate(basis.dofs.components):

        def local(block: Block, elem: Any = component.elem) -> Array:
            residual = block.frame.projections(elem).residual
            return transposed(residual) @ (per_cell[block.rows] * residual)

        for batch, matrices in enumerate(ordered_map(local, basis.quadrature.blocks)):
            total.add(batch, (index, index), matrices)
    return total.result()


def _assemble(form: Form, bases: list[Any], keywords: dict[str, Any]) -> Any:
    if isinstance(form, Functional):
        return elemental(form, bases[0], **keywords).sum(axis=-1)
    if isinstance(form, BilinearForm):
        bases = _matched(bases[0], bases[-1])
    integrand, dtype = Integrand(form, bases), np.dtype(form.dtype)
    try:
        if isinstance(bases[0], VemFacetBasis):
            coefficients = integrand.literal(bases[0], keywords, bases[0].find, "facet")
            return _facet_tensor(bases, coefficients).astype(dtype)
        return _on_cells(partial(_cell_tensor, bases, dtype), integrand, bases[0], keywords)
    except Unsuited:  # not linear in its arguments, so it has no coefficients
        return form.assemble(*bases, **keywords)


def _matched(trial: Any, test: Any) -> list[Any]:
    """Return the two bases on one set of points: the finer rule, if theirs differ."""
    if trial is test:
        return [trial, test]
    if type(trial) is not type(test) or not trial.setting.same_as(test.setting):
        raise ValueError(
            "The trial and test bases must both be on cells or both on facets, with the same mesh, "
            "map and method. basis.with_element(elem) makes such a pair."
        )
    if isinstance(trial, VemFacetBasis):
        if not np.array_equal(trial.find, test.find) or trial.intorder != test.intorder:
            raise ValueError("The trial and test bases must have the same facets and intorder.")
        return [trial, test]
    if not np.array_equal(trial.quadrature.partition.cells, test.quadrature.partition.cells):
        raise ValueError("The trial and test bases must be on the same elements.")
    return [trial if trial.intorder >= test.intorder else trial.with_intorder(test.intorder), test]


def _on_cells(
    consume: Callable[[Stream], Any],
    integrand: Integrand,
    basis: VemBasis,
    keywords: dict[str, Any],
) -> Any:
    source = CellCoefficients(integrand, basis, keywords)
    try:
        return consume(source.by_block())
    except Unsuited as unsuited:
        cause = unsuited.__cause__
    try:
        return consume(source.padded())
    except PaddingError as error:
        why = "it does not act point by point" if cause is None else repr(cause)
        raise PaddingError(
            f"The form cannot be evaluated batch by batch ({why}). {error}"
        ) from cause


def _cell_tensor(bases: list[VemBasis], dtype: Any, stream: Stream) -> Any:
    quadrature, test = bases[0].quadrature, bases[-1]
    tensors = ordered_map(lambda own: local_tensors(bases, *own), stream)
    if len(bases) == 2:
        total = MatrixSum(quadrature.partition, bases[0].dofs, test.dofs, dtype)
        for batch, own in enumerate(tensors):
            for pair, matrices in own.items():
                total.add(batch, pair, matrices)
        return total.result()
    vector = np.zeros(test.N, dtype)
    for block, own in zip(quadrature.blocks, tensors, strict=True):
        for (index,), values in own.items():
            component = test.dofs.components[index]
            dofs = component.indices[component.elem.cell_dofs(block.batch)]
            np.add.at(vector, dofs.ravel(), values.astype(dtype, copy=False).ravel())
    return vector


def _facet_tensor(bases: list[VemFacetBasis], coefficients: Coefficients) -> Any:
    matrices = [
        {unit: basis.evaluation_matrix(unit) for unit in {key[axis] for key in coefficients}}
        for axis, basis in enumerate(bases)
    ]
    total = csr_matrix((bases[1].N, bases[0].N)) if len(bases) == 2 else bases[0].zeros()
    for key, own in coefficients.items():
        weighted = (own * bases[0].dx).ravel()
        tested = diags(weighted) @ matrices[0][key[0]] if len(bases) == 2 else weighted
        total = total + matrices[-1][key[-1]].T @ tested
    return total
