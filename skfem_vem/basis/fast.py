"""Fast assembly of ordinary scikit-fem forms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags
from skfem import BilinearForm, Functional, LinearForm
from skfem.assembly import Form
from skfem.assembly.basis import AbstractBasis

from ..assembly.contraction import integrals, local_tensors
from ..assembly.integrand import Coefficients, Integrand, Stream, Unsuited
from ..assembly.quadrature import Block
from ..assembly.sparsity import MatrixSum
from ..assembly.suitability import Inspection
from ..blas import one_blas_thread
from ..element.polynomials import transposed
from ..element.projections import RESIDUAL
from ..errors import PaddingError, check_type
from ..mesh.base import MeshBase
from ..threads import ordered_map
from ..typing import Array
from .coefficients import CellCoefficients, literal
from .poly_basis import PolyBasis
from .sums import summed
from .tabulated import TabulatedBasis

_KINDS = (Functional, LinearForm, BilinearForm)
#: Threads pay from so many entries of local matrices in a batch.
_FOR_THREADS = 100_000


def asm(form: Any, *bases: Any, **keywords: Any) -> Any:
    """Assemble a form: take what ``skfem.asm`` takes and give the same result, fast.

    The form is called on unit values and gradients, batch by batch, and always from the calling
    thread. Keywords may be DOF vectors, arrays of shape (cells, 1), or fields from ``interpolate``.
    A form that combines points or keeps state is noticed, and evaluated as scikit-fem evaluates it.
    Bases that are not ours pass through to scikit-fem.

    Parameters
    ----------
    form
        A ``BilinearForm``, ``LinearForm`` or ``Functional``.
    bases
        One basis, or the trial and the test basis. Each may be a list, whose results are summed.
    keywords
        Data that the form finds in ``w``.

    Returns
    -------
    csr_matrix, ndarray or number
        A matrix (test DOFs, trial DOFs), a vector (N,), or the functional's value.

    Raises
    ------
    PaddingError
        If such a form needs more padding than can be had. The message says what in it is the cause.
    ValueError
        If the form does not give one finite number at each point, a keyword has the wrong shape, or
        the two bases do not share their points.
    TypeError
        If the bases are not as many as the form takes.

    Examples
    --------
    >>> from skfem.models.poisson import unit_load
    >>> from skfem_vem import ElementVem, MeshPoly, VemBasis
    >>> triangle = MeshPoly([[0, 3, 0], [0, 0, 2]], [[0, 1, 2]])
    >>> asm(unit_load, VemBasis(triangle, ElementVem(1))).round(12).tolist()
    [1.0, 1.0, 1.0]
    """
    choices = [own if isinstance(own, list) else [own] for own in bases]
    if isinstance(form, AbstractBasis):
        raise TypeError("asm takes the form first, and then the basis.")
    for basis in (basis for own in choices for basis in own):
        if isinstance(basis, MeshBase):
            raise TypeError("asm needs a basis, not a mesh: VemBasis(mesh, ElementVem(1)) is one.")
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
    return sum(terms) if isinstance(form, Functional) else summed(terms, choices)


def elemental(form: Functional, basis: Any, **keywords: Any) -> Array:
    """Return ``form.elemental(basis, ...)``, one value a cell or facet, without any padding.

    Parameters
    ----------
    form
        A ``Functional``.
    basis
        On cells or on facets.
    keywords
        Data that the form finds in ``w``, as for :func:`asm`.

    Returns
    -------
    ndarray
        (cells,) or (facets,), those of the basis.

    Raises
    ------
    TypeError
        If the form is not a ``Functional``.
    """
    check_type(form, Functional, "elemental needs a Functional")
    check_type(basis, AbstractBasis, "elemental needs a basis")
    if not isinstance(basis, PolyBasis):
        return form.elemental(basis, **keywords)
    return _elemental(form, basis, keywords)


def _elemental(form: Functional, basis: PolyBasis, keywords: dict[str, Any]) -> Array:
    integrand = Integrand(form, [])
    if isinstance(basis, TabulatedBasis):
        return (literal(integrand, basis, keywords, *basis.row_names)[()] * basis.dx).sum(axis=-1)

    def integrate(stream: Stream) -> Array:
        values = np.concatenate(
            list(ordered_map(lambda own: integrals(own[0], own[1][()]), stream)), axis=-1
        )
        return values[..., np.argsort(np.concatenate(basis.quadrature.partition.rows))]

    return with_coefficients(integrate, integrand, basis, keywords)


def stabilization_matrix(basis: PolyBasis, weights: ArrayLike = 1.0) -> csr_matrix:
    """Return the dofi-dofi matrix: the sum over cells of ``weight * r(u).r(v)``.

    r(v) is the DOFs of v minus those of its value projection. Add this
    to matrices assembled with ``stabilization=None``.

    Parameters
    ----------
    basis
        A basis on cells. The result is sparse, (N, N).
    weights
        A number, or (cells,).

    Raises
    ------
    ValueError
        If the weights have another shape, or are not finite.
    TypeError
        If the basis is not a ``VemBasis``.
    """
    if not isinstance(basis, PolyBasis) or isinstance(basis, TabulatedBasis):
        raise TypeError(f"stabilization_matrix needs a VemBasis, not {type(basis).__name__}.")
    weights = np.asarray(weights)
    if weights.shape not in ((), (basis.nelems,)) or not np.isfinite(weights).all():
        raise ValueError(
            f"weights must be one finite number, or {basis.nelems}; got shape {weights.shape}."
        )
    per_cell = np.broadcast_to(weights, basis.nelems)[:, None, None, None]
    space, quadrature = basis.space, basis.quadrature
    total = MatrixSum(quadrature.partition, space, space, np.result_type(weights, float))
    for field in space.fields:

        def local(block: Block, elem: Any = field.elem) -> Array:
            residuals = block.frame.projections(elem)[RESIDUAL]
            return (transposed(residuals) @ (per_cell[block.rows] * residuals)).sum(axis=1)

        if field.slots(quadrature.dofi):
            for batch, matrices in enumerate(ordered_map(local, quadrature.blocks)):
                for own in field.components:
                    total.add(batch, (own.number, own.number), matrices)
    return total.result()


def _assemble(form: Form, bases: list[Any], keywords: dict[str, Any]) -> Any:
    if isinstance(form, Functional):
        return _elemental(form, bases[0], keywords).sum(axis=-1)
    if isinstance(form, BilinearForm):
        bases = _matched(bases[0], bases[-1])
    integrand, dtype = Integrand(form, [own.space for own in bases]), np.dtype(form.dtype)
    try:
        if isinstance(bases[0], TabulatedBasis):
            coefficients = literal(integrand, bases[0], keywords, *bases[0].row_names)
            return _tabulated_tensor(bases, coefficients).astype(dtype)
        return with_coefficients(partial(_cell_tensor, bases, dtype), integrand, bases[0], keywords)
    except Unsuited as unsuited:
        why = str(unsuited)
    with _explained(f"The form needs scikit-fem's own assembly, since {why}."):
        return form.assemble(*bases, **keywords)


@contextmanager
def _explained(reason: str) -> Iterator[None]:
    """Say, if padding is refused, what in the form made it necessary."""
    try:
        yield
    except PaddingError as error:
        raise PaddingError(f"{reason} {error}") from None


def _matched(trial: Any, test: Any) -> list[Any]:
    """Return the two bases on one set of points: the finer rule, if theirs differ."""
    if trial is test:
        return [trial, test]
    chosen = all(getattr(own, "has_chosen_points", False) for own in (trial, test))
    if not chosen and (type(trial) is not type(test) or not trial.setting.same_as(test.setting)):
        raise ValueError(
            "The trial and test bases must both be on cells or both on facets, with the same mesh, "
            "map and method. basis.with_element(elem) makes such a pair. Between two meshes, give "
            "each basis quadrature=(X, W) from skfem.supermeshing."
        )
    if isinstance(trial, TabulatedBasis):
        if trial.dx.shape != test.dx.shape:
            raise ValueError(
                "The trial and test bases must have as many facets, and the same intorder; their "
                f"(facets, points) are {trial.dx.shape} and {test.dx.shape}."
            )
        return [trial, test]
    if not np.array_equal(trial.quadrature.partition.cells, test.quadrature.partition.cells):
        raise ValueError("The trial and test bases must be on the same elements.")
    finer = trial if trial.intorder >= test.intorder else trial.with_intorder(test.intorder)
    return [finer._sharing_points_with(test), test]


@one_blas_thread()
def with_coefficients(
    consume: Callable[[Stream], Any],
    integrand: Integrand,
    basis: PolyBasis,
    keywords: dict[str, Any],
) -> Any:
    """Return what ``consume`` makes of a form's coefficients, read batch by batch if possible."""
    source = CellCoefficients(integrand, basis, keywords)
    try:
        return source.by_block(consume)
    except Unsuited as unsuited:
        why = str(unsuited)
    with _explained(f"The form cannot be evaluated batch by batch, since {why}."):
        return consume(source.padded())


