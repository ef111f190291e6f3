import gc
import warnings
import weakref

import numpy as np
import pytest
import skfem
from scipy.special import erf
from skfem import BilinearForm, ElementVector
from skfem.helpers import dd, ddot, div, dot, inner, mul
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, mass

from skfem_vem import (
    ElementPolyDG,
    ElementVem,
    ElementVemC1,
    ElementVemDivFree,
    ElementVemHcurl,
    ElementVemHdiv,
    ElementVemNC,
    MeshPolyhedron,
    VemBasis,
    VirtualMap,
    asm,
)
from skfem_vem.basis import stock_assembly
from support import non_convex, voronoi

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def basis(monkeypatch):
    """Return a small basis on which scikit-fem's assembly counts as slow."""
    monkeypatch.setattr(stock_assembly, "_advised", False)
    basis = VemBasis(voronoi(12), ElementVem(1), stabilization=None)
    laplace.assemble(basis)  # in truth it is quick, so nothing is said
    monkeypatch.setattr(stock_assembly, "_SLOW", 1000)
    return basis


@pytest.mark.parametrize("assemble", [skfem.BilinearForm.assemble, skfem.asm])
def test_slow_assembly_names_the_faster_way_once(assemble, basis):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assemble(laplace, basis), assemble(laplace, basis)
    (advice,) = caught
    assert "skfem_vem.asm(form, basis)" in str(advice.message) and advice.filename == __file__


def test_asm_does_not_recommend_itself(basis):
    form = skfem.BilinearForm(lambda u, v, w: np.mean(u, axis=1, keepdims=True) * v)
    asm(form, basis)
    assert not stock_assembly._advised


@pytest.fixture
def widths(monkeypatch):
    """Make lean columns pay on any mesh, and return the list of the widths that they get."""
    found, start = [], stock_assembly.LeanLayout.start
    monkeypatch.setattr(stock_assembly, "_LEAN", 0)
    monkeypatch.setattr(
        stock_assembly.LeanLayout, "start", lambda own: found.append(own.shape[1]) or start(own)
    )
    return found


def assert_as_padded(form, basis, **keywords):
    """Compare with the padded layout, which a test basis of its own always gets."""
    padded = form.assemble(basis, basis.with_element(basis.elem), **keywords)
    assert abs(form.assemble(basis, **keywords) - padded).max() <= 1e-12 * abs(padded).max()


def bent(mesh):
    return VirtualMap.interpolate(mesh, lambda x: x + x[::-1] ** 2 / 20, 2)


def strip():
    return voronoi(12).morphed(lambda x: 1e-3 * (x[0] + 1e-3 * x[1]), lambda x: 1e-3 * x[0] * -1)


BASES = {
    "straight": lambda elem: VemBasis(voronoi(12), elem),
    "non-convex": lambda elem: VemBasis(non_convex(), elem),
    "thin": lambda elem: VemBasis(strip(), elem),
    "dofi": lambda elem: VemBasis(voronoi(12), elem, stabilization="dofi"),
    "bare": lambda elem: VemBasis(voronoi(12), elem, stabilization=None),
    "scaled": lambda elem: VemBasis(voronoi(12), elem).with_stabilization("affine", range(1, 13)),
    "some cells": lambda elem: VemBasis(voronoi(12), elem, elements=np.array([7, 2, 3])),
    "curved": lambda elem: VemBasis(bent(voronoi(12)).image(), elem),
    "curved, finer": lambda elem: VemBasis(bent(voronoi(12)).image(), elem, intorder=8),
    "reference": lambda elem: VemBasis(voronoi(12), elem, bent(voronoi(12))),
    "physical": lambda elem: VemBasis(voronoi(12), elem, bent(voronoi(12)), method="physical"),
}
SKEW = np.array([[2.0, 0.7], [-0.2, 1.0]])
SCALAR_FORMS = [
    laplace,
    mass,
    BilinearForm(lambda u, v, w: dot(mul(SKEW, u.grad), v.grad) + u.grad[0] * v - 30 * u * v),
    BilinearForm(lambda u, v, w: np.exp(w.x[0]) * dot(u.grad, v.grad) + w.x[1] * u * v),
    BilinearForm(lambda u, v, w: np.where(w.x[0] > 0.5, 1e9, 0.0) * dot(u.grad, v.grad) + u * v),
    BilinearForm(
        lambda u, v, w: np.exp(9 * w.x[0]) * (dot(u.grad, v.grad) + u.grad[1] * v + u * v)
    ),
    BilinearForm(lambda u, v, w: np.where(w.x[0] > 0.5, 1e12, 1.0) * dot(u.grad, v.grad)),
    BilinearForm(
        lambda u, v, w: np.where(w.x[0] > 0.5, 1.0, 0.0) * u * v + (w.x[0] > 9) * u.grad[0] * v
    ),
    BilinearForm(lambda u, v, w: (w.x[0] - 0.4) * dot(u.grad, v.grad)),
    BilinearForm(lambda u, v, w: (1 + 1j * w.x[0]) * dot(u.grad, v.grad), dtype=complex),
    BilinearForm(lambda u, v, w: dot(np.array([w.x[1], -w.x[0]]) * v + v.grad, u.grad)),
    BilinearForm(lambda u, v, w: w.h * dot(mul(w.metric, u.grad), v.grad)),
    BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0] - u.grad[1] * v.grad[1]),
    BilinearForm(lambda u, v, w: dot(u.grad, v.grad) + u.remainder * v.remainder),
    BilinearForm(lambda u, v, w: dot(u.grad, v.grad) + 40j * u * v, dtype=complex, nthreads=2),
]
VECTOR_FORMS = [
    linear_elasticity(1e6, 1.0),
    BilinearForm(lambda u, v, w: (2 + w.x[1]) * (ddot(u.grad, v.grad) + 1e6 * div(u) * div(v))),
    BilinearForm(lambda u, v, w: (2 + w.x[0]) * ddot(u.grad, v.grad) + u[0] * v[1] + div(u) * v[0]),
]


