"""The paper's first experiment: how the orders of the solution and of the map limit each other.

    -Laplace(u) + (-y, x).grad u = 0 in the quarter annulus 1 < r < 2,    u = log2(r).

The unit square is mapped to the domain by polar coordinates. With a solution of order k and a map
of order l, both IsoVEMs converge at the rate min(k, l) in H1, and one faster in L2.
"""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from skfem_vem import MeshPoly
from skfem_vem.adapters.plots import plot_convergence
from skfem_vem.models import annulus
from skfem_vem.studies import Table, mapped_convergence


def main(
    cells: Sequence[int] = (50, 200, 800),
    orders: Sequence[int] = (1, 2, 3),
    output: Path | None = None,
) -> Table:
    """Return the errors and rates of both methods, for every pair (k, l) of the orders."""
    meshes = [MeshPoly.init_voronoi(n) for n in cells]
    table = mapped_convergence(annulus(), meshes, orders=list(product(orders, orders)))

    if output is not None:
        import matplotlib.pyplot as plt

        output.mkdir(parents=True, exist_ok=True)
        figure = plt.figure(figsize=(3.6 * len(orders), 4), layout="constrained")
        for ax, l in zip(
            figure.subplots(1, len(orders), sharey=True, squeeze=False)[0], orders, strict=True
        ):
            plot_convergence(table.where(l=l), "h1", ax=ax).set_title(f"map of order {l}")
        figure.savefig(output / "paper_annulus.png", dpi=90)
    return table


if __name__ == "__main__":
    print(main(output=Path("results/paper_annulus")))
