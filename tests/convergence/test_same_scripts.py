"""Scripts written with scikit-fem alone, run on a FEM basis and on VEM bases.

Each takes a scalar cubic basis on the quarter annulus, with the sides "left" (r = 1), "right"
(r = 2), "bottom" (y = 0) and "top" (x = 0), and returns numbers that do not depend on the basis.
"""

from functools import cache

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import splu
from skfem import BilinearForm, ElementVector, Functional, LinearForm, condense, enforce, solve
from skfem.helpers import ddot, dot, grad, sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress
from skfem.models.poisson import laplace, mass, unit_load
from skfem.utils import penalize, solver_eigen_scipy_sym

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap
from skfem_vem.adapters.skfem_meshes import isoparametric_mesh
from skfem_vem.models import annulus
from support import METHODS, assert_same, voronoi


def moments(basis, x):
    """Return some weighted integrals of a solution; FEM cannot probe on curved cells."""
    weighted = Functional(lambda w: np.array([w.u * weight for weight in (1, *w.x, w.x[0] ** 3)]))
    return weighted.assemble(basis, u=x).ravel()


def torsion(basis):
    load = unit_load.assemble(basis)
    x = solve(*enforce(laplace.assemble(basis), load, D=basis.get_dofs()))
    return np.append(moments(basis, x), load @ x)


def heat_stepping(basis):
    K, M, dt = laplace.assemble(basis), mass.assemble(basis), 0.005
    free = basis.complement_dofs(basis.get_dofs("right"))
    step = splu((M + dt / 2 * K)[free][:, free].tocsc())
    x = basis.project(lambda x: (4 - dot(x, x)) * x[0] ** 2)
    x[basis.get_dofs("right")] = 0
    for _ in range(20):
        x[free] = step.solve(((M - dt / 2 * K) @ x)[free])
    return moments(basis, x)


def two_materials(basis):
    conductivity = basis.zero_w() + 1
    conductivity[basis.mesh.subdomains["core"]] = 50
    A = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v))).assemble(basis, k=conductivity)
    heating = LinearForm(lambda v, w: w.x[0] * v).assemble(basis.with_elements("core"))
    return moments(basis, solve(*condense(A, heating, D=basis.get_dofs("right"))))


def advection_diffusion(basis):
    advection = BilinearForm(lambda u, v, w: (w.x[0] * u.grad[1] - w.x[1] * u.grad[0]) * v)
    inlet = basis.boundary("bottom")
    x = inlet.project(lambda x: np.cos(np.pi * x[0]))
    A = 0.1 * skfem.asm(laplace, basis) + skfem.asm(advection, basis)
    return moments(basis, solve(*condense(A, x=x, D=basis.get_dofs("bottom"))))


def helmholtz(basis):
    wave = BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) - 16 * u * v, dtype=complex)
    absorbing = BilinearForm(lambda u, v, w: -4j * u * v, dtype=complex)
    source = LinearForm(lambda v, w: np.exp(2j * w.x[0] ** 2) * v, dtype=complex)
    A = wave.assemble(basis) + absorbing.assemble(basis.boundary("right"))
    return moments(basis, solve(A, source.assemble(basis.boundary("left"))))


def membrane_modes(basis):
    system = condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    return np.sort(solve(*system, solver=solver_eigen_scipy_sym(k=6, sigma=0.0))[0])


def pressurised_ring(basis):
    basis = basis.with_element(ElementVector(basis.elem))
    load = LinearForm(lambda v, w: -(1 + w.x[0] ** 2) * dot(w.n, v)).assemble(
        basis.boundary("left")
    )
    fixed = np.concatenate([basis.get_dofs("bottom").all("u^2"), basis.get_dofs("top").all("u^1")])
    x = solve(*condense(linear_elasticity(2.0, 1.0).assemble(basis), load, D=fixed))
    energy = Functional(lambda w: ddot(linear_stress(2.0, 1.0)(sym_grad(w.u)), sym_grad(w.u)))
    return np.append(moments(basis, x), energy.assemble(basis, u=basis.interpolate(x)))


def bratu(basis):
    K, x = laplace.assemble(basis), basis.zeros()
    for _ in range(4):
        u = basis.interpolate(x)
        J = K - BilinearForm(lambda du, v, w, u=u: 3 * np.exp(u) * du * v).assemble(basis)
        r = K @ x - LinearForm(lambda v, w: 3 * np.exp(w.u) * v).assemble(basis, u=x)
        x -= solve(*condense(J, r, D=basis.get_dofs()))
    return moments(basis, x)


def nitsche(basis):
    boundary = basis.boundary()

    def pairing(u, v, w):
        return 200 / w.h * u * v - dot(grad(v), w.n) * u

    A = BilinearForm(lambda u, v, w: pairing(u, v, w) - dot(grad(u), w.n) * v).assemble(boundary)
    b = LinearForm(lambda v, w: pairing(np.sin(w.x[0]) * w.x[1], v, w)).assemble(boundary)
    return moments(basis, solve(laplace.assemble(basis) + A, b))


def cooling_flux(basis):
    outer, x = basis.boundary("right"), basis.zeros()
    x[basis.get_dofs("left")] = 1 + basis.doflocs[0, basis.get_dofs("left")] ** 2
    A = laplace.assemble(basis) + 2 * mass.assemble(outer)
    x = solve(*condense(A, x=x, D=basis.get_dofs("left")))
    flux = Functional(lambda w: dot(w.u.grad, w.n)).assemble(outer, u=x)
    return np.append(moments(basis, x), flux)


def penalised_source(basis):
    source = LinearForm(lambda v, w: np.exp(-4 * (w.x[0] ** 2 + (w.x[1] - 1.5) ** 2)) * v)
    system = penalize(laplace.assemble(basis), source.assemble(basis), D=basis.get_dofs("right"))
    return moments(basis, solve(*system))


def triangles(refinements):
    square = skfem.MeshTri().refined(refinements).with_defaults()
    return square.with_subdomains({"core": lambda x: x[0] < 0.5})


@cache
def by_fem(script):
    mesh = isoparametric_mesh(triangles(4), annulus().F, 3)
    return script(skfem.Basis(mesh, mesh.elem()))


@cache
def polygons():
    """Return two Voronoi meshes side by side, mirrored so that they meet along x = 1/2."""
    half = voronoi(60)
    seam = half.p[0] == 1
    twins = np.where(seam, np.arange(half.nvertices), np.arange(half.nvertices) + half.nvertices)
    p = np.hstack([half.p * [[0.5], [1]], half.p * [[-0.5], [1]] + [[1], [0]]])
    mesh = MeshPoly(p, [*half.cells, *(twins[cell][::-1] for cell in half.cells)])
    return mesh.with_defaults().with_subdomains({"core": lambda x: x[0] < 0.5})


@pytest.mark.parametrize("method", [*METHODS, "curved"])
@pytest.mark.parametrize(
    "script",
    [
        torsion,
        heat_stepping,
        two_materials,
        advection_diffusion,
        helmholtz,
        membrane_modes,
        pressurised_ring,
        bratu,
        nitsche,
        cooling_flux,
        penalised_source,
    ],
)
def test_vem_agrees_with_fem(script, method):
    mapping = VirtualMap.interpolate(polygons(), annulus().F, 3)
    if method == "curved":
        basis = VemBasis(mapping.image(), ElementVem(3))
    else:
        basis = VemBasis(polygons(), ElementVem(3), mapping, method=method)
    # Cubics at h = 0.2 err by about h^4 = 1.6e-3 of the solution's size, or less.
    assert_same(script(basis), by_fem(script), 1.6e-3)
