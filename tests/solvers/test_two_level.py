import ctypes
import sys

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from skfem import BilinearForm, LinearForm, condense, enforce, penalize, solve
from skfem.element import ElementVector
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, mass, unit_load

from skfem_vem import ElementPolyDG, ElementVem, MeshPoly, VemBasis, VirtualMap, asm, domains
from skfem_vem.adapters.solvers import (
    ConvergenceError,
    SingularMatrixError,
    TwoLevelSolver,
    hierarchy,
)
from skfem_vem.adapters.solvers.elimination import Elimination
from skfem_vem.models import Elliptic
from skfem_vem.models.paper import annulus
from support import METHODS, shared_cvt, voronoi

pytest.importorskip("pyamg")


def poisson(basis, **where):
    where = where or {"D": basis.get_dofs()}
    return condense(asm(laplace, basis), asm(unit_load, basis), **where)


def check(system, solver, most=25):
    """Compare with SciPy's direct solver."""
    expected = solve(*system)
    assert solve(*system, solver=solver) == pytest.approx(expected, abs=1e-9 * abs(expected).max())
    assert 0 < solver.iterations <= most
    assert solver.residuals[-1] <= 1e-10 < solver.residuals[-2]


@pytest.fixture(scope="module")
def basis():
    return VemBasis(voronoi(200), ElementVem(3))


@pytest.mark.parametrize("edge_dofs", ["points", "moments"])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_every_order_and_kind_of_edge_dofs(k, edge_dofs):
    basis = VemBasis(voronoi(200), ElementVem(k, edge_dofs))
    check(poisson(basis), TwoLevelSolver(basis))


@pytest.mark.parametrize("method", METHODS)
def test_under_a_map(method):
    mesh = voronoi(200)
    basis = VemBasis(
        mesh, ElementVem(3), VirtualMap.interpolate(mesh, annulus().F, 3), method=method
    )
    check(poisson(basis), TwoLevelSolver(basis))


def test_on_a_curved_mesh_through_the_model():
    basis = VemBasis(MeshPoly.init_voronoi(100, domains.disk()), ElementVem(3))
    x = Elliptic(f=4.0).solve(basis, solver=(solver := TwoLevelSolver(basis)))
    assert x == pytest.approx(basis.dof_values(lambda p: 1 - p[0] ** 2 - p[1] ** 2), abs=1e-4)
    assert solver.iterations <= 25


@pytest.mark.parametrize(
    ("k", "sizes"), [(1, (3200, 51200)), (2, (3200, 12800)), (3, (800, 3200)), (4, (800, 3200))]
)
def test_iterations_hardly_grow_with_the_mesh(k, sizes):
    counts = []
    for cells in sizes:
        basis = VemBasis(shared_cvt(cells), ElementVem(k))
        A, b, *_ = poisson(basis)
        solver = TwoLevelSolver(basis)
        assert np.linalg.norm(A @ solver(A, b) - b) <= 1.1e-10 * np.linalg.norm(b)
        counts.append(solver.iterations)
    assert counts[1] <= min(50, 1.3 * counts[0])


def test_any_choice_of_unknowns(basis):
    sides = {name: basis.get_dofs(name) for name in ("left", "top")}
    free = basis.complement_dofs(basis.get_dofs())
    for where in (
        {"D": sides},
        {"D": basis.get_dofs(elements=lambda x: x[0] < 0.3)},
        {"I": np.random.default_rng(0).permutation(free)[5:]},
    ):
        check(poisson(basis, **where), TwoLevelSolver(basis, **where), 35)


def test_elasticity_with_sliding_walls():
    basis = VemBasis(voronoi(800), ElementVector(ElementVem(2)))
    fixed = np.concatenate([basis.get_dofs("left").all("u^1"), basis.get_dofs("bottom").all("u^2")])
    load = asm(LinearForm(lambda v, w: w.x[0] * v[1]), basis)
    system = condense(asm(linear_elasticity(1.0, 1.0), basis), load, D=fixed)
    check(system, TwoLevelSolver(basis, D=fixed), 40)


def test_a_penalty_does_not_hide_the_other_rows(basis):
    exact = basis.dof_values(lambda x: 1 + x[0] * x[1])
    A, b = penalize(asm(laplace, basis), basis.zeros(), x=exact, D=basis.get_dofs(), epsilon=1e-30)
    assert TwoLevelSolver(basis)(A, b) == pytest.approx(exact, abs=1e-8)


def test_a_mass_matrix():
    basis = VemBasis(voronoi(800), ElementVem(1))
    check((asm(mass, basis), asm(unit_load, basis)), TwoLevelSolver(basis))


def test_several_loads_and_a_changed_matrix(basis):
    matrix, solver = asm(laplace, basis) + asm(mass, basis), TwoLevelSolver(basis)
    known = np.random.default_rng(0).random((basis.N, 3)) * [1, 1 + 1j, 0]
    for _ in range(2):
        assert np.abs(solver(matrix, matrix @ known) - known).max() < 1e-6
        matrix.data *= 1e-9


