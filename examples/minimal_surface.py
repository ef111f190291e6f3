"""A soap film between two rings, by Newton's method.

-div(grad u / sqrt(1 + |grad u|^2)) = 0 on the quarter annulus 1 < r < 2. With the boundary values
of a catenoid, u = c arccosh(r / c), the catenoid is the solution. The previous iterate enters both
forms as a keyword, with its stabilisation, so the Jacobian is the residual's exact derivative.
"""

from pathlib import Path

import numpy as np
from skfem import BilinearForm, LinearForm, condense, solve
from skfem.helpers import dot, grad

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap, asm, error_norms, solver_auto
from skfem_vem.models import annulus, solve_elliptic

WAIST = 0.8


def catenoid(x: np.ndarray) -> np.ndarray:
    return WAIST * np.arccosh(np.hypot(*x) / WAIST)


def catenoid_gradient(x: np.ndarray) -> np.ndarray:
    return WAIST * x / np.sqrt(dot(x, x) * (dot(x, x) - WAIST**2))


@LinearForm
def residual(v, w):
    return dot(grad(w.u), grad(v)) / np.sqrt(1 + dot(grad(w.u), grad(w.u)))


@BilinearForm
def jacobian(du, v, w):
    slope = grad(w.u)
    stretch = 1 + dot(slope, slope)
    along = dot(slope, grad(du)) * dot(slope, grad(v))
    return (dot(grad(du), grad(v)) - along / stretch) / np.sqrt(stretch)


def main(
    cells: int = 200, k: int = 2, method: str = "reference", output: Path | None = None
) -> tuple[list[float], tuple[float, float]]:
    """Return the size of each Newton step, and the L2 and H1 errors."""
    mesh = MeshPoly.init_voronoi(cells)
    basis = VemBasis(
        mesh, ElementVem(k), VirtualMap.interpolate(mesh, annulus().F, k), method=method
    )

    u, steps = solve_elliptic(basis, dirichlet=catenoid), []
    while not steps or steps[-1] > 1e-10:
        if len(steps) == 20:
            raise RuntimeError(f"Newton's method does not converge; its steps were {steps}.")
        system = asm(jacobian, basis, u=u), -asm(residual, basis, u=u)
        step = solve(*condense(*system, D=basis.get_dofs()), solver=solver_auto())
        u += step
        steps.append(float(np.abs(step).max()))

    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        ax = basis.plot3(u)
        ax.view_init(25, -110)
        ax.figure.savefig(output / "minimal_surface.png", dpi=90, bbox_inches="tight")
    return steps, error_norms(basis, u, catenoid, catenoid_gradient)


if __name__ == "__main__":
    steps, (l2, h1) = main(output=Path("results/minimal_surface"))
    print("Newton steps:", *(f"{step:.1e}" for step in steps))
    print(f"L2 error {l2:.2e}, H1 error {h1:.2e}")
