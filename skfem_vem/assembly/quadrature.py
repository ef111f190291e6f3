"""The quadrature points of a basis, batch by batch and in scikit-fem's padded layout.

A cell's columns are its rule's points; then copies of one of them, the *anchor*, which carry the
stabilisation and share the anchor's weight; then, up to the widest cell, the anchor at no weight.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ..container import memory
from ..element.element_poly import ElementPoly
from ..element.polynomials import CellPolynomials, dimension
from ..errors import PaddingError
from ..geometry.jacobian import InverseJacobian, Jacobian, product
from ..mapping.frames import Frame, Placed
from ..mapping.setting import Setting
from ..threads import lazy, ordered_map
from ..typing import Array
from .fields import Field

#: Padding is refused when it both passes this size and multiplies the need by ``_WASTE``.
_BYTES, _WASTE = 5e8, 10


def check_fits(size: float) -> None:
    """Refuse padded tables of more bytes than there are, rather than be killed for them."""
    if size > (limit := memory()):
        raise PaddingError(
            f"scikit-fem's own assembly needs tables of {1e-9 * size:.3g} GB on this basis, more "
            f"than the machine has for this process ({1e-9 * limit:.3g} GB). Use "
            "skfem_vem.asm(form, basis), which needs none."
        )


class Block:
    """One batch of cells with its rule.

    Its columns depend on the element only where the conforming space of the rule's own order, as a
    vector, needs fewer copies. So fields of one basis can enter forms on another.

    Parameters
    ----------
    rows
        The positions of its cells in the basis.
    count
        The Gauss points in each direction of a patch.
    dofi
        Whether the anchor and the copies are those of ``stabilization="dofi"``.
    fields
        The fields whose residuals the copies must carry.
    """

    def __init__(
        self, frame: Frame, rows: Array, count: int, dofi: bool, fields: Sequence[Field]
    ) -> None:
        self.frame, self.batch, self.rows = frame, frame.batch, rows
        self.count, self.dofi = count, dofi
        self.size = self.batch.rule_size(count)  #: the number of the rule's own points
        dim, order = len(self.batch.origins), count - 1
        vertices, *others = (own.shape[1] for own in self.batch.entities)
        *boundary, inside = (n * dimension(order - 2, d) for d, n in enumerate(others, 1))
        self._residuals = vertices + sum(boundary)
        if dofi:
            signals = (dim + 1) * self._residuals
        else:  # only the independent ones; and two to spare, for edge elements on triangles
            self._residuals += inside - dimension(order, dim)
            signals = (2 * dim + 1) * self._residuals + 2 * (vertices == 3)
        self.copies = 1 + max([signals, *map(self.signals, fields)])
        self.width = self.size + self.copies
        self.cache: dict[Hashable, Array] = {}

    def stride(self, field: Field) -> int:
        """Return the number of signals that are set aside for each slot of a field."""
        return self._stride(field.elem)

    def _stride(self, elem: ElementPoly) -> int:
        # An element with a potential meets, in its one slot, all those of the potential's gradient.
        least = elem.dim * self._stride(elem.potential.elem) if elem.potential else self._residuals
        return max(least, elem.residual_rank(elem.local_size(self.batch)))

    def signals(self, field: Field) -> int:
        """Return the number of signals that a field needs."""
        slots = field.slots(self.dofi)
        return slots and slots * self.stride(field)

    @lazy
    def _rule(self) -> tuple[Array, Placed, Array]:
        points, weights = self.batch.rule(self.count)
        return points, *self.frame.carry(points, weights)

    @property
    def placed(self) -> Placed:
        """The rule's points."""
        return self._rule[1]

    @property
    def weights(self) -> Array:
        """(cells, points): the rule's physical weights."""
        return self._rule[2]

    @lazy
    def anchor(self) -> Array:
        """(cells,): a point of large weight near the centre; near ties go to the first.

        There a field is far from its extremes, and coefficients are near their means.
        """
        merit = self.weights * (1 - 1e-6 * np.arange(self.size))
        if not self.dofi:
            # With 1, the coordinates in which the cell is round and has unit inertia.
            linear = CellPolynomials.build(self.placed.local, np.abs(self.weights), 1)
            values = linear(self.placed.local)
            merit /= np.einsum("cpq,cpq->cq", values, values)
        return merit.argmax(axis=1)

    @lazy
    def _column(self) -> tuple[Array, Array]:
        return np.arange(len(self.rows))[:, None], self.anchor[:, None]

    @lazy
    def anchors(self) -> Placed:
        """The anchor of each cell."""
        placed, pick = self.placed, self.at_anchor
        jacobian = None if placed.jacobian is None else Jacobian(pick(placed.jacobian.matrix))
        return Placed(pick(placed.physical), pick(placed.local), jacobian)

    def is_exact_for(self, elem: ElementPoly) -> bool:
        """Return whether an element's polynomials are orthonormal under this rule.

        On curved cells that takes the very rule that they were made with.
        """
        same = self.count == max(elem.order, elem.rule_order, 1) + 1
        return not self.frame.is_mapped and (same or not self.batch.is_curved)

    def measures(self, polynomials: CellPolynomials) -> Array:
        """Return the physical areas or volumes; straight cells need no rule for that."""
        straight = not (self.frame.is_mapped or self.batch.is_curved)
        return polynomials.measures if straight else self.weights.sum(axis=1)

    def from_round(self, polynomials: CellPolynomials, shapeless: bool = False) -> Jacobian:
        """Return the linear map from a round cell of unit measure to each physical cell.

        It matches their inertia or, if ``shapeless``, only their measure.
        """
        whitening = polynomials.whitening
        mapped = self.anchors.jacobian if self.frame.is_mapped else None
        if not shapeless:
            if mapped is None:
                ratios = self.measures(polynomials) * whitening.diagonal().prod(axis=1)
                return InverseJacobian(whitening * ratios ** (-1 / len(whitening)))
            matrix = product(mapped.matrix[..., 0], InverseJacobian(whitening).matrix)
        elif mapped is None or mapped.is_square:
            matrix = np.eye(len(whitening))[..., None]
        else:
            tangents = mapped.inverse_transpose[..., 0].transpose(2, 0, 1)
            matrix = np.linalg.qr(tangents)[0].transpose(1, 2, 0)
        ratios = self.measures(polynomials) / np.abs(Jacobian(matrix).determinant)
        return Jacobian(matrix * ratios ** (1 / len(whitening)))

    def at_anchor(self, values: Array) -> Array:
        """Pick the anchor from (..., cells, points), giving (..., cells, 1)."""
        if values.shape[-1] == 1:
            return values
        rows, columns = self._column
        return values[..., rows, columns]

    def extend(self, values: Array, width: int) -> Array:
        """Fill values at the rule's points, (..., cells, points), to ``width`` columns."""
        if width == self.size:
            return values
        extended = np.empty((*values.shape[:-1], width), dtype=values.dtype)
        extended[..., : self.size], extended[..., self.size :] = values, self.at_anchor(values)
        return extended

    def x(self, width: int) -> Array:
        """Return the physical points."""
        return self.extend(self.placed.physical + self.frame.origins[..., None], width)

    def xi(self, width: int) -> Array:
        """Return the points in the mesh's own coordinates."""
        return self.extend(self._rule[0] + self.batch.origins[..., None], width)

    def dx(self, width: int) -> Array:
        """Return the weights; if there are copies, they take over the anchor's."""
        dx = self.extend(self.weights, width)
        if width > self.size:
            dx[:, self.size : self.width] /= self.copies
            dx[:, self.width :] = dx[np.arange(len(dx)), self.anchor] = 0
        return dx


