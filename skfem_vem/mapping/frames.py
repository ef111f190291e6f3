"""How each method carries a batch of cells to physical space."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..element.element_poly import ElementPoly
from ..element.element_vem import ElementVem
from ..element.polynomials import transposed
from ..element.projections import Projections
from ..errors import FoldedMapError, near
from ..geometry.batch import CellBatch, weighted_normals
from ..geometry.cell_geometry import CellGeometry
from ..interval import gauss, lobatto
from ..mesh.measures import cross
from ..threads import lazy
from ..typing import Array, Rows

ALL = slice(None)


@dataclass(frozen=True)
class Placed:
    """Points of some cells, as one method sees them. Coordinates are from each cell's origin."""

    physical: Array  #: (dimension, cells, points)
    local: Array  #: (2, cells, points), where the cell's polynomials are evaluated
    #: (dimension, 2, cells, points), from the polynomials' gradients to physical ones, if needed
    transform: Array | None = None

    def fields(
        self, projections: Projections, functions: Array | None = None, rows: Rows = ALL
    ) -> Array:
        """Return (value and physical derivatives, cells, points, functions) of local functions."""
        table = projections.evaluate(self.local, functions, rows)
        if self.transform is None or projections.physical:
            return table
        first, second = self.transform.swapaxes(0, 1)[..., None]
        return np.concatenate([table[:1], first * table[1] + second * table[2]])


class Frame:
    """Cells as they are: the ordinary VEM on straight ones, the curved VEM on curved ones."""

    def __init__(self, batch: CellBatch) -> None:
        self.batch = batch
        self.origins = batch.origins  #: (dimension, cells), physical
        #: Whether every rule integrates the products of the cell's polynomials exactly.
        self.exact = batch.bulges is None

    def projections(self, elem: ElementPoly) -> Projections:
        """Return the projections of an element's local space."""
        return elem.projections(self.batch)

    def vector_projections(self, elem: ElementPoly) -> Projections:
        """Return them for a component of a plane vector, whose divergence must be a polynomial."""
        return self.projections(elem)

    def carry(self, points: Array, weights: Array) -> tuple[Placed, Array]:
        """Carry a rule on the mesh's cells to physical space."""
        return Placed(points, points), weights

    def place(self, rows: Rows, x: Array, xi: Array | None = None) -> Placed:
        """Take up physical points, (dimension, rows, points), whose mesh points may be known."""
        physical = x - self.origins[:, rows, None]
        return Placed(physical, physical)

    def moment_rule(self, order: int) -> tuple[Placed, Array]:
        """Return physical points and weights that define an element's interior moments."""
        points, weights = self.batch.rule(order + 3)
        return Placed(self.physical(points), points), weights

    def physical(self, points: Array) -> Array:
        """Return where points of the mesh's cells lie."""
        return points


