"""Moving a mesh and taking part of it, with its names and curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem.generic_utils import OrientedBoundary

from ..errors import MeshError
from ..mesh.directed import directed_pairs, oriented_facets
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import corners_of
from ..typing import Array, PointFunction


def stretched(mesh: MeshPoly, factors: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> MeshPoly:
    """Return the mesh under x -> factors * x + shift, which its curves follow exactly."""
    if not {np.shape(factors), np.shape(shift)} <= {(), (2,)}:
        raise ValueError("A factor or a shift is one number, or one for each of x and y.")
    scale, move = (np.reshape(np.asarray(own, float), (-1, 1)) for own in (factors, shift))
    curves = []
    for edges in mesh.curves:
        coefficients = edges.curve.coefficients * scale
        coefficients[0] += move
        curves.append(replace(edges, curve=replace(edges.curve, coefficients=coefficients)))
    return reshaped(mesh, mesh.p * scale + move, curves)


def morphed(mesh: MeshPoly, *coordinates: PointFunction | None) -> MeshPoly:
    """Return the mesh with each coordinate of its vertices given by a function, or kept."""
    if mesh.curves:
        raise NotImplementedError(
            "Moving the vertices alone would leave the curves behind. Use "
            "VirtualMap.interpolate(mesh, F, order).image(), or mesh.straightened() first."
        )
    if len(coordinates) > 2:
        raise ValueError(f"A plane mesh takes two functions, not {len(coordinates)}.")
    p = mesh.p.copy()
    for axis, function in enumerate(coordinates):
        p[axis] = p[axis] if function is None else function(mesh.p)
    return reshaped(mesh, p, ())


def reshaped(mesh: MeshPoly, p: Array, curves: Any) -> MeshPoly:
    """Return the mesh on other points and curves, with the same numbering and names."""
    new = MeshPoly.from_arrays(p, mesh.connectivity, mesh.offsets, curves=curves, slits=True)
    new.named_nodes = dict(mesh.named_nodes)
    return new.with_boundaries(mesh.boundaries).with_subdomains(mesh.subdomains)


def restricted(mesh: MeshPoly, cells: Array) -> MeshPoly:
    """Return some cells, in the order given. Vertices keep their order."""
    if not len(cells):
        raise MeshError("No cell is left.")
    position = np.full(mesh.nelements + 1, -1)
    position[cells] = np.arange(len(cells))
    present = position[mesh.f2t] >= 0
    curves = [
        replace(edges, vertices=edges.vertices[:, kept], parameters=edges.parameters[:, kept])
        for edges in mesh.curves
        if (kept := present[:, mesh.topology.find(edges.vertices)].any(axis=0)).any()
    ]
    corners, offsets = corners_of(mesh.offsets, cells)
    part = MeshPoly.from_arrays(
        mesh.p,
        mesh.connectivity[corners],
        offsets,
        subdomains={
            name: np.flatnonzero(np.isin(cells, own)) for name, own in mesh.subdomains.items()
        },
        named_nodes=mesh.named_nodes,
        curves=curves,
        slits=True,
    )
    vertices, _ = mesh.cell_entities(cells)
    for name, facets in mesh.boundaries.items():
        pairs = np.searchsorted(vertices, directed_pairs(mesh, facets))
        uses = present[:, np.asarray(facets)].sum(axis=0)
        found = oriented_facets(part, pairs[:, uses > 0])
        # A facet that has lost a side can only look outwards.
        sides = np.where(uses[uses > 0] == 2, found.ori, 0)  # type: ignore[attr-defined]
        oriented = isinstance(facets, OrientedBoundary)
        part.boundaries[name] = OrientedBoundary(found, sides) if oriented else np.array(found)
    return part
