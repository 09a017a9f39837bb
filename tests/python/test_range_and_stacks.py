"""Input near the ends of the range, perfect correlations, and stacks of matrices."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm

FLOATS = [np.float32, np.float64]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"weights": np.ones(40)}, {"missing": "pairwise"}])
def test_a_correlation_takes_columns_of_any_size(dtype, form, options):
    whole = np.random.default_rng(0).integers(-7, 8, (40, 3))
    info = np.finfo(dtype)
    X = np.ldexp(whole.astype(dtype), [info.maxexp - 3, 0, info.minexp - info.nmant])
    value, report = sm.correlation(form(X), return_report=True, **options)
    assert np.linalg.norm(value - np.corrcoef(whole.T)) <= report.error_bound < 1e3 * info.eps * 30


@pytest.mark.parametrize("dtype", FLOATS)
def test_a_sum_may_overflow_on_the_way_to_a_result_that_does_not(dtype):
    half = np.finfo(dtype).maxexp // 2
    X = normal(500, 3).astype(dtype)
    out = np.empty((3, 3), dtype)
    sm.covariance(np.ldexp(X, half - 2), rtol=1e-3, out=out)
    assert_allclose(np.ldexp(out, 4 - 2 * half), np.cov(X.T), atol=1e-5)
    A = np.ldexp(np.array([[1, 1, -1], [0, 1, 0]], dtype), 2 * half - 1)
    assert_array_equal(sm.matmul(A, np.array([2, 1, 2], dtype)), A[:, 1])
    with pytest.raises(ValueError, match=f"overflows {dtype.__name__}"):
        sm.matmul(A, np.array([2, 1, 0], dtype))


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("options", [{}, {"kind": "spearman"}, {"missing": "pairwise"}])
def test_a_perfect_correlation_is_exactly_one(dtype, options):
    for rows in range(3, 60, 4):
        x = normal(rows, seed=rows).astype(dtype)
        X = np.c_[x, x, -3 * x]
        if "missing" in options:
            X[0, 1] = np.nan
        assert_array_equal(sm.correlation(X, **options)[0], [1, 1, -1])
        assert_array_equal(sm.correlation(x, X, **options), [1, 1, -1])


def test_a_nearly_perfect_correlation_is_not():
    x = normal(100)
    X = np.c_[x, x + 1e-6 * normal(100, seed=1)]
    assert_allclose(1 - sm.correlation(X)[0, 1], 1 - np.corrcoef(X.T)[0, 1], rtol=1e-2)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((3, 4, 5), (5, 2)),
        ((4, 5), (3, 5, 2)),
        ((2, 1, 4, 5), (3, 5, 2)),
        ((5,), (3, 5, 2)),
        ((3, 4, 5), (5,)),
        ((700, 1, 3), (700, 3, 1)),
        ((0, 4, 5), (5, 2)),
        ((3, 4, 0), (0, 2)),
        ((2, 260, 260), (260, 260)),
    ],
)
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.int8])
def test_stacks_are_broadcast_as_in_numpy(left, right, dtype):
    A, B = (9 * normal(*left)).astype(dtype), (9 * normal(*right, seed=1)).astype(dtype)
    for a, b in [(A, B), (A[..., ::-1], np.asfortranarray(B))]:
        value, report = sm.matmul(a, b, return_report=True)
        truth = a.astype(np.float64) @ b.astype(np.float64)
        assert value.shape == truth.shape
        assert np.linalg.norm(value - truth) <= report.error_bound <= 1e-3 * np.linalg.norm(truth)


def test_each_matrix_of_a_stack_keeps_the_promise():
    A, B = normal(3, 4, 300).astype("f4"), normal(3, 300, 4, seed=1).astype("f4")
    A[0] *= 1e6
    B[2] -= np.linalg.pinv(A[2]) @ (A[2] @ B[2])  # This product cancels.
    out = np.empty((3, 4, 4))
    _, report = sm.matmul(A, B, rtol=1e-3, out=out, return_report=True)
    truth = A.astype(float) @ B.astype(float)
    errors = np.linalg.norm(out - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    assert errors.max() <= report.relative_error_bound <= 1e-3


def test_a_bad_stack_is_named():
    A = np.ones((2, 3, 4, 5))
    with pytest.raises(ValueError, match="cannot be broadcast"):
        sm.matmul(A, np.ones((2, 5, 1)))
    with pytest.raises(ValueError, match="A has 5 columns but B has 4 rows"):
        sm.matmul(A, A)
    with pytest.raises(TypeError, match="B must be a dense array"):
        sm.matmul(A, scipy.sparse.eye_array(5))
    with pytest.raises(ValueError, match=r"beyond 2\*\*53"):
        sm.matmul([[[2**60 + 1]]], [1])
    A[1, 2, 3, 0] = np.nan
    with pytest.raises(ValueError, match=r"matrix \[1, 2\] of the stack, A has NaN at row 3"):
        sm.matmul(A, np.ones(5))