class MappedFrame(Frame):
    """Cells under a virtual map, known through its DOFs and its projections."""

    def __init__(self, batch: CellBatch, elem: ElementVem, dofs: Array, orientation: float) -> None:
        super().__init__(batch)
        self.exact = False
        self.elem, self.orientation = elem, orientation
        self._projections: dict[Hashable, Projections] = {}
        own = dofs[:, elem.cell_dofs(batch)]
        self.origins = own[:, :, 0].copy()
        # The DOFs of a constant are ones up to and including the first moment.
        own[:, :, : batch.nedges * elem.order + 1] -= self.origins[..., None]
        self.dofs = own.swapaxes(0, 1)  #: (cells, dimension, dofs), of F_h - origin
        projections = elem.projections(batch)
        self.polynomials = projections.polynomials
        coefficients = self.dofs @ transposed(projections.operator)
        #: (cells, dimension, polynomials), the value projection of F_h
        self.value = coefficients[:, :, projections.part(0)]
        #: (cells, dimension * 2, polynomials), J_h, the gradient projection of F_h
        self.gradient = coefficients[:, :, : projections.part(2).stop].reshape(
            len(batch.cells), 2 * len(dofs), -1
        )

    @lazy
    def value_gradient(self) -> Array:
        """The Jacobian of the value projection, laid out as ``gradient``."""
        derivatives = self.polynomials.derivatives(self.elem.order)
        return np.einsum("cxi,rijc->cxrj", self.value, derivatives).reshape(self.gradient.shape)

    def evaluate(self, points: Array, gradient: Array, rows: Rows = ALL) -> tuple[Array, Array]:
        """Return the projected map, and a Jacobian, (dimension, 2, cells, points), at points."""
        basis = self.polynomials(points, rows)
        physical, jacobian = (
            np.ascontiguousarray((own[rows] @ basis[:, : own.shape[2]]).swapaxes(0, 1))
            for own in (self.value, gradient)
        )
        return physical, jacobian.reshape(-1, 2, *points.shape[1:])

    def physical(self, points: Array) -> Array:
        return (self.value @ self.polynomials(points)).swapaxes(0, 1)

    def measure(self, jacobian: Array, points: Array, name: str = "det J_h") -> Array:
        """Return the ratio of physical to mesh area at points, which must all be positive."""
        if len(jacobian) == 2:
            signed = cross(jacobian[:, 0], jacobian[:, 1])
            ratio = signed * self.orientation
        else:
            # A surface has no sign of its own: its normal must not reverse within a cell.
            normal = np.cross(jacobian[:, 0], jacobian[:, 1], axis=0)
            agrees = np.einsum("xcq,xc->cq", normal, normal.sum(axis=2)) > 0
            signed = ratio = np.linalg.norm(normal, axis=0) * np.where(agrees, 1, -1)
        floor = 1e-14 * np.einsum("xycq,xycq->cq", jacobian, jacobian)
        if not (ratio > floor).all():
            row, point = np.unravel_index(np.argmin(ratio - floor), ratio.shape)
            cell = int(self.batch.cells[row])
            sign = "positive" if self.orientation > 0 else "negative"
            raise FoldedMapError(
                f"The map folds or flattens cell {cell}: {name} = {signed[row, point]:.3g} at the "
                f"mesh point {near(points[:, row, point] + self.batch.origins[:, row])}, but it "
                f"must be {sign} throughout. If the map is one-to-one there, refine the mesh or "
                "raise the map's order.",
                cell,
            )
        return ratio


class ReferenceFrame(MappedFrame):
    """The reference IsoVEM: the space on the mesh's cells, and a change of variables by J_h."""

    def vector_projections(self, elem: ElementPoly) -> Projections:
        """Project the physical gradient J_h^-T grad v onto degree k - 1 once more.

        Left as it is, the divergence is a rational function, which cannot vanish in a whole cell
        without more freedom than the space has: nearly incompressible materials would lock.
        """
        bare = self.projections(elem)
        if len(self.origins) == 3:
            return bare
        if elem.key not in self._projections:
            placed, weights = self.carry(*self.batch.rule(max(elem.order, self.elem.order) + 1))
            lower = bare.part(1).stop
            basis = bare.polynomials(placed.local)[:, :lower]
            weighted = basis * weights[:, None]
            fit = np.linalg.inv(weighted @ transposed(basis)) @ weighted
            assert placed.transform is not None
            blocks = (fit * placed.transform[:, :, :, None]) @ transposed(basis)
            operator = bare.operator.copy()
            change = blocks.transpose(2, 0, 3, 1, 4).reshape(-1, 2 * lower, 2 * lower)
            operator[:, : 2 * lower] = change @ bare.operator[:, : 2 * lower]
            self._projections[elem.key] = Projections(bare.polynomials, operator, physical=True)
        return self._projections[elem.key]

    def carry(self, points: Array, weights: Array) -> tuple[Placed, Array]:
        physical, jacobian = self.evaluate(points, self.gradient)
        weights = weights * self.measure(jacobian, points)
        return Placed(physical, points, _inverse_transpose(jacobian)), weights

    def place(self, rows: Rows, x: Array, xi: Array | None = None) -> Placed:
        physical = x - self.origins[:, rows, None]
        local = (
            self._invert(rows, physical) if xi is None else xi - self.batch.origins[:, rows, None]
        )
        _, jacobian = self.evaluate(local, self.gradient, rows)
        return Placed(physical, local, _inverse_transpose(jacobian))

    def _invert(self, rows: Rows, physical: Array) -> Array:
        """Solve (projected map)(xi) = x by Newton's method, in steps shorter than the cell."""
        local = self.polynomials.centroids[:, rows, None] + np.zeros(physical.shape[1:])
        whitening = self.polynomials.whitening[:, :, rows]
        for _ in range(30):
            image, jacobian = self.evaluate(local, self.value_gradient, rows)
            step = np.einsum("xycq,xcq->ycq", _inverse_transpose(jacobian), physical - image)
            length = np.hypot(*np.einsum("xyc,ycq->xcq", whitening, step))
            local = local + step / np.maximum(length, 1)
            if length.max() < 1e-9:
                break
        return local


