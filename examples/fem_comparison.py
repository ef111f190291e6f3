"""One's own form and map, by isoparametric finite elements and by three virtual element methods.

    -Laplace(u) + u = f,    u = sin(2x) exp(y),

in a wavy channel, the image of the unit square under F(s, t) = (2s, t + 0.2 sin(2 pi s)). Every
method converges at the rate k in H1, on regular and on distorted meshes.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

from skfem_vem.adapters.plots import plot_comparison
from skfem_vem.studies import Table, compare


def F(xi):
    return np.array([2 * xi[0], xi[1] + 0.2 * np.sin(2 * np.pi * xi[0])])


def exact(x):
    return np.sin(2 * x[0]) * np.exp(x[1])


def exact_gradient(x):
    return np.array([2 * np.cos(2 * x[0]) * np.exp(x[1]), exact(x)])


@BilinearForm
def operator(u, v, w):
    return dot(grad(u), grad(v)) + u * v


@LinearForm
def source(v, w):
    return 4 * exact(w.x) * v


def main(
    cells: Sequence[int] = (50, 200, 800),
    orders: Sequence[int] = (1, 2, 3),
    distortions: Sequence[float] = (0.0, 0.2, 0.4),
    output: Path | None = None,
) -> Table:
    """Return each method's errors, condition numbers and times."""
    table = compare(
        F,
        (operator, source),
        exact,
        exact_gradient,
        meshes=cells,
        orders=orders,
        distortions=distortions,
    )
    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        plot_comparison(table).savefig(output / "fem_comparison.png", dpi=70)
    return table


if __name__ == "__main__":
    print(main(output=Path("results/fem_comparison")))
