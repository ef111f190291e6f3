"""What an element declares. Assembly, numbering, probes and output know a space by this alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np
from skfem.element import Element

from ..blas import one_blas_thread
from ..geometry.batch import CellBatch
from ..geometry.cell_geometry import CellGeometry
from ..geometry.face_rule import FaceRule
from ..geometry.facet_rule import FacetRule
from ..geometry.partition import Mesh
from ..geometry.skeleton import Skeleton
from ..geometry.solid_batch import SolidGeometry
from ..mesh.mesh_poly import MeshPoly, RefPolygon
from ..mesh.mesh_polyhedron import MeshPolyhedron, RefPolyhedron
from ..threads import lazy
from ..typing import Array
from .faces import FaceSpace
from .polynomials import CellPolynomials, dimension
from .projections import Projections
from .quantities import GRADIENT, HESSIAN, REMAINDER, VALUE, Quantity

#: The kinds of cells: the mesh's own, those of the two IsoVEMs, and those of a surface.
SETTINGS = ("straight", "curved", "reference", "physical", "surface")


class Dof(NamedTuple):
    """One of the DOFs that every vertex, edge, face or cell has.

    Parameters
    ----------
    name
        By which ``get_dofs().all(name)`` finds it.
    position
        Where along an edge it lies. A cell that runs against the edge sees it at 1 - position.
    parity
        The factor by which it changes if its edge is run backwards.
    of_one
        Its value for the constant function 1.
    """

    name: str = "u"
    position: float = 0.5
    parity: float = 1.0
    of_one: float = 1.0


def moments(count: int, name: str = "u") -> list[Dof]:
    """Return the means against the first ``count`` orthonormal polynomials of an entity.

    Parameters
    ----------
    count
        How many.
    name
        The name of each :class:`Dof`.
    """
    return [Dof(name, parity=(-1.0) ** i, of_one=float(i == 0)) for i in range(count)]


@dataclass(frozen=True)
class Trace:
    """The part of a quantity that the DOFs on a facet give exactly.

    Parameters
    ----------
    quantity
        Such as ``VALUE``.
    dofs
        (facets, n), the element's global DOFs.
    matrix
        (entries, facets, points, n), from those DOFs to the quantity; it may broadcast.
    directions
        (entries, entries, facets, points), the projector onto that part; ``None`` if it is all.
    degree
        If given, that part is only the quantity's projection onto this degree along the facet.
    """

    quantity: Quantity
    dofs: Array
    matrix: Array
    directions: Array | None = None
    degree: int | None = None


class CellSample(NamedTuple):
    """A batch of cells, with some functions' moments in them."""

    batch: CellBatch
    geometry: CellGeometry
    polynomials: CellPolynomials
    moments: Array  #: (functions, cells, count)


class Potential(NamedTuple):
    """A scalar element whose gradients, perhaps turned, are functions of another."""

    elem: ElementPoly
    turn: Array  #: (dimension, dimension), from a gradient to that function
    #: From cells, and the scalar's projections on them, to those functions' DOFs: (cells, dofs, n).
    dofs: Callable[[CellBatch, CellGeometry, Projections], Array]


class Sampler(Protocol):
    """Some functions of physical points, as an element may read them to find their DOFs.

    In each result the first axis runs over the functions, and then over each one's entries.
    """

    @property
    def skeleton(self) -> Skeleton:
        """In 3D, the mesh's edges and faces."""

    def at_vertices(self) -> Array:
        """Return (functions, vertices)."""

    def on_facets(self, s: Array) -> tuple[Array, FacetRule]:
        """Return (functions, facets, points) at the parameters ``s`` of all facets."""

    def gradients_at_vertices(self) -> Array:
        """Return (2, functions, vertices), by differences within a cell."""

    def gradients_on_facets(self, s: Array) -> tuple[Array, FacetRule]:
        """Return (2, functions, facets, points), likewise."""

    def on_edges(self, s: Array) -> Array:
        """Return (functions, edges, points) at the parameters ``s`` of all edges, in 3D too."""

    def face_moments(self, polynomials: CellPolynomials, count: int) -> Array:
        """Return (functions, faces, count): in 3D, the means against the faces' polynomials."""

    def cell_moments(
        self, count: int, to_dofs: Callable[[CellSample], Array] | None = None
    ) -> Array:
        """Return (functions, cells, count): the means against the first orthonormal polynomials.

        Values are pulled back to the cells that the polynomials live on. Where the DOFs depend on
        the cell's shape, ``to_dofs`` makes them of each batch's means: (functions, cells, n).
        """


