"""What the bases on cells and on facets have in common."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from skfem import BilinearForm, LinearForm, condense, solve
from skfem.assembly.basis import AbstractBasis
from skfem.element import DiscreteField, Element, ElementComposite, ElementVector

from ..element.element_vem import ElementVem
from ..errors import MAX_ORDER, checked_integer
from ..geometry.partition import Partition
from ..mapping.interpolation import dof_values, sampled
from ..solving import solver_auto
from ..threads import lazy
from ..typing import Array
from .dofs import PolyDofs
from .quadrature import Setting, check_fits


class PolyBasis(AbstractBasis):
    """A scikit-fem basis on polygons. The padded tables are built only when asked for."""

    def _start(self, setting: Setting, elem: Element, intorder: int | None) -> int:
        """Number the DOFs, and return the Gauss points a direction that ``intorder`` asks for."""
        self.setting, self.elem = setting, elem
        self.mesh, self.mapping, self.method = setting.mesh, setting.mapping, setting.method
        self.dofs = PolyDofs(setting.mesh, elem)
        scalars = [component.elem for component in self.dofs.components]
        if intorder is None:
            map_order = 1 if self.mapping is None else self.mapping.order
            intorder = 2 * max(map_order, *(scalar.maxdeg for scalar in scalars))
        intorder = checked_integer(intorder, "intorder", 0, 4 * MAX_ORDER)
        return max((intorder + 3) // 2, 2, *(scalar.order + 1 for scalar in scalars))

    @property
    def units(self) -> int:
        """The number of numbers that a scalar function has at a point: value and derivatives."""
        return 1 + self.setting.dim

    @property
    def Nbfun(self) -> int:
        return sum(map(self.dofs.local_size, self.dofs.components))

    @lazy
    def doflocs(self) -> Array:
        """(dimension, N): where each DOF lies physically. A moment lies at its midpoint."""
        mesh, shape = self.mesh, self.setting.shape
        locations = np.empty((self.setting.dim, self.N))
        for component in self.dofs.components:
            elem = component.elem
            parts = [shape.p] * elem.nodal_dofs
            if isinstance(elem, ElementVem) and elem.facet_dofs:
                s = (
                    np.full(elem.facet_dofs, 0.5)
                    if elem.has_edge_moments
                    else elem.edge_functionals()[0]
                )
                parts.append(
                    shape.facet_points(np.arange(mesh.nfacets), s)[0].reshape(len(shape.p), -1)
                )
            if elem.interior_dofs:
                centres = mesh.centroids if self.mapping is None else self.mapping.centres
                parts.append(np.repeat(centres, elem.interior_dofs, axis=1))
            locations[:, component.indices] = np.hstack(parts)
        return locations

    def get_dofs(
        self, facets: Any = None, elements: Any = None, nodes: Any = None, skip: Any = None
    ) -> Any:
        """Find DOFs as scikit-fem does; by default, those on the boundary.

        As there, predicates see the mesh's own coordinates. Under a map,
        ``mapping.facets_satisfying`` takes physical ones.
        """
        view = super().get_dofs(facets, elements, nodes, skip)
        if self.mapping is not None and callable(facets) and not len(view):
            warnings.warn(
                "The predicate matches no facet. It sees the reference mesh's coordinates; for "
                "physical ones pass mapping.facets_satisfying(predicate).",
                stacklevel=2,
            )
        return view

    def dof_values(self, function: Any) -> Array:
        """Return the DOF vector that interpolates a function of physical points, or a constant.

        For a composite element, give a tuple with one function for each field.
        """
        functions = function if len(self.dofs.shapes) > 1 else [function]
        if not isinstance(functions, list | tuple) or len(functions) != len(self.dofs.shapes):
            raise ValueError(
                f"This basis has {len(self.dofs.shapes)} fields; give a function for each."
            )
        frames = [self.setting.frame(batch) for batch in Partition.of(self.mesh).batches]
        components = self.dofs.components
        parts: list[Array] = []
        for own, shape in zip(functions, self.dofs.shapes, strict=True):

            def flat(x: Array, own: Any = own, shape: tuple[int, ...] = shape) -> Array:
                return sampled(own, x, shape, "The function").reshape(prod(shape), -1)

            elem = components[len(parts)].elem
            parts.extend(dof_values(flat, elem, self.setting.shape, self.mesh.nfacets, frames))
        values = self.zeros(np.result_type(float, *parts))
        for component, part in zip(components, parts, strict=True):
            values[component.indices] = part
        return values

    def ones(self, dtype: Any = None) -> Array:
        """Return the DOFs of the constant 1, whose higher moments are zero."""
        values = self.zeros(dtype)
        for component in self.dofs.components:
            elem, mesh = component.elem, self.mesh
            moments = isinstance(elem, ElementVem) and elem.has_edge_moments
            values[component.indices] = np.concatenate(
                [
                    np.ones(mesh.nvertices * elem.nodal_dofs),
                    np.tile(np.arange(elem.facet_dofs) < (1 if moments else np.inf), mesh.nfacets),
                    np.tile(np.arange(elem.interior_dofs) == 0, mesh.nelements),
                ]
            )
        return values

    def checked(self, x: Any) -> Array:
        """Return ``x`` as an array, if it can be a DOF vector of this basis."""
        x = np.asarray(x)
        if x.shape != (self.N,):
            raise ValueError(f"A DOF vector of this basis has shape ({self.N},), not {x.shape}.")
        return x

    def interpolate(self, w: Array) -> Any:
        """Return a DOF vector's values and gradients at the quadrature points, for use in forms.

        On cells they carry the stabilisation, so that residuals, Jacobians and energies agree. For
        values to look at, use ``evaluate``.
        """
        fields = self.dofs.fields(self._interpolated(self.checked(w)))
        return fields if len(fields) > 1 else fields[0]

    def _interpolated(self, x: Array) -> Array:
        """Return (components, value and derivatives, rows, columns)."""
        raise NotImplementedError

    def _tables(self, component: Any) -> Iterator[tuple[Array, Array]]:
        """Yield rows, and there the local functions: (value and derivatives, rows, columns, n)."""
        raise NotImplementedError

    @lazy
    def basis(self) -> list[tuple[DiscreteField, ...]]:
        """Each local function at the quadrature points; zero where a cell has fewer."""
        shape, components = self.dx.shape, self.dofs.components
        check_fits(8 * self.Nbfun * len(components) * self.units * prod(shape))
        functions: list[tuple[DiscreteField, ...]] = []
        for index, component in enumerate(components):
            table = np.zeros((self.dofs.local_size(component), len(components), self.units, *shape))
            for rows, own in self._tables(component):
                table[: own.shape[3], index][:, :, rows] = np.moveaxis(own, 3, 0)
            functions += map(self.dofs.fields, table)
        return functions

    def split_indices(self) -> list[Array]:
        if isinstance(self.elem, ElementComposite | ElementVector):
            return super().split_indices()
        return [np.arange(self.N, dtype=np.int32)]

    def split_bases(self) -> list[Any]:
        if isinstance(self.elem, ElementComposite):
            return [self.with_element(elem) for elem in self.elem.elems]
        if isinstance(self.elem, ElementVector):
            return [self.with_element(self.elem.elem)] * self.elem.dim
        return [self]

    def _project(self, interp: Any, unknowns: Any, dtype: Any) -> Array:
        """Return the L2 projection, with the DOFs outside ``unknowns`` left at zero."""
        from .fast import asm

        shapes = self.dofs.shapes

        def each_field(data: Any) -> Any:
            return data if len(shapes) > 1 else [data]

        # Arrays go in as keywords, which the fast path can cut into batches.
        given = {} if callable(interp) else dict(enumerate(each_field(interp)))
        arrays = {f"f{i}": np.array(own) for i, own in given.items() if np.ndim(own) >= 2}

        def inner(fields: Any, tests: Any) -> Any:
            parts = zip(fields, tests, shapes, strict=True)
            return sum(np.sum(f * v, axis=tuple(range(len(shape)))) for f, v, shape in parts)

        def load(*args: Any) -> Any:
            *tests, w = args
            data = [*each_field(interp(w.x))] if callable(interp) else [*given.values()]
            for i, shape in enumerate(shapes):
                if f"f{i}" in arrays:
                    data[i] = w[f"f{i}"]
                elif not (callable(interp) and isinstance(data[i], np.ndarray)):
                    own = (lambda _, own=data[i]: own) if callable(interp) else data[i]
                    data[i] = sampled(own, np.asarray(w.x), shape, "The function to project")
                if np.ndim(data[i]) != len(shape) + 2:
                    raise ValueError(
                        f"The field to project has shape {np.shape(data[i])}; this element needs "
                        f"{shape} before the two axes of the points."
                    )
            return inner(data, tests)

        mass = asm(BilinearForm(lambda *a: inner(a[: len(shapes)], a[len(shapes) : -1])), self)
        rhs = asm(LinearForm(load, dtype=complex), self, **arrays)
        if not rhs.imag.any() and not np.issubdtype(dtype or float, np.complexfloating):
            rhs = rhs.real.copy()
        if unknowns is None:
            return solve(mass, rhs, solver=solver_auto())
        return solve(*condense(mass, rhs, x=0 * rhs, I=unknowns), solver=solver_auto())

    def __repr__(self) -> str:
        mapped = "" if self.mapping is None else f", {self.method} IsoVEM"
        return (
            f"<skfem_vem {type(self).__name__}({type(self.elem).__name__}{mapped}) object>\n"
            f"  Number of elements: {self.nelems}\n  Number of DOFs: {self.N}"
        )
