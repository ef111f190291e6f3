"""Errors against a known solution."""

from __future__ import annotations

from typing import Any

import numpy as np
from skfem import CellBasis

from ..mapping.interpolation import sampled
from ..threads import ordered_map
from ..typing import Array, PointFunction
from .probing import single_field
from .quadrature import Block
from .vem_basis import VemBasis


def error_norms(
    basis: CellBasis,
    x: Array,
    u: Any,
    grad_u: Any,
    *,
    exact_map: tuple[PointFunction, PointFunction] | None = None,
) -> tuple[float, float]:
    """Return the L2 norm and the H1 seminorm of the error, by a rule finer than the basis's own.

    On a ``VemBasis`` the error is that of the value and the gradient projection.

    Parameters
    ----------
    basis
        A ``VemBasis``, or a scikit-fem cell basis; scalar or vector.
    x
        The DOF vector.
    u, grad_u
        The exact solution and its gradient, as functions of physical points. On a surface, only
        the tangential part of ``grad_u`` counts.
    exact_map
        The map F and its Jacobian, (2, 2, ...), as functions of reference points. Under the
        reference IsoVEM they give the paper's norms, which compare with u(F(xi)) and apply J_h^-T
        to its reference gradient. Elsewhere they change nothing.
    """
    if not isinstance(basis, CellBasis):
        raise TypeError(f"error_norms needs a basis on cells, not {type(basis).__name__}.")
    if not isinstance(basis, VemBasis):
        order = min(2 * basis.elem.maxdeg + 4, 19 if basis.mesh.dim() < 3 else 8)
        fine = CellBasis(basis.mesh, basis.elem, basis.mapping, intorder=order, elements=basis.tind)
        field, points = fine.interpolate(x), np.array(fine.global_coordinates())
        squares = _squares(field, *_exact(u, grad_u, points, field.shape[:-2]), fine.dx)
        return float(np.sqrt(squares[0])), float(np.sqrt(squares[1]))
    single_field(basis)
    x, fine = basis.checked(x), basis.with_intorder(basis.intorder + 4)

    def projected(block: Block) -> tuple[Block, Any]:
        return block, fine.dofs.fields(fine.block_values(x, block, block.size))[0]

    squares = np.zeros(2)
    for block, field in ordered_map(projected, fine.quadrature.blocks):
        transform, shape = block.placed.transform, basis.dofs.shapes[0]
        if exact_map is not None and transform is not None:
            xi, dim = block.xi(block.size), len(transform)
            value, gradient = _exact(u, grad_u, sampled(exact_map[0], xi, (dim,), "F"), shape)
            jacobian = sampled(exact_map[1], xi, (dim, 2), "The Jacobian of F")
            gradient = np.einsum(
                "...rcq,yrcq->...ycq",
                np.einsum("...xcq,xrcq->...rcq", gradient, jacobian),
                transform,
            )
        else:
            value, gradient = _exact(u, grad_u, block.x(block.size), shape)
            if transform is not None and len(transform) == 3:
                normal = np.cross(transform[:, 0], transform[:, 1], axis=0)
                gradient = gradient - normal * (gradient * normal).sum(-3, keepdims=True) / (
                    normal**2
                ).sum(0)
        squares += _squares(field, value, gradient, block.weights)
    # Only a cell too twisted for a rule inside it has negative weights, at round-off here.
    return float(np.sqrt(abs(squares[0]))), float(np.sqrt(abs(squares[1])))


def _exact(u: Any, grad_u: Any, points: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    return sampled(u, points, shape, "u"), sampled(grad_u, points, (*shape, len(points)), "grad_u")


def _squares(field: Any, value: Array, gradient: Array, weights: Array) -> Array:
    errors = np.asarray(field) - value, field.grad - gradient
    return np.array([(np.abs(error) ** 2 * weights).sum() for error in errors])
