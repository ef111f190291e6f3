"""The quadrature points of a basis, batch by batch and in scikit-fem's padded layout.

A cell's columns are its rule's points; then copies of one of them, the *anchor*, which carry the
stabilisation and share the anchor's weight; then, up to the widest cell, the anchor at no weight.
"""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np

from ..errors import PaddingError
from ..geometry.batch import CellBatch
from ..geometry.partition import Partition
from ..mapping.frames import Frame, Placed
from ..mapping.virtual_map import VirtualMap
from ..mesh.mesh_poly import MeshPoly
from ..threads import lazy, ordered_map
from ..typing import Array

#: Padding is refused when it both passes this size and multiplies the need by ``_WASTE``.
_BYTES, _WASTE = 5e8, 10


def check_fits(size: float) -> None:
    """Refuse padded tables of more bytes than the machine has, rather than be killed for them."""
    if hasattr(os, "sysconf") and size > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise PaddingError(
            f"scikit-fem's own assembly needs tables of {1e-9 * size:.0f} GB on this basis, more "
            "than the machine has. Use skfem_vem.asm(form, basis), which needs none."
        )


class Block:
    """One batch of cells with its rule."""

    def __init__(self, frame: Frame, rows: Array, count: int) -> None:
        self.frame, self.batch, self.count = frame, frame.batch, count
        self.rows = rows  #: the positions of its cells in the basis
        self.size = self.batch.rule_size(count)  #: the number of the rule's own points
        #: The most residuals that any element on this rule has. The layout does not depend on the
        #: element, so that fields of one basis can enter forms on another.
        self.residuals = self.batch.nedges * (count - 1)
        self.copies = 3 * self.residuals + 1
        self.width = self.size + self.copies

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
        """(cells,): the point of the largest weight; near ties go to the first."""
        return np.argmax(self.weights * (1 - 1e-6 * np.arange(self.size)), axis=1)

    def at_anchor(self, values: Array) -> Array:
        """Pick the anchor from (..., cells, points), giving (..., cells, 1)."""
        if values.shape[-1] == 1:
            return values
        return values[..., np.arange(len(self.rows)), self.anchor, None]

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


class Setting:
    """Where a basis lives: a mesh, perhaps under a map by one of the two methods."""

    def __init__(self, mesh: MeshPoly, mapping: VirtualMap | None, method: str) -> None:
        if not isinstance(mesh, MeshPoly):
            raise TypeError(
                f"A VEM basis needs a MeshPoly, not {type(mesh).__name__}. "
                "MeshPoly.from_skfem converts scikit-fem's triangles and quadrilaterals."
            )
        if method not in ("reference", "physical"):
            raise ValueError(f"method must be 'reference' or 'physical', not {method!r}.")
        if mapping is not None:
            if not isinstance(mapping, VirtualMap):
                raise TypeError(
                    f"mapping must be a VirtualMap, not {type(mapping).__name__}. "
                    "VirtualMap.interpolate(mesh, F, order) makes one from a function."
                )
            if not mesh.same_cells(mapping.mesh):
                raise ValueError(
                    f"The map was made on another mesh (of {mapping.mesh.nelements} cells; this "
                    f"one has {mesh.nelements}). Make it again, on this mesh."
                )
            if mapping.dim == 3 and method == "physical":
                raise ValueError(
                    "The physical IsoVEM does not apply to surfaces: it needs polynomials on plane "
                    "cells, and this map has three components. Use method='reference'."
                )
        self.mesh, self.mapping, self.method = mesh, mapping, method
        #: Where the vertices and edges physically lie.
        self.shape: MeshPoly | VirtualMap = mesh if mapping is None else mapping
        self.dim = len(self.shape.p)

    def frame(self, batch: CellBatch) -> Frame:
        """Return a batch of cells as the method sees it."""
        return Frame(batch) if self.mapping is None else self.mapping.frame(batch, self.method)

    def same_as(self, other: Setting) -> bool:
        """Return whether the other has the same cells in the same places."""
        if self.mapping is None or other.mapping is None:
            same_map = self.mapping is other.mapping
        else:
            same_map = self.method == other.method and (
                self.mapping is other.mapping
                or np.array_equal(self.mapping.dofs, other.mapping.dofs)
            )
        return same_map and self.mesh.same_cells(other.mesh)


class CellQuadrature:
    """A rule with ``count`` Gauss points a direction on each patch of some cells."""

    def __init__(self, setting: Setting, partition: Partition, count: int) -> None:
        self.setting, self.partition, self.count = setting, partition, count
        self.blocks = [
            Block(setting.frame(batch), rows, count)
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
                f"Padding every cell to the size of cell {widest.cells[0]} ({widest.nedges} "
                f"vertices) would take {8e-9 * padded:.1f} GB, {padded / needed:.0f} times what is "
                "needed. Use skfem_vem.asm(form, basis), which does not pad, and give it DOF "
                "vectors and arrays of shape (cells, 1) as keywords."
            )
