"""Poisson's equation on a quarter annulus, by an IsoVEM on several MPI ranks.

    -Laplace(u) = 2 sin(x) sin(y)  for 1 < r < 2, x > 0, y > 0,
              u = sin(x) sin(y)    on the boundary.

Run it as ``mpiexec -n 2 python -m mpi4py examples/parallel_poisson.py``. With ``-m mpi4py``, an
error on one rank ends them all.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from skfem import LinearForm
from skfem.models.poisson import laplace

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap, asm, error_norms
from skfem_vem.adapters.petsc import decompose
from skfem_vem.models.paper import annulus
from skfem_vem.typing import Array


@dataclass
class Result:
    errors: Array  #: in L2 and H1, over all ranks
    iterations: int
    solution: Array | None  #: on rank 0, numbered as on the whole mesh


def exact(x: Array) -> Array:
    return np.sin(x[0]) * np.sin(x[1])


def gradient(x: Array) -> Array:
    return np.cos(x) * np.sin(x[::-1])


load = LinearForm(lambda v, w: 2 * exact(w.x) * v)


def build(cells: int, order: int) -> VirtualMap:
    return VirtualMap.interpolate(MeshPoly.init_voronoi(cells), annulus().F, order)


def main(
    cells: int = 800, order: int = 3, method: str = "physical", output: Path | None = None
) -> Result:
    part = decompose()(build)(cells, order)  # only rank 0 builds

    # As in serial, but on this rank's cells.
    basis = VemBasis(part.mesh, ElementVem(order), part.mapping, method=method)
    A, b = asm(laplace, basis), asm(load, basis)
    x = part.solve(basis, A, b, x=basis.dof_values(exact), D=basis.get_dofs(), rtol=1e-12)

    errors = np.sqrt(part.comm.allreduce(np.square(error_norms(basis, x, exact, gradient))))
    solution, shares = part.gather(basis, x), part.comm.gather(part.cells)
    if output is not None and solution is not None:
        draw(build(cells, order), method, solution, shares, output)
    return Result(errors, part.iterations, solution)


def draw(mapping: VirtualMap, method: str, x: Array, shares: list[Array], output: Path) -> None:
    import matplotlib.pyplot as plt

    ranks = np.empty(mapping.mesh.nelements)
    for rank, cells in enumerate(shares):
        ranks[cells] = rank
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
    mapping.image().plot(ranks, ax=left, cmap="Set3", colorbar=False)
    mapping.draw(ax=left)
    VemBasis(mapping.mesh, ElementVem(mapping.order), mapping, method=method).plot(
        x, ax=right, colorbar=True
    )
    left.set_title(f"The cells of {len(shares)} ranks")
    right.set_title("The solution")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "parallel_poisson.png", dpi=100)
    plt.close(figure)


if __name__ == "__main__":
    result = main(output=Path("results/parallel_poisson"))
    if result.solution is not None:
        l2, h1 = result.errors
        print(f"{result.iterations} iterations; errors {l2:.2e} in L2 and {h1:.2e} in H1")
