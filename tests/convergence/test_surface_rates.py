"""Laplace-Beltrami problems under maps with three components."""

import numpy as np
import pytest

from skfem_vem import ElementVem, VemBasis, VirtualMap, error_norms
from skfem_vem.models import Elliptic, estimate
from support import rates, voronoi

WAVE = np.array([1.5, -1.0, 2.0])


def sphere_patch(xi):
    x, y = 1.5 * xi - 0.5
    return np.array([x, y, 1 + 0 * x]) / np.sqrt(1 + x * x + y * y)


def graph(xi):
    return np.array([*xi, np.sin(2 * xi[0]) * np.cos(xi[1]) / 2])


def graph_curvature(p):
    x, y, z = p
    zx, zy, zxy = (
        np.cos(2 * x) * np.cos(y),
        -np.sin(2 * x) * np.sin(y) / 2,
        -np.cos(2 * x) * np.sin(y),
    )
    length = np.sqrt(1 + zx**2 + zy**2)
    bend = 4 * z * (1 + zy**2) + 2 * zx * zy * zxy + z * (1 + zx**2)
    return np.array([-zx, -zy, 1 + 0 * x]) / length, bend / length**3


#: Each surface's map, and its normal n with div(n).
SURFACES = {"sphere": (sphere_patch, lambda x: (x, 2.0)), "graph": (graph, graph_curvature)}


def u(x):
    return np.sin(np.tensordot(WAVE, x, 1))


def grad_u(x):
    return np.multiply.outer(WAVE, np.cos(np.tensordot(WAVE, x, 1)))


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_optimal_rates_with_dirichlet_and_conormal_data(surface, k):
    F, curvature = SURFACES[surface]

    def f(x):  # Laplace_S u = Laplace u - n.hessian(u) n - div(n) n.grad u
        n, bend = curvature(x)
        return (WAVE @ WAVE - np.tensordot(WAVE, n, 1) ** 2) * u(x) + bend * (n * grad_u(x)).sum(0)

    def flux(x, conormal):  # the discrete conormal is tilted by O(h^k), so drop the normal part
        n, _ = curvature(x)
        return (conormal * (grad_u(x) - n * (n * grad_u(x)).sum(0))).sum(0)

    model = Elliptic(f=f, dirichlet=u, neumann={"top": flux})
    cells, errors = [50, 400], []
    for mesh in map(voronoi, cells):
        basis = VemBasis(mesh, ElementVem(k), VirtualMap.interpolate(mesh, F, k))
        x = model.solve(basis)
        errors.append(
            (*error_norms(basis, x, u, grad_u), np.linalg.norm(estimate(model, basis, x)))
        )
    assert (rates(errors, cells) > np.array([k + 1, k, k]) - 0.25).all()
