"""A first problem: Poisson's equation on a Voronoi mesh.

    -Laplace(u) = 1 in the unit square,    u = 0 on its boundary.

But for the mesh and the basis, this is a scikit-fem script. By Fourier series, u is 0.0736713533 at
the centre.
"""

from pathlib import Path

from skfem import condense, solve
from skfem.models.poisson import laplace, unit_load

from skfem_vem import ElementVem, MeshPoly, VemBasis, asm


def main(cells: int = 200, k: int = 3, output: Path | None = None) -> float:
    """Return u at the centre."""
    mesh = MeshPoly.init_voronoi(cells)
    basis = VemBasis(mesh, ElementVem(k))
    x = solve(*condense(asm(laplace, basis), asm(unit_load, basis), D=basis.get_dofs()))

    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        ax = basis.plot(x, edgecolors="w", colorbar="u")
        ax.figure.savefig(output / "poisson.png", dpi=80, bbox_inches="tight")
    return float(basis.evaluate(x, [0.5, 0.5]))


if __name__ == "__main__":
    print(f"u(0.5, 0.5) = {main(output=Path('results/poisson')):.8f}")
