"""Thin products and sparse ones, which are multiplied where they lie."""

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
    assert report.relative_error_bound < (1e-2 if value.dtype == np.float32 else 2e-10)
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


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "part": lambda x: np.c_[x, x][:, : x.shape[1]],
}


def assert_within_bound(call, truth, *operands, rtol=0):
    value, report = call(*operands, rtol=rtol, return_report=True)
    slack = 1e-14 * np.linalg.norm(truth)  # The truth's own rounding.
    assert np.linalg.norm(value - truth) <= report.error_bound + slack
    assert report.relative_error_bound <= (rtol or 0.1)
    np.testing.assert_array_equal(call(*operands, rtol=rtol, threads=1), value)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "shape",
    [
        (1, 100_003, 3),
        (90_001, 3, 1),
        (30_001, 3, 3),
        (1, 300, 2049),
        (5, 3001, 257),
        (700, 70, 40),
    ],
)
def test_a_thin_product(shape, layout, dtype):
    rng = np.random.default_rng(0)
    a, b = (LAYOUTS[layout](rng.random(size).astype(dtype)) for size in (shape[:2], shape[1:]))
    assert_within_bound(sm.matmul, a.astype(float) @ b.astype(float), a, b)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", ["rows", "columns"])
@pytest.mark.parametrize("width", [1, 3, 12])
def test_the_statistics_of_a_narrow_table(width, layout, dtype):
    X = LAYOUTS[layout]((1000 + np.random.default_rng(0).random((30_001, width))).astype(dtype))
    wide = X.astype(float)
    covariances = np.atleast_2d(np.cov(wide.T))
    assert_within_bound(sm.gram, wide.T @ wide, X)
    assert_within_bound(sm.covariance, covariances, X)
    assert_within_bound(sm.covariance, covariances[-1:], X[:, -1:].copy(), X)
    assert_within_bound(sm.correlation, np.corrcoef(wide.T), X)


