import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from skfem import BilinearForm
from skfem.helpers import dot
from threadpoolctl import threadpool_info, threadpool_limits

from skfem_vem import ElementVem, MeshPoly, MeshPolyhedron, VemBasis, asm, get_num_threads, threads
from skfem_vem.blas import one_blas_thread

LATE = """
import atexit, threading
def work():
    from skfem_vem import threads
    threads.set_num_threads(2)
    print(sum(threads.ordered_map(abs, range(-9, 0))))
atexit.register(work)
threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()
import skfem_vem
"""


def test_work_goes_on_after_the_main_thread_has_ended():
    run = subprocess.run([sys.executable, "-c", LATE], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["45", "45"], run.stderr


@pytest.fixture
def defaults(monkeypatch):
    monkeypatch.setattr(threads, "_chosen", None)
    for name in ("SKFEM_VEM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("value, count", [("3", 3), ("5,2", 5), (" 7 , 1", 7), ("0", 1)])
def test_the_forms_of_omp_num_threads(value, count, monkeypatch, defaults):
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert get_num_threads() == count


@pytest.mark.parametrize(("kind", "k"), [(MeshPoly, 9), (MeshPolyhedron, 4)])
def test_no_bit_of_a_matrix_depends_on_the_threads_of_blas(kind, k):
    form, found = BilinearForm(lambda u, v, w: (1 + w.a**2) * dot(u.grad, v.grad)), []
    for count in 1, 2:
        with threadpool_limits(count):
            before, mesh = threadpool_info(), kind.init_voronoi(8, iterations=1)
            basis = VemBasis(mesh, ElementVem(k, dim=mesh.dim()))
            found.append(asm(form, basis, a=basis.dof_values(lambda x: np.sin(3 * x[0]))).data)
            with pytest.raises(ValueError):
                asm(form, basis, a=np.full(basis.N, np.nan))
            assert threadpool_info() == before
    assert np.array_equal(*found)


def blas_threads(_=None):
    """Those of NumPy's and SciPy's OpenBLAS; other tests load copies that we never call."""
    found = (own for own in threadpool_info() if own["internal_api"] == "openblas")
    return {own["num_threads"] for own in found if re.search("numpy|scipy", own["filepath"])}


def test_blas_gets_its_threads_back_from_whichever_thread_ends_last():
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() <= {2}


def test_workers_have_one_thread_of_blas(monkeypatch):
    monkeypatch.setattr(threads, "_chosen", 2)
    with threadpool_limits(2):
        assert all(own <= {1} for own in threads.ordered_map(blas_threads, range(9)))
        assert blas_threads() <= {2}
