"""Orders in space and in time of the ALE stepper, on manufactured solutions."""

import numpy as np
import pytest

from skfem_vem import ElementVem, error_norms
from skfem_vem.models import Transport, extended_motion, prescribed_motion
from support import METHODS, rates, voronoi


def a(p, t):
    x, y = p
    return np.array([[1 + y * y, 0.2 * x], [0.2 * x, 1 + t + 0 * x]]) / 4


def b(p, t):
    return np.array([p[0] - p[1], np.sin(p[0] + t)])


def c(p, t):
    return 1 + t * p[0]


def derivative(function, step=1e-3):
    ahead, behind, far, back = (function(n * step) for n in (1, -1, 2, -2))
    return (8 * (ahead - behind) - (far - back)) / (12 * step)


def manufactured(u, top_velocity):
    """Return the model that u solves, with a condition of each kind, and the gradient of u."""

    def shifted(x, axis, step):
        return np.array([own + step * (index == axis) for index, own in enumerate(x)])

    def grad(x, t):
        return np.array([u(shifted(x, axis, 1e-30j), t).imag * 1e30 for axis in (0, 1)])

    def current(x, t):
        return b(x, t) * u(x, t) - np.einsum("ij...,j...->i...", a(x, t), grad(x, t))

    def f(x, t):
        div = sum(derivative(lambda s, i=i: current(shifted(x, i, s), t)[i]) for i in (0, 1))
        return u(x, t + 1e-30j).imag * 1e30 + div + c(x, t) * u(x, t)

    def diffusive(x, t, n):
        return ((b(x, t) * u(x, t) - current(x, t)) * n).sum(axis=0)

    def total(x, t, n):
        return ((top_velocity(x, t) * u(x, t) - current(x, t)) * n).sum(axis=0)

    robin = 2.0, lambda x, t, n: diffusive(x, t, n) + 2 * u(x, t)
    conditions = {"flux": {"top": total}, "neumann": {"right": diffusive}, "robin": {"left": robin}}
    return Transport(a, b, c, f, dirichlet=u, **conditions), grad


def F(xi, t):
    y = xi[1] * (1 + t / 2)
    return np.array([xi[0] * (1 + t * np.cos(2 * xi[1]) / 2) + t * np.sin(2 * xi[1]), y])


def inverse(x, t):
    second = x[1] / (1 + t / 2)
    return np.array([(x[0] - t * np.sin(2 * second)) / (1 + t * np.cos(2 * second) / 2), second])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_optimal_rates_in_space(k, method):
    # u rides on a map that is linear in t, so its density is quadratic and BDF2 has no error.
    def u(x, t):
        xi = inverse(x, t)
        return np.sin(3 * xi[0] + 1) * np.cos(2 * xi[1] + xi[0])

    model, grad = manufactured(u, lambda x, t: F(inverse(x, t), 1) - inverse(x, t))
    cells, errors, times = [50, 400], [], [0, 1e-6, 0.1, 0.25, 0.5]
    for count in cells:
        motion = prescribed_motion(voronoi(count), F, k)
        last = model.run(motion, ElementVem(k), lambda x: u(x, 0), times, method=method)[-1]
        errors.append(error_norms(last.basis, last.x, lambda x: u(x, 0.5), lambda x: grad(x, 0.5)))
    assert (rates(errors, cells) > [k + 0.75, k - 0.25]).all()


@pytest.mark.parametrize(
    "method, kind, grading",
    [("reference", prescribed_motion, 1), ("physical", extended_motion, 1.5)],
)
def test_second_order_in_time(method, kind, grading):
    def u(x, t):
        return np.cos(3 * t) * (1 + x[0] * x[1]) + np.sin(2 * t) * x[0] ** 2

    def swaying(xi, t):
        return np.array([xi[0] + np.sin(2 * t) * xi[0] * xi[1] / 4, xi[1] * np.exp(t / 2)])

    model, grad = manufactured(u, lambda x, t: np.array([0 * x[1], x[1] / 2]))
    motion, errors = kind(voronoi(20), swaying, 2), []
    for count in (8, 16):
        times = np.linspace(0, 1, count + 1) ** grading / 2
        last = model.run(motion, ElementVem(4), lambda x: u(x, 0), times, method=method)[-1]
        errors.append(error_norms(last.basis, last.x, lambda x: u(x, 0.5), lambda x: grad(x, 0.5)))
    assert (np.log2(np.divide(*errors)) > 1.9).all()