class ElementPoly(Element, ABC):
    """A space on polytopes, known through its DOFs and its projections.

    In a cell the DOFs count kind by kind: the first DOF of every vertex, then the second; likewise
    those of the edges, each run in the cell's own direction; and last the interior ones.

    Parameters
    ----------
    order
        The highest degree of its projections.
    dofs
        The DOFs of a vertex, of an edge, in 3D of a face, and of a cell.
    """

    refdom: Any = RefPolygon
    #: What forms can read, the value first.
    quantities: tuple[Quantity, ...] = (VALUE, GRADIENT, HESSIAN, REMAINDER)
    #: The kinds of cells on which it keeps its order. A basis refuses the others.
    settings: tuple[str, ...] = SETTINGS
    #: Whether each residual is a vector, whose components are stabilised as in ``ElementVector``.
    has_vector_residual = False
    #: With such residuals: an element whose gradients it holds, so that forms may couple the two.
    potential: Potential | None = None
    #: Whether some DOFs on facets are derivatives, which boundary values alone do not give.
    has_derivative_dofs = False
    #: Factors of ``stabilization="affine"`` on the weight of each carrier. The value's whole
    #: weight would take a field out of its range, and cancel the stiffness in waves.
    affine_factors: tuple[float, ...] = 1.0, 0.003

    def __init__(self, order: int, dofs: Sequence[Sequence[Dof]]) -> None:
        self.order = self.maxdeg = order
        #: The highest degree of the polynomials that it integrates by parts against.
        self.rule_order = order
        if len(dofs) == 4:
            self.refdom = RefPolyhedron
        self.entity_dofs = tuple(map(tuple, dofs))
        #: Equal for elements that are the same. One with more parameters must add them.
        self.key: Hashable = type(self), order, self.entity_dofs
        self.counts = tuple(map(len, dofs))
        self.nodal_dofs, *between, self.facet_dofs, self.interior_dofs = self.counts
        self.edge_dofs = sum(between)  # scikit-fem counts only the edges of 3D cells as such
        self.dofnames = [dof.name for own in dofs for dof in own]
        # ElementVector and ElementComposite copy these; a polytope has no such reference points.
        self.doflocs = np.full((self.interior_dofs, len(dofs) - 1), np.nan)

    # The definition of the space

    @abstractmethod
    def local_projections(self, geometry: CellGeometry) -> Projections:
        """Return the projections of the quantities, and the residual if the space has one.

        Parameters
        ----------
        geometry
            A batch of polygons, with its cell rule, edge rule and DOF points.
        """

    @abstractmethod
    def interpolate(self, sampler: Sampler) -> list[Array]:
        """Return some functions' DOFs, kind after kind of entity: (functions, entities, ...).

        Parameters
        ----------
        sampler
            Gives the functions' values at vertices and on facets, and their moments.
        """

    def traces(self, rule: FacetRule) -> list[Trace]:
        """Return what is known exactly on facets. For the rest, forms see the projections.

        Parameters
        ----------
        rule
            A quadrature rule on some ``facets`` of a ``mesh``, at the parameters ``s``.
        """
        return []

    def carriers(self, size: int) -> dict[Quantity, Array]:
        """Return the quantities that carry the residual, the highest derivative first.

        Each has (slots, entries): the directions in which it gains the residual, on a round cell of
        unit measure with ``size`` DOFs. Each slot adds its own term to a form.

        Parameters
        ----------
        size
            The number of DOFs of a cell.
        """
        return {}

    def outflow(self, batch: CellBatch, order: int, shape: Array) -> Array | None:
        """Return the flux out of mapped cells, (cells, dofs), if the divergence must keep to it.

        ``shape``, (dimension, cells, dofs), is a map of this order. Mirroring reverses the sign.
        """
        return None

    def residual_rank(self, size: int) -> int:
        """Return the number of independent residuals in a cell with ``size`` DOFs.

        Parameters
        ----------
        size
            The number of DOFs of a cell.
        """
        return size - dimension(self.order, self.dim)

    def in_dimension(self, dim: int) -> ElementPoly | None:
        """Return the same element for cells of another dimension, if there is one."""
        return None

    @staticmethod
    def plane_only(name: str) -> str:
        """Return what to tell those who want the named element on polyhedra."""
        return (
            f"{name} has no counterpart in 3D: polyhedra have only ElementVem(k, dim=3) and "
            "ElementPolyDG(k, dim=3). Write the problem in those, or keep scikit-fem's Basis on "
            "tetrahedra or hexahedra; skfem_vem.asm takes it too."
        )

    # On polyhedra, in the place of ``local_projections`` and ``traces``

    def solid_projections(self, geometry: SolidGeometry) -> Projections:
        """Return the projections of the quantities, and the residual if the space has one."""
        raise NotImplementedError(f"{self!r} does not work on polyhedra.")

    def faces(self, skeleton: Skeleton) -> FaceSpace | None:
        """Return the space on the faces, if neighbours share one."""
        return None

    def face_traces(self, rule: FaceRule) -> list[Trace]:
        """Return what the two cells of a face agree on: the face's own value projection."""
        if (faces := self.faces(rule.skeleton)) is None:
            return []
        dofs, matrix = faces.trace(rule)
        return [Trace(self.quantities[0], dofs, matrix[None])]

    # What follows from it

    def local_size(self, batch: CellBatch) -> int:
        """Return the number of DOFs of each cell of a batch."""
        return sum(own.shape[1] * n for own, n in zip(batch.entities, self.counts, strict=True))

    def local_ones(self, batch: CellBatch) -> Array:
        """Return the local DOFs of the constant 1."""
        pairs = zip(self.entity_dofs, batch.entities, strict=True)
        return np.concatenate([np.repeat([d.of_one for d in own], e.shape[1]) for own, e in pairs])

    def global_size(self, mesh: Mesh) -> int:
        """Return the number of DOFs on a mesh."""
        return int(np.dot(entity_counts(mesh), self.counts))

    def cell_dofs(self, batch: CellBatch) -> Array:
        """Return the global index of each local DOF, in scikit-fem's numbering: (cells, dofs)."""
        if (key := ("dofs", self.key)) not in batch.cache:
            tables, first = [], 0
            for kind, (entities, count) in enumerate(zip(batch.entities, self.counts, strict=True)):
                starts = first + entities * count
                for step in range(count):
                    tables.append(starts + step)
                    if kind == 1 and count > 1:
                        tables[-1] += batch.flipped * np.int32(self._mirrored[step] - step)
                first += batch.mesh_sizes[kind] * count
            batch.cache[key] = np.concatenate(tables, axis=1, dtype=np.int32)
        return batch.cache[key]

    def local_entities(self, batch: CellBatch) -> Array:
        """Return the entity of each local DOF, counting those of a cell that have any DOFs."""
        numbers: list[int] = []
        for entities, count in zip(batch.entities, self.counts, strict=True):
            first = numbers[-1] + 1 if numbers else 0
            numbers += [*range(first, first + entities.shape[1])] * count
        return np.array(numbers, np.intp)

    def heads(self, mesh_sizes: Sequence[int]) -> Array:
        """Return for each global DOF its head: the first one on its entity."""
        counts = np.repeat(np.array(self.counts, np.int32), mesh_sizes)
        return np.repeat(np.cumsum(counts, dtype=np.int32) - counts, counts)

    @lazy
    def _mirrored(self) -> Array:
        """Which of an edge's DOFs each becomes when the edge is run backwards."""
        names = np.array([dof.name for dof in self.entity_dofs[1]])
        positions = np.array([dof.position for dof in self.entity_dofs[1]])
        partners = (names[:, None] == names) & np.isclose(positions[:, None], 1 - positions)
        return np.where(np.isclose(positions, 0.5), np.arange(len(names)), partners.argmax(axis=1))

    def edge_indices(self, mesh: MeshPoly, facets: Array) -> Array:
        """Return the global DOFs, (facets, n), of each edge's start, of itself, and of its end.

        Parameters
        ----------
        mesh, facets
            A plane mesh, and indices of its edges.
        """
        nodal, own = self.counts[:2]
        start, end = mesh.facets[:, facets, None] * nodal + np.arange(nodal)
        return np.hstack(
            [start, mesh.nvertices * nodal + facets[:, None] * own + np.arange(own), end]
        )

    @one_blas_thread()
    def project(self, geometry: Any, flipped: Array) -> Projections:
        """Return the projections on cells whose edges, (cells, edges), may be ``flipped``.

        ``geometry`` is a ``CellGeometry`` or a ``SolidGeometry``.
        """
        if isinstance(geometry, SolidGeometry):
            return self.solid_projections(geometry)
        projections = self.local_projections(geometry)
        parities = np.array([dof.parity for dof in self.entity_dofs[1]])
        if (parities != 1).any() and flipped.any():
            signs = np.where(flipped[:, None], parities[:, None], 1.0).reshape(len(flipped), 1, -1)
            start = self.nodal_dofs * flipped.shape[1]
            projections.operator[..., start : start + signs.shape[2]] *= signs
        return projections

    def __mul__(self, other: Element) -> Element:
        if other.refdom is not self.refdom:
            raise ValueError(
                f"{self!r} and this {type(other).__name__} are for different cells. A product "
                "takes only our elements, all of one dim. "
                + (self.plane_only(repr(self)) if self.in_dimension(3) is None else "")
            )
        return super().__mul__(other)

    def gbasis(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(f"{self!r} has no shape functions to evaluate. Use it in a VemBasis.")


def entity_counts(mesh: Mesh) -> tuple[int, ...]:
    """Return a mesh's numbers of entities, in order of their dimension."""
    if isinstance(mesh, MeshPolyhedron):
        return mesh.nvertices, mesh.nedges, mesh.nfacets, mesh.nelements
    return mesh.nvertices, mesh.nfacets, mesh.nelements