@pytest.mark.filterwarnings("ignore::skfem_vem.StabilizationWarning")
@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("name", BASES)
def test_lean_columns_give_the_padded_matrix(name, k, widths):
    scalar, vector = BASES[name](ElementVem(k)), BASES[name](ElementVector(ElementVem(min(k, 2))))
    for basis, forms in ((scalar, SCALAR_FORMS), (vector, VECTOR_FORMS)):
        for form in forms:
            assert_as_padded(form, basis)
            assert widths.pop() < basis.dx.shape[1]


@pytest.mark.parametrize(
    ("elem", "form"),
    [
        (ElementVemNC(2), laplace.form),
        (ElementPolyDG(2), mass.form),
        (ElementVemC1(3), lambda u, v, w: ddot(dd(u), dd(v)) + dot(u.grad, v.grad) + u * v),
        (ElementVemHdiv(1), lambda u, v, w: dot(mul(SKEW, u), v) + u.div * v.div),
        (ElementVemHcurl(1), lambda u, v, w: dot(u, v) + w.x[0] * u.curl * v.curl),
        (ElementVemDivFree(2), lambda u, v, w: ddot(u.grad, v.grad) + dot(u, v)),
        (ElementVector(ElementVem(2), 3), lambda u, v, w: inner(u.grad, v.grad) + u[0] * v[2]),
        (ElementVem(1, dim=3), laplace.form),
    ],
)
def test_lean_columns_in_other_spaces(elem, form, widths):
    is_solid = isinstance(elem, ElementVem) and elem.dim == 3
    basis = VemBasis(MeshPolyhedron.init_voronoi(6) if is_solid else voronoi(12), elem)
    assert_as_padded(BilinearForm(form), basis)
    assert len(widths) == 1


def test_lean_columns_at_finite_strain_and_with_data_by_cell(widths):
    basis = VemBasis(voronoi(12), ElementVector(ElementVem(2)))
    deformed = basis.with_deformation(basis.dof_values(lambda x: x[::-1] ** 2 / 10))
    form = BilinearForm(lambda u, v, w: w.a * w.b * ddot(u.grad, v.grad))
    assert_as_padded(form, deformed, a=np.arange(1.0, 13.0)[:, None], b=3)
    assert len(widths) == 1


@pytest.mark.parametrize("k", [1, 2, 3])
def test_laplace_needs_as_many_columns_as_its_gradients_and_residuals_have_coefficients(k, widths):
    basis = VemBasis(voronoi(12), ElementVem(k))
    laplace.assemble(basis)
    BilinearForm(lambda u, v, w: (1 + w.x[0] ** 2) * dot(u.grad, v.grad)).assemble(basis)
    laplace.assemble(VemBasis(bent(voronoi(12)).image(), ElementVem(k), intorder=8))
    assert widths == [k * (k + 1) // 2 + basis.Nbfun - (k + 1) * (k + 2) // 2] * 3


def test_forms_that_need_the_padded_layout_get_it(widths):
    basis = VemBasis(voronoi(12), ElementVem(2))
    x, calls = basis.dof_values(lambda x: np.sin(3 * x[0])), []
    captured = np.exp(basis.global_coordinates()[0])
    for form, keywords in [
        (lambda u, v, w: (1 + w.u**2) * u * v, {"u": x}),
        (lambda u, v, w: w.a * u * v, {"a": captured}),
        (lambda u, v, w: captured * u * v, {}),
        (lambda u, v, w: np.mean(u, axis=1, keepdims=True) * v, {}),
        (lambda u, v, w: u[:, :1] * v, {}),
        (lambda u, v, w: calls.append(u.shape) or u * v, {}),
    ]:
        assert_as_padded(BilinearForm(form), basis, **keywords)
    assert not widths and set(calls) == {basis.dx.shape}


def test_forms_that_trial_calls_could_misjudge_get_the_padded_layout(widths, capsys):
    basis = VemBasis(voronoi(12), ElementVem(2))

    def at_one_point(u, v, w):
        a = 1 + 0 * w.x[0]
        a[:, 2:3] *= w.x[0].shape[1] == w.columns
        return a * u * v

    for form in [
        at_one_point,
        lambda u, v, w: w.f[0](w.x[0]) * u * v,
        lambda u, v, w: np.take(w.x, 0, axis=0) * u * v,
        lambda u, v, w: print(u.shape) or u * v,
    ]:
        keywords = {"columns": basis.dx.shape[1]} if form is at_one_point else {"f": (erf,)}
        assert_as_padded(BilinearForm(form), basis, **keywords)
    assert not widths and str(basis.dx.shape) in capsys.readouterr().out


def test_a_script_may_change_the_weights_or_the_tables(widths):
    weighted, edited = (VemBasis(voronoi(12), ElementVem(2)) for _ in range(2))
    expected = 4 * asm(mass, weighted)
    weighted.dx *= 2
    weighted.dx[:] *= 2
    edited.basis[:] = [(2 * own,) for (own,) in edited.basis]
    for basis in (weighted, edited):
        assert abs(mass.assemble(basis) - expected).max() < 1e-14
    assert not widths


def test_a_lean_layout_goes_with_its_assembly(widths):
    basis = VemBasis(voronoi(12), ElementVem(2))
    gc.disable()
    try:
        laplace.assemble(basis)
        assert widths and not stock_assembly.LeanLayout._in_use
        alive = weakref.ref(basis)
        del basis
        assert alive() is None
    finally:
        gc.enable()
