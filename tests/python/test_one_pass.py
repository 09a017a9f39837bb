"""A matrix times a vector, and sparse times dense, which are multiplied where they lie."""

import numpy as np
import pytest
import scipy.sparse

import sketchmul as sm


def check(a, b, passes=1):
    value, report = sm.matmul(a, b, return_report=True)
    dense = [x.astype(np.longdouble) for x in (a, b)]
    error = np.linalg.norm((value - dense[0] @ dense[1]).astype(float))
    assert (report.method, report.passes) == ("exact", passes)
    assert error <= report.error_bound
    assert report.relative_error_bound < (5e-3 if value.dtype == np.float32 else 1e-10)
    np.testing.assert_array_equal(sm.matmul(a, b, threads=1), value)


FILLS = {
    "noise": lambda rng, shape: rng.standard_normal(shape),
    "constant": lambda rng, shape: np.full(shape, 0.1),
    "sorted": lambda rng, shape: np.sort(rng.random(shape) ** 4, axis=None)[::-1].reshape(shape),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("shape", [(67, 1301), (3, 70_001), (8300, 65)])
def test_a_matrix_times_a_vector(shape, fill, dtype):
    rng = np.random.default_rng(0)
    a, x = (FILLS[fill](rng, size).astype(dtype) for size in (shape, 2 * shape[1]))
    check(a, x[::2])
    check(x[: shape[1]], a.T)
    if shape[0] >= 64:
        check(np.asfortranarray(a), x[::2])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_sparse_times_dense(layout, fill, dtype):
    rng = np.random.default_rng(0)
    # Several slabs of terms, one full row, and a width that no vector divides.
    pattern = rng.random((150, 30_000)) < 0.003
    pattern[7], pattern[9] = True, False
    a = scipy.sparse.csr_array(pattern, dtype=dtype).asformat(layout)
    a.data[:] = FILLS[fill](rng, a.nnz)
    b = FILLS[fill](rng, (30_000, 91)).astype(dtype)
    check(a, b)
    check(b.T, a.T)
    check(a, np.asfortranarray(b))


def test_a_nan_that_meets_only_zeros_is_found():
    a, b = scipy.sparse.eye_array(500, 600, format="csr"), np.ones((600, 3))
    b[550, 1] = np.nan
    with pytest.raises(ValueError, match="B has NaN at row 550, column 1"):
        sm.matmul(a, b)
    with pytest.raises(ValueError, match="B has NaN at row 550, column 0"):
        sm.matmul(a.toarray(), b[:, 1])


def test_a_sum_that_cancels_is_left_to_the_measured_path():
    a = np.tile(np.float32([1, -1]), (5, 2000))
    a[:, 0] += np.float32(2**-10)
    value, report = sm.matmul(a, np.ones(4000, np.float32), return_report=True)
    assert report.converged
    np.testing.assert_allclose(value, 2**-10, rtol=1e-2)
