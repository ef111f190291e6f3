import numpy as np
import pytest
from skfem import MeshQuad, MeshTri

from skfem_vem import Curve, MeshError, MeshPoly, domains
from support import voronoi


def disk(rounding=15):
    mesh = MeshTri.init_circle(2)
    mesh = MeshPoly(mesh.p.round(rounding), mesh.t.T)
    return mesh.with_boundaries({"rim": lambda x: True, "upper": lambda x: x[1] > 0})


@pytest.mark.parametrize(
    "curve", [Curve.circle(), lambda t: (np.sin(2 * np.pi * t + 1), np.cos(2 * np.pi * t + 1))]
)
def test_vertices_move_onto_a_closed_curve_wherever_it_starts(curve):
    mesh = disk(2).with_curves({"rim": curve})
    assert mesh.areas.sum() == pytest.approx(np.pi, rel=1e-13)
    assert np.hypot(*mesh.p[:, mesh.boundary_nodes()]) == pytest.approx(1, abs=1e-14)
    assert np.array_equal(mesh.boundaries["upper"], disk().boundaries["upper"])


def test_curves_are_added_to_and_replace_earlier_ones():
    upper = disk().with_curves({"upper": Curve.arc(1, 0, np.pi)})
    assert upper.areas.sum() == pytest.approx(np.pi / 2 + 4 * np.sin(np.pi / 8))
    assert upper.with_curves({"rim": Curve.circle(1.01)}).areas.sum() == pytest.approx(
        1.0201 * np.pi
    )


def test_corners_slide_along_the_sides_that_stay():
    mesh = voronoi(30).with_curves({"top": lambda t: (2 * t - 0.5, 1 + 0.02 * (2 * t - 0.5) ** 2)})
    assert mesh.areas.sum() == pytest.approx(1 + 0.02 / 3, rel=1e-13)
    again = mesh.with_curves({"right": Curve.line((1.01, -1), (1.01, 2))})
    assert again.areas.sum() == pytest.approx(1.01 + 0.02 * 1.01**3 / 3, rel=1e-13)
    assert np.array_equal(again.curved_facets, again.boundaries["top"])


def test_corners_go_to_where_two_curves_meet():
    lines = {"top": Curve.line((-1, 0.99), (2, 1.02)), "right": Curve.line((1.01, -1), (1.01, 2))}
    mesh = voronoi(30).with_curves(lines)
    assert not mesh.curves
    assert mesh.areas.sum() == pytest.approx(1.01 + 0.005 * 1.01**2, rel=1e-13)


def test_an_interface_and_its_straightened_twin():
    domain = domains.rectangle(2, 2, (-1, -1)).with_interfaces(
        {"rim": Curve.circle(0.6)}, {"core": (0, 0)}
    )
    mesh = MeshPoly.init_voronoi(40, domain)
    straight = mesh.straightened()
    assert not straight.curves
    assert np.array_equal(straight.p, mesh.p)
    core = straight.subdomains["core"]
    assert straight.areas[core].sum() < 0.358 * np.pi
    again = straight.with_curves({"rim": Curve.circle(0.6)})
    assert again.areas == pytest.approx(mesh.areas, rel=1e-12)


def test_a_kink_takes_the_vertex_beside_it_or_is_refused():
    mesh = MeshPoly.from_skfem(MeshQuad().refined()).with_defaults()

    def roof(ridge):
        return Curve.spline([(0, 1), (ridge, 1.04), (1, 1)], degree=1)

    assert mesh.with_curves({"top": roof(0.52)}).areas.sum() == pytest.approx(1.02, rel=1e-13)
    with pytest.raises(MeshError, match="corner between the ends"):
        mesh.with_curves({"top": roof(0.75)})


def test_a_curve_through_a_thin_cell_is_refused():
    strip = MeshPoly([[0, 1, 1, 0], [0, 0, 0.1, 0.1]], [[0, 1, 2, 3]]).with_defaults()
    with pytest.raises(MeshError, match="too thin to follow 'bottom'"):
        strip.with_curves({"bottom": lambda t: (t, 0.5 * t * (1 - t))})


@pytest.mark.parametrize(
    ("curves", "error", "message"),
    [
        ({"rim": Curve.circle(1.2)}, MeshError, r"Vertex \d+ of 'rim' .* is 0.2 from"),
        ({"rim": Curve.arc(1, 0, np.pi)}, MeshError, "its range"),
        ({"edge": Curve.circle()}, ValueError, "Known names: 'rim', 'upper'"),
        ({"rim": Curve.circle(), "upper": Curve.circle()}, ValueError, "shares facets"),
        ({"rim": 1.0}, TypeError, "Curve or a function"),
        (Curve.circle(), TypeError, "dict"),
    ],
)
def test_bad_curves(curves, error, message):
    with pytest.raises(error, match=message):
        disk().with_curves(curves)
