import sys

import numpy as np
import pytest
import skfem
from skfem import ElementVector

from skfem_vem import ElementPolyDG, ElementVem, VemBasis, VirtualMap
from skfem_vem.adapters.plots import draw, plot, plot3, plot_comparison, plot_convergence
from skfem_vem.models import annulus, plane
from skfem_vem.studies import Table
from support import METHODS, voronoi

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def mapped(F, order):
    return VirtualMap.interpolate(voronoi(50), F, order)


def drawn(line):
    points = line.get_xydata().T
    return points[:, ~np.isnan(points[0])]


def pixels(ax, points):
    """Return the colours that the picture has at points."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    columns, rows = ax.transData.transform(points.T).T.astype(int)
    return image[rows, columns]


def seen(ax, points):
    """Return the values at points of a picture in greys from 0 to 1; pixels blur them by 0.02."""
    return pixels(ax, points)[:, 0]


GREYS = {"cmap": "gray", "vmin": 0, "vmax": 1}
INSIDE = np.random.default_rng(0).uniform(0.03, 0.97, (2, 300))


def test_curved_edges_are_drawn_curved():
    mapping = mapped(annulus().F, 4)
    for shown in mapping, mapping.image(), VemBasis(mapping.mesh, ElementVem(1), mapping):
        ax = shown.draw(boundaries=["right"])
        arc = drawn(ax.lines[1])
        assert arc.shape[1] > 10 * len(mapping.mesh.boundaries["right"])
        np.testing.assert_allclose(np.hypot(*arc), 2, atol=1e-6)
        assert callable(ax.show)


def test_draw_options():
    mesh = voronoi(50).with_boundaries({"_$x^$": lambda x: x[0] < 0.3})
    ax = mesh.draw(boundaries_only=True, color="r--", boundaries=True, element_numbering=True)
    np.testing.assert_allclose(np.abs(drawn(ax.lines[0]) - 0.5).max(axis=0), 0.5)
    np.testing.assert_allclose([text.get_position() for text in ax.texts], mesh.centroids.T)
    assert [text.get_text() for text in ax.get_legend().texts] == list(mesh.boundaries)
    ax.figure.canvas.draw()  # as mathematics, that name would not parse

    ax = mesh.draw(node_numbering=True, facet_numbering=True)
    wanted = np.hstack([mesh.p, mesh.p[:, mesh.facets].mean(axis=1)])
    np.testing.assert_allclose([text.get_position() for text in ax.texts], wanted.T, atol=1e-15)

    shaded = seen(mesh.draw(subdomain=[3, 9]), mesh.centroids) < 1
    assert np.flatnonzero(shaded).tolist() == [3, 9]


def test_a_subdomain_basis_shows_only_its_cells():
    mesh = voronoi(50)
    basis = VemBasis(mesh, ElementVem(2), elements=np.array([31, 7]))
    assert drawn(basis.draw().lines[0]).shape[1] == 2 * len(np.unique(mesh.t2f[:, [31, 7]]))
    ax = basis.plot([0.2, 0.6], **GREYS)
    np.testing.assert_allclose(seen(ax, mesh.centroids[:, [31, 7]]), [0.2, 0.6], atol=0.01)


def test_a_field_is_drawn_at_its_order():
    def bump(x):
        return 16 * x[0] * (1 - x[0]) * x[1] * (1 - x[1])

    basis = VemBasis(voronoi(4), ElementVem(4))
    ax = basis.plot(basis.dof_values(bump), colorbar="u", **GREYS)
    np.testing.assert_allclose(seen(ax, INSIDE), bump(INSIDE), atol=0.02)
    assert ax.figure.axes[1].get_ylabel() == "u"


@pytest.mark.parametrize("method", METHODS)
def test_mapped_cells_leave_no_gap(method):
    mapping = mapped(plane().F, 1)
    basis = VemBasis(mapping.mesh, ElementVem(1), mapping, method=method)
    edges = mapping.facet_points(mapping.mesh.interior_facets(), np.linspace(0.2, 0.8, 9))[0]
    assert (
        seen(basis.plot(basis.zeros(), figsize=(9, 9), **GREYS), edges.reshape(2, -1)).max() < 0.4
    )


def test_values_on_cells_and_vertices():
    mesh, mapping = voronoi(50), mapped(annulus().F, 2)
    values = np.random.default_rng(0).random(50)
    np.testing.assert_allclose(seen(mesh.plot(values, **GREYS), mesh.centroids), values, atol=0.01)
    ax = VemBasis(mesh, ElementVem(2), mapping).plot(values, **GREYS)
    np.testing.assert_allclose(seen(ax, mapping.centres), values, atol=0.01)
    ax = mesh.plot(mesh.p[0], **GREYS)
    np.testing.assert_allclose(seen(ax, INSIDE), INSIDE[0], atol=0.02)


def test_contours():
    basis = VemBasis(voronoi(50), ElementVem(2))
    ax = basis.plot(basis.dof_values(lambda x: x[0] ** 2 + x[1] ** 2), levels=[0.64])
    np.testing.assert_allclose(
        np.hypot(*ax.collections[1].get_paths()[0].vertices.T), 0.8, atol=1e-3
    )


def test_vectors_and_chosen_quantities():
    basis = VemBasis(voronoi(50), ElementVector(ElementVem(2)) * ElementPolyDG(1))
    x = basis.dof_values((lambda x: [-x[1] / 2, x[0] / 2], lambda x: 1j * x[1]))
    ax = basis.plot(x, quantity=lambda u, p: u.real, arrows={"color": "r"})
    image, arrows = ax.collections
    np.testing.assert_allclose([arrows.U, arrows.V], [-arrows.Y / 2, arrows.X / 2], atol=1e-12)
    assert image.get_array().max() == pytest.approx(0.5**0.5)
    ax = basis.plot(x, quantity=lambda u, p: abs(p), shading="flat", **GREYS)
    np.testing.assert_allclose(seen(ax, INSIDE), INSIDE[1], atol=0.02)


def test_deformed_shapes():
    scalar = VemBasis(voronoi(50), ElementVem(2))
    vector = scalar.with_element(ElementVector(ElementVem(2)))
    u = vector.dof_values(lambda x: [0, x[0] ** 2])
    x, y = drawn(vector.draw(displacement=u, boundaries="top").lines[1])
    np.testing.assert_allclose(y, 1 + x**2)
    for given in u, (vector, u):
        ax = scalar.plot(scalar.dof_values(lambda x: x[1]), displacement=given, **GREYS)
        np.testing.assert_allclose(
            seen(ax, INSIDE + np.outer([0, 1], INSIDE[0] ** 2)), INSIDE[1], atol=0.02
        )
    assert drawn(scalar.mesh.draw(displacement=scalar.mesh.p).lines[0]).max() == pytest.approx(2)


def test_surfaces_and_graphs_are_in_3d():
    mapping = mapped(lambda xi: [xi[0], xi[1], xi[0] * xi[1]], 2)
    basis = VemBasis(mapping.mesh, ElementVem(2), mapping)
    height = basis.dof_values(lambda x: x[2])
    ax = basis.plot(height, quantity=lambda u: u.grad, edgecolors="k", nrefs=1, colorbar=True)
    x, y, z = ax.lines[0].get_data_3d()
    np.testing.assert_allclose(z, x * y, atol=1e-14)
    ax.figure.canvas.draw()
    mapping.draw(subdomain=[0], node_numbering=True).figure.canvas.draw()

    flat = VemBasis(mapping.mesh, ElementVem(2))
    low, high = flat.plot3(7 * height, nrefs=1).get_zlim()
    assert -1 < low < 1e-12 and 7 - 1e-12 < high < 8


def test_both_libraries_take_the_others_bases():
    import skfem.visuals.matplotlib as theirs

    ours = VemBasis(voronoi(50), ElementVem(2))
    mesh = skfem.MeshTri().refined(2)
    fem = skfem.Basis(mesh, skfem.ElementTriP1())
    for function, basis, x in (
        (theirs.plot, ours, ours.dof_values(lambda x: x[0])),
        (plot, fem, mesh.p[0]),
    ):
        ax = function(basis, x, shading="gouraud", **GREYS)
        np.testing.assert_allclose(seen(ax, INSIDE), INSIDE[0], atol=0.02)
    assert theirs.draw(ours).lines and draw(mesh).lines and plot3(mesh, mesh.p[0]).collections


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.plot(np.zeros(7)), r"cell \(50\), not shape \(7,\)"),
        (lambda b: b.plot(b.zeros() + 1j), "quantity=np.real"),
        (lambda b: b.plot(["a"] * 50), "must be numbers"),
        (lambda b: b.plot(b.zeros(), quantity=lambda u: 1), "scalar, or a vector"),
        (lambda b: b.plot(b.zeros(), nrefs=30), "nrefs must be at most"),
        (lambda b: b.plot(b.zeros(), shading="smooth"), "shading must be"),
        (lambda b: b.draw(displacement=b.zeros()), "A displacement is"),
        (lambda b: b.draw(boundaries=["lid"]), "Known names"),
        (lambda b: b.plot3(b.zeros(), ax=plt.gca()), "projection='3d'"),
        (lambda b: draw(b.boundary()), "not VemFacetBasis"),
        (lambda b: (c := b.with_element(b.elem * b.elem)).plot(c.zeros()), "2 fields"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(VemBasis(voronoi(50), ElementVem(2)))


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"skfem-vem\[plot\]"):
        voronoi(50).draw()


@pytest.mark.parametrize(("against", "labels"), [("h", ["1", "2.5"]), ("dofs", ["0.5", "1.2"])])
def test_slope_marks_show_the_slopes(against, labels):
    table = Table(
        {"k": k, "h": h, "dofs": h**-2, "h1": h**order}
        for k, order in [(1, 1.05), (2, 2.48)]
        for h in (0.4, 0.2, 0.1)
    )
    ax = plot_convergence(table, against=against)
    assert [text.get_text() for text in ax.texts] == labels
    for mark, label in zip(ax.patches, labels, strict=True):
        run, rise = np.ptp(np.log(mark.get_xy()), axis=0)
        assert rise / run == pytest.approx(float(label))


def test_a_comparison_with_missing_results_is_drawn():
    numbers = dict.fromkeys(["dofs", "h1", "seconds", "condition"], np.nan)
    row = {"k": 1, "method": "fem", "level": 0, "cells": 8} | numbers
    figure = plot_comparison(Table([row | {"distortion": 0.0}, row | {"distortion": 0.4}]))
    figure.canvas.draw()
    assert [ax.get_xlabel() for ax in figure.axes[:2]] == ["DOFs", "seconds"]
