"""Weighted rows, against numpy.cov and against the formula in long double."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from file_support import run_command

OPERATIONS = ["gram", "covariance", "correlation"]


def ours(operation, *operands, weights, **options):
    name = "aweights" if operation == "covariance" else "weights"
    return getattr(sm, operation)(*operands, **{name: weights}, **options)


def by_formula(operation, X, weights, Y=None, dtype=np.longdouble):
    w = np.asarray(weights, dtype)
    sides = [np.asarray(side, dtype) for side in (X, X if Y is None else Y)]
    if operation != "gram":
        w = w / w.sum()
        sides = [side - side[w.argmax()] for side in sides]
        sides = [side - w @ side for side in sides]
    if operation == "correlation":
        sides = [side / np.sqrt(w @ side**2) for side in sides]
    product = (sides[0].T * w) @ sides[1]
    return product / (1 - w @ w) if operation == "covariance" else product


def assert_within_bound(found, report, exact):
    assert np.sqrt(np.square(found - exact).sum()) <= report.error_bound


def table(rows=600, cols=7, seed=0):
    """Correlated columns: some mostly zero, one sorted and one far from zero."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, cols)) + 2 * rng.standard_normal((rows, 1))
    X[:, ::2] = (X[:, ::2] + 5) * (rng.random((rows, 1)) < 0.2)
    X[:, 1].sort()
    X[:, 3] += 1000
    return X


WEIGHTS = {
    "random": np.random.default_rng(1).random(600),
    "equal": np.full(600, 0.1),
    "mostly zero": np.arange(600) % 7 == 0,
    "decaying": 0.5 ** np.arange(600),
    "heavy-tailed": np.random.default_rng(2).lognormal(0, 4, 600),
    "tiny": np.linspace(1e-25, 1e-24, 600),
}


@pytest.mark.parametrize("ddof", [0, 1, 3])
@pytest.mark.parametrize("names", [["fweights"], ["aweights"], ["fweights", "aweights"]])
def test_equal_to_numpy(names, ddof):
    X, rng = table(), np.random.default_rng(3)
    weights = {"fweights": rng.integers(0, 5, 600), "aweights": rng.random(600)}
    given = {name: weights[name] for name in names}
    expected = np.cov(X.T, ddof=ddof, **given)
    assert_allclose(sm.covariance(X, ddof=ddof, rtol=0, **given), expected, rtol=1e-11)
    block = sm.covariance(X[:, :3], X[:, 3:], ddof, rtol=0, **given)
    assert_allclose(block, expected[:3, 3:], rtol=1e-11)


def test_fweights_repeat_rows():
    X, counts = table()[:2], [3, 2]
    expected = np.cov(X.repeat(counts, axis=0).T, ddof=2)
    assert_allclose(
        sm.covariance(X, rtol=1e-2, norm="frobenius", ddof=2, fweights=counts), expected, atol=1e-12
    )


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("make", [np.asarray, np.asfortranarray, scipy.sparse.csr_array])
def test_rounding_is_within_the_bound(operation, weights, dtype, make):
    X, w = table().astype(dtype), WEIGHTS[weights]
    rtol = 1e-4 if dtype == np.float32 else 1e-11
    found, report = ours(operation, make(X), weights=w, rtol=rtol, return_report=True)
    assert found.dtype == dtype
    assert report.converged
    assert report.relative_error_bound <= rtol
    assert_within_bound(found, report, by_formula(operation, X, w))
    assert_array_equal(found, found.T)


@pytest.mark.parametrize("operation", OPERATIONS[1:])
@pytest.mark.parametrize("left", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("right", [np.asarray, scipy.sparse.coo_array])
def test_two_operands(operation, left, right):
    X, Y, w = table()[:, :3], table()[:, 3:], WEIGHTS["heavy-tailed"]
    found, report = ours(operation, left(X), right(Y), weights=w, rtol=1e-10, return_report=True)
    assert_within_bound(found, report, by_formula(operation, X, w, Y))


@pytest.mark.parametrize("operation", OPERATIONS[1:])
@pytest.mark.parametrize("tolerance", [{"rtol": 0, "atol": 1e-6}, {"rtol": 1e-3}])
def test_terms_that_cancel_down_to_the_rounding_of_the_scaled_rows(operation, tolerance):
    """The bound must count that rounding, and float64 must take over if it is too much."""
    x, y = np.tile(np.float32([[3, -1, -1, -1], [0, 0.7, 0.2, -0.9]]), 500)[:, :, None]
    w = np.full(len(x), 0.3)
    found, report = ours(operation, x, y, weights=w, return_report=True, **tolerance)
    assert report.converged
    assert found.dtype == np.float32
    assert_within_bound(found, report, by_formula(operation, x, w, y))


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("method", ["sample", "deflate", "narrow"])
def test_the_promise_holds_when_terms_are_left_out(operation, method):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 3)) @ rng.standard_normal((3, 96))
    X = (X + 0.3 * rng.standard_normal(X.shape) + 50).astype(np.float32)
    w = rng.lognormal(0, 1, len(X))
    w[12_345] = 2000
    exact = by_formula(operation, X, w, dtype=np.float64)
    for seed in range(3):
        found, report = ours(
            operation,
            X,
            weights=w,
            rtol=0.1,
            norm="frobenius",
            method=method,
            rng=seed,
            return_report=True,
        )
        assert report.method == method
        assert report.delta == 1e-3
        assert_within_bound(found, report, exact)
        assert report.error_bound <= 0.1 * np.linalg.norm(exact)
        assert np.linalg.eigvalsh(found)[0] > -1e-4 * np.linalg.norm(exact)
        assert operation != "correlation" or (found.diagonal() == 1).all()


