import numpy as np
import pytest
from scipy.sparse import coo_matrix
from skfem import BilinearForm, ElementVector

from skfem_vem import ElementPolyDG, ElementVem, MeshPoly, VemBasis, asm
from skfem_vem.assembly.sparsity import LocalDofs, Pattern


@pytest.mark.parametrize("count", [5, 2**16 - 1, 2**16 + 3])
def test_a_row_may_be_longer_than_a_short_integer_counts(count):
    rng = np.random.default_rng(count)
    rows = np.column_stack([np.zeros(count), 1 + np.arange(count) % 3]).astype(np.int32)
    columns = rng.permutation(count)[:, None].astype(np.int32)
    pattern = Pattern([LocalDofs(rows, columns, np.arange(2))], np.arange(4), count)
    local = rng.random((count, 2, 1))
    data = np.zeros(pattern.indptr[-1])
    pattern.add(data, 0, local)
    expected = coo_matrix((local.ravel(), (rows.ravel(), columns.repeat(2)))).tocsr()
    assert np.array_equal(pattern.indptr, expected.indptr)
    assert np.array_equal(pattern.indices(), expected.indices)
    assert np.array_equal(data, expected.data)


def test_a_product_of_elements_gives_sorted_rows_without_repeats():
    @BilinearForm
    def coupled(u, p, c, v, q, d, _):
        return u[1] * v[0] + u[0] * v[0] + (p + c) * v[1] + (u[1] + c) * q + p * d

    elem = ElementVector(ElementVem(2)) * ElementPolyDG(1) * ElementVem(3)
    basis = VemBasis(MeshPoly.init_voronoi(9), elem)
    matrix = asm(coupled, basis)
    assert all((np.diff(row) > 0).all() for row in np.split(matrix.indices, matrix.indptr))
    assert abs(matrix - coupled.assemble(basis)).max() < 1e-14
