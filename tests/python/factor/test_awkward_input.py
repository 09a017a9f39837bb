"""Narrow types, long integers, labels and the ends of the range."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.decomposition
import sklearn.linear_model
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from sketchmul.sklearn import PCA, CURSelector, Ridge

NARROW = [np.int8, np.uint8, np.int16, np.bool_, np.float16]
NANOSECONDS = 1_700_000_000_000_000_000

CALLS = {
    "svd": lambda X, y: sm.svd(X, 2, center=True, accuracy=0, compute_u=False, rng=0)[1],
    "cur": lambda X, y: sm.cur(X, 2, 2, "length_squared", rng=0).U,
    "lstsq": lambda X, y: sm.lstsq(X, y, center=True, rng=0),
    "leverage": lambda X, y: sm.leverage_scores(X),
    "sketch": lambda X, y: sm.Sketch("sparse_sign", 16, rng=0).apply(X),
    "sample": lambda X, y: sm.sample_factors(X.T, X, 20, rng=0).product(),
    "diagnose": lambda X, y: sm.diagnose(X, rng=0).effective_terms,
    "PCA": lambda X, y: PCA(2, random_state=0).fit_transform(X),
    "Ridge": lambda X, y: Ridge(random_state=0).fit(X, y).predict(X),
    "CURSelector": lambda X, y: (
        CURSelector(2, method="length_squared", random_state=0).fit(X).support_
    ),
}


def counts(dtype, rows=2000, cols=48):
    rng = np.random.default_rng(0)
    X = rng.poisson(np.geomspace(0.01, 1, cols) ** 4 * 20 + 0.1, (rows, cols))
    return X.astype(dtype), rng.standard_normal(rows)


@pytest.mark.parametrize("dtype", NARROW)
@pytest.mark.parametrize("name", CALLS)
def test_narrow_input_gives_what_floats_do_without_a_copy(name, dtype):
    X, y = counts(dtype)
    expected = np.asarray(CALLS[name](X.astype(np.float64), y), np.float64)
    tracemalloc.start()
    found = CALLS[name](X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    allowed = 1e-4 if dtype == np.float16 else 1e-10
    assert_allclose(found, expected, rtol=0, atol=allowed * np.abs(expected).max())
    assert peak < 4 * X.size


@pytest.mark.parametrize("make", [np.asarray, np.asfortranarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("ridge", [0, 30])
def test_a_wide_problem_is_centred_and_weighted_a_block_at_a_time(make, ridge):
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 3, (12, 4500), np.int8), rng.standard_normal((12, 2))
    weights = np.arange(12.0)
    found = sm.lstsq(make(X), y, ridge, center=True, weights=weights)
    A, b = (np.sqrt(weights)[:, None] * (v - np.average(v, 0, weights)) for v in (X, y))
    truth = A.T @ np.linalg.pinv(A @ A.T + ridge * np.eye(12), 1e-10) @ b
    assert_allclose(found, truth, rtol=0, atol=1e-11 * np.abs(truth).max())


@pytest.mark.parametrize("dtype", NARROW)
def test_the_estimators_fit_narrow_input_as_their_namesakes_do(dtype):
    X, y = counts(dtype, 200, 6)
    for whiten in (False, True):
        ours, theirs = (
            PCA(3, whiten=whiten).fit(X),
            sklearn.decomposition.PCA(3, whiten=whiten).fit(X),
        )
        assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-9, strict=True)
        assert_allclose(ours.score_samples(X), theirs.score_samples(X), strict=True)
    assert_allclose(
        Ridge().fit(X, y).coef_, sklearn.linear_model.Ridge().fit(X, y).coef_, strict=True
    )


@pytest.mark.parametrize("holder", [np.asarray, pd.DataFrame])
def test_centring_keeps_the_last_digits_of_long_integers(holder):
    small = np.random.default_rng(0).integers(0, 100, (50, 3))
    offsets = np.array([NANOSECONDS, 0, -NANOSECONDS // 2])
    A = holder(small + offsets)
    _, s, _, report = sm.svd(A, 3, center=True, return_report=True)
    assert_allclose(s, np.linalg.svd(small - small.mean(axis=0), compute_uv=False))
    assert_allclose(report.mean, offsets + small.mean(axis=0), rtol=1e-15)

    x, report = sm.lstsq(A, small @ [2, 3, 1] + 4 * NANOSECONDS, center=True, return_report=True)
    assert_allclose(x, [2, 3, 1])
    assert_allclose(report.intercept, 2.5 * NANOSECONDS, rtol=1e-12)


def test_probabilities_are_matched_by_label():
    B = pd.DataFrame(np.arange(1.0, 9).reshape(4, 2), index=list("abcd"))
    p = pd.Series([0.1, 0.2, 0.3, 0.4], B.index)
    expected = sm.sample_factors(B.T, B, 20, p.to_numpy(), rng=0).indices
    for A in (B.T, B.T.to_numpy()):
        assert_array_equal(sm.sample_factors(A, B, 20, p[::-1], rng=0).indices, expected)
    with pytest.raises(ValueError, match="only in part"):
        sm.expected_squared_error(B.T, B, 20, p.rename({"a": "z"}))


def test_pca_projects_a_sparse_column_far_from_zero():
    rng = np.random.default_rng(0)
    X = (rng.random((300, 5)) * (rng.random((300, 5)) < 0.2)).astype(np.float32)
    X[:, 0] = 1e6 + rng.integers(0, 3, 300)
    fitted = PCA(3).fit(X)
    expected = (X.astype(np.float64) - fitted.mean_) @ fitted.components_.T
    assert_allclose(fitted.transform(scipy.sparse.csr_array(X)), expected, atol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("dtype", "power"),
    [(np.float32, 122), (np.float32, -124), (np.float64, 1018), (np.float64, -1020)],
)
def test_a_power_of_two_near_the_end_of_the_range_changes_nothing(dtype, power, form):
    rng = np.random.default_rng(0)
    plain, x = rng.integers(-3, 4, (40, 5)).astype(dtype), np.array([1, -1, 0.5, 0, 1], dtype)
    A, close = form(np.ldexp(plain, power)), {"atol": 1e3 * np.finfo(dtype).eps}
    for center in (False, True):
        _, s, _, report = sm.svd(A, 2, center=center, return_report=True)
        truth = np.linalg.svd(plain - center * plain.mean(axis=0), compute_uv=False)
        assert_allclose(np.ldexp(s, -power), truth[:2], **close)
        assert_allclose(
            report.relative_error, np.hypot.reduce(truth[2:]) / np.hypot.reduce(truth), **close
        )
        assert_allclose(sm.lstsq(A, np.ldexp(plain @ x, power), center=center), x, **close)
    assert_allclose(sm.leverage_scores(A), np.square(np.linalg.qr(plain)[0]).sum(axis=1), **close)
    assert sm.cur(A, 5, 5, rng=0).report.relative_error < close["atol"]
    assert_allclose(sm.diagnose(A).effective_terms, sm.diagnose(plain).effective_terms, rtol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("dtype", "power"),
    [(np.float32, 124), (np.float32, -145), (np.float64, 1020), (np.float64, -1070)],
)
def test_norms_out_of_range_matter_only_if_the_answer_is(dtype, power, form):
    plain = np.random.default_rng(0).integers(-9, 9, (60, 4)).astype(dtype)
    A = form(np.ldexp(plain, power))
    assert_allclose(sm.lstsq(A, np.ldexp(plain[:, 0], power), center=True), [1, 0, 0, 0], atol=1e-6)
    assert_allclose(sm.leverage_scores(A), np.square(np.linalg.qr(plain)[0]).sum(axis=1), atol=1e-6)
    assert_allclose(sm.diagnose(A).effective_terms, sm.diagnose(plain).effective_terms, rtol=1e-5)
    if power > 0:
        assert sm.cur(A, 4, 4, rng=0).report.relative_error < 1e-5
        return
    with pytest.raises(ValueError, match="U overflows"):
        sm.cur(A, 4, 4, rng=0)
