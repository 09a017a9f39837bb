"""The promise on structured input, where rounding is at its worst."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sketchmul as sm
from structured import FAMILIES
from truths import terms, worst_entry

SEEDS = int(os.environ.get("SKETCHMUL_AUDIT_SEEDS", 4))
# So small that any miss in these tests is a fault.
DELTA = 1e-8
F = np.float32
LONG = np.longdouble
# The result of a wide case has a narrow side, which keeps the truth cheap.
SHAPES = [
    (70, 32768, 3),
    (300, 8191, 16),
    (1500, 1030, 17),
    (9000, 130, 64),
    (70000, 9, 2),
    (70, 300, 260),
]


def error_of(value, truth):
    return float(np.sqrt(np.sum((np.asarray(value, truth.dtype) - truth) ** 2)))


def assert_kept(result, truth, rtol):
    value, report = result
    assert error_of(value, truth) <= report.error_bound
    assert report.converged
    assert report.error_bound <= rtol * error_of(0, truth)


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, *widths = SHAPES[rng.integers(len(SHAPES))]
    names = rng.choice(list(FAMILIES), 2)
    dtype = rng.choice([F, F, np.float64])
    sides = [
        np.asarray(FAMILIES[name](rng, n, d) * 10.0 ** rng.integers(-6, 7), dtype, order)
        for name, d, order in zip(names, widths, rng.choice(["C", "F"], 2), strict=True)
    ]
    if rng.random() < 0.3:
        sides = [sides[0][:, :130]]
    rng.shuffle(sides)
    options = {
        "method": rng.choice(
            ["auto", "exact", "sample", "deflate", "deflate", "narrow", "compress"]
        ),
        "rtol": 10.0 ** rng.uniform(-6 if dtype == F else -13, -0.5),
    }
    centred = rng.random() < 0.4
    return centred, sides, options | {"norm": rng.choice(["frobenius", "entry"])}


def long_truth(centred, sides):
    """Summed in pairs of blocks, in more digits than the input has."""
    wide = LONG if sides[0].dtype == np.float64 else np.float64
    sides = [np.asarray(side, wide, "F") for side in sides]
    for _ in range(2 * centred):
        sides = [side - side.mean(axis=0) for side in sides]
    left, right = sides[0], sides[-1]
    step = max(len(left) // 32, 128)
    total = sum(left[i : i + step].T @ right[i : i + step] for i in range(0, len(left), step))
    return total / (len(left) - 1 if centred else 1)


@pytest.mark.filterwarnings("ignore::sketchmul.ToleranceWarning")
@pytest.mark.parametrize("batch", range(max(SEEDS // 5, 3)))
def test_a_search_among_the_families_finds_no_false_bound(batch):
    for seed in range(20 * batch, 20 * batch + 20):
        centred, sides, options = random_case(seed)
        options |= {"delta": DELTA, "rng": seed, "return_report": True}
        if centred:
            value, report = sm.covariance(*sides, **options)
        else:
            value, report = sm.matmul(sides[0].T, sides[-1], **options)
        truth = long_truth(centred, sides)
        # What the truth itself may have lost, where terms cancel.
        mass = np.sum(np.linalg.norm(sides[0], axis=1) * np.linalg.norm(sides[-1], axis=1))
        blur = np.finfo(truth.dtype).eps * mass / (len(sides[0]) if centred else 1)
        assert error_of(value, truth) <= report.error_bound + blur, seed
        left, right = terms("covariance", *sides) if centred else (sides[0], sides[-1])
        worst = worst_entry((value - truth).astype(float), left, right)
        assert worst <= report.entry_bound + 64 * np.finfo(truth.dtype).eps, seed
        if options["rtol"] * error_of(0, truth) > 1e5 * blur:
            assert_kept((value, report), truth, options["rtol"])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("order", "CF")
def test_the_weights_of_flat_rows_do_not_collapse(order, seed):
    n, d = 400, 32768
    labels = np.arange(n) % 16
    x = np.full((n, d), 0.3, F, order)
    x[np.arange(n), labels] += F(0.15)
    y = np.eye(16, dtype=F)[labels] - F(1 / 16)
    truth = (x[:, :17].T.astype(float) @ y)[np.minimum(np.arange(d), 16)]
    result = sm.matmul(
        x.T, y, norm="frobenius", rtol=0.02, method="deflate", rng=seed, return_report=True
    )
    assert_kept(result, truth, 0.02)


@pytest.mark.parametrize("dtype", [F, np.float64])
@pytest.mark.parametrize("ones", [150, 300, 450])
def test_sorted_labels_round_one_way(ones, dtype):
    x = np.ones((1000, 128), dtype)
    x[:10] = 1.01
    labels = (np.arange(1000) < ones).astype(dtype)
    y = np.tile((labels - labels.mean())[:, None], 128)
    truth = np.full((128, 128), x[:, 0].astype(LONG) @ y[:, 0].astype(LONG))
    assert_kept(sm.matmul(x.T, y, rtol=1e-2, norm="frobenius", return_report=True), truth, 1e-2)


def accumulate(x, **options):
    options = {"rtol": 1e-2, "center": True} | options
    accumulator = sm.GramAccumulator(x.shape[1], norm="frobenius", rng=0, **options)
    accumulator.update(x)
    return accumulator.result(return_report=True)


@pytest.mark.parametrize(("dtype", "rtol"), [(F, 1e-4), (F, 2e-6), (np.float64, 2e-13)])
@pytest.mark.parametrize("kind", ["dense", "sparse", "dask", "stream"])
@pytest.mark.parametrize("centred", [False, True])
def test_tolerances_below_the_worst_case_of_rounding_are_met(centred, kind, dtype, rtol):
    rng = np.random.default_rng(0)
    x = (rng.standard_normal((40000, 24)) * (rng.random((40000, 24)) < 0.02)).astype(dtype)
    truth = long_truth(centred, [x])
    if kind == "stream":
        result = accumulate(x, rtol=rtol, center=centred)
        truth = truth * (len(x) - 1 if centred else 1)
    else:
        held = sp.csr_array(x) if kind == "sparse" else x
        if kind == "dask":
            held = pytest.importorskip("dask.array").from_array(x, (15000, -1))
        result = (sm.covariance if centred else sm.gram)(
            held, rtol=rtol, norm="frobenius", return_report=True
        )
    assert_kept(result, truth, rtol)


@pytest.mark.parametrize("kind", ["dense", "dask"])
def test_float32_is_multiplied_in_float64_where_its_terms_cancel(kind):
    x = np.full((4000, 8), 0.3, F)
    y = np.where(np.arange(4000) < 2000, F(0.7), F(-0.70001))[:, None] * np.ones(8, F)
    truth = x.T.astype(float) @ y
    a = x.T if kind == "dense" else pytest.importorskip("dask.array").from_array(x.T, (-1, 900))
    value, report = sm.matmul(a, y, norm="frobenius", rtol=1e-4, return_report=True)
    assert_kept((value, report), truth, 1e-4)
    assert (value.dtype, report.precision) == (F, "float64")


@pytest.mark.parametrize("exponent", [-300, -250, -130, 130, 250, 305, 307])
def test_a_correlation_of_columns_at_the_ends_of_the_range(exponent):
    x, y = np.array([0, 0, 0, 1, 1, 1, 1.0]), np.arange(7.0)
    assert_allclose(
        sm.correlation(x * 10.0**exponent, y, rtol=1e-2, norm="frobenius"),
        np.sqrt(3) / 2,
        rtol=1e-12,
    )


@pytest.mark.parametrize(("high", "low"), [(1.7e308, -1.7e308), (1e-320, 0)])
def test_a_correlation_of_a_column_that_spans_the_range_or_is_below_it(high, low):
    found = sm.correlation(np.array([low, low, low, high, high]), np.arange(5.0), rtol=1e-2)
    assert_allclose(found, np.sqrt(3) / 2, rtol=1e-12)