@pytest.mark.parametrize("k", [1, 2])
def test_no_unknowns_on_the_skeleton(k):
    basis = VemBasis(MeshPoly([[0, 1, 0], [0, 0, 1]], [[0, 1, 2]]), ElementVem(k))
    system = condense(asm(laplace, basis), basis.zeros(), x=basis.ones(), D=basis.get_dofs())
    assert solve(*system, solver=TwoLevelSolver(basis)) == pytest.approx(basis.ones())


def test_where_it_does_not_apply(basis):
    with pytest.raises(TypeError, match="ElementVem"):
        TwoLevelSolver(basis.with_element(ElementPolyDG(1)))
    with pytest.raises(ValueError, match="DOF indices"):
        TwoLevelSolver(basis, D=[basis.N])
    solver, stiffness, load = TwoLevelSolver(basis), asm(laplace, basis), asm(unit_load, basis)
    with pytest.raises(ValueError, match="the D or I that condense was given"):
        solve(*poisson(basis, D=basis.get_dofs("left")), solver=solver)
    for matrix in (enforce(stiffness, D=basis.get_dofs()), 1j * stiffness, -stiffness):
        with pytest.raises(ValueError, match="real, symmetric, positive definite"):
            solver(matrix, load)
    with pytest.raises(SingularMatrixError, match="Dirichlet data are missing"):
        solver(stiffness, stiffness @ load)
    first, second = basis.interior_dofs[0, :2]
    jump = csr_matrix(([1, -1], ([0, 0], [first, second])), shape=(1, basis.N))
    with pytest.raises(ValueError, match="cells 0 and 1"):
        solver(stiffness + jump.T @ jump, load)


def test_where_it_does_not_converge(basis):
    with pytest.raises(ConvergenceError, match="After 2 iterations"):
        solve(*poisson(basis), solver=TwoLevelSolver(basis, maxiter=2))
    helmholtz = asm(laplace, basis) - 300 * asm(mass, basis)
    with pytest.raises(ConvergenceError, match="not positive definite"):
        TwoLevelSolver(basis)(helmholtz, asm(unit_load, basis))


@pytest.mark.parametrize("elastic", [False, True])
def test_the_same_iterations_in_any_units_and_nothing_printed(elastic, capfd):
    basis = VemBasis(voronoi(800), ElementVector(ElementVem(1)) if elastic else ElementVem(1))
    form, fixed = linear_elasticity(1.0, 1.0) if elastic else laplace, basis.get_dofs()
    if elastic:
        fixed = np.append(basis.get_dofs("left").all("u^1"), basis.get_dofs("top").all("u^2"))
    whole, half = asm(form, basis), asm(form, basis.with_elements(lambda x: x[0] < 0.4))
    solver, counts = TwoLevelSolver(basis, D=fixed), set()
    for unit in (1, 1e-15, 1e20):
        check(condense(unit * whole, basis.ones(), D=fixed), solver)
        counts.add(solver.iterations)
    assert len(counts) == 1
    check(condense(whole + 1e18 * half, basis.ones(), D=fixed), solver, 40)
    if sys.platform != "win32":
        ctypes.CDLL(None).fflush(None)  # pyamg prints from C
    assert capfd.readouterr().out == ""


def test_limits_for_one_call(basis):
    solver = TwoLevelSolver(basis)
    solve(*poisson(basis), solver=solver, rtol=1e-3)
    assert solver.residuals[-1] <= 1e-3 < solver.residuals[-2]
    with pytest.raises(ConvergenceError, match="After 2 iterations"):
        solve(*poisson(basis), solver=solver, maxiter=2)
    check(poisson(basis), solver)


def test_an_unknown_that_is_tied_to_all_others_is_no_loose_piece():
    basis = VemBasis(voronoi(200), ElementVem(1))
    ties = csr_matrix(np.eye(basis.N)[:-1] - np.eye(basis.N)[-1])
    matrix = asm(laplace, basis) + ties.T @ ties + csr_matrix(([1.0], ([0], [0])), (basis.N,) * 2)
    check((matrix, basis.ones()), TwoLevelSolver(basis))


@pytest.mark.parametrize("shuffled", [False, True])
def test_new_values_reuse_the_symbolic_work(basis, shuffled, monkeypatch):
    calls = []
    for owner, name in (Elimination, "of"), (hierarchy, "prolongation"):
        own = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda x, own=own: calls.append(own) or own(x))
    free = basis.complement_dofs(basis.get_dofs())
    free = np.random.default_rng(0).permutation(free) if shuffled else free
    solver, load = TwoLevelSolver(basis, I=free), asm(unit_load, basis)
    for contrast in 0.0, 1e4, 3.0:
        form = BilinearForm(lambda u, v, w: (1 + w.c * w.x[0] ** 2) * dot(u.grad, v.grad))
        check(condense(asm(form, basis, c=contrast), load, I=free), solver)
    assert len(calls) == 2
