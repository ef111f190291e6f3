"""The paper's second experiment: the full elliptic operator on a domain shaped like a paper plane.

    -div(a grad u) + b.grad u + c u = f,    u = cos(xy) sin(x),
    a = [[y^2 + 1, -xy], [-xy, x^2 + 1]],    b = (x, y),    c = x^2 + y^3 + 2,

on the image of the unit square under F(s, t) = (tanh(2s - 1) exp(t), tanh(2t - 1) exp(s)). With
k = l, both IsoVEMs converge at the rate k in H1 and k + 1 in L2. The study is written out here, as
a pattern for one's own.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap
from skfem_vem.adapters.plots import plot_convergence
from skfem_vem.models import plane
from skfem_vem.studies import Table, convergence


def main(
    cells: Sequence[int] = (200, 800, 3200),
    orders: Sequence[int] = (1, 2, 3),
    output: Path | None = None,
) -> Table:
    """Return the errors and rates of both methods."""
    problem, meshes = plane(), [MeshPoly.init_voronoi(n) for n in cells]

    def solve(mesh: MeshPoly, method: str, k: int) -> tuple[VemBasis, np.ndarray]:
        mapping = VirtualMap.interpolate(mesh, problem.F, order=k)
        basis = VemBasis(mesh, ElementVem(k), mapping, method=method)
        return basis, problem.model.solve(basis, paper_weights=True)

    table = Table(
        {"method": method, "k": k} | row
        for method in ("reference", "physical")
        for k in orders
        for row in convergence(meshes, partial(solve, method=method, k=k), errors=problem.errors)
    )

    if output is not None:
        import matplotlib.pyplot as plt

        output.mkdir(parents=True, exist_ok=True)
        figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
        basis, x = solve(meshes[0], "physical", max(orders))
        basis.plot(x, ax=left, edgecolors="k", colorbar="u").set_aspect(1)
        plot_convergence(table, "l2", ax=right)
        figure.savefig(output / "paper_plane.png", dpi=90)
    return table


if __name__ == "__main__":
    print(main(output=Path("results/paper_plane")))
