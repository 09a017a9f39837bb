"""Covariances and correlations with gaps and of ranks, against pandas and against their formula."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from file_support import run_command

pytestmark = pytest.mark.filterwarnings("ignore::sketchmul.ConstantColumnWarning")

PAIRWISE = {"missing": "pairwise"}
STATISTICS = ["covariance", "pearson", "spearman"]


def ours(statistic, *operands, **options):
    if statistic == "covariance":
        return sm.covariance(*operands, **options)
    return sm.correlation(*operands, kind=statistic, **options)


def of_pandas(statistic, X, min_periods=1):
    frame = pd.DataFrame(X)
    if statistic == "covariance":
        return frame.cov(min_periods).to_numpy()
    return frame.corr(statistic, min_periods).to_numpy()


def table(rows, cols, share, seed=0):
    """Correlated columns, some with ties and one sorted. A `share` of the entries are gaps."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, cols)) + rng.standard_normal((rows, 1))
    X[:, ::3] = X[:, ::3].round()
    X[:, -1].sort()
    return np.where(rng.random(X.shape) < share, np.nan, X)


def assert_close(found, expected, tolerance=1e-11):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance, equal_nan=True)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("shape", [(2, 3), (9, 40), (300, 19), (2500, 18)])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.9, "mixed"])
def test_equal_to_pandas(statistic, shape, share):
    X = table(*shape, np.linspace(0, 1, shape[1]) if share == "mixed" else share)
    X[0, -1] = np.nan
    for min_periods in (1, 5):
        found = ours(statistic, X, min_periods=min_periods, **PAIRWISE)
        assert_close(found, of_pandas(statistic, X, min_periods))
        assert_array_equal(found, found.T)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_two_tables_give_a_block_of_the_whole(statistic):
    X = table(1500, 25, np.linspace(0, 0.9, 25))
    whole = of_pandas(statistic, X)
    assert_close(ours(statistic, X[:, 18:], X[:, :18], **PAIRWISE), whole[18:, :18])
    assert_close(ours(statistic, X[:, 3], X[:, 20], **PAIRWISE), whole[3, 20])


@pytest.mark.parametrize("make", [np.asarray, np.asfortranarray, scipy.sparse.csr_array, da.array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_spearman_without_gaps(make, dtype):
    X = table(1200, 20, 0).astype(dtype)
    found, report = sm.correlation(make(X), kind="spearman", return_report=True)
    assert found.dtype == dtype
    assert report.converged
    assert_close(found, of_pandas("spearman", X), 64 * np.finfo(dtype).eps)


@pytest.mark.parametrize("make", [np.asarray, np.asfortranarray, np.flip])
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.bool_])
def test_spearman_of_bytes(make, dtype):
    rng = np.random.default_rng(0)
    raw = rng.integers(0, 256, (300, 70), np.uint8) * (rng.random((300, 70)) < 0.6)
    X, Y = make(raw.view(dtype)), table(300, 3, [0, 0.1, 0.7])
    whole = of_pandas("spearman", np.c_[X.astype(float), Y])
    assert_close(sm.correlation(X, kind="spearman"), whole[:70, :70])
    assert_close(sm.correlation(X, Y, kind="spearman", **PAIRWISE), whole[:70, 70:])


def by_formula(x, y, correlate):
    shared = ~np.isnan(x + y)
    x, y = (v[shared].astype(np.longdouble) - v[shared][0] for v in (x, y))
    x, y = x - x.mean(), y - y.mean()
    return x @ y / (np.sqrt(x @ x) * np.sqrt(y @ y) if correlate else len(x) - 1)


@pytest.mark.parametrize("statistic", STATISTICS[:2])
@pytest.mark.parametrize("distance", [1e2, 1e5, 1e9, 1e14, 1e100])
@pytest.mark.parametrize("far_rows", [3, 1200, 2900])
def test_shared_rows_far_from_the_mean_of_their_column(statistic, distance, far_rows):
    X = table(3000, 4, 0.01) + 1e6
    X[:far_rows, :2] += distance
    X[:far_rows, 2] = np.nan
    exact = np.array([[by_formula(x, y, statistic == "pearson") for y in X.T] for x in X.T], float)
    found, report = ours(statistic, X, return_report=True, **PAIRWISE)
    assert_allclose(found, exact, rtol=1e-9)
    assert np.hypot.reduce((found - exact).ravel()) <= report.error_bound
    assert report.relative_error_bound < 1e-8


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_correlations_at_the_ends_of_the_range(scale):
    X = table(200, 5, 0.2)
    assert_close(sm.correlation(X * scale, **PAIRWISE), of_pandas("pearson", X))