class PhysicalFrame(MappedFrame):
    """The physical IsoVEM: the space on the projected cells, with the true polynomial edges."""

    def projections(self, elem: ElementPoly) -> Projections:
        if elem.key not in self._projections:
            self._projections[elem.key] = elem.project(
                self._geometry(elem.order), self.batch.flipped
            )
        return self._projections[elem.key]

    def carry(self, points: Array, weights: Array) -> tuple[Placed, Array]:
        physical, jacobian = self.evaluate(points, self.value_gradient)
        name = "the Jacobian determinant of the projected map"
        weights = weights * self.measure(jacobian, points, name)
        # A projected cell's area is off by a relative O(h^l), which for even l adds up over the
        # cells and costs an order in L2. The true area is known from the edges.
        return Placed(physical, physical), weights * (self._areas / weights.sum(axis=1))[:, None]

    @lazy
    def _areas(self) -> Array:
        """The areas within the true edges."""
        points, normals = self._edge_rule(*gauss(self.elem.order + 1))
        areas = np.einsum("xcqe,xcqe->c", points, normals) / 2
        if not (areas > 0).all():
            cell = int(self.batch.cells[np.argmin(areas)])
            raise FoldedMapError(
                f"The map folds cell {cell}: its edges enclose the area {areas.min():.3g}.", cell
            )
        return areas

    def _on_edges(self, s: Array, derivative: int = 0) -> Array:
        """Return F_h, or its derivative, along the edges: (2, cells, points, edges)."""
        count, edges, degree = len(self.dofs), self.batch.nedges, self.elem.order
        nodes = self.dofs[:, :, : edges * degree].reshape(count, 2, degree, edges).swapaxes(0, 1)
        ends = np.roll(nodes[:, :, :1], -1, axis=3)
        return self.elem.trace(s, derivative) @ np.concatenate([nodes, ends], axis=2)

    def _edge_rule(self, s: Array, weights: Array) -> tuple[Array, Array]:
        return self._on_edges(s), weighted_normals(self._on_edges(s, 1), self.orientation * weights)

    def moment_rule(self, order: int) -> tuple[Placed, Array]:
        # The rule that the polynomials are orthonormal in, so that constants stay constants.
        return self.carry(*self.batch.rule(max(order, self.elem.order) + 1))

    def _geometry(self, order: int) -> CellGeometry:
        placed, weights = self.moment_rule(order)
        s, edge_weights = gauss(max(order + self.elem.order - 1, 2))
        dof_points = self._on_edges(lobatto(max(order, 1))[0][:-1])
        return CellGeometry(placed.local, weights, dof_points, s, *self._edge_rule(s, edge_weights))


def _inverse_transpose(jacobian: Array) -> Array:
    """Return J^-T, or on a surface J (J^T J)^-1, which gives the tangential gradient."""
    first, second = jacobian.swapaxes(0, 1)
    if len(jacobian) == 2:
        return np.array([[second[1], -first[1]], [-second[0], first[0]]]) / cross(first, second)
    a, b, c = (first * first).sum(0), (first * second).sum(0), (second * second).sum(0)
    return np.stack([c * first - b * second, a * second - b * first], axis=1) / (a * c - b * b)