@pytest.mark.parametrize("make", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e15), (1e200, 0), (1e-200, 0)])
def test_correlations_of_columns_at_any_place_and_scale(make, scale, shift):
    X, w = table() * scale + shift, WEIGHTS["random"]
    found, report = sm.correlation(
        make(X), norm="frobenius", weights=w, rtol=1e-11, return_report=True
    )
    assert_within_bound(found, report, by_formula("correlation", (X - shift) / scale, w))


@pytest.mark.parametrize("make", [np.asarray, scipy.sparse.csr_array])
def test_a_row_of_no_weight_counts_for_nothing(make):
    X = np.array([[0.1, 1, 2], [0.1, 2, 1], [1.7e308, -1.7e308, 0], [0.1, 4, 7]])
    w = [0.3, 1, 0, 2]
    with pytest.warns(sm.ConstantColumnWarning, match="column 0 of X"):
        found = sm.correlation(make(X), rtol=1e-2, norm="frobenius", weights=w)
    rest = by_formula("correlation", X[[0, 1, 3], 1:], [0.3, 1, 2]).astype(float)
    assert_allclose(found[1:, 1:], rest)
    assert np.isnan(found[0]).all()
    assert not sm.covariance(make(X), rtol=1e-2, norm="frobenius", aweights=w)[0].any()


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("weight", [0, 1])
@pytest.mark.parametrize("make", [np.asarray, scipy.sparse.csr_array])
def test_a_nan_is_named_whatever_its_weight(operation, weight, make):
    X, w = table(), np.ones(600)
    X[17, 2], w[17] = np.nan, weight
    with pytest.raises(ValueError, match="X has NaN at row 17, column 2"):
        ours(operation, make(X), weights=w)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_files_dask_frames_and_out(operation, tmp_path):
    X, w = table(), WEIGHTS["random"]
    exact = by_formula(operation, X, w).astype(float)
    np.save(tmp_path / "x.npy", X)
    np.save(tmp_path / "w.npy", w)
    for operand, weights in [
        (tmp_path / "x.npy", tmp_path / "w.npy"),
        (da.from_array(X, (100, 7)), da.from_array(w, 50)),
        (pd.DataFrame(X), pd.Series(w)[::-1]),
    ]:
        assert_allclose(ours(operation, operand, weights=weights, rtol=0), exact, rtol=1e-10)
    out = np.empty((7, 7), order="F")
    assert ours(operation, X, weights=w, rtol=0, out=out) is out
    assert_allclose(out, exact, rtol=1e-10)


@pytest.mark.filterwarnings("error")
def test_zeros_and_empty_shapes():
    found, report = sm.gram(
        np.zeros((5, 2), np.float32),
        rtol=1e-2,
        norm="frobenius",
        weights=np.ones(5),
        return_report=True,
    )
    assert not found.any()
    assert report.error_bound == 0
    for operation in OPERATIONS:
        assert ours(operation, np.ones((5, 0)), weights=np.ones(5)).shape == (0, 0)


def test_a_product_that_underflows_is_not_called_exact():
    X = np.full((4, 2), 1e-30, np.float32)
    with pytest.warns(sm.ToleranceWarning):
        found, report = sm.gram(
            X, rtol=1e-2, norm="frobenius", weights=np.full(4, 1e-60), return_report=True
        )
    assert_within_bound(found, report, by_formula("gram", X, np.full(4, 1e-60)))


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1], r"weights\[1\] is -1"),
        ([1, 1, np.nan], r"weights\[2\] is nan"),
        ([np.inf, 1, 1], r"weights\[0\] is inf"),
        ([0, 0, 0], "all zero"),
        ([1e308, 1e308, 1], "overflows"),
        ([1, 1], "3 rows, but there are 2"),
        (np.ones((3, 2)), "must be a vector"),
    ],
)
def test_bad_weights(operation, weights, message):
    with pytest.raises(ValueError, match=message):
        ours(operation, np.eye(3), weights=weights)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fweights": [1, 0.5, 2]}, "whole numbers.*use aweights"),
        ({"fweights": [1, 1, 0], "aweights": [0, 0, 1]}, "all zero"),
        ({"aweights": [0, 0.3, 0]}, "needs more rows than the 1 "),
        ({"aweights": [1, 1, 1], "missing": "pairwise"}, "cannot be combined"),
    ],
)
def test_weights_that_give_no_covariance(options, message):
    with pytest.raises(ValueError, match=message):
        sm.covariance(np.eye(3), norm="frobenius", **options)


def test_diagnose_sees_the_weights():
    X, w = table(), WEIGHTS["heavy-tailed"]
    terms = w * np.square(X).sum(axis=1)
    found = sm.diagnose(X, weights=w, rng=0)
    assert_allclose(found.effective_terms, terms.sum() ** 2 / (terms @ terms))
    with pytest.raises(ValueError, match="alone takes weights"):
        sm.diagnose(X.T, X, weights=w)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_the_command(operation, tmp_path, capfd):
    X, w = table(), WEIGHTS["random"]
    np.save(tmp_path / "x.npy", X)
    pd.DataFrame({"weight": w}).to_csv(tmp_path / "w.csv", index=False)
    flag = "--aweights" if operation == "covariance" else "--weights"
    arguments = [tmp_path / "x.npy", flag, tmp_path / "w.csv", "-o", tmp_path / "r.npy"]
    assert run_command(capfd, operation, *arguments, "--rtol 0").code == 0
    exact = by_formula(operation, X, w).astype(float)
    assert_allclose(np.load(tmp_path / "r.npy"), exact, rtol=1e-10)
