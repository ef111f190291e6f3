"""The elliptic membrane, NAFEMS benchmark LE1.

    div(sigma(u)) = 0 between the ellipses of semi-axes (2, 1) and (3.25, 2.75) m,

in plane stress, with E = 210 GPa and nu = 0.3. The outer edge is pulled outwards by 10 MPa, and the
inner edge is free. By symmetry one quarter is solved. The benchmark asks for sigma_yy at the point
D = (2, 0), and quotes 92.7 MPa; converged computations give 92.658 MPa.
"""

from pathlib import Path

import numpy as np
from skfem import ElementVector, LinearForm, condense, solve
from skfem.helpers import dot, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

from skfem_vem import Curve, ElementVem, MeshPoly, VemBasis, asm, domains

_lambda, _mu = lame_parameters(210e3, 0.3)  # in MPa
PLANE_STRESS = 2 * _lambda * _mu / (_lambda + 2 * _mu), _mu

#: The benchmark names the corners A to D, clockwise from (0, 1).
MEMBRANE = domains.Domain(
    {
        "AB": Curve.line((0, 1), (0, 2.75)),
        "BC": Curve.ellipse(3.25, 2.75, stop=np.pi / 2),
        "CD": Curve.line((3.25, 0), (2, 0)),
        "DA": Curve.ellipse(2, 1, stop=np.pi / 2),
    }
)


@LinearForm
def pull(v, w):
    return 10 * dot(w.n, v)


def stress_yy(u):
    return linear_stress(*PLANE_STRESS)(sym_grad(u))[1, 1]


def displacement(mesh: MeshPoly, k: int) -> tuple[VemBasis, np.ndarray]:
    """Solve on any mesh of the membrane that has the benchmark's boundary names."""
    basis = VemBasis(mesh, ElementVector(ElementVem(k)))
    fixed = np.append(basis.get_dofs("AB").all("u^1"), basis.get_dofs("CD").all("u^2"))
    stiffness = asm(linear_elasticity(*PLANE_STRESS), basis)
    return basis, solve(*condense(stiffness, asm(pull, basis.boundary("BC")), D=fixed))


def main(cells: int = 300, k: int = 4, output: Path | None = None) -> tuple[float, float]:
    """Return sigma_yy in MPa, and u_x in mm, at D."""
    # The cells grow in proportion to their distance from the stress concentration.
    mesh = MeshPoly.init_voronoi(
        cells, MEMBRANE, density=lambda x: 1 / (0.3 + np.hypot(x[0] - 2, x[1])) ** 2
    )
    basis, x = displacement(mesh, k)

    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        ax = basis.plot(x, quantity=stress_yy, edgecolors="w", colorbar=r"$\sigma_{yy}$ (MPa)")
        ax.figure.savefig(output / "elliptic_membrane.png", dpi=80, bbox_inches="tight")
    at_d = basis.evaluate(x, [[2.0], [0.0]])
    return float(stress_yy(at_d)[0]), 1e3 * float(at_d[0, 0])


if __name__ == "__main__":
    stress, shift = main(output=Path("results/elliptic_membrane"))
    print(f"At D: sigma_yy = {stress:.3f} MPa, u_x = {shift:.6f} mm")
