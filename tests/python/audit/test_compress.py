"""The promise for short sums, and for samples that probes certify."""

import dask.array as da
import numpy as np
import pytest

import sketchmul as sm
from structured import FAMILIES
from truths import correlated, truth
from verdicts import DELTA, SEEDS, TINY_DELTA, assert_bounds_hold, deltas, is_credible

RNG = np.random.default_rng(0)
#: 900 rows of 96 correlated numbers, whose products with each other are short sums.
ROWS = correlated(RNG, 900, 96, 2).astype(np.float32)


def hidden_row():
    rows = ROWS.copy()
    rows[321] = 30 * RNG.standard_normal(96)
    return rows


SHORT_SUMS = {
    "correlated": ("matmul", ROWS[:500], ROWS[500:].T),
    "with itself": ("gram", ROWS.T),
    "float64": ("matmul", ROWS[:500].astype(float), np.ascontiguousarray(ROWS[500:].T, float)),
    "against noise": ("matmul", ROWS, RNG.standard_normal((96, 300), np.float32)),
    "a row that the pilot misses": ("gram", hidden_row().T),
    "covariance": ("covariance", ROWS.T + 100),
    "cross correlation": ("correlation", ROWS[:500].T, ROWS[500:].T),
    "correlation": ("correlation", ROWS.T),
    **{
        name: ("matmul", ROWS[:300], maker(RNG, 96, 400).astype(np.float32))
        for name, maker in FAMILIES.items()
    },
}


def errors_over_bounds(operation, operands, expected, each_delta, **options):
    ratios, reports = [], []
    for seed, delta in enumerate(each_delta):
        call = getattr(sm, operation)
        value, report = call(
            *operands, norm="frobenius", delta=delta, rng=seed, return_report=True, **options
        )
        assert report.converged
        ratios.append(np.linalg.norm(value - expected) / report.error_bound)
        reports.append(report)
    return np.array(ratios), reports


@pytest.mark.parametrize("name", SHORT_SUMS)
def test_the_bound_holds_for_short_sums(name):
    operation, *operands = SHORT_SUMS[name]
    expected = truth(operation, *operands)
    outcomes = []
    for rtol in (0.1, 1e-2, 1e-3, 1e-4):
        ratios, reports = errors_over_bounds(
            operation, operands, expected, deltas(SEEDS // 2), rtol=rtol, method="compress"
        )
        outcomes += [(r.delta, ratio, 1) for r, ratio in zip(reports, ratios, strict=True)]
        assert all(report.relative_error_bound <= rtol for report in reports)
        assert rtol < 1e-2 or {report.method for report in reports} == {"compress"}
    assert_bounds_hold(outcomes)


@pytest.mark.parametrize(("rtol", "decay", "drops"), [(1e-2, 2, True), (1e-3, 0.7, False)])
def test_residuals_are_dropped_or_narrow_and_a_third_of_the_bound_would_fail(rtol, decay, drops):
    rows = correlated(np.random.default_rng(1), 600, 96, decay).astype(np.float32)
    operands = rows[:300], rows[300:].T
    ratios, reports = errors_over_bounds(
        "matmul", operands, truth("matmul", *operands), [DELTA] * 20, rtol=rtol, method="compress"
    )
    assert {(report.method, report.samples < 96) for report in reports} == {("compress", drops)}
    assert is_credible(ratios > 1)
    assert not is_credible(ratios > 1 / 3)


def test_a_compressed_gram_matrix_is_symmetric_and_semidefinite():
    value = sm.matmul(ROWS, ROWS.T, rtol=1e-2, norm="frobenius", method="compress", rng=0)
    values = np.linalg.eigvalsh(value.astype(float))
    assert (value == value.T).all()
    assert values[0] > -1e-6 * values[-1]


@pytest.mark.parametrize("kind", ["file", "dask"])
@pytest.mark.parametrize("shape", ["short", "long"])
def test_files_and_dask_arrays_are_compressed_too(shape, kind, tmp_path):
    x = ROWS.T if shape == "short" else ROWS
    np.save(tmp_path / "x.npy", x)
    held = sm.MatrixFile(tmp_path / "x.npy") if kind == "file" else da.from_array(x, (40, -1))
    ratios, reports = errors_over_bounds(
        "gram", [held], truth("gram", x), [TINY_DELTA], rtol=1e-2, method="compress"
    )
    assert reports[0].method == "compress"
    assert ratios[0] <= 1


def test_probes_let_a_sample_use_most_of_the_tolerance(monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "off")
    x = correlated(np.random.default_rng(2), 5000, 1000, 0.5)
    expected = truth("gram", x)
    ratios, reports = errors_over_bounds(
        "gram", [x], expected, [DELTA] * max(SEEDS // 4, 5), rtol=0.06, method="deflate"
    )
    errors = ratios * [report.error_bound for report in reports]
    assert {(report.method, report.passes) for report in reports} == {("deflate", 2)}
    assert is_credible(ratios > 1)
    assert np.median(errors) >= 0.7 * 0.06 * np.linalg.norm(expected)
