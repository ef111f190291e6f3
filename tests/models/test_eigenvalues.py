import numpy as np
import pytest
from scipy.optimize import brentq
from skfem import Basis, ElementTriP3, MeshTri
from skfem.models.poisson import mass

from skfem_vem import ElementVem, VemBasis, asm
from skfem_vem.models import Elliptic, eigenpairs
from support import voronoi

BASIS = VemBasis(voronoi(30), ElementVem(4))
# u' = 3 u on the right side makes cosh(s x) an eigenfunction, of the eigenvalue -s^2.
STEEP = brentq(lambda s: s * np.tanh(s) - 3, 1, 5)
CASES = {
    "Dirichlet": (Elliptic(a=2.0, f=1.0, dirichlet=5.0), 2 * np.pi**2 * np.array([2, 5, 5])),
    "Neumann": (Elliptic(dirichlet={}), np.pi**2 * np.array([0, 1, 1, 2])),
    "indefinite": (Elliptic(c=-80.0), np.pi**2 * np.array([2, 5]) - 80),
    "Robin": (Elliptic(dirichlet={}, robin={"right": (-3.0, 0.0)}), np.array([-(STEEP**2)])),
}


@pytest.mark.parametrize("case", CASES)
def test_the_lowest_of_the_square(case):
    model, expected = CASES[case]
    values, modes = eigenpairs(model, BASIS, len(expected))
    assert values == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert modes @ asm(mass, BASIS) @ modes.T == pytest.approx(np.eye(len(values)), abs=1e-9)


def test_all_of_a_small_finite_element_problem():
    values, _ = eigenpairs(Elliptic(), Basis(MeshTri().refined(), ElementTriP3()), 25)
    assert values[0] == pytest.approx(2 * np.pi**2, rel=2e-3)
    assert (np.diff(values) >= 0).all()


@pytest.mark.parametrize(
    "message, model, basis, count",
    [
        ("symmetric", Elliptic(b=[1, 0]), BASIS, 1),
        ("symmetric", Elliptic(c=1j), BASIS, 1),
        ("free DOFs, must be at most", Elliptic(), BASIS, BASIS.N),
        ("singular", Elliptic(), BASIS.with_stabilization(None), 1),
        ("no lowest", Elliptic(a=0.0), BASIS, 1),
    ],
)
def test_bad_arguments(message, model, basis, count):
    with pytest.raises(ValueError, match=message):
        eigenpairs(model, basis, count)
