"""Adaptive refinement at the re-entrant corner of an L-shape of three unit squares.

    -Laplace(u) = 0,  u = r^(2/3) sin(2 phi / 3),

with its own boundary values. Uniform refinement gives an H1 error of DOFs^(-1/3) at every order k;
adaptivity restores DOFs^(-k/2). The same loop then finds the lowest Dirichlet eigenvalue.
"""

from pathlib import Path

import numpy as np

from skfem_vem import ElementVem, MeshPoly, VemBasis, domains, error_norms
from skfem_vem.models import Elliptic, Level, adapt

L_SHAPE = domains.polygon([[0, 1, 1, -1, -1, 0], [0, 0, 1, 1, -1, -1]])
#: The published value
EIGENVALUE = 9.6397238440219


def polar(x):
    """Cut the angle in the missing quadrant, away from the domain's edges."""
    return np.hypot(*x), (np.arctan2(x[1], x[0]) + np.pi / 4) % (2 * np.pi) - np.pi / 4


def exact(x):
    r, phi = polar(x)
    return r ** (2 / 3) * np.sin(2 * phi / 3)


def exact_gradient(x):
    r, phi = polar(x)
    return 2 / 3 * r ** (-1 / 3) * np.array([-np.sin(phi / 3), np.cos(phi / 3)])


def true_error(level: Level, intorder: int = 12) -> float:
    """The gradient is singular, so the rule is much finer than the basis's own."""
    return error_norms(level.basis.with_intorder(intorder), level.x, exact, exact_gradient)[1]


def main(
    orders: tuple[int, ...] = (1, 2, 3), max_dofs: int = 20_000, output: Path | None = None
) -> dict[int, np.ndarray]:
    """Return for each order three rows: the DOFs, the H1 errors and the estimates."""
    mesh, tables = MeshPoly.init_voronoi(24, L_SHAPE), {}
    for k in orders:
        basis = VemBasis(mesh, ElementVem(k))
        levels = adapt(Elliptic(dirichlet=exact), basis, theta=0.6, max_dofs=max_dofs)
        tables[k] = np.array([(own.basis.N, true_error(own), own.estimate) for own in levels]).T
    if output is not None:
        draw(min(levels, key=lambda own: abs(own.basis.N - 6000)), tables, output)
    return tables


def lowest_eigenvalue(order: int = 4, tolerance: float = 1e-3) -> float:
    """The eigenvalue's error is about the square of the eigenfunction's, or less."""
    basis = VemBasis(MeshPoly.init_voronoi(24, L_SHAPE), ElementVem(order))
    levels = adapt(Elliptic(), basis, eigenvalues=1, theta=0.7, tolerance=tolerance)
    return float(levels[-1].eigenvalues[0])


def draw(level: Level, tables: dict[int, np.ndarray], output: Path) -> None:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    level.basis.plot(level.x, ax=left, cmap="YlGnBu_r", edgecolors="k")
    left.set(aspect=1, title=f"k = {level.basis.elem.order}, {level.basis.N:,} DOFs")
    left.set_axis_off()
    for k, (dofs, errors, estimates) in tables.items():
        (line,) = right.loglog(dofs, errors, "o-", markersize=3, label=f"k = {k}")
        right.loglog(dofs, estimates, "--", color=line.get_color())
        right.loglog(dofs[-5:], 0.6 * errors[-1] * (dofs[-5:] / dofs[-1]) ** (-k / 2), "k:")
    right.plot([], "k--", label="estimate")
    right.plot([], "k:", label="slope -k/2")
    right.set(xlabel="DOFs", ylabel="H1 error")
    right.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "adaptive_l_shape.png", dpi=100)
    plt.close(figure)


if __name__ == "__main__":
    for k, (dofs, errors, estimates) in main(output=Path("results/adaptive_l_shape")).items():
        slope = np.polyfit(np.log(dofs[dofs > 1500]), np.log(errors[dofs > 1500]), 1)[0]
        ratios = estimates / errors
        print(
            f"k = {k}: error {errors[-1]:.1e} at {dofs[-1]:.0f} DOFs, exponent {slope:.2f}, "
            f"estimate / error {ratios.min():.1f} to {ratios.max():.1f}"
        )
    print(f"lowest eigenvalue off by {lowest_eigenvalue() - EIGENVALUE:.1e}")
