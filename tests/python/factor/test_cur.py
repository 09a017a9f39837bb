import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.sparse.linalg
import scipy.stats
from numpy.linalg import norm, pinv
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from file_support import dense
from spectra import DEGENERATE, degenerate, topics, with_spectrum

VALUES = 1 / np.arange(1, 81)
A = with_spectrum(300, 80, VALUES) * np.linspace(0.2, 2, 80)
METHODS = ["auto", "leverage", "length_squared"]
all_methods = pytest.mark.parametrize("method", METHODS)


def rebuilt(found):
    return dense(found.C) @ found.U @ dense(found.R)


def test_length_squared_is_the_published_algorithm():
    found = sm.cur(A, 60, 25, "length_squared", rng=0)
    assert len(set(found.row_indices)) < 25
    across, down = (A**2).sum(axis=0) / norm(A) ** 2, (A**2).sum(axis=1) / norm(A) ** 2
    S = np.eye(80)[:, found.column_indices] / np.sqrt(60 * across[found.column_indices])
    R = A[found.row_indices] / np.sqrt(25 * down[found.row_indices, None])
    assert_allclose(found.C, A @ S)
    assert_allclose(found.R, R)
    inverse = pinv(R @ R.T, rcond=1e-12)
    assert_allclose(found.U, S.T @ R.T @ inverse, atol=1e-8)
    assert_allclose(found.P @ np.eye(80), R.T @ inverse @ R, atol=1e-10)


def test_length_squared_draws_by_squared_length():
    found = sm.cur(A[:30], 4000, 1, "length_squared", rng=0)
    expected = 4000 * (A[:30] ** 2).sum(axis=0) / norm(A[:30]) ** 2
    counts = np.bincount(found.column_indices, minlength=80)
    assert scipy.stats.chisquare(counts, expected).pvalue > 1e-4


def test_both_published_bounds_hold_on_average():
    # One row carries most of the norm, so that draws which missed it would break the bounds.
    matrix = A.copy()
    matrix[7] *= 300
    rows, columns = 25, 500
    projected, whole = [], []
    for seed in range(30):
        found = sm.cur(matrix, columns, rows, "length_squared", rng=seed)
        projected.append(norm(matrix - matrix @ found.P, 2) ** 2)
        whole.append(norm(matrix - rebuilt(found), 2) ** 2)
    bounds = norm(matrix) ** 2 * np.array(
        [1 / np.sqrt(rows), 2 / np.sqrt(rows) + 2 * rows / columns]
    )
    assert norm(matrix, 2) ** 2 > bounds.max()
    assert np.mean(projected) <= bounds[0]
    assert np.mean(whole) <= bounds[1]


def test_leverage_draws_by_the_leverage_of_the_rank():
    matrix = with_spectrum(12, 6, [3, 2, 1, 0.5, 0.2, 0.1], seed=3)
    scores = (np.linalg.svd(matrix)[2][:2] ** 2).sum(axis=0)
    first = [sm.cur(matrix, 2, 2, "leverage", rank=2, rng=i).column_indices[0] for i in range(400)]
    assert scipy.stats.chisquare(np.bincount(first, minlength=6), 200 * scores).pvalue > 1e-4


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(("columns", "rows"), [(20, 20), (5, 120), (80, 3)])
def test_real_columns_and_rows_with_the_best_middle(method, columns, rows):
    found = sm.cur(A, columns, rows, method, rng=0)
    assert (len(set(found.column_indices)), len(set(found.row_indices))) == (columns, rows)
    assert_array_equal(found.C, A[:, found.column_indices])
    assert_array_equal(found.R, A[found.row_indices])
    best = pinv(found.C) @ A @ pinv(found.R)
    assert_allclose(found.U @ found.R, best @ found.R, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_auto_is_within_twice_the_error_of_the_svd(dtype):
    found = sm.cur(A.astype(dtype), 20, 20, rng=0)
    assert found.C.dtype == found.U.dtype == found.R.dtype == dtype
    assert norm(A - rebuilt(found)) <= 2 * norm(np.linalg.svd(A, compute_uv=False)[20:])


@all_methods
def test_the_error_estimate(method):
    found = sm.cur(A, 30, 10, method, rng=0)
    # The worst case is an error of rank one, for which 32 probes give a chi-squared variable.
    low, high = scipy.stats.chi2.interval(0.999, 32)
    assert low <= 32 * (found.error / norm(A - rebuilt(found))) ** 2 <= high
    assert_allclose(found.report.relative_error, found.error / norm(A))


@all_methods
def test_sparse_input_gives_sparse_factors_that_multiply(method):
    matrix = topics(400, 90)
    found = sm.cur(matrix, 12, 15, method, rng=0)
    assert scipy.sparse.issparse(found.C)
    assert scipy.sparse.issparse(found.R)
    full = matrix.toarray()
    assert_allclose(found.C.toarray(), full[:, found.column_indices] * found.column_scales)
    assert_allclose(found.R.toarray(), found.row_scales[:, None] * full[found.row_indices])
    assert_allclose(found @ full[0], rebuilt(found) @ full[0], atol=1e-10)
    assert_allclose(full.T @ found, full.T @ rebuilt(found), atol=1e-10)


@pytest.mark.parametrize("matrix", [A, topics(200, 60)])
def test_it_is_a_linear_operator(matrix):
    found = sm.cur(matrix, 8, 10, rng=0)
    operator, whole = scipy.sparse.linalg.aslinearoperator(found), rebuilt(found)
    assert_allclose(operator @ whole[:3].T, whole @ whole[:3].T, atol=1e-10)
    assert_allclose(operator.T @ whole[:, 0], whole.T @ whole[:, 0], atol=1e-10)
    values = scipy.sparse.linalg.svds(found, 3)[1]
    assert_allclose(np.sort(values)[::-1], np.linalg.svd(whole, compute_uv=False)[:3])


def test_names_come_back():
    frame = pd.DataFrame(A, index=[f"r{i}" for i in range(300)]).add_prefix("c")
    found = sm.cur(frame, 3, 4, rng=0)
    assert found.column_names == [f"c{j}" for j in found.column_indices]
    assert found.row_names == [f"r{i}" for i in found.row_indices]
    assert sm.cur(A, 3, 4).column_names is None


@all_methods
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data(method, name):
    matrix = degenerate(100, 40)[name]
    found = sm.cur(matrix, 30, 30, method, rng=0)
    # Its estimate of A·P is exact only where every column is a multiple of one.
    inexact = method == "length_squared" and name == "duplicate"
    assert norm(matrix - rebuilt(found)) <= (0.5 if inexact else 1e-12) * norm(matrix)
    assert np.isfinite(found.report.relative_error)


@all_methods
def test_a_seed_gives_the_same_choice_at_any_thread_count(method):
    one, two = (sm.cur(A, 10, 10, method, rng=5, threads=threads) for threads in (1, 2))
    assert_array_equal(one.column_indices, two.column_indices)
    assert_array_equal(one.row_indices, two.row_indices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": 81}, "columns is 81, but A has only 80 columns"),
        ({"rows": 0}, "rows must be at least 1"),
        ({"method": "leverage", "rank": 81}, "rank must be from 1 to 80"),
        ({"rank": 2}, "only for the method leverage"),
        ({"method": "best"}, "method must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sm.cur(A, **{"columns": 2, "rows": 2} | options)


@all_methods
def test_a_nan_is_named(method):
    matrix = A.copy()
    matrix[13, 7] = np.nan
    with pytest.raises(ValueError, match="A has NaN at row 13, column 7"):
        sm.cur(matrix, 2, 2, method)
