"""scikit-fem's own assembly and the fast path give one result."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem import BilinearForm, ElementVector, Functional, LinearForm
from skfem.helpers import ddot, div, dot, grad, inner, jump, mul
from skfem.models import elasticity, general, poisson

from skfem_vem import ElementPolyDG, ElementVem, VemBasis, asm, elemental
from support import SETTINGS, assert_same, basis_in, non_convex


def agree(form, *bases, **keywords):
    assert_same(asm(form, *bases, **keywords), skfem.asm(form, *bases, **keywords))


def noise(shape):
    return np.random.default_rng(0).uniform(0.5, 1.5, shape)


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("setting", SETTINGS)
def test_every_form_of_skfem_models(setting, k):
    scalar = basis_in(setting, ElementVem(k), cells=12)
    vector = scalar.with_element(ElementVector(ElementVem(k)))
    for form in (poisson.laplace, poisson.mass, poisson.unit_load):
        agree(form, scalar)
    agree(poisson.vector_laplace, vector)
    agree(elasticity.linear_elasticity(2.0, 0.7), vector)
    agree(general.divu, vector, scalar)
    agree(general.divu, vector, scalar.with_element(ElementPolyDG(k - 1)))
    agree(general.curluv, scalar, vector)
    agree(general.rot, scalar, w=vector.interpolate(noise(vector.N)))
    agree(general.vrot, vector, w=scalar.interpolate(noise(scalar.N)))


def factors(basis):
    """Return coefficients that reach a form in every way that scripts use."""
    padded, cells = noise(basis.dx.shape), noise(basis.nelems)
    field = basis.interpolate(noise(basis.N))

    def masked(w):
        values = np.ones(w.x.shape[1:])
        values[2:4] = 5.0
        return values

    return [
        lambda w: 1.5,
        lambda w: np.sin(w.x[0]) + w["x"][1],
        lambda w: w.h,
        lambda w: w.number,
        lambda w: w.cellwise,
        lambda w: w.array,
        lambda w: np.sum(w.dofs**2, axis=tuple(range(w.dofs.ndim - 2))),
        lambda w: inner(w.field.grad, w.field.grad) / 100,
        lambda w: padded,
        lambda w: cells[:, None],
        lambda w: inner(field, field),
        lambda w: w.x[0].mean(axis=1, keepdims=True),
        lambda w: w.x[1] / w.x[1].max(),
        masked,
    ], {
        "number": 2,
        "cellwise": cells[:, None],
        "array": padded,
        "dofs": noise(basis.N),
        "field": field,
    }


def unit(field, index):
    values = [field, *field.grad] if field.ndim == 2 else [*field, *field.grad[0], *field.grad[1]]
    return values[index % len(values)]


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    setting=st.sampled_from([*SETTINGS, "facets", "non-convex"]),
    k=st.integers(1, 2),
    vector=st.booleans(),
    edge_dofs=st.sampled_from(["points", "moments"]),
    stabilization=st.sampled_from(["dofi", "dofi", None]),
    terms=st.lists(st.tuples(*[st.integers(0, 41)] * 3), min_size=1, max_size=3),
)
def test_random_forms(setting, k, vector, edge_dofs, stabilization, terms):
    elem = ElementVector(ElementVem(k, edge_dofs)) if vector else ElementVem(k, edge_dofs)
    if setting in SETTINGS:
        basis = basis_in(setting, elem, cells=9, order=2, stabilization=stabilization)
    else:
        basis = VemBasis(non_convex(), elem, stabilization=stabilization)
        basis = basis.interior_facets(k - 1) if setting == "facets" else basis
    choices, keywords = factors(basis)
    terms = [(choices[c % len(choices)], i, j) for c, i, j in terms]
    for form in (
        BilinearForm(lambda u, v, w: sum(c(w) * unit(u, i) * unit(v, j) for c, i, j in terms)),
        LinearForm(lambda v, w: sum(c(w) * unit(v, j) for c, _, j in terms)),
        Functional(lambda w: sum(c(w) for c, _, _ in terms)),
    ):
        agree(form, basis, **keywords)


@pytest.mark.parametrize("setting", SETTINGS)
def test_complex_forms(setting):
    basis = basis_in(setting, ElementVem(2))
    z = noise(basis.N) * np.exp(1j * np.arange(basis.N))
    agree(BilinearForm(lambda u, v, w: dot(u.grad, v.grad) - 2j * u * v, dtype=complex), basis)
    agree(BilinearForm(lambda u, v, w: w.z * u * v, dtype=complex), basis, z=z)
    agree(LinearForm(lambda v, w: dot(w.z.grad, v.grad), dtype=complex), basis, z=z)
    agree(Functional(lambda w: w.z**2), basis, z=z)


def test_composite_element_and_its_fields():
    basis = basis_in("physical", ElementVector(ElementVem(2)) * ElementPolyDG(1), cells=12)

    @BilinearForm
    def oseen(u, p, v, q, w):
        return ddot(grad(u), grad(v)) + dot(mul(grad(u), w.z[0]), v) - div(u) * q - div(v) * p

    agree(oseen, basis, z=noise(basis.N))
    agree(oseen, basis, z=basis.interpolate(noise(basis.N)))


def test_bases_of_different_orders():
    high = basis_in("straight", ElementVem(3))
    for form in (poisson.laplace, poisson.mass):
        agree(form, high, high.with_element(ElementVem(1)))
        agree(form, high.with_element(ElementVem(2)), high)
        alone = VemBasis(high.mesh, ElementVem(1))
        assert_same(asm(form, alone, high), asm(form, high, alone).T)


def test_lists_of_bases_and_plain_functions():
    basis = basis_in("reference", ElementPolyDG(1))
    sides = [basis.interior_facets(side) for side in (0, 1)]

    def penalty(u, v, w):
        ju, jv = jump(w, u, v)
        return ju * jv / w.h - dot(grad(u), w.n) * jv / 2

    agree(penalty, sides, sides)
    halves = [basis.with_elements(np.arange(start, 30, 2)) for start in (0, 1)]
    agree(lambda v, w: (1 + w.idx[0]) * v, halves)


def test_elemental_values_come_in_the_users_order():
    basis = basis_in("straight", ElementVem(2))
    moments = Functional(lambda w: w.x)
    expected = basis.mesh.centroids * basis.mesh.areas
    assert_same(moments.elemental(basis), expected)
    assert_same(elemental(moments, basis), expected)
    chosen = np.array([17, 3, 29, 4])
    assert_same(elemental(moments, basis.with_elements(chosen)), expected[:, chosen])


def test_forms_that_need_arguments_as_wide_as_the_data():
    basis = basis_in("straight", ElementVem(2))
    agree(BilinearForm(lambda u, v, w: dot(np.array([w.x[0] * u, u.grad[1]]), v.grad)), basis)


def test_a_form_that_is_not_linear_gets_what_scikit_fem_gives():
    agree(LinearForm(lambda v, w: v**2), basis_in("straight", ElementVem(2)))


def test_no_facets_give_zero():
    nowhere = basis_in("straight", ElementVem(2)).boundary(lambda x: x[0] > 2)
    assert asm(poisson.mass, nowhere).nnz == poisson.mass.assemble(nowhere).nnz == 0
    assert not asm(poisson.unit_load, nowhere).any()


def test_fem_bases_pass_through():
    agree(poisson.laplace, skfem.Basis(skfem.MeshTri().refined(), skfem.ElementTriP2()))
