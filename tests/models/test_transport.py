import pickle
from xml.etree import ElementTree

import numpy as np
import pytest

from skfem_vem import ElementPolyDG, ElementVem, FoldedMapError, VirtualMap, asm, error_norms
from skfem_vem.models import TangledMapError, Transport, extended_motion, prescribed_motion
from support import METHODS, non_convex, voronoi

MESH = voronoi(20)


def wobble(xi, t):
    return xi * (1 + t / 2) + 0.15 * np.sin(3 * t) * np.sin(2 * xi[::-1] + t)


def hill(x):
    return 1 + np.sin(3 * x[0]) * x[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "kind, elem, order",
    [
        (prescribed_motion, ElementVem(1), 2),
        (extended_motion, ElementVem(2), 2),
        (prescribed_motion, ElementVem(3, "moments"), 1),
    ],
)
def test_mass_is_kept(kind, elem, order, method):
    model = Transport(a=lambda x, t: 0.1 + t * x[0] ** 2, b=lambda x, t: x * x[0], dirichlet={})
    times = [0, 0.05, 0.2, 0.25, 0.5, 0.7]
    steps = model.run(kind(MESH, wobble, order), elem, hill, times, method=method)
    first, last = (asm(lambda w: w.u, own.basis, u=own.x) for own in (steps[0], steps[-1]))
    assert [last, *(own.mass for own in steps)] == pytest.approx([first] * 7, rel=1e-11)


def test_mass_grows_by_the_inflow():
    motion = prescribed_motion(MESH, lambda xi, t: [xi[0] * (1 + t * xi[1]), xi[1]], 2)
    model = Transport(b=[1, 2], dirichlet={}, flux={"left": 3.0})
    steps = model.run(motion, ElementVem(2), 1.0, [0, 0.1, 0.3, 0.4])
    assert [own.mass for own in steps] == pytest.approx([1, 1.3, 1.9, 2.2], rel=1e-11)


def constant_error(F, times, mesh=MESH, k=2, **options):
    model = Transport(a=0.1, b=[0.3, -0.2], dirichlet={}, neumann={None: 0.0})
    last = model.run(prescribed_motion(mesh, F, k), ElementVem(k), 1.0, times, **options)[-1]
    return np.abs(last.x - last.basis.ones()).max()


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_is_exact_under_translation_shear_and_one_stretch(method):
    def F(xi, t):
        return [xi[0] * np.exp(t) + np.sin(t) * xi[1], xi[1] + t**3]

    assert constant_error(F, [0, 0.1, 0.5, 0.6], non_convex(), 3, method=method) < 1e-11


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_is_kept_to_second_order_in_time(method):
    coarse, fine = (
        constant_error(wobble, np.linspace(0, 0.25, n + 1), k=3, method=method) for n in (5, 10)
    )
    assert fine < 0.025**2
    assert np.log2(coarse / fine) > 1.85


def test_a_growing_sphere_dilutes():
    def F(xi, t):
        return (1 + t) * np.array([*xi, 1 + 0 * xi[0]]) / np.sqrt(1 + xi[0] ** 2 + xi[1] ** 2)

    motion = prescribed_motion(MESH, F, 2)
    last = Transport(dirichlet={}).run(motion, ElementVem(2), 1.0, [0, 0.5, 1])[-1]
    assert error_norms(last.basis, last.x, 1 / 4, 0.0)[0] < 1e-4


def test_the_motion_may_depend_on_the_solution():
    # The strip's length L has L' = mean(u) = 1 / L, so L^2 = 1 + 2 t; here by forward Euler.
    length, step = 1.0, 0.02

    def motion(t):
        return VirtualMap.interpolate(voronoi(4), lambda xi: [length * xi[0], xi[1]], 1)

    for own in Transport(dirichlet={}).steps(motion, ElementVem(1), 1.0, step * np.arange(10)):
        length += step * own.mass / length
    assert length == pytest.approx(np.sqrt(1.4), abs=step / 5)


