"""Centroidal Voronoi meshes."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..domains import Domain, rectangle
from ..errors import MeshError, checked_integer
from ..mesh.mesh_poly import MeshPoly
from ..typing import Array, PointFunction
from .diagram import Region, relaxed
from .layout import Layout
from .network import Network
from .seeding import Density, first_sites, local_density, with_small_holes

_ATTEMPTS = 4
_MAX_CELLS = 10_000_000


def voronoi_mesh(
    n: int,
    domain: Domain | None = None,
    *,
    seed: int = 0,
    density: PointFunction | None = None,
    iterations: int = 30,
) -> MeshPoly:
    """Return a centroidal Voronoi mesh of exactly ``n`` cells.

    The domain's corners are vertices, its curves are named boundaries that the edges follow, and
    its marked regions are subdomains. Tiny edges are collapsed. Cells shrink of themselves around
    a hole or an inclusion that is smaller than they are.

    Parameters
    ----------
    n
        The number of cells.
    domain
        One of :mod:`skfem_vem.domains`; by default the unit square, with sides named left, right,
        bottom and top.
    seed
        The same seed gives the same mesh.
    density
        A positive function of points, (2, ...), to which the number of cells per unit area is
        proportional. For cells of size h(x), give ``1 / h(x)**2``.
    iterations
        The number of Lloyd's steps; with none, the cells are irregular.

    Examples
    --------
    >>> mesh = voronoi_mesh(20)
    >>> mesh.nelements, sorted(mesh.boundaries)
    (20, ['bottom', 'left', 'right', 'top'])
    """
    n = checked_integer(n, "The number of cells", 1, _MAX_CELLS)
    iterations = checked_integer(iterations, "iterations", 0)
    rng = np.random.default_rng(checked_integer(seed, "The seed", 0))
    domain = rectangle() if domain is None else domain
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be a Domain, such as domains.disk(), not {type(domain).__name__}."
        )
    layout = domain._layout
    if n < len(layout.regions):
        raise MeshError(f"n={n} is too small: the domain has {len(layout.regions)} regions.")
    weight = None if density is None else local_density(layout, density)
    weight = with_small_holes(layout, n, weight)
    for _ in range(_ATTEMPTS):
        layout, sites = _seeded(layout, n, weight, rng)
        regions = [Region(layout, index) for index in range(len(sites))]
        for index, region in enumerate(regions):
            own = relaxed(region, sites[index], weight, iterations)
            # Symmetry would put edges exactly through corners, and four cells on one vertex.
            sites[index] = own + rng.normal(size=own.shape) * 1e-7 * _spacings(own, own)
        try:
            network = Network(layout, regions, sites)
            network.follow_curves()
            network.merge_scraps(n)
            network.collapse_tiny_edges()
            marked = {name: _same(domain, layout, own) for name, own in domain._regions.items()}
            return network.mesh(marked)
        except MeshError as error:
            fault = error
    raise MeshError(
        f"n={n} is too small for this domain. {fault} Ask for more cells, or for a higher density "
        "there."
    ) from fault


def _seeded(
    layout: Layout, n: int, density: Density | None, rng: np.random.Generator
) -> tuple[Layout, list[Array]]:
    """Return first sites, and a layout whose polylines are true to the curves at their spacing."""
    while True:
        sites = first_sites(layout, n, density, rng)
        segments = layout.segments[layout.curved[layout.stretch[layout.segments]]]
        middles = (layout.at(segments + 0.5) - layout.origin) / layout.scale
        gaps = np.hypot(
            *(middles - (layout.local[:, segments] + layout.local[:, segments + 1]) / 2)
        )
        blur = 16 * np.spacing(np.abs(layout.points).max()) / layout.scale
        coarse = gaps > 0.005 * _spacings(np.hstack(sites), middles) + blur
        if not coarse.any():
            return layout, sites
        layout = layout.refined(segments[coarse])


def _spacings(sites: Array, points: Array) -> Array:
    """Return about the size of the cells at points: the distance to the third nearest site."""
    return np.minimum(KDTree(sites.T).query(points.T, [3])[0][:, 0], 1.0)


def _same(domain: Domain, layout: Layout, regions: list[int]) -> list[int]:
    """Return the numbers that some of the domain's regions have in a refined layout."""
    return layout.sides[np.isin(domain._layout.sides, regions)].tolist()
