import numba
import pytest


@pytest.fixture(scope="module")
def one_thread():
    """Threads that share a busy machine wait for each other at every step."""
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    yield
    numba.set_num_threads(before)