class CellQuadrature:
    """A rule with ``count`` Gauss points a direction on each patch of some cells."""

    def __init__(
        self, setting: Setting, cells: Array | None, count: int, fields: Sequence[Field]
    ) -> None:
        partition, dofi = setting.partition(cells), setting.dofi
        self.setting, self.partition, self.count, self.dofi = setting, partition, count, dofi
        self.blocks = [
            Block(setting.frame(batch), rows, count, dofi, fields)
            for batch, rows in zip(partition.batches, partition.rows, strict=True)
        ]
        self.nelems = len(partition.cells)
        self.width = max((block.width for block in self.blocks), default=1)

    def covers(self, setting: Setting, cells: Array | None, count: int) -> bool:
        """Return whether this is the rule for the given cells; ``None`` stands for all."""
        cells = np.arange(setting.mesh.nelements) if cells is None else cells
        return (
            count == self.count
            and self.setting.same_as(setting)
            and np.array_equal(cells, self.partition.cells)
        )

    def carries(self, fields: Sequence[Field], dofi: bool) -> bool:
        """Return whether its copies can carry the residuals of some fields."""
        fits = (block.signals(own) < block.copies for block in self.blocks for own in fields)
        return dofi == self.dofi and all(fits)

    def gather(self, values: Callable[[Block], Array]) -> Array:
        """Join ``values(block)``, (..., cells, columns), into (..., all cells, columns)."""
        joined = None
        for block, own in zip(self.blocks, ordered_map(values, self.blocks), strict=True):
            if joined is None:
                joined = np.empty((*own.shape[:-2], self.nelems, own.shape[-1]), dtype=own.dtype)
            joined[..., block.rows, :] = own
        assert joined is not None
        return joined

    def padded(self, values: Callable[[Block, int], Array]) -> Array:
        """Join ``values(block, width)`` in the padded layout."""
        self.check_padding(lambda _: 3)
        return self.gather(lambda block: values(block, self.width))

    def check_padding(self, numbers: Callable[[Block], int]) -> None:
        """Refuse to pad ``numbers(block)`` a point, if a few large cells make that ruinous."""
        needed = sum(numbers(block) * block.width * len(block.rows) for block in self.blocks)
        padded = max(map(numbers, self.blocks)) * self.width * self.nelems
        if 8 * padded > _BYTES and padded > _WASTE * needed:
            widest = max(self.blocks, key=lambda block: block.width).batch
            raise PaddingError(
                f"Padding every cell to the size of cell {widest.cells[0]} "
                f"({widest.vertices.shape[1]} vertices) would take {8e-9 * padded:.1f} GB, "
                f"{padded / needed:.0f} times what is needed. Use skfem_vem.asm(form, basis), "
                "which does not pad, and give it DOF vectors and arrays of shape (cells, 1) as "
                "keywords."
            )
