import numpy as np
import pytest

from skfem_vem import MeshPoly, VirtualMap, domains
from skfem_vem.adapters.solvers import Factorization
from skfem_vem.models import extended_motion
from support import voronoi

MESH = voronoi(20)


def test_a_harmonic_polynomial_motion_is_reproduced_from_one_factorisation(monkeypatch):
    def G(xi, t):
        z = xi[0] + 1j * xi[1]
        return [(z + t * z**3).real, (z + t * z**3).imag]

    made, original = [], Factorization.__init__
    monkeypatch.setattr(Factorization, "__init__", lambda *a: made.append(original(*a)))
    motion = extended_motion(MESH, G, 3)
    for t in (0.0, 0.05, 0.1):
        expected = VirtualMap.interpolate(MESH, lambda xi, t=t: G(xi, t), 3)
        assert motion(t).dofs == pytest.approx(expected.dofs, abs=1e-12)
    assert len(made) == 1


def test_a_moving_hole_in_a_fixed_rim_with_a_stiffness():
    # With stiffness 1 / r^2, a radial d with div(grad d / r^2) = 0 is A + B r^2.
    mesh = MeshPoly.init_voronoi(60, domains.annulus(1, 2))
    moved = {"inner": lambda xi, t: [xi[0] + t, xi[1]]}
    mapping = extended_motion(mesh, moved, 4, stiffness=lambda xi: 1 / (xi**2).sum(axis=0))(0.3)
    x, y = mesh.p
    assert mapping.p == pytest.approx(np.array([x + 0.1 * (4 - x * x - y * y), y]), abs=2e-4)


def test_a_mesh_with_no_inner_dofs():
    triangle = MeshPoly([[0, 1, 0], [0, 0, 1]], [[0, 1, 2]])
    assert extended_motion(triangle, lambda xi, t: xi * t, 1)(2).p == pytest.approx(2 * triangle.p)


@pytest.mark.parametrize(
    "message, boundary, stiffness",
    [
        ("needs facets and a function", {"top": 1.0}, 1),
        ("Known names", {"lid": lambda xi, t: xi}, 1),
        ("must be positive", lambda xi, t: xi, 0),
        ("must give shape", lambda xi, t: xi[0], 1),
        ("points and a time", lambda xi: xi, 1),
    ],
)
def test_bad_arguments(message, boundary, stiffness):
    with pytest.raises((ValueError, TypeError), match=message):
        extended_motion(MESH, boundary, 1, stiffness=stiffness)(0.0)
