"""Cook's membrane: a tapered panel, clamped on the left and sheared on the right.

-div(sigma(u)) = 0 in plane stress, with E = 1, nu = 1/3 and a total shear force of 1. The panel is
the bilinear image of the unit square. The published deflection at the middle of the loaded edge,
(48, 52), is 23.96.
"""

from pathlib import Path

import numpy as np
from skfem import ElementVector, LinearForm, condense, solve
from skfem.models.elasticity import linear_elasticity, plane_stress

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap, asm, solver_auto


def panel(xi: np.ndarray) -> np.ndarray:
    return np.array([48 * xi[0], 44 * xi[0] + xi[1] * (44 - 28 * xi[0])])


@LinearForm
def shear(v, w):
    return v[1] / 16


def main(
    cells: int = 400, k: int = 3, method: str = "physical", output: Path | None = None
) -> float:
    """Return the deflection at (48, 52)."""
    mesh = MeshPoly.init_voronoi(cells)
    mapping = VirtualMap.interpolate(mesh, panel, order=2)
    basis = VemBasis(mesh, ElementVector(ElementVem(k)), mapping, method=method)

    stiffness = asm(linear_elasticity(*plane_stress(1.0, 1 / 3)), basis)
    load = asm(shear, basis.boundary("right"))
    u = solve(*condense(stiffness, load, D=basis.get_dofs("left")), solver=solver_auto())

    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        ax = basis.draw(boundaries_only=True, color="0.6")
        basis.plot(u, ax=ax, displacement=0.3 * u, colorbar="|u|", arrows=False, edgecolors="0.3")
        ax.figure.savefig(output / "cook_membrane.png", dpi=90, bbox_inches="tight")
    return float(basis.interpolator(u)(np.array([48.0, 52.0]))[1])


if __name__ == "__main__":
    print(f"Deflection: {main(output=Path('results/cook_membrane')):.3f} (published: 23.96)")
