"""Creeping flow in a quarter annulus, with a known solution.

-Laplace(u) + grad p = f and div u = 0, with u = (sin x sin y, cos x cos y) and p = sin x cos y.
The velocity is virtual, of order k >= 2, and the pressure discontinuous, of degree k - 1. The
velocity is given on three sides; the traction on the outer arc fixes the pressure's level.
"""

from pathlib import Path

import numpy as np
from skfem import ElementVector, LinearForm, bmat, condense, solve
from skfem.helpers import dot, mul
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace

from skfem_vem import (
    ElementPolyDG,
    ElementVem,
    MeshPoly,
    VemBasis,
    VirtualMap,
    asm,
    error_norms,
    solver_auto,
)
from skfem_vem.models import annulus


def velocity(x: np.ndarray) -> np.ndarray:
    return np.array([np.sin(x).prod(axis=0), np.cos(x).prod(axis=0)])


def velocity_gradient(x: np.ndarray) -> np.ndarray:
    return np.array([np.cos(x) * np.sin(x[::-1]), -np.sin(x) * np.cos(x[::-1])])


def pressure(x: np.ndarray) -> np.ndarray:
    return np.sin(x[0]) * np.cos(x[1])


def pressure_gradient(x: np.ndarray) -> np.ndarray:
    return np.array([np.cos(x).prod(axis=0), -np.sin(x).prod(axis=0)])


@LinearForm
def force(v, w):
    return dot(2 * velocity(w.x) + pressure_gradient(w.x), v)


@LinearForm
def traction(v, w):
    return dot(mul(velocity_gradient(w.x), w.n) - pressure(w.x) * w.n, v)


def main(
    cells: int = 200, k: int = 2, method: str = "physical", output: Path | None = None
) -> tuple[float, float]:
    """Return the velocity's H1 error and the pressure's L2 error."""
    mesh = MeshPoly.init_voronoi(cells)
    mapping = VirtualMap.interpolate(mesh, annulus().F, k)
    u_basis = VemBasis(mesh, ElementVector(ElementVem(k)), mapping, method=method)
    p_basis = u_basis.with_element(ElementPolyDG(k - 1))

    A, B = asm(vector_laplace, u_basis), -asm(divergence, u_basis, p_basis)
    load = asm(force, u_basis) + asm(traction, u_basis.boundary("right"))
    system = condense(
        bmat([[A, B.T], [B, None]], "csr"),
        np.concatenate([load, p_basis.zeros()]),
        x=np.concatenate([u_basis.dof_values(velocity), p_basis.zeros()]),
        D=u_basis.get_dofs(["left", "bottom", "top"]),
    )
    u, p = np.split(solve(*system, solver=solver_auto()), [u_basis.N])

    if output is not None:
        import matplotlib.pyplot as plt

        output.mkdir(parents=True, exist_ok=True)
        figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
        u_basis.plot(u, ax=left, colorbar="|u|")
        p_basis.plot(p, ax=right, colorbar="p", edgecolors="0.3")
        figure.savefig(output / "stokes.png", dpi=80)
    return (
        error_norms(u_basis, u, velocity, velocity_gradient)[1],
        error_norms(p_basis, p, pressure, pressure_gradient)[0],
    )


if __name__ == "__main__":
    h1, l2 = main(output=Path("results/stokes"))
    print(f"Velocity H1 error {h1:.2e}, pressure L2 error {l2:.2e}")
