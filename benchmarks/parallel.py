"""Time Poisson's equation on these MPI ranks, and give the memory for docs/parallel.md.

mpiexec -n 2 python -m mpi4py benchmarks/parallel.py [MESH] [-k 3]
"""

import argparse
from resource import RUSAGE_SELF, getrusage
from time import perf_counter

from skfem.models.poisson import laplace, unit_load

from skfem_vem import ElementVem, MeshPoly, VemBasis, asm
from skfem_vem.adapters.petsc import decompose


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", help="a file; by default 51,200 Voronoi cells")
    parser.add_argument("-k", type=int, default=3)
    options, times = parser.parse_args(), []

    @decompose()
    def build() -> MeshPoly:
        mesh = MeshPoly.load(options.mesh) if options.mesh else MeshPoly.init_voronoi(51_200)
        times.append(perf_counter())
        return mesh

    def lap() -> None:
        part.comm.barrier()
        times.append(perf_counter())

    part = build()
    lap()
    basis = VemBasis(part.mesh, ElementVem(options.k))
    A, b = asm(laplace, basis), asm(unit_load, basis)
    lap()
    part.solve(basis, A, b, D=basis.get_dofs())
    lap()
    peaks = part.comm.gather(getrusage(RUSAGE_SELF).ru_maxrss / 1e3)  # MB, on Linux
    if peaks is not None:
        cut, assemble, solve = (times[i + 1] - times[i] for i in range(3))
        print(
            f"k = {options.k} on {len(peaks)} ranks: cut {cut:.1f} s, assemble {assemble:.1f} s, "
            f"solve {solve:.1f} s in {part.iterations} iterations; peak {max(peaks):.0f} MB a rank"
        )


if __name__ == "__main__":
    main()
