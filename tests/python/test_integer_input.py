"""Arrays and files of integers: exact products at integer speed, and no copy in float64."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import sketchmul as sm

ROWS, COLS = 1500, 300


def counts(dtype, low, high, shape=(ROWS, COLS), seed=0):
    return np.random.default_rng(seed).integers(low, high + 1, shape).astype(dtype)


def exactly(call, *operands, **options):
    return call(*operands, rtol=0, return_report=True, **options)


@pytest.fixture
def kernels():
    """The precisions that an exact product of integers may report on this processor."""
    fast = exactly(sm.gram, counts(np.int8, 0, 1))[1].precision != "float64"
    return lambda *names: set(names) if fast else {"float64"}


@pytest.mark.parametrize(
    ("dtype", "low", "high", "precisions"),
    [
        (bool, 0, 1, ["int8"]),
        (np.int8, 0, 2, ["int8"]),
        (np.int8, -22, 22, ["int8"]),
        (np.int8, -128, 127, ["int16"]),
        (np.uint8, 0, 255, ["int16"]),
        (np.int16, -2047, 2047, ["int16"]),
        (np.int16, -32768, 32767, ["float64"]),
        (np.uint16, 0, 9, ["int8"]),
        (np.int32, -3, 3, ["int8"]),
        (np.uint32, 0, 3, ["int8"]),
        (np.int64, -3, 3, ["int8"]),
        (np.uint64, 0, 3, ["int8"]),
    ],
)
def test_products_are_exact(dtype, low, high, precisions, kernels):
    x = counts(dtype, low, high)
    # Columns at the limits make the longest sums.
    x[:, 0], x[:, 1] = low, high
    expected = x.T.astype(float) @ x.astype(float)
    for layout in (x, np.asfortranarray(x), np.repeat(x, 2, axis=1)[::-1, ::2]):
        value, report = exactly(sm.gram, layout)
        assert value.dtype == np.float64
        np.testing.assert_array_equal(value, expected)
        assert report.precision in kernels(*precisions)
    np.testing.assert_array_equal(sm.matmul(x.T, x, rtol=0), expected)
    np.testing.assert_array_equal(sm.matmul(x[:, :201].T, x[:, 7:], rtol=0), expected[:201, 7:])


@pytest.mark.parametrize("largest", [11, 12, 16, 17, 31, 32, 127, 2047, 2048, 4096, 4097])
def test_no_sum_overflows_at_the_limit_of_a_kernel(largest):
    x = np.tile(np.int16([largest, -largest]), (2048, 150))
    np.testing.assert_array_equal(sm.gram(x, rtol=0), 2048.0 * np.outer(x[0], x[0].astype(float)))


@pytest.mark.parametrize(("outlier", "precision"), [(900, "int16"), (2**20, "float64")])
def test_a_number_that_the_plan_missed_widens_the_kernel(outlier, precision, kernels):
    x = counts(np.int32, 0, 2)
    x[-1, -1] = outlier
    value, report = exactly(sm.gram, x)
    np.testing.assert_array_equal(value, x.T.astype(float) @ x)
    assert report.precision in kernels(precision)


def test_a_fraction_or_a_nan_in_the_other_operand_is_seen():
    x = counts(np.int8, 0, 2)
    y = x.astype(float)
    y[-1, -1] = 0.5
    np.testing.assert_array_equal(sm.matmul(x.T, y, rtol=0), x.T @ y)
    y[-1, -1] = np.nan
    with pytest.raises(ValueError, match="B has NaN at row 1499, column 299"):
        sm.matmul(x.T, y, rtol=0)


@pytest.mark.parametrize(("rows", "mean"), [(ROWS, 0), (60_000, 2040)])
def test_covariances_do_not_cancel(rows, mean, kernels):
    x = counts(np.int16, mean, mean + 2, (rows, 160))
    value, report = exactly(sm.covariance, x)
    assert report.precision in kernels("int8", "int16")
    for i, j in [(0, 0), (3, 159), (159, 3)]:
        a, b = x[:, i].astype(np.int64), x[:, j].astype(np.int64)
        expected = Fraction(rows * int(a @ b) - int(a.sum()) * int(b.sum()), rows * (rows - 1))
        assert abs(Fraction(value[i, j]) - expected) <= report.error_bound
    assert report.relative_error_bound < 1e-14 or report.precision == "float64"
    np.testing.assert_allclose(sm.covariance(x, x[:, 9:], rtol=0), value[:, 9:], atol=1e-12)


def test_correlations_and_their_constant_columns():
    x = counts(np.uint8, 0, 255)
    expected = np.corrcoef(x, rowvar=False)
    np.testing.assert_allclose(sm.correlation(x, x[:, 50:], rtol=0), expected[:, 50:], atol=1e-14)
    x[:, 5], expected[5], expected[:, 5] = 7, np.nan, np.nan
    with pytest.warns(sm.ConstantColumnWarning):
        np.testing.assert_allclose(sm.correlation(x, rtol=0), expected, atol=1e-14)


def test_a_file_of_integers(tmp_path, kernels):
    x = counts(np.int8, 0, 2)
    np.save(tmp_path / "x.npy", x)
    value, report = exactly(sm.gram, tmp_path / "x.npy")
    np.testing.assert_array_equal(value, x.T.astype(float) @ x)
    assert report.precision in kernels("int8")


@pytest.mark.parametrize("method", ["auto", "sample", "deflate", "narrow"])
def test_approximations_read_integers_too(method):
    x = counts(np.uint8, 100, 255, (6000, 100))
    value, report = sm.gram(x, rtol=0.1, norm="frobenius", method=method, rng=0, return_report=True)
    assert method in ("auto", report.method)
    assert np.linalg.norm(value - x.T.astype(float) @ x) <= report.error_bound


def test_numpy_makes_no_copy():
    x = counts(np.int8, 0, 2, (20_000, 50))
    tracemalloc.start()
    sm.covariance(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes


def pixels(dtype):
    rng = np.random.default_rng(0)
    x = rng.random((8000, 1)) * rng.random(256) + 0.1 * rng.random((8000, 256))
    x[:, 5] = 0.5
    return (x / 1.1 * np.iinfo(dtype).max).astype(dtype)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
@pytest.mark.parametrize("norm", ["entry", "frobenius"])
def test_a_tolerance_lets_narrow_integers_work_in_float32(dtype, norm):
    x = pixels(dtype)
    centred = x - x.mean(axis=0)
    options = {"rtol": 1e-2, "norm": norm, "delta": 1e-9, "rng": 0, "return_report": True}
    for (value, report), truth in [
        (sm.covariance(x, **options), centred.T @ centred / (len(x) - 1)),
        (sm.matmul(x.T, x[:, 10:], **options), x.T.astype(float) @ x[:, 10:]),
    ]:
        assert value.dtype == np.float64
        np.testing.assert_array_equal(value, value.astype(np.float32))
        assert report.method != "exact"
        assert (report.converged, report.delta, report.seed) == (True, 1e-9, 0)
        assert np.linalg.norm(value - truth) <= report.error_bound <= 1e-2 * np.linalg.norm(truth)


def test_a_sum_that_cancels_to_zero_is_exact_under_a_tolerance():
    x = pixels(np.uint8).astype(np.int16)
    value, report = sm.matmul(np.r_[x, x].T, np.r_[x, -x], rtol=1e-2, return_report=True)
    assert not value.any()
    assert report.method == "exact"