def test_a_thin_product_that_cancels_meets_its_tolerance():
    rng = np.random.default_rng(0)
    Q, Y = np.linalg.qr(rng.random((5000, 6), np.float32))[0], rng.random((5000, 2), np.float32)
    Y -= Q @ (Q.T @ Y)
    assert_within_bound(sm.matmul, Q.T.astype(float) @ Y.astype(float), Q.T, Y, rtol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("width", [1, 5, 30])
def test_a_sparse_matrix_is_read_as_it_lies(width, layout, dtype):
    rng = np.random.default_rng(0)
    places = rng.integers(0, 900, 300_000), rng.integers(0, 700, 300_000)
    a = scipy.sparse.coo_array((rng.random(300_000).astype(dtype), places)).asformat(layout)
    b = (rng.random((700, width)) * (rng.random((700, width)) < 0.3)).astype(dtype)
    truth = scipy.sparse.coo_array((a.tocoo().data.astype(float), a.tocoo().coords)) @ b
    for other in (b, np.asfortranarray(b), scipy.sparse.csc_array(b)):
        assert_within_bound(sm.matmul, truth, a, other)
        assert_within_bound(sm.matmul, truth.T, other.T, a.T)
    (a.col if layout == "coo" else a.indices)[-5] = 900
    with pytest.raises(ValueError, match="index 900, out of range"):
        sm.matmul(a, b)


def test_memory_follows_the_nonzeros_and_not_the_range_of_their_indices():
    A = scipy.sparse.coo_array(([2.0, 3, 5], ([0, 1, 1], [7, 7, 2**40 - 1])), (2, 2**40))
    for value in (sm.matmul(A, A.T), sm.gram(A.T)):
        np.testing.assert_array_equal(value, [[4, 6], [6, 34]])


@pytest.mark.parametrize("left", LAYOUTS)
@pytest.mark.parametrize("right", ["rows", "columns"])
@pytest.mark.parametrize("shape", [(1, 9001, 1), (1, 9001, 3), (13, 2051, 5), (3, 1500, 70)])
def test_float32_sums_that_cancel_are_taken_in_float64(shape, left, right):
    rng = np.random.default_rng(0)
    a, b = rng.random(shape[:2]), rng.random(shape[1:])
    b -= np.linalg.lstsq(a, a @ b)[0]
    a, b = LAYOUTS[left](a.astype(np.float32)), LAYOUTS[right](b.astype(np.float32))
    value, report = sm.matmul(a, b, rtol=1e-2, return_report=True)
    truth = a.astype(np.longdouble) @ b.astype(np.longdouble)
    assert np.linalg.norm(value - truth) <= report.error_bound <= 1e-2 * np.linalg.norm(truth)
    assert report.precision == "float64"
    assert report.passes <= 2


def scattered(shape, count, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    places = [rng.integers(0, size, count) for size in shape]
    return scipy.sparse.coo_array((rng.integers(-3, 4, count).astype(dtype), places), shape)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_nearly_empty_result(layout, dtype):
    a, b = scattered((1100, 30), 60, dtype).asformat(layout), scattered((30, 1000), 90, dtype, 1)
    truth = a.toarray() @ b.toarray()
    for other in (b, b.toarray(), b.toarray("F")):
        np.testing.assert_array_equal(sm.matmul(a, other), truth)
        np.testing.assert_array_equal(sm.matmul(other.T, a.T), truth.T)
        assert_within_bound(sm.matmul, truth, a, other, rtol=1e-5)
    np.testing.assert_array_equal(sm.gram(a.T), a.toarray() @ a.toarray().T)
    a.data[7] = np.nan
    with pytest.raises(ValueError, match="A has NaN"):
        sm.matmul(a, b)


def test_a_result_that_only_looks_nearly_empty():
    # Every entry of A meets the one long row of B.
    a, b = np.zeros((4000, 3000), np.int8), np.eye(60, dtype=np.int8)[np.arange(3000) % 60]
    a[:, 5], b[5] = np.arange(4000) % 9 + 1, np.arange(1, 61)
    product = sm.matmul(scipy.sparse.csr_array(a), scipy.sparse.csr_array(b))
    np.testing.assert_array_equal(product, np.outer(a[:, 5].astype(float), b[5]))


def test_a_large_result_of_few_products_is_otherwise_zero():
    a = scattered((2100, 9), 20)
    for _ in range(2):  # The second may get the memory of the first.
        value = sm.matmul(a, a.T)
        assert (scipy.sparse.csr_array(value) != a @ a.T).nnz == 0
        value[:] = 1
        del value


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("count", [300, 50_000])
@pytest.mark.parametrize("width", [9, 40, 150])
def test_a_dense_factor_is_copied_in_strips(width, count, layout):
    a = scattered((60, 17_000), count).asformat(layout)
    b = np.random.default_rng(1).integers(-3, 4, (17_000, width), np.int8)
    b[:, :16] = 0 if width > 16 else b
    truth = a @ b.astype(float)
    for other in (b, b.astype(float, "F"), LAYOUTS["strided"](b.astype(float))):
        np.testing.assert_array_equal(sm.matmul(a, other), truth)
        np.testing.assert_array_equal(sm.matmul(other.T, a.T), truth.T)
    other[-1, -1] = np.inf
    with pytest.raises(ValueError, match=f"A has an infinity at row {width - 1}, column 16999"):
        sm.matmul(other.T, a.T)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8, bool])
@pytest.mark.parametrize("length", [0, 25, 40, 55])
@pytest.mark.parametrize("rows", [1, 40, 900])
def test_a_matrix_of_diagonals(rows, length, dtype):
    rng = np.random.default_rng(0)
    offsets = np.array([3, -1000, 0, -7, 39, 40, -38])
    values, plain = rng.integers(0, 4, (7, length)).astype(dtype), np.zeros((rows, 40))
    for d, j in np.ndindex(values.shape):
        if j < 40 and 0 <= j - offsets[d] < rows:
            plain[j - offsets[d], j] = values[d, j]
        elif values.dtype.kind == "f":
            values[d, j] = np.nan  # It lies outside the matrix.
    a = scipy.sparse.dia_array((values, offsets), plain.shape)
    for width in (1, 5, 70):
        b, c = (rng.integers(-3, 4, shape).astype(dtype) for shape in ((40, width), (width, rows)))
        for kind in (np.asarray, scipy.sparse.csr_array):
            np.testing.assert_array_equal(sm.matmul(a, kind(b)), plain @ b)
            np.testing.assert_array_equal(sm.matmul(kind(c), a), c @ plain)
    np.testing.assert_array_equal(sm.gram(a), plain.T @ plain)
    np.testing.assert_allclose(sm.covariance(a, ddof=0), np.cov(plain.T, ddof=0), atol=1e-5)
