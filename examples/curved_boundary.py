"""Curved edges keep the full order, where straight ones stall.

    -Laplace(u) = f in the unit disk,    u = 0 on its boundary,

with the solution u = (1 - x^2 - y^2) exp(x) cos(y). Each mesh is used twice: with its edges on the
circle, and with their chords. The chords miss the circle by h^2, and so does u, whatever k.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from skfem import LinearForm, condense, solve
from skfem.models.poisson import laplace

from skfem_vem import ElementVem, MeshPoly, VemBasis, asm, domains, error_norms

Array = NDArray[np.float64]


def harmonic(x: Array) -> tuple[Array, Array]:
    """Return exp(x) cos(y) and its gradient."""
    value = np.exp(x[0]) * np.cos(x[1])
    return value, np.array([value, -np.exp(x[0]) * np.sin(x[1])])


def u(x: Array) -> Array:
    return (1 - x[0] ** 2 - x[1] ** 2) * harmonic(x)[0]


def grad_u(x: Array) -> Array:
    value, gradient = harmonic(x)
    return (1 - x[0] ** 2 - x[1] ** 2) * gradient - 2 * x * value


@LinearForm
def source(v, w):
    value, gradient = harmonic(w.x)
    return 4 * (value + (w.x * gradient).sum(axis=0)) * v


def l2_error(mesh: MeshPoly, k: int) -> float:
    basis = VemBasis(mesh, ElementVem(k))
    x = solve(*condense(asm(laplace, basis), asm(source, basis), D=basis.get_dofs()))
    return error_norms(basis, x, u, grad_u)[0]


def main(
    cells: Sequence[int] = (25, 100, 400, 1600),
    orders: Sequence[int] = (1, 2, 3, 4),
    output: Path | None = None,
) -> dict[tuple[str, int], Array]:
    """Return the L2 errors on the meshes, for "curved" and "straight" edges and each order."""
    curved = [MeshPoly.init_voronoi(n, domains.disk()) for n in cells]
    meshes = {"curved": curved, "straight": [mesh.straightened() for mesh in curved]}
    errors = {
        (edges, k): np.array([l2_error(mesh, k) for mesh in family])
        for edges, family in meshes.items()
        for k in orders
    }

    if output is not None:
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(2, 2, figsize=(8, 7), sharey="row", layout="constrained")
        h = np.sqrt(np.pi / np.array(cells))
        for (top, bottom), (edges, family) in zip(axes.T, meshes.items(), strict=True):
            family[0].draw(ax=top).set(title=f"{edges} edges", aspect="equal")
            top.set_axis_off()
            for k in orders:
                slope = np.polyfit(np.log(h), np.log(errors[edges, k]), 1)[0]
                bottom.loglog(h, errors[edges, k], "o-", label=f"k = {k}: order {slope:.1f}")
            bottom.set_xticks(h, [f"{own:.2f}" for own in h])
            bottom.set_xticks([], minor=True)
            bottom.set_xlabel("h")
            bottom.legend(loc="lower right")
        axes[1, 0].set_ylabel("L2 error")
        output.mkdir(parents=True, exist_ok=True)
        figure.savefig(output / "curved_boundary.png", dpi=80)
    return errors


if __name__ == "__main__":
    for (edges, k), errors in main(output=Path("results/curved_boundary")).items():
        print(f"{edges:8} k = {k}:", *(f"{error:.2e}" for error in errors))
