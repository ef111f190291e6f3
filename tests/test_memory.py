import numpy as np
import pytest

from skfem_vem.memory import fresh, fresh_together


@pytest.mark.parametrize("dtype", [np.uint16, float, complex])
@pytest.mark.parametrize("pages", [0, 0.1, 0.7, 1, 1.1, 2.5])
def test_fresh_zeros_have_their_shape_and_large_ones_start_at_a_huge_page(pages, dtype):
    shape = 2, int(pages * 2**20) // np.dtype(dtype).itemsize
    array = fresh(shape, dtype, zeros=True)
    assert array.shape == shape and array.dtype == dtype and array.flags.c_contiguous
    assert not array.any()
    assert pages < 0.6 or array.ctypes.data % 2**21 == 0


def test_arrays_that_share_memory_do_not_overlap():
    shapes = [(3, 70_000), (0, 4), (5, 1, 20_000)]
    arrays = fresh_together(shapes)
    for value, own in enumerate(arrays):
        own[:] = value
    assert [own.shape for own in arrays] == shapes
    assert all((own == value).all() for value, own in enumerate(arrays))
