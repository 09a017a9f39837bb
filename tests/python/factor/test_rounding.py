"""Directions that are only rounding get no weight, and faint real ones keep theirs."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
import sklearn.decomposition
import sklearn.linear_model
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

import sketchmul as sm
from sketchmul.sklearn import PCA, Ridge

both_types = pytest.mark.parametrize("dtype", [np.float32, np.float64])
layouts = pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])


def centred_solution(A, b):
    A, b = A.astype(np.float64), b.astype(np.float64)
    return np.linalg.lstsq(A - A.mean(axis=0), b - b.mean())[0]


def sums_of_shares(rng, rows, dtype):
    parts = rng.random((rows, 7)).astype(dtype)
    total = (parts / parts.sum(axis=1, keepdims=True)).sum(axis=1)
    assert np.ptp(total) > 0
    return total


@both_types
@layouts
@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
@pytest.mark.parametrize(
    ("rows", "method", "ridge"),
    [
        (900, "direct", 0),
        (900, "sketch", 0),
        (900, "direct", 1e-20),
        (900, "cg", 1e-9),
        (8, "auto", 0),
    ],
)
def test_a_column_that_is_constant_up_to_rounding(dtype, convert, size, rows, method, ridge):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((rows, 12)).astype(dtype), rng.standard_normal(rows).astype(dtype)
    # A ridge takes float32 entries as they are, and leaves out only the rounding of float64.
    both = np.c_[A, sums_of_shares(rng, rows, np.float64 if ridge else dtype) * size].astype(dtype)
    options = {"center": True, "method": method, "rng": 0, "return_report": True}
    x, report = sm.lstsq(convert(both), b, ridge, **options)
    truth = centred_solution(A, b)
    assert_allclose(x[:-1], truth, atol=1e-5)
    assert abs(x[-1]) * size < 1e-6
    assert_allclose(report.intercept, b.mean() - A.mean(axis=0) @ truth, atol=1e-5)


@layouts
def test_only_rows_with_weight_make_a_column_vary(convert):
    rng = np.random.default_rng(0)
    weights = np.arange(300) < 100
    A = np.c_[rng.standard_normal(300), sums_of_shares(rng, 300, float) * weights]
    b = rng.standard_normal(300)
    ridge = Ridge(1e-25).fit(convert(A), b, weights)
    assert_allclose(ridge.coef_, [*centred_solution(A[:100, :1], b[:100]), 0], atol=1e-12)


@both_types
@layouts
@pytest.mark.parametrize(("rows", "method"), [(900, "direct"), (900, "sketch"), (5, "direct")])
def test_columns_with_a_far_mean_that_are_dependent_up_to_rounding(dtype, convert, rows, method):
    rng = np.random.default_rng(0)
    mix = rng.standard_normal((2, 6))
    factors, b = rng.standard_normal((rows, 2)), rng.standard_normal(rows)
    A = (factors @ mix + 5000).astype(dtype)
    options = {"center": True, "method": method, "rng": 0, "return_report": True}
    x, report = sm.lstsq(convert(A), b.astype(dtype), **options)
    assert (report.rank, report.method) == (2, method)
    truth = np.linalg.pinv(mix) @ centred_solution(factors, b)
    assert norm(x - truth) <= 1e5 * np.finfo(dtype).eps * norm(truth)


@both_types
@layouts
@pytest.mark.parametrize("method", ["direct", "sketch"])
def test_a_spread_of_a_hundred_roundings_is_data(dtype, convert, method):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((900, 3))
    A = np.c_[noise[:, 0], 1 + 100 * np.finfo(dtype).eps * noise[:, 1]].astype(dtype)
    b = noise.sum(axis=1).astype(dtype)
    scale = (A - A[0]).std(axis=0, dtype=np.float64)
    x = sm.lstsq(convert(A), b, center=True, method=method, rng=0)
    assert_allclose(x * scale, centred_solution((A - A[0]) / scale, b), rtol=1e-3)


@layouts
@pytest.mark.parametrize("method", ["direct", "sketch"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("first", "last"), [(1990, 2024), (2012, 2019)])
def test_a_parabola_in_years_in_float32(convert, method, center, first, last):
    years = np.tile(np.arange(first, last + 1), 60)
    A = np.float32(np.c_[years**2, years, np.ones_like(years)][:, : 3 - center])
    b = np.float32((years - 2015) ** 2)
    x = sm.lstsq(convert(A), b, center=center, method=method, rng=0)
    assert_allclose(x, [1, -2 * 2015, 2015**2][: len(x)], rtol=1e-4)


@pytest.mark.parametrize("exact", [True, False])
def test_the_leverage_of_a_parabola_in_years_in_float32(exact):
    years = np.tile(np.arange(2005, 2021), 200)
    truth = np.square(np.linalg.qr(np.vander(years - 2012, 3))[0]).sum(axis=1)
    scores = sm.leverage_scores(np.float32(np.vander(years, 3)), exact, rng=0)
    assert_allclose(scores, truth, rtol=1e-5 if exact else 0.5)


@layouts
@pytest.mark.parametrize("minutes", [5, 30, 600])
def test_ridge_on_unix_seconds_in_float32(convert, minutes):
    rng = np.random.default_rng(0)
    X = np.float32(np.c_[1.7e9 + 60 * minutes * rng.random(400), rng.standard_normal(400)])
    y = np.float32((X[:, 0] - X[0, 0]) / 128 + X[:, 1])
    truth = sklearn.linear_model.Ridge().fit(np.float64(X), y)
    assert_allclose(Ridge().fit(convert(X), y).coef_, truth.coef_, rtol=1e-5)


def test_a_wide_matrix_keeps_its_columns_in_small_units():
    rng = np.random.default_rng(0)
    A = np.float32(np.c_[1.7e9 + 1e6 * rng.random(8), rng.standard_normal((8, 30))])
    b = np.float32(rng.standard_normal(8))
    assert_allclose(sm.lstsq(A, b), np.linalg.lstsq(np.float64(A), b)[0], atol=1e-5)
    assert_allclose(sm.leverage_scores(A), 1, rtol=1e-5)


@pytest.mark.parametrize("value", [0.1, 1e-315, 3e307])
@pytest.mark.parametrize("cols", [25, 5000])
def test_a_wide_constant_matrix_has_rank_one(value, cols):
    b = np.linspace(0, 1, 20) * value
    x, report = sm.lstsq(np.full((20, cols), value), b, return_report=True)
    assert report.rank == 1
    assert_allclose(x, np.mean(b / value) / cols, rtol=1e-12)


def test_a_wide_matrix_whose_norm_overflows():
    A, b = np.split(np.random.default_rng(0).uniform(-1, 1, (20, 26)), [25], axis=1)
    assert_allclose(sm.lstsq(A * 5e307, b * 1e300), np.linalg.lstsq(A, b)[0] / 5e7, rtol=1e-9)


def test_a_wide_matrix_drops_what_float32_rounded_into_it():
    rng = np.random.default_rng(0)
    left, right, b = (rng.standard_normal(shape) for shape in [(20, 4), (4, 5000), 20])
    x, report = sm.lstsq(np.float32(left @ right), np.float32(b), return_report=True)
    truth = np.linalg.pinv(right) @ np.linalg.lstsq(left, b)[0]
    assert report.rank == 4
    assert norm(x - truth) < 1e-5 * norm(truth)


@pytest.mark.parametrize(("dtype", "unit"), [(np.float32, 1e5), (np.float64, 1e10)])
@pytest.mark.parametrize("method", ["auto", "leverage"])
@pytest.mark.parametrize("turned", [False, True])
def test_cur_rebuilds_columns_and_rows_in_small_units(dtype, unit, method, turned):
    A = (np.random.default_rng(0).standard_normal((90, 6)) * [1, 1, unit, 1, 1, 1]).astype(dtype)
    found = sm.cur(A.T, 15, 6, method, rng=0) if turned else sm.cur(A, 6, 15, method, rng=0)
    rebuilt = found.C @ found.U @ found.R
    errors = norm((rebuilt.T if turned else rebuilt) - A, axis=0) / norm(A, axis=0)
    assert errors.max() < 1e-3


@pytest.mark.parametrize("offset", [1e5, 2e6])
def test_whitening_keeps_float32_columns_far_from_zero(offset):
    X = np.float32(np.random.default_rng(0).standard_normal((400, 3)) * [3, 2, 1] + offset)
    assert_allclose(PCA(whiten=True).fit_transform(X).std(axis=0, ddof=1), 1, rtol=1e-4)


@both_types
@pytest.mark.parametrize("method", ["direct", "sketch"])
def test_dependent_columns_in_very_different_units_still_fit(dtype, method):
    """Such as a time in seconds and again in nanoseconds."""
    X = np.random.default_rng(0).standard_normal((600, 3))
    b = (X[:, 0] + X[:, 1]).astype(dtype)
    for unit in 10.0 ** np.arange(-20, 31):
        A = np.c_[X, X[:, 0] * unit].astype(dtype)
        x = sm.lstsq(A, b, method=method, rng=0)
        assert norm(A @ x - b) <= 100 * np.finfo(dtype).eps * norm(b)


@pytest.mark.parametrize("level", [0.1, 0.3, 0.7])
def test_a_faint_direction_in_one_flat_row_is_not_missed(level):
    """The rounding of ‖x‖² − ‖Vx‖² points one way here, and must not hide the row."""
    rng = np.random.default_rng(0)
    A = np.full((4200, 4096), level, np.float32)
    A[:, :40] += 2e-4 * level * rng.standard_normal((4200, 40)).astype(np.float32)
    A[1, -2:] += np.array([0.05, -0.05]) * level
    faint = 0.05 * 2**0.5 * level
    assert_allclose(sm.svd(A, 2, method="subspace", rng=0)[1][1], faint, rtol=0.03)


@layouts
@pytest.mark.parametrize("noise", [1e-1, 1e-2, 1e-4])
@pytest.mark.parametrize("values", ["normal", "repeated"])
def test_pca_in_float32_has_the_attributes_of_float64(convert, noise, values):
    rng = np.random.default_rng(0)
    left, right = rng.standard_normal((6000, 4)), rng.standard_normal((4, 70))
    if values == "repeated":
        left, right = np.sign(left) * 0.7, np.sign(right)
    X = (left @ right + noise * rng.standard_normal((6000, 70)) + 30).astype(np.float32)
    ours = PCA(4, random_state=0).fit(convert(X))
    truth = sklearn.decomposition.PCA(4, svd_solver="full").fit(X.astype(np.float64))
    assert_allclose(ours.noise_variance_, truth.noise_variance_, rtol=2e-3)
    assert_allclose(ours.explained_variance_ratio_, truth.explained_variance_ratio_, rtol=1e-4)
    assert ours.explained_variance_ratio_.sum(dtype=np.float64) <= 1 + np.finfo(np.float32).eps
    assert_allclose(ours.score(convert(X)), truth.score(X), rtol=1e-3)
    assert norm(ours.get_precision() - truth.get_precision()) <= 3e-3 * norm(truth.get_precision())


@both_types
@pytest.mark.parametrize("count", [61, 62, 63, None])
@pytest.mark.parametrize("whiten", [False, True])
def test_pca_beyond_the_rank(dtype, count, whiten):
    X = load_digits().data.astype(dtype)
    pca = PCA(count, whiten=whiten, random_state=0).fit(X)
    assert 0 <= pca.noise_variance_ <= pca.explained_variance_[-1]
    assert np.isfinite(pca.score_samples(X)).all()
    assert np.isfinite(pca.get_precision()).all()
    scores = pca.transform(X)
    assert_allclose(pca.inverse_transform(scores), X, atol=1e-3)
    if whiten:
        assert_allclose(scores.std(axis=0, ddof=1), np.arange(len(scores.T)) < 61, atol=1e-3)


@both_types
def test_whitening_leaves_out_a_column_that_is_constant_up_to_rounding(dtype):
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal((300, 2)), 1e4 * sums_of_shares(rng, 300, dtype)].astype(dtype)
    scores = PCA(whiten=True).fit_transform(X)
    assert_allclose(scores.std(axis=0, ddof=1), [1, 1, 0], atol=1e-3)


def test_the_likelihood_is_that_of_the_model():
    X = np.random.default_rng(0).standard_normal((50, 6)) * np.arange(1, 7)
    for count in (0, 2, 6):
        pca = PCA(count).fit(X)
        model = scipy.stats.multivariate_normal(pca.mean_, pca.get_covariance())
        assert_allclose(pca.score_samples(X), model.logpdf(X))
        assert_allclose(pca.get_precision() @ pca.get_covariance(), np.eye(6), atol=1e-12)


def test_variances_that_float32_holds_do_not_overflow_on_the_way():
    X = (np.random.default_rng(0).standard_normal((1000, 3)) * 3e18).astype(np.float32)
    truth = np.linalg.eigvalsh(np.cov(X.T))[::-1]
    assert_allclose(PCA().fit(X).explained_variance_, truth, rtol=1e-5)