@pytest.mark.parametrize("kind", STATISTICS[1:])
def test_a_column_that_is_constant_only_in_the_shared_rows(kind):
    X = np.array([[0.1, 1], [0.1, 2], [0.1, 4], [7.3, np.nan]])
    assert_array_equal(sm.correlation(X, kind=kind, **PAIRWISE), [[1, np.nan], [np.nan, 1]])
    assert sm.covariance(X, **PAIRWISE)[0, 1] == 0


def test_a_constant_column_is_named():
    frame = pd.DataFrame({"a": [1, 2, 4.0], "same": [3, np.nan, 3]})
    with pytest.warns(sm.ConstantColumnWarning, match="'same'"):
        sm.correlation(frame, **PAIRWISE)


def test_ddof_and_out():
    X, out = table(50, 2, [0, 0.3]), np.empty((2, 2))
    assert sm.covariance(X, ddof=0, out=out, **PAIRWISE) is out
    assert_close(out[0, 1], np.cov(X[~np.isnan(X[:, 1])].T, ddof=0)[0, 1])


@pytest.mark.parametrize("statistic", STATISTICS)
def test_small_shapes_and_too_few_rows(statistic):
    for shape in [(0, 2), (1, 2), (3, 0)]:
        found = ours(statistic, np.ones(shape), **PAIRWISE)
        assert found.shape == (shape[1],) * 2
        assert np.isnan(found).all()
    assert np.isnan(ours(statistic, table(4, 3, 0), min_periods=5)).all()


@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_threads_do_not_change_the_result(statistic):
    X = table(2100, 40, 0.1)
    assert_array_equal(*(ours(statistic, X, threads=t, **PAIRWISE) for t in (1, 3)))


def test_every_way_to_mark_a_gap(tmp_path):
    X = table(40, 3, 0.2)
    frame, expected = pd.DataFrame(X, columns=list("abc")), of_pandas("pearson", X)
    masked = np.ma.masked_equal(np.nan_to_num(X, nan=-999), -999)
    operands = [masked, da.from_array(masked, 7, asarray=False), frame.convert_dtypes()]
    operands += [pl.DataFrame(X).fill_nan(None)]
    for number, spelling in enumerate(["", "NA", "NaN", "null", "#N/A"]):
        operands.append(tmp_path / f"{number}.csv")
        frame.to_csv(operands[-1], index=False, na_rep=spelling)
    for operand in operands:
        assert_close(sm.correlation(operand, **PAIRWISE), expected)
    pd.testing.assert_frame_equal(sm.correlation(frame, **PAIRWISE), frame.corr())


@pytest.mark.parametrize("statistic", STATISTICS)
def test_by_default_a_gap_is_an_error_that_names_the_option(statistic, tmp_path):
    X = table(30, 3, 0)
    X[4, 1] = np.nan
    pd.DataFrame(X, columns=list("abc")).to_csv(tmp_path / "x.csv", index=False)
    for operand in (X, da.from_array(X, (10, 3)), tmp_path / "x.csv"):
        with pytest.raises(ValueError, match='missing="pairwise"') as refusal:
            ours(statistic, operand)
        assert str(refusal.value).count('missing="pairwise"') == 1


@pytest.mark.parametrize("statistic", STATISTICS)
def test_an_infinity_is_no_gap(statistic):
    X = table(30, 3, 0.2)
    X[20, 1] = -np.inf
    with pytest.raises(ValueError, match="row 20, column 1"):
        ours(statistic, X, **PAIRWISE)


@pytest.mark.parametrize("option", [{"missing": "drop"}, {"kind": "kendall"}, {"min_periods": -1}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        sm.correlation(np.eye(3), **option)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_command(statistic, tmp_path, capfd):
    X = table(30, 4, 0.4)
    pd.DataFrame(X, columns=list("abcd")).to_csv(tmp_path / "x.csv", index=False)
    command = "covariance" if statistic == "covariance" else f"correlation --kind {statistic}"
    arguments = [command, tmp_path / "x.csv", "-o", tmp_path / "r.csv"]
    assert "--missing pairwise" in run_command(capfd, *arguments).err
    assert run_command(capfd, *arguments, "--missing pairwise --min-periods 11").code == 0
    found = pd.read_csv(tmp_path / "r.csv", index_col=0)
    assert list(found.index) == list("abcd")
    assert_close(found, of_pandas(statistic, X, 11))
