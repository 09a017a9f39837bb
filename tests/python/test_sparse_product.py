"""The promise, on sparse operands."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from estimator_checks import dense, mostly_zero, relative_error, untidy_sparse
from truths import truth

OPERATIONS = ["matmul", "gram", "covariance", "correlation"]
DTYPES = [np.float32, np.float64]


def check_promise(operation, *operands, rtol=1e-2, **options):
    result, report = getattr(sm, operation)(*operands, rtol=rtol, return_report=True, **options)
    # NumPy sums contiguous columns in pairs, which keeps the truth well inside the bound.
    exact = truth(operation, *(np.asfortranarray(dense(operand)) for operand in operands))
    assert type(result) is np.ndarray
    assert report.converged
    assert np.linalg.norm(result - exact) <= report.error_bound
    assert report.error_bound <= rtol * np.linalg.norm(exact)
    if len(operands) == 1:
        assert_array_equal(result, result.T)
    return report


def operands_of(operation, X, Y):
    return {"matmul": [(X.T, Y), (X.T, X)], "gram": [(X,)]}.get(operation, [(X,), (X, Y)])


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("format", ["csr", "csc", "coo"])
@pytest.mark.parametrize(("dtype", "index_type"), [(np.float32, np.int64), (np.float64, np.int32)])
def test_untidy_input_is_multiplied_and_left_as_it_was(operation, format, dtype, index_type):
    X, Y = mostly_zero(1500, 300, 0.01, dtype=dtype), mostly_zero(1500, 200, 0.01, 1, dtype)
    left, right = untidy_sparse(X, format, index_type), untidy_sparse(Y, format, index_type)
    before = pickle.dumps((left, right))
    for pair in [(left, right), (left, Y), (np.asfortranarray(X), right)]:
        for operands in operands_of(operation, *pair):
            check_promise(operation, *operands, rtol=1e-3 if dtype == np.float32 else 1e-11)
    assert pickle.dumps((left, right)) == before


@pytest.mark.parametrize("length", [15, 17, 128, 129])
def test_unsorted_rows_of_any_length(length):
    X = np.random.default_rng(0).standard_normal((6, length))
    assert_allclose(sm.gram(untidy_sparse(X, "csr"), rtol=0), X.T @ X, atol=1e-12)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    shape=st.tuples(st.integers(0, 300), st.integers(0, 60), st.integers(0, 300)),
    density=st.sampled_from([0, 0.005, 0.05, 1]),
    formats=st.tuples(*2 * [st.sampled_from(["csr", "csc", "coo", "lil"])]),
)
def test_any_shape_and_density_gives_the_dense_product(shape, density, formats):
    A, B = mostly_zero(*shape[:2], density), mostly_zero(*shape[1:], density, seed=1)
    left, right = (
        scipy.sparse.coo_array(M).asformat(f) for M, f in zip((A, B), formats, strict=True)
    )
    for operands in [(left, right), (left, B), (A, right)]:
        assert_allclose(sm.matmul(*operands, rtol=0), A @ B, atol=1e-12)


@pytest.mark.parametrize("operation", ["covariance", "correlation"])
@pytest.mark.parametrize(
    ("dtype", "mean", "rtol"), [(np.float32, 1e6, 1e-3), (np.float64, 1e12, 1e-11)]
)
def test_columns_with_large_means_lose_no_accuracy(operation, dtype, mean, rtol):
    X = mostly_zero(3000, 400, 0.005)
    rng = np.random.default_rng(1)
    X[:, [0, 17, 399]] = mean + rng.standard_normal((3000, 3))
    X[:, 5] = rng.random(3000) < 0.999
    X[:, 6] = rng.random(3000) < 0.49
    X = X.astype(dtype)
    sparse = scipy.sparse.csr_array(X)
    for operands in [
        (sparse,),
        (sparse, sparse[:, :350]),
        (sparse, X[:, :90]),
        (X[:, :90], sparse),
    ]:
        check_promise(operation, *operands, rtol=rtol)


@pytest.mark.parametrize("dtype", DTYPES)
def test_long_sums_of_equal_values_stay_within_the_bound(dtype):
    n, value = 300_000, dtype(0.1)
    X = scipy.sparse.csr_array((np.full(n, value), np.zeros(n, int), np.arange(n + 1)), (n, 500))
    for right in (X, np.full((n, 1), value)):
        result, report = sm.matmul(
            X.T, right, rtol=1e-2, norm="frobenius", method="exact", return_report=True
        )
        assert abs(result[0, 0] - n * float(value) ** 2) <= report.error_bound


@pytest.mark.parametrize("operation", ["gram", "covariance", "correlation"])
@pytest.mark.parametrize("method", ["auto", "narrow"])
def test_input_far_too_large_to_be_dense(operation, method):
    rows, cols, nonzeros = 1_000_000, 1500, 30_000
    rng = np.random.default_rng(0)
    places = (rng.integers(rows, size=nonzeros), rng.integers(cols, size=nonzeros))
    X = scipy.sparse.coo_array((rng.random(nonzeros), places), (rows, cols)).tocsr()
    exact = (X.T @ X).toarray()
    if operation != "gram":
        exact = (exact - np.outer(X.sum(axis=0), X.mean(axis=0))) / (rows - 1)
    if operation == "correlation":
        exact /= np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert relative_error(getattr(sm, operation)(X, rtol=1e-2, method=method), exact) < 1e-12


@pytest.mark.parametrize("method", ["sample", "deflate"])
@pytest.mark.parametrize("operation", ["gram", "covariance"])
def test_forced_approximations_keep_the_promise(method, operation):
    X = scipy.sparse.csr_array(np.abs(mostly_zero(20_000, 24, 0.2)) * np.arange(1, 25) ** -1.0)
    for seed in range(2):
        report = check_promise(operation, X, rtol=0.2, norm="frobenius", method=method, rng=seed)
        assert report.method == method


def test_threads_do_not_change_the_bits():
    X = scipy.sparse.csr_array(mostly_zero(4000, 1200, 0.01, dtype=np.float32))
    assert_array_equal(
        sm.covariance(X, rtol=1e-2, norm="frobenius", threads=1),
        sm.covariance(X, rtol=1e-2, norm="frobenius", threads=3),
    )


def test_empty_and_constant_columns_have_no_correlation():
    X = mostly_zero(2000, 300, 0.01)
    X[:, 3], X[:, 8] = 0, 0.1
    with pytest.warns(sm.ConstantColumnWarning):
        result = sm.correlation(scipy.sparse.csr_array(X), rtol=1e-2, norm="frobenius")
    assert np.isnan(result[[3, 8]]).all()
    others = np.setdiff1d(np.arange(300), [3, 8])
    assert_allclose(result[np.ix_(others, others)], np.corrcoef(X[:, others].T), atol=1e-14)
    assert not sm.covariance(scipy.sparse.csr_array(X), rtol=1e-2, norm="frobenius")[[3, 8]].any()


@pytest.mark.parametrize("operation", ["matmul", "covariance", "correlation"])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_a_nan_is_found_even_if_it_meets_only_zeros(operation, convert):
    X, Y = mostly_zero(2000, 400, 0.005), mostly_zero(2000, 300, 0.005, seed=1)
    X[9], Y[9, 4] = 0, np.nan
    left = scipy.sparse.csr_array(X.T if operation == "matmul" else X)
    with pytest.raises(ValueError, match="NaN at row 9, column 4"):
        getattr(sm, operation)(left, convert(Y))


def test_overflow_and_indices_out_of_range_are_refused():
    X = scipy.sparse.csr_array(mostly_zero(2000, 400, 0.005, dtype=np.float32))
    with pytest.raises(ValueError, match="overflows float32"):
        sm.gram(X * np.float32(1e25), rtol=1e-2, norm="frobenius")
    X.indices[7] = -1
    with pytest.raises(ValueError, match="column index -1, out of range"):
        sm.gram(X, rtol=1e-2, norm="frobenius")
