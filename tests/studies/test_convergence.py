import csv
from dataclasses import replace

import numpy as np
import pytest
from skfem import Basis, ElementTriP1, MeshTri

from skfem_vem import ElementVem, FoldedMapError, VemBasis
from skfem_vem.models import Elliptic, annulus
from skfem_vem.studies import Table, convergence, mapped_convergence
from skfem_vem.studies.meshes import grid
from support import shared, shared_cvt


def zero(n):
    basis = VemBasis(grid(n), ElementVem(1))
    return basis, basis.zeros()


def test_sizes_and_rates():
    def errors(basis, x):
        return {"cubic": basis.nelems**-1.5, "exact": 0}

    seen = []
    table = convergence(
        [2, 3, 3, 8], zero, errors=errors, progress=lambda row, *_: seen.append(row)
    )
    np.testing.assert_allclose(table["h"], [1 / 2, 1 / 3, 1 / 3, 1 / 8])
    np.testing.assert_allclose(table["cubic_rate"], [np.nan, 3, np.nan, 3])
    assert table["dofs"].tolist() == [9, 16, 16, 81]
    assert table.rate("cubic", against="cells") == pytest.approx(-1.5)
    assert np.isnan(table["exact_rate"]).all() and np.isnan(table.rate("exact"))
    assert len(seen) == 4


def test_finite_elements():
    def solve(mesh):
        basis = Basis(mesh, ElementTriP1())
        return basis, Elliptic(f=-2.0, dirichlet=lambda x: x[0] ** 2).solve(basis)

    meshes = [MeshTri().refined(n) for n in (1, 2)]
    table = convergence(meshes, solve, lambda x: x[0] ** 2, lambda x: [2 * x[0], 0])
    # The solution is the interpolant, whose errors are d^2 / sqrt(30) and d / sqrt(3).
    spacing = np.array([1 / 2, 1 / 4])
    np.testing.assert_allclose(table["l2"], spacing**2 / 30**0.5)
    np.testing.assert_allclose(table["h1"], spacing / 3**0.5)


def test_the_papers_weights_and_norms_are_used():
    with shared("reference", "errors.csv").open() as file:
        rows = {tuple(row[:6]): row[6:] for row in csv.reader(file)}
    table = mapped_convergence(annulus(), [shared_cvt(200)], orders=[(2, 1)])
    for row in table:
        wanted = float(rows["probe", "annulus", row["method"], "2", "1", "200"][1])
        assert row["h1"] == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: convergence([2], zero), "either the exact"),
        (lambda: convergence([2], zero, 0, 0, errors=max), "either the exact"),
        (lambda: convergence([], zero, 0, 0), "at least one mesh"),
        (lambda: convergence([2], lambda n: zero(n)[1], 0, 0), r"\(basis, x\)"),
        (lambda: convergence([2], zero, errors=lambda *_: 1.0), r"\(l2, h1\)"),
        (lambda: convergence([2], zero, errors=lambda *_: {"h": 1}), "another column"),
        (lambda: mapped_convergence(annulus(), [], methods=["fem"]), "some of reference"),
        (lambda: mapped_convergence(annulus(), [], orders=[(1, 0)]), "l must be at least 1"),
        (lambda: Table([{"h": 1}])["l3"], "Columns: h"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((KeyError, TypeError, ValueError), match=message):
        call()


def test_a_fold_is_reported_before_any_solve():
    # At the vertices of one square this is the identity, but it turns back near x = 0.
    problem = replace(annulus(), F=lambda xi: [3 * xi[0] ** 2 - 2 * xi[0], xi[1]])
    with pytest.raises(FoldedMapError, match="l = 2 and 1 cells: The map folds"):
        mapped_convergence(problem, [grid(1)], progress=lambda *_: pytest.fail("It solved."))


def test_csv_keeps_digits_and_text(tmp_path):
    table = Table([{"name": '=1+1, "é"', "error": np.float64(-1 / 3)}, {"name": "plain"}])
    table.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        header, first, second = csv.reader(file)
    assert (header, second) == (["name", "error"], ["plain", ""])
    assert (first[0], float(first[1])) == ('\'=1+1, "é"', -1 / 3)
