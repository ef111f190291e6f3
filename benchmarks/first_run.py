"""What compiling adds to a first run: a script with an empty cache, less the same script again."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from harness import print_header, print_row
from skfem import BilinearForm, ElementVector, condense, solve
from skfem.helpers import dot, inner
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, unit_load

import skfem_vem as vem
from skfem_vem import ElementVem, MeshPoly, VemBasis, asm
from skfem_vem.adapters.solvers import TwoLevelSolver


def script() -> Iterator[str]:
    """Use one feature after another, and yield its name."""
    basis = VemBasis(MeshPoly.init_voronoi(1000), ElementVem(3))
    system = condense(asm(laplace, basis), asm(unit_load, basis), D=basis.get_dofs())
    yield "a plane mesh, a matrix and a load"
    ring = MeshPoly.init_voronoi(100, vem.domains.annulus(1, 2))
    asm(linear_elasticity(), VemBasis(ring, ElementVector(ElementVem(2))))
    mapping = vem.VirtualMap.interpolate(ring.straightened(), lambda x: x + x**2 / 20, 2)
    for method in "reference", "physical":
        asm(laplace, VemBasis(mapping.mesh, ElementVem(2), mapping, method=method))
    yield "curved edges, maps and vectors"
    x = solve(*system, solver=vem.solver_auto())
    yield "`solver_auto` from 250,000 non-zeros"
    nonlinear = BilinearForm(lambda u, v, w: (1 + w.u**2) * dot(u.grad, v.grad))
    asm(nonlinear, basis, u=x)
    laplace.assemble(VemBasis(ring, ElementVem(1)))
    yield "nonlinear forms, and `form.assemble`"
    solve(*system, solver=TwoLevelSolver(basis))
    yield "the two-level method"
    for space in vem.ElementVemNC, vem.ElementVemHdiv, vem.ElementVemDivFree, vem.ElementVemC1:
        asm(BilinearForm(lambda u, v, _: inner(u, v)), VemBasis(ring, space(3)))
    yield "the other plane spaces"
    solid = vem.MeshPolyhedron.init_voronoi(20, iterations=1)
    for k in 1, 2:
        asm(laplace, VemBasis(solid, ElementVem(k, dim=3)))
    yield "polyhedra"


def timed_run(cache: str) -> dict[str, float]:
    """Return when each step of the script ends, in a new process."""
    command, own = [sys.executable, __file__, "--run"], os.environ | {"NUMBA_CACHE_DIR": cache}
    lines = subprocess.run(command, env=own, capture_output=True, text=True, check=True).stdout
    return {name: float(end) for end, name in (line.split("\t") for line in lines.splitlines())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--run", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        start = time.perf_counter()
        for name in script():
            print(time.perf_counter() - start, name, sep="\t")
        return
    waits = []
    for _ in range(options.repeats):
        with tempfile.TemporaryDirectory() as cache:
            first, second = timed_run(cache), timed_run(cache)
        waits.append([first[name] - second[name] for name in first])
    print_header("a run uses, with all above it", "compiling, least to most")
    for name, own in zip(first, np.transpose(waits), strict=True):
        print_row(name, f"{own.min():.1f} to {own.max():.1f} s")


if __name__ == "__main__":
    main()
