"""The basis on facets."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from skfem import FacetBasis
from skfem.element import DiscreteField, Element

from ..element.element_vem import ElementVem
from ..errors import checked_integer
from ..geometry.batch import CURVE_POINTS
from ..geometry.partition import Partition
from ..interval import gauss
from ..mapping.virtual_map import VirtualMap
from ..mesh.mesh_poly import MeshPoly
from ..threads import lazy
from ..typing import Array
from .dofs import Component
from .poly_basis import PolyBasis
from .quadrature import Setting


class VemFacetBasis(PolyBasis, FacetBasis):
    """Virtual elements on facets; usually made by ``VemBasis.boundary``.

    Values are the exact traces, and gradients the gradient projection of the cell on ``side``. The
    normal ``w.n`` points out of the cell on side 0, and on a surface is tangent to it. ``w.h`` is
    the mean diameter of the facet's cells, since edges may be arbitrarily short.
    """

    def __init__(
        self,
        mesh: MeshPoly,
        elem: Element,
        mapping: VirtualMap | None = None,
        *,
        method: str = "reference",
        intorder: int | None = None,
        facets: Any = None,
        side: int = 0,
    ) -> None:
        count = self._start(Setting(mesh, mapping, method), elem, intorder)
        self.intorder, self.side = 2 * count - 2, checked_integer(side, "side", 0, 1)
        self.find = mesh.normalize_facets(facets)
        self._facets, self.nelems = np.asarray(self.find), len(self.find)
        self._inner = np.zeros(self.nelems, int) + getattr(self.find, "ori", 0)
        self.tind = mesh.f2t[self._inner ^ side, self._facets]
        self.tind_normals = mesh.f2t[self._inner, self._facets]
        if (missing := np.minimum(self.tind, self.tind_normals) < 0).any():
            raise ValueError(
                f"Facet {self._facets[missing][0]} is on the boundary: it has no cell on the side "
                "that was asked for."
            )
        s, self.W = gauss(count + (CURVE_POINTS if mesh.curves or mapping is not None else 0))
        self.X = s[None]
        self._x, self._tangents = self.setting.shape.facet_points(self._facets, s)
        self._xi, _ = mesh.facet_points(self._facets, s)
        self.dx = np.linalg.norm(self._tangents, axis=0) * self.W
        self._cache: dict[Hashable, list[tuple[Array, Array, Array]]] = {}
        self._matrices: dict[int, csr_matrix] = {}

    def with_element(self, elem: Element) -> VemFacetBasis:
        """Return a basis of another element, on the same points if they suffice for its order."""
        return VemFacetBasis(
            self.mesh,
            elem,
            self.mapping,
            method=self.method,
            intorder=self.intorder,
            facets=self.find,
            side=self.side,
        )

    @lazy
    def normals(self) -> DiscreteField:
        """(dimension, facets, points): the unit normals."""
        signs = self.mesh.facet_signs(self._facets, self._inner)[:, None]
        if self.setting.dim == 2:
            signs = signs * (1.0 if self.mapping is None else self.mapping.orientation)
            normals = np.array([self._tangents[1], -self._tangents[0]])
        else:
            normals = np.empty_like(self._tangents)
            for members, batch, rows in Partition.of(self.mesh).visit(self.tind_normals):
                placed = self.setting.frame(batch).place(
                    rows, self._x[:, members], self._xi[:, members]
                )
                assert placed.transform is not None
                upward = np.cross(placed.transform[:, 0], placed.transform[:, 1], axis=0)
                normals[:, members] = np.cross(self._tangents[:, members], upward, axis=0)
        lengths = np.linalg.norm(normals, axis=0)
        return DiscreteField(normals * signs / np.where(lengths > 0, lengths, 1))

    def global_coordinates(self) -> DiscreteField:
        return DiscreteField(self._x)

    def mesh_parameters(self) -> DiscreteField:
        first, second = self.mesh.f2t[:, self._facets]
        diameters = self.setting.shape.diameters[[first, np.where(second < 0, first, second)]]
        return DiscreteField(np.repeat(diameters.mean(axis=0)[:, None], len(self.W), axis=1))

    def default_parameters(self) -> dict[str, DiscreteField]:
        """Return ``x``, ``h``, ``n`` and, under a map, ``xi``."""
        mapped = {} if self.mapping is None else {"xi": DiscreteField(self._xi)}
        return super().default_parameters() | mapped

    def _pieces(self, component: Component) -> list[tuple[Array, Array, Array]]:
        """Return facets, their cells' DOFs, and (value and derivatives, facets, points, dofs)."""
        elem = component.elem
        if (key := (elem.key, component.axis is None)) not in self._cache:
            self._cache[key] = pieces = []
            for members, batch, rows in Partition.of(self.mesh).visit(self.tind):
                frame, dofs = self.setting.frame(batch), elem.cell_dofs(batch)[rows]
                placed = frame.place(rows, self._x[:, members], self._xi[:, members])
                table = placed.fields(component.projections(frame), None, rows)
                if isinstance(elem, ElementVem):
                    facets = self._facets[members]
                    own = elem.edge_indices(
                        self.mesh.facets[:, facets], facets, self.mesh.nvertices
                    )
                    table[0] = elem.trace(self.X[0]) @ (own[:, :, None] == dofs[:, None])
                pieces.append((members, dofs, table))
        return self._cache[key]

    def _tables(self, component: Component) -> Iterator[tuple[Array, Array]]:
        return ((members, table) for members, _, table in self._pieces(component))

    def _interpolated(self, x: Array) -> Array:
        components = self.dofs.components
        values = np.empty((len(components), self.units, *self.dx.shape), np.result_type(x, float))
        for index, own in enumerate(components):
            for members, dofs, table in self._pieces(own):
                values[index][:, members] = np.einsum("ufqn,fn->ufq", table, x[own.indices[dofs]])
        return values

    def evaluation_matrix(self, index: int) -> csr_matrix:
        """Return the matrix from DOFs to one value or derivative of one component at all points."""
        if index not in self._matrices:
            component, unit = self.dofs.components[index // self.units], index % self.units
            points = np.arange(self.dx.size).reshape(self.dx.shape)
            entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
            for members, dofs, table in self._pieces(component):
                facet, point, local = where = np.nonzero(table[unit])
                columns = component.indices[dofs[facet, local]]
                entries.append((table[unit][where], points[members[facet], point], columns))
            data, *indices = map(np.concatenate, zip(*entries, strict=True))
            self._matrices[index] = csr_matrix((data, tuple(indices)), (self.dx.size, self.N))
        return self._matrices[index]

    def project(self, interp: Any, facets: Any = None, dtype: Any = None) -> Array:
        """Return the L2 projection onto the facets' DOFs; the others are zero."""
        if not all(own.elem.nodal_dofs for own in self.dofs.components):
            raise NotImplementedError("ElementPolyDG has no DOFs on facets. Project on a VemBasis.")
        return self._project(interp, self.get_dofs(self.find if facets is None else facets), dtype)

    def trace(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("Use VemBasis.interpolator, or this basis's interpolate.")
