"""Global DOF numbers, and the scalar components that make up an element."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn

import numpy as np
from skfem.assembly import Dofs
from skfem.element import DiscreteField, Element, ElementComposite, ElementVector

from ..element.element_poly import ElementPoly
from ..element.projections import Projections
from ..geometry.partition import Partition
from ..mapping.frames import Frame
from ..mesh.mesh_poly import MeshPoly
from ..threads import lazy
from ..typing import Array


@dataclass(frozen=True, eq=False)
class Component:
    """One scalar part of a vector or composite element."""

    elem: ElementPoly
    indices: Array  #: the global DOF of each of the scalar element's DOFs
    axis: int | None  #: which component it is, if it belongs to a plane vector

    def projections(self, frame: Frame) -> Projections:
        """Return its projections on a batch of cells."""
        vector = self.axis is not None and self.elem.nodal_dofs
        return frame.vector_projections(self.elem) if vector else frame.projections(self.elem)


class NoSuchDerivative(NotImplementedError, AttributeError):
    """An AttributeError too, so that scikit-fem's ``getattr(field, "hess", None)`` works."""


class ProjectedField(DiscreteField):
    """A value with a gradient, which says so when a form asks for more."""

    @property
    def hess(self) -> NoReturn:
        raise NoSuchDerivative(
            "This basis has no second derivatives. Project the gradient onto "
            "ElementVector(ElementPolyDG(k - 1)) and take that field's gradient."
        )

    @hess.setter
    def hess(self, value: None) -> None:
        """Accept the ``None`` that scikit-fem assigns."""

    def get(self, n: int) -> Any:
        return super().get(n) if n <= 1 else None


class PolyDofs(Dofs):
    """scikit-fem's numbering (vertices, facets, cells), without a rectangular table of cells."""

    def __init__(self, mesh: MeshPoly, elem: Element) -> None:
        self.topo, self.element = mesh, elem
        fields = list(_fields(elem))
        counts = mesh.nvertices, mesh.nfacets, mesh.nelements
        tables, self.N = [], 0
        for each, count in zip(_sizes(elem), counts, strict=True):
            table = np.arange(self.N, self.N + each * count, dtype=np.int32)
            tables.append(table.reshape(count, each).T)
            self.N += each * count
        self.nodal_dofs, self.facet_dofs, self.interior_dofs = tables
        self.edge_dofs = np.empty((0, 0), dtype=np.int32)
        #: The tensor shape of each field that a form takes.
        self.shapes = [shape for shape, _ in fields]
        self.components = [
            Component(
                scalar,
                np.concatenate([t[r].ravel("F") for t, r in zip(tables, rows, strict=True)]),
                axis if shape == (2,) else None,
            )
            for shape, leaves in fields
            for axis, (scalar, rows) in enumerate(leaves)
        ]

    @lazy
    def element_dofs(self) -> Array:
        """(local functions, cells), component after component; short cells repeat a DOF."""
        partition, tables = Partition.of(self.topo), []
        for component in self.components:
            steps = np.arange(self.local_size(component))
            table = np.empty((len(steps), self.topo.nelements), dtype=np.int32)
            for batch in partition.batches:
                own = component.indices[component.elem.cell_dofs(batch)]
                table[:, batch.cells] = own[:, np.minimum(steps, own.shape[1] - 1)].T
            tables.append(table)
        return np.vstack(tables)

    def local_size(self, component: Component) -> int:
        """Return the number of a component's DOFs in the largest cell."""
        return component.elem.local_size(int(np.diff(self.topo.offsets).max()))

    def fields(self, table: Array) -> tuple[DiscreteField, ...]:
        """Split (components, value and derivatives, ...) into the fields that a form takes."""
        fields, start = [], 0
        for shape in self.shapes:
            own = table[start : start + prod(shape)]
            start += len(own)
            value, gradient = own[:, 0], own[:, 1:]
            fields.append(
                ProjectedField(
                    value.reshape(shape + value.shape[1:]),
                    gradient.reshape(shape + gradient.shape[1:]),
                )
            )
        return tuple(fields)


def _sizes(elem: Element) -> Array:
    return np.array([elem.nodal_dofs, elem.facet_dofs, elem.interior_dofs])


#: A scalar element, with its rows in the tables of vertex, facet and cell DOFs.
Leaf = tuple[ElementPoly, list[Array]]


def _fields(elem: Element) -> Iterator[tuple[tuple[int, ...], list[Leaf]]]:
    """Yield the shape and the scalar parts of each field of an element."""
    if isinstance(elem, ElementPoly):
        yield (), [(elem, [np.arange(size) for size in _sizes(elem)])]
    elif isinstance(elem, ElementVector) and not isinstance(elem.elem, ElementComposite):
        ((shape, leaves),) = _fields(elem.elem)
        spread = [
            (scalar, [own * elem.dim + axis for own in rows])
            for axis in range(elem.dim)
            for scalar, rows in leaves
        ]
        yield (elem.dim, *shape), spread
    elif isinstance(elem, ElementComposite):
        starts = np.zeros(3, dtype=int)
        for part in elem.elems:
            for shape, leaves in _fields(part):
                yield shape, [(e, [*map(np.add, rows, starts)]) for e, rows in leaves]
            starts = starts + _sizes(part)
    else:
        name = elem.__name__ + " (the class)" if isinstance(elem, type) else type(elem).__name__
        raise TypeError(
            f"{name} does not work on polygons. Use ElementVem(k) or ElementPolyDG(k), or "
            "ElementVector or products of those."
        )
