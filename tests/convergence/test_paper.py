"""The paper's two experiments, and other codes' errors on the same meshes."""

import csv
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from skfem.helpers import dot

from skfem_vem import ElementVem, VemBasis, VirtualMap, error_norms
from skfem_vem.models import annulus, plane, solve_elliptic
from support import METHODS, rates, shared, shared_cvt, voronoi


def errors(problem, mesh, method, k, l, paper_weights=True, edge_dofs="points"):
    mapping = VirtualMap.interpolate(mesh, problem.F, l)
    basis = VemBasis(mesh, ElementVem(k, edge_dofs), mapping, method=method)
    return problem.errors(basis, problem.model.solve(basis, paper_weights=paper_weights))


def assert_optimal(problem, cells, method, k, l, **options):
    found = rates([errors(problem, voronoi(n), method, k, l, **options) for n in cells], cells)
    assert np.all(found >= np.array([1, 0]) + min(k, l) - 0.25), found


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "l"), list(product([1, 2, 3], repeat=2)))
def test_annulus(method, k, l):
    assert_optimal(annulus(), (50, 800), method, k, l)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", range(1, 6))
def test_plane(method, k):
    assert_optimal(plane(), (200, 3200) if k < 4 else (50, 800), method, k, k)


@pytest.mark.parametrize("method", METHODS)
def test_plane_with_edge_moments_and_the_built_in_stabilisation(method):
    assert_optimal(plane(), (50, 800), method, 3, 3, paper_weights=False, edge_dofs="moments")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_neumann_and_robin_data_on_the_arcs(method, k):
    problem = annulus()

    def u(x):
        return np.sin(x[0]) * np.exp(x[1])

    def grad_u(x):
        return np.array([np.cos(x[0]) * np.exp(x[1]), u(x)])

    def flux(x):  # outward on the outer arc, with the exact normal
        return dot(grad_u(x), x) / np.hypot(*x)

    model = replace(
        problem.model,
        b=[1.0, 0.5],
        f=lambda x: dot(np.array([1.0, 0.5]), grad_u(x)),
        dirichlet=u,
        neumann={"right": flux},
        robin={"left": (3.0, lambda x: 3 * u(x) - flux(x))},
    )
    problem = replace(problem, model=model, u=u, grad_u=grad_u)
    assert_optimal(problem, (50, 800), method, k, k, paper_weights=False)


@pytest.mark.parametrize("k", [2, 3])
def test_a_constant_added_to_the_solution_changes_no_error(k):
    problem = annulus()

    def raised(x):
        return problem.u(x) + 300

    shifted = replace(problem, u=raised, model=replace(problem.model, dirichlet=raised))
    expected = errors(problem, voronoi(200), "physical", k, k)
    assert errors(shifted, voronoi(200), "physical", k, k) == pytest.approx(expected, rel=1e-3)


def square_errors(mesh, k):
    def u(x):
        return np.sin(np.pi * x).prod(axis=0)

    basis = VemBasis(mesh, ElementVem(k))
    x = solve_elliptic(basis, f=lambda x: 2 * np.pi**2 * u(x))
    return error_norms(basis, x, u, lambda x: np.pi * np.cos(np.pi * x) * np.sin(np.pi * x[::-1]))


@pytest.mark.parametrize("cells", [200, 800, 3200])
def test_errors_against_other_codes(cells):
    with shared("reference", "errors.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["cells"]) == cells]
    mesh = shared_cvt(cells)

    @cache
    def ours(problem, method, k, l):
        if problem == "square":
            return square_errors(mesh, int(k))
        return errors({"annulus": annulus, "plane": plane}[problem](), mesh, method, int(k), int(l))

    assert rows
    for row in rows:
        l2, h1 = ours(row["problem"], row["method"], row["k"], row["l"])
        assert l2 <= 2 * float(row["l2"]), row
        assert h1 <= 1.25 * float(row["h1"]), row
