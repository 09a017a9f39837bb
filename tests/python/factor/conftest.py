import pytest
import threadpoolctl


@pytest.fixture(autouse=True, scope="module")
def _one_blas_thread():
    """The truths here are small, and NumPy's idle threads would spin against the library's."""
    with threadpoolctl.threadpool_limits(1, "blas"):
        yield
