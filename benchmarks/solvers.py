"""Print the tables of docs/solvers.md. Times are wall times, for factorising and solving.

python benchmarks/solvers.py [--direct MESH] [--iterative COARSE FINE]

A mesh is a file, or a number of Voronoi cells.
"""

import argparse
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from time import perf_counter, process_time
from typing import Any

import numpy as np
from scipy.sparse import bmat
from skfem import BilinearForm, condense, solve
from skfem.element import ElementVector
from skfem.helpers import ddot, div, dot
from skfem.models.poisson import laplace, unit_load
from threadpoolctl import threadpool_limits

from skfem_vem import ElementPolyDG, ElementVem, MeshPoly, VemBasis, asm, solver_auto
from skfem_vem.adapters.solvers import TwoLevelSolver

EXTRAS = {"cholmod": "cvxopt", "pardiso": "pypardiso"}


@cache
def mesh_of(name: str) -> MeshPoly:
    return MeshPoly.init_voronoi(int(name)) if name.isdecimal() else MeshPoly.load(name)


def poisson(basis: VemBasis) -> tuple[Any, Any]:
    return condense(asm(laplace, basis), asm(unit_load, basis), D=basis.get_dofs(), expand=False)


def oseen(mesh: MeshPoly) -> tuple[Any, Any]:
    """Return a system like a Newton step of Navier-Stokes, with an outflow on the right."""
    velocity = VemBasis(mesh, ElementVector(ElementVem(2)))
    momentum = BilinearForm(lambda u, v, w: ddot(u.grad, v.grad) / 100 + dot(u.grad[:, 0], v))
    pressure = velocity.with_element(ElementPolyDG(1))
    B = asm(BilinearForm(lambda u, q, w: -div(u) * q), velocity, pressure)
    matrix = bmat([[asm(momentum, velocity), B.T], [B, None]], "csr")
    left, right = mesh.p[0].min(), mesh.p[0].max()
    walls = mesh.facets_satisfying(lambda x: x[0] < right - 1e-6 * (right - left), True)
    return condense(matrix, np.ones(matrix.shape[0]), D=velocity.get_dofs(walls), expand=False)


def timed(
    system: tuple[Any, Any], make: Callable[[], Any], repeats: int, cpu: bool
) -> tuple[float, Any]:
    """Return the least time of a new solver, and its solution."""
    clock, times = process_time if cpu else perf_counter, []
    for _ in range(repeats):
        start = clock()
        x = solve(*system, solver=make())
        times.append(clock() - start)
    return min(times), x


def heading(*columns: str) -> None:
    print()
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def direct_table(name: str, small: str, repeats: int, cpu: bool) -> None:
    backends = ["superlu", *(own for own, module in EXTRAS.items() if find_spec(module))]
    for own in backends:
        solver_auto(own)  # loads its libraries, so that their threads can be limited
    heading("system", "unknowns", "threads", "scikit-fem's default", *backends)
    systems = {
        f"Poisson, k = {k}": poisson(VemBasis(mesh_of(name), ElementVem(k))) for k in (1, 2, 3)
    } | {"Oseen, k = 2": oseen(mesh_of(small))}
    for label, system in systems.items():
        for threads in [1] if cpu else sorted({1, os.cpu_count() or 1}):
            with threadpool_limits(threads):
                default, expected = timed(system, lambda: None, repeats, cpu)
                cells = []
                for own in backends:
                    if own == "cholmod" and not label.startswith("Poisson"):
                        cells.append("does not apply")
                        continue
                    time, x = timed(system, lambda own=own: solver_auto(own), repeats, cpu)
                    if np.abs(x - expected).max() > 1e-7 * np.abs(expected).max():
                        sys.exit(f"{own} disagrees with scikit-fem on {label}.")
                    cells.append(f"{time:.2f} s ({default / time:.1f}x)")
            row(label, f"{len(expected):,}", threads, f"{default:.2f} s", *cells)


def iterative_table(coarse: str, fine: str, cpu: bool) -> None:
    meshes = mesh_of(coarse), mesh_of(fine)
    sizes = (f"iterations, {mesh.nelements:,} cells" for mesh in meshes)
    heading("k", *sizes, "growth", "unknowns", "two-level", "`solver_auto()`")
    for k in (1, 2, 3, 4):
        counts = []
        for mesh in meshes:
            basis = VemBasis(mesh, ElementVem(k))
            system, solver = poisson(basis), TwoLevelSolver(basis)
            with threadpool_limits(1):
                time, x = timed(system, lambda solver=solver: solver, 1, cpu)
            counts.append(solver.iterations)
        del basis, solver
        with threadpool_limits(1):
            direct, _ = timed(system, solver_auto, 1, cpu)
        growth = f"{100 * (counts[1] / counts[0] - 1):.0f} %"
        row(k, *counts, growth, f"{len(x):,}", f"{time:.1f} s", f"{direct:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--direct", default="12800", metavar="MESH")
    parser.add_argument("--iterative", nargs=2, default=["3200", "51200"], metavar="MESH")
    parser.add_argument("--repeats", type=int, default=2, help="of each direct solve")
    parser.add_argument("--cpu-time", action="store_true", help="on one thread, for a busy machine")
    options = parser.parse_args()
    direct_table(options.direct, options.iterative[0], options.repeats, options.cpu_time)
    if find_spec("pyamg"):
        iterative_table(*options.iterative, options.cpu_time)


if __name__ == "__main__":
    main()