def pinched(xi, t):
    """At xi[0] = 1 the stretch is 1 - t, so the map folds there first, just after t = 1."""
    return [xi[0] - t * xi[0] ** 2 / 2, xi[1]]


@pytest.mark.parametrize("method", METHODS)
def test_a_tangle_stops_the_run_and_keeps_the_steps(method, tmp_path):
    motion, path = prescribed_motion(MESH, pinched, 2), tmp_path / "run.pvd"
    with pytest.raises(TangledMapError, match=r"t=1\.1\b") as caught:
        Transport().run(
            motion,
            ElementVem(1),
            hill,
            [0, 0.3, 0.6, 0.9, 1.1, 2],
            method=method,
            every=2,
            output=path,
        )
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, FoldedMapError)
    assert error.time == 1.1
    assert f"cell {error.cell}:" in str(error)
    assert MESH.p[0, MESH.cells[error.cell]].max() > 1 / 1.1
    assert [own.t for own in error.steps] == [0, 0.6, 0.9]
    assert error.steps[-1].basis.doflocs[0].max() == pytest.approx(0.55)
    saved = [*ElementTree.parse(path).iter("DataSet")]
    assert [float(own.get("timestep")) for own in saved] == [0, 0.6, 0.9]
    assert all((tmp_path / own.get("file")).exists() for own in saved)


def test_passing_through_flat_between_two_steps_is_a_tangle():
    motion = prescribed_motion(MESH, lambda xi, t: [xi[0] * (1 - t), xi[1]], 1)
    with pytest.raises(TangledMapError, match=r"t=2\. .*inside out"):
        Transport().run(motion, ElementVem(1), 0.0, [0, 2])


def test_a_mirrored_motion_gives_the_mirrored_solution():
    def run(sign):
        motion = prescribed_motion(MESH, lambda xi, t: (wobble(xi, t).T * [sign, 1]).T, 2)
        model = Transport(b=[sign, 0.5], f=1.0, neumann={"right": 0.0})
        return model.run(motion, ElementVem(2), 0.0, [0, 0.1, 0.2])[-1].x

    assert run(-1) == pytest.approx(run(1), abs=1e-12)


def test_a_restart_from_dofs_and_the_progress_bar(capsys):
    motion = prescribed_motion(MESH, wobble, 1)
    first, second = Transport().run(motion, ElementVem(1), hill, [0, 0.1])
    assert capsys.readouterr() == ("", "")
    again = Transport().run(motion, ElementVem(1), first.x, [0, 0.1], progress=True)
    assert again[1].x == pytest.approx(second.x, abs=1e-14)
    assert "100%" in capsys.readouterr().err


BAD = {
    r"times\[2\] is 0.1": {"times": [0, 0.1, 0.1]},
    r"times\[1\] is inf": {"times": [0, np.inf]},
    "times must be a sequence": {"times": 1.0},
    "every must be at least 1": {"every": 0},
    "needs an ElementVem": {"elem": ElementPolyDG(1)},
    "must give a VirtualMap": {"motion": lambda t: MESH},
    "keep its mesh and order": {
        "motion": lambda t: VirtualMap.interpolate(MESH, lambda xi: xi, 1 + int(t))
    },
    "DOF vector of this basis": {"initial": np.ones(3)},
    "real and finite": {"initial": 1j},
    "f must take points and a time": {"model": Transport(f=lambda x: x[0])},
    "c is complex": {"model": Transport(c=lambda x, t: 1j * x[0])},
    "f gives nan": {"model": Transport(f=lambda x, t: np.nan * x[0])},
    "more than one": {"model": Transport(flux={"top": 1}, neumann={"top": 1})},
    "Known names": {"model": Transport(flux={"lid": 1})},
    r"\.pvd": {"output": "run.txt"},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_arguments(message):
    good = {"motion": prescribed_motion(MESH, wobble, 1), "elem": ElementVem(1), "initial": 0.0}
    arguments = good | {"times": [0, 1]} | BAD[message]
    with pytest.raises((ValueError, TypeError), match=message):
        arguments.pop("model", Transport()).run(**arguments)