def _cell_tensor(bases: list[PolyBasis], dtype: Any, stream: Stream) -> Any:
    quadrature, spaces = bases[0].quadrature, [own.space for own in bases]
    mapped: Any = ordered_map if _is_worth_threads(bases[0]) else map
    results = mapped(lambda own: (*own, local_tensors(spaces, *own)), stream)
    if len(bases) == 2:
        total = MatrixSum(quadrature.partition, spaces[0], spaces[1], dtype)
        inspection = Inspection(*spaces)
        for batch, (block, coefficients, tensors) in enumerate(results):
            inspection.add(block, coefficients)  # only now, so that the threads make what it reads
            for pair, matrices in tensors.items():
                total.add(batch, pair, matrices)
        inspection.warn()
        return total.result()
    vector = np.zeros(bases[0].N, dtype)
    for block, _, tensors in results:
        for (index,), values in tensors.items():
            dofs = spaces[0].components[index].cell_dofs(block.batch)
            np.add.at(vector, dofs.ravel(), values.astype(dtype, copy=False).ravel())
    return vector


def _is_worth_threads(basis: PolyBasis) -> bool:
    """Return whether the batches are large. On small ones, threads only queue for Python's lock."""
    blocks, components = basis.quadrature.blocks, basis.space.components
    numbers = sum(
        len(block.rows) * sum(own.elem.local_size(block.batch) for own in components) ** 2
        for block in blocks
    )
    return numbers > _FOR_THREADS * len(blocks)


def _tabulated_tensor(bases: list[PolyBasis], coefficients: Coefficients) -> Any:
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
