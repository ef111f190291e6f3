"""The basis on cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix
from skfem import CellBasis
from skfem.element import DiscreteField, Element

from ..geometry.partition import Partition
from ..mapping.frames import Placed
from ..mapping.virtual_map import VirtualMap
from ..mesh.mesh_poly import MeshPoly
from ..threads import lazy, ordered_map
from ..typing import Array
from . import probing
from .dofs import Component
from .facet_basis import VemFacetBasis
from .poly_basis import PolyBasis
from .quadrature import Block, CellQuadrature, Setting
from .stabilization import additions


class VemBasis(PolyBasis, CellBasis):
    """Virtual elements on the cells of a polygonal mesh, as a scikit-fem basis.

    In forms, a function's value and gradient are its value and gradient projections.

    Parameters
    ----------
    mesh
        Without a map, straight cells get the ordinary VEM and curved ones the curved VEM.
    elem
        ``ElementVem(k)``, ``ElementPolyDG(k)``, or vectors or products of those.
    mapping
        A virtual map of the mesh, which makes this an isoparametric VEM.
    method
        Under a map, ``"reference"`` or ``"physical"``.
    stabilization
        ``"dofi"`` gives every form the dofi-dofi term, weighted by its own coefficients;
        ``None`` leaves the bare projections.
    intorder
        The degree that the cell rule integrates exactly: by default twice the larger of the
        element's and the map's order, and never less than twice the element's.
    elements
        The cells to integrate over; all by default.
    quadrature
        Another basis's ``quadrature``, to share its points.
    """

    def __init__(
        self,
        mesh: MeshPoly,
        elem: Element,
        mapping: VirtualMap | None = None,
        *,
        method: str = "reference",
        stabilization: str | None = "dofi",
        intorder: int | None = None,
        elements: Any = None,
        quadrature: CellQuadrature | None = None,
    ) -> None:
        if stabilization not in ("dofi", None):
            raise ValueError(f"stabilization must be 'dofi' or None, not {stabilization!r}.")
        if quadrature is not None:
            if not isinstance(quadrature, CellQuadrature):
                raise TypeError(
                    "Polygons have no reference cell for points and weights. Give intorder, or "
                    "another VemBasis's quadrature."
                )
            intorder = 2 * quadrature.count - 2
        setting = Setting(mesh, mapping, method)
        count = self._start(setting, elem, intorder)
        self.stabilization, self.intorder = stabilization, 2 * count - 2
        self.tind = None if elements is None else mesh.normalize_elements(elements)
        if self.tind is not None and not len(self.tind):
            raise ValueError("elements selects no cell.")
        if quadrature is None or not quadrature.covers(setting, self.tind, count):
            quadrature = CellQuadrature(setting, Partition.of(mesh, self.tind), count)
        self._quadrature, self.nelems = quadrature, quadrature.nelems
        # scikit-fem reads only the number of points from these.
        self.X = np.broadcast_to(np.nan, (2, quadrature.width))
        self.W = self.X[0]
        if mapping is not None:  # a fold is reported now, not in the middle of a form
            list(ordered_map(lambda block: block.weights, quadrature.blocks))

    @property
    def quadrature(self) -> CellQuadrature:
        return self._quadrature

    # Related bases

    def _like(self, elem: Element, **changes: Any) -> VemBasis:
        options: dict[str, Any] = {
            "stabilization": self.stabilization,
            "elements": self.tind,
            "quadrature": self.quadrature,
        }
        return VemBasis(self.mesh, elem, self.mapping, method=self.method, **options | changes)

    def with_stabilization(self, stabilization: str | None) -> VemBasis:
        """Return the basis with another stabilisation; ``None`` gives the bare projections."""
        return self._like(self.elem, stabilization=stabilization)

    def with_element(self, elem: Element) -> VemBasis:
        """Return a basis of another element, on the same points if they suffice for its order."""
        return self._like(elem)

    def with_elements(self, elements: Any = None) -> VemBasis:
        """Return the basis on some of the cells."""
        return self._like(self.elem, elements=elements)

    def with_intorder(self, intorder: int) -> VemBasis:
        """Return the basis with another cell rule."""
        return self._like(self.elem, intorder=intorder, quadrature=None)

    def boundary(
        self, facets: Any = None, intorder: int | None = None, *, side: int = 0
    ) -> VemFacetBasis:
        """Return the basis on facets, interior ones too; by default, those around its cells."""
        if facets is None and self.tind is not None:
            facets = self.mesh.facets_around(self.tind)
        intorder = self.intorder if intorder is None else intorder
        return VemFacetBasis(
            self.mesh,
            self.elem,
            self.mapping,
            method=self.method,
            intorder=intorder,
            facets=facets,
            side=side,
        )

    def interior_facets(self, side: int = 0, intorder: int | None = None) -> VemFacetBasis:
        """Return the basis on all interior facets, from one side, like ``InteriorFacetBasis``."""
        return self.boundary(self.mesh.interior_facets(), intorder, side=side)

    # Values at the quadrature points

    def stabilizes(self, component: Component) -> bool:
        """Return whether a component carries the stabilisation."""
        return self.stabilization is not None and component.elem.nodal_dofs > 0

    def at_copies(
        self, block: Block, component: Component, functions: Array | None = None
    ) -> Array:
        """Return local functions at the copies: (value and derivatives, cells, copies, n)."""
        projections, placed = component.projections(block.frame), block.placed
        transform = None if placed.transform is None else block.at_anchor(placed.transform)
        anchor = Placed(placed.physical, block.at_anchor(placed.local), transform)
        bare = anchor.fields(projections, functions)
        if self.stabilizes(component):
            return bare + additions(block, component, projections, functions)
        return np.repeat(bare, block.copies, axis=2)

    def tabulate(
        self, block: Block, component: Component, width: int, functions: Array | None = None
    ) -> Array:
        """Return local functions in ``width`` columns: (value and derivatives, cells, width, n)."""
        projections = component.projections(block.frame)
        bare = block.placed.fields(projections, functions)
        table = np.moveaxis(block.extend(np.moveaxis(bare, 3, 0), width), 0, 3)
        if width > block.size and self.stabilizes(component):
            table[:, :, block.size : block.width] += additions(
                block, component, projections, functions
            )
        return table

    def block_values(self, x: Array, block: Block, width: int) -> Array:
        """Return a DOF vector on a block: (components, value and derivatives, cells, width)."""
        return np.array(
            [
                self.tabulate(
                    block, own, width, x[own.indices[own.elem.cell_dofs(block.batch)], None]
                )[..., 0]
                for own in self.dofs.components
            ]
        )

    def _interpolated(self, x: Array) -> Array:
        return self.quadrature.padded(lambda block, width: self.block_values(x, block, width))

    def _tables(self, component: Component) -> Iterator[tuple[Array, Array]]:
        blocks, width = self.quadrature.blocks, self.quadrature.width
        tables = ordered_map(lambda block: self.tabulate(block, component, width), blocks)
        return zip((block.rows for block in blocks), tables, strict=True)

    @lazy
    def dx(self) -> Array:
        """(cells, points): the weights, in the padded layout."""
        # scikit-fem reads this first, so a mesh that it cannot assemble on is refused at once.
        components = self.dofs.components
        numbers = self.units * len(components)
        self.quadrature.check_padding(
            lambda block: (
                numbers * sum(own.elem.local_size(block.batch.nedges) for own in components)
            )
        )
        return self.quadrature.padded(Block.dx)

    def parameters(self) -> dict[str, Callable[[Block, int], Array]]:
        """Return how to compute, on a block, what forms find in ``w``."""

        def diameters(block: Block, width: int) -> Array:
            return np.repeat(self.setting.shape.diameters[block.batch.cells, None], width, axis=1)

        plain: dict[str, Callable[[Block, int], Array]] = {"x": Block.x, "h": diameters}
        return plain if self.mapping is None else plain | {"xi": Block.xi}

    @lazy
    def _padded_parameters(self) -> dict[str, DiscreteField]:
        return {
            name: DiscreteField(self.quadrature.padded(own))
            for name, own in self.parameters().items()
        }

    def default_parameters(self) -> dict[str, DiscreteField]:
        """Return the physical point ``x``, the diameter ``h`` and, under a map, ``xi``."""
        return dict(self._padded_parameters)

    def global_coordinates(self) -> DiscreteField:
        return self._padded_parameters["x"]

    def mesh_parameters(self) -> DiscreteField:
        return self._padded_parameters["h"]

    def project(self, interp: Any, elements: Any = None, dtype: Any = None) -> Array:
        """Return the L2 projection of a function of physical points, a field or a constant."""
        cells = self.tind if elements is None else self.mesh.normalize_elements(elements)
        if self.stabilization is None:  # the bare mass matrix is singular
            return self.with_stabilization("dofi").project(interp, elements, dtype)
        return self._project(
            interp, None if cells is None else self.get_dofs(elements=cells), dtype
        )

    # Values at given points

    def probes(self, x: ArrayLike, *, outside: str = "raise") -> coo_matrix:
        """Return the matrix from DOFs to the value projection at physical points, (2, n).

        Vector values come component after component. Points ``outside`` the mesh ``"raise"``, or
        take the ``"nearest"`` cell's polynomial, or give ``"nan"``.
        """
        return probing.probes(self, x, outside)

    def evaluate(self, y: Array, x: ArrayLike, *, outside: str = "raise") -> Any:
        """Return the projections of a DOF vector at physical points, (2, ...), as a field.

        The gradient is the field's ``grad``. For ``outside``, see ``probes``.
        """
        fields = self.dofs.fields(probing.evaluate(self, self.checked(y), x, outside))
        return fields if len(fields) > 1 else fields[0]

    def interpolator(self, y: Array, *, outside: str = "raise") -> Callable[[Array], Array]:
        """Return the value projection of a DOF vector as a function of physical points."""
        y = self.checked(y)
        probing.single_field(self)
        return lambda x: np.array(self.evaluate(y, x, outside=outside))

    def point_source(self, x: ArrayLike) -> Array:
        """Return the load of a unit source at a physical point, in the first component."""
        return self.probes(np.reshape(x, (-1, 1))).tocsr()[0].toarray()[0]

    # Pictures

    def refinterp(self, y: Array, nrefs: int = 1, Nrefs: int | None = None) -> tuple[Any, Array]:
        """Return a fine triangle mesh and a DOF vector's values on it, for scikit-fem's plots."""
        from skfem_vem.adapters.skfem_meshes import refinterp

        return refinterp(self, y, nrefs if Nrefs is None else Nrefs)

    def plot(self, x: Array, **options: Any) -> Any:
        """Colour the domain by a DOF vector. See :func:`skfem_vem.adapters.plots.plot`."""
        from skfem_vem.adapters.plots import plot

        return plot(self, x, **options)

    def plot3(self, x: Array, **options: Any) -> Any:
        """Draw a DOF vector as a surface. See :func:`skfem_vem.adapters.plots.plot3`."""
        from skfem_vem.adapters.plots import plot3

        return plot3(self, x, **options)

    def draw(self, **options: Any) -> Any:
        """Draw the physical mesh. See :func:`skfem_vem.adapters.plots.draw`."""
        from skfem_vem.adapters.plots import draw

        return draw(self, **options)
