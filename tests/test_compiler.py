import gc
import weakref
from itertools import product

import numba
import numpy as np
import pytest

from skfem_vem import compiled

njit = numba.njit(**compiled._OPTIONS)


def shuffled(source, places, out):
    for n in range(len(places)):
        i, j, k = places[n, 0], places[n, 1], places[n, -1]
        out[k, np.uintp(1), i] = source[i, j, k]
        out[-1][0, n] = source[i, 0][k]


@pytest.mark.parametrize(
    ("source", "index", "target", "order"),
    [(float, np.int64, complex, "C"), (bool, np.int8, np.int32, "C"), (float, int, float, "F")],
)
def test_entries_are_read_and_written_as_in_numpy(source, index, target, order):
    values = (np.arange(60).reshape(3, 4, 5) % 7).astype(source, order=order)
    places = np.array([[0, 1, 2], [-1, -4, 0], [2, 3, -5], [-2, 0, -2]], index)
    found, expected = np.zeros((2, 6, 2, 4), target)
    njit(shuffled)(values, places, found)
    shuffled(values, places, expected)
    assert expected.any() and np.array_equal(found, expected)


def test_bounds_are_checked_on_request():
    entry = numba.njit(**compiled._OPTIONS, boundscheck=True)(lambda own, i: own[i, i])
    with pytest.raises(IndexError):
        entry(np.zeros((3, 2)), 2)


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_by_a_failure(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            njit(lambda own: own.no_such_thing)(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def listed(start, stop, step, out):
    count = 0
    for i in range(start, stop, step):
        for j in range(np.uintp(count % 3)):
            out[count] += 100 * j + 0.5
        out[count] += i // 2 - i % 3 + i**2 / 4
        count += 1
    return count


def test_ranges_run_as_in_python():
    compiled_listed = njit(listed)
    for bounds in product(range(-4, 5, 2), range(-5, 6), (-3, -1, 1, 2)):
        found, expected = np.zeros((2, 12))
        assert compiled_listed(*bounds, found) == listed(*bounds, expected)
        assert np.array_equal(found, expected)


def test_no_array_is_leaked_or_freed_too_soon():
    tail = compiled.subkernel(lambda own: own[1:])

    def chosen(pair, own, other, count):
        for _ in range(count):
            own = tail(own)
        return pair, own, other, tail(pair[0])

    arrays = [np.arange(4.0) for _ in range(4)]
    watchers, function = [weakref.ref(own) for own in arrays], njit(chosen)
    function(tuple(arrays[:2]), *arrays[2:], 0)
    found = function(tuple(arrays[:2]), *arrays[2:], 2)
    del arrays
    gc.collect()
    assert all(own() is not None for own in watchers) and found[1].tolist() == [2, 3]
    del found
    gc.collect()
    assert all(own() is None for own in watchers)
