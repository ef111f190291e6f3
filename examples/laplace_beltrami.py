"""The Laplace-Beltrami equation on a cap of the unit sphere.

    -Laplace_S(u) = 20 u,  u = x y (7 z^2 - 1),

a spherical harmonic of degree 4, with its values on the rim. The mesh is of a plane disk, and a
stereographic projection with three components lifts it. The forms are scikit-fem's usual ones.
"""

from pathlib import Path

import numpy as np
from skfem import LinearForm, condense, solve
from skfem.models.poisson import laplace

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap, asm, domains, error_norms


def F(xi):
    square = xi[0] ** 2 + xi[1] ** 2
    return np.array([2 * xi[0], 2 * xi[1], 1 - square]) / (1 + square)


def exact(p):
    x, y, z = p
    return x * y * (7 * z**2 - 1)


def exact_gradient(p):
    x, y, z = p
    return np.array([y * (7 * z**2 - 1), x * (7 * z**2 - 1), 14 * x * y * z])


@LinearForm
def load(v, w):
    return 20 * exact(w.x) * v


def main(cells: int = 300, order: int = 3, output: Path | None = None) -> dict[str, float]:
    """Return the area of the cap, which is a hemisphere, and the L2 and H1 errors."""
    mesh = MeshPoly.init_voronoi(cells, domains.disk())
    basis = VemBasis(mesh, ElementVem(order), VirtualMap.interpolate(mesh, F, order))
    system = asm(laplace, basis), asm(load, basis)
    x = solve(*condense(*system, x=basis.dof_values(exact), D=basis.get_dofs()))
    l2, h1 = error_norms(basis, x, exact, exact_gradient)
    if output is not None:
        draw(basis, x, output)
    return {"area": float(asm(lambda w: 1.0 + 0 * w.x[0], basis)), "L2": l2, "H1": h1}


def draw(basis: VemBasis, x: np.ndarray, output: Path) -> None:
    import matplotlib.pyplot as plt

    ax = basis.plot(x, cmap="coolwarm", edgecolors="k", colorbar={"shrink": 0.5}, figsize=(7, 5))
    ax.view_init(elev=45)
    output.mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(output / "laplace_beltrami.png", dpi=90, bbox_inches="tight")
    plt.close(ax.figure)


if __name__ == "__main__":
    results = main(output=Path("results/laplace_beltrami"))
    print(f"area / 2 pi - 1 = {results['area'] / (2 * np.pi) - 1:.1e}")
    print(f"L2 error {results['L2']:.1e}, H1 error {results['H1']:.1e}")
