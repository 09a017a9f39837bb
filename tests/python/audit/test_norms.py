"""The bounds on every entry and in every direction, on inputs that are made to break them."""

import functools

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import sketchmul as sm
from hostile import MAKERS
from truths import correlated, terms, worst_direction, worst_entry
from verdicts import DELTA, SEEDS, TINY_DELTA, assert_bounds_hold, deltas, is_credible

ROWS, COLUMNS = 20000, 24
CASES = {}


def case(maker):
    CASES[maker.__name__] = maker
    return maker


@case
def smooth(x, rng):
    return x


@case
def units_far_apart(x, rng):
    x[:, :3] *= 1e6
    return x


@case
def one_nonzero(x, rng):
    x[:, 5] = 0
    x[ROWS // 3, 5] = 1e-3
    return x


@case
def rare_pair(x, rng):
    """Two columns that agree in five rows, which are all of their length."""
    x[:, 7:9] *= 1e-4
    x[rng.choice(ROWS, 5, replace=False), 7:9] = 0.05
    return x


@case
def hidden_small_eigenvalue(x, rng):
    x[:, :2] = 1e3 * rng.standard_normal((ROWS, 1)) + 30 * rng.standard_normal((ROWS, 2))
    return x


@case
def repeated_values(x, rng):
    return np.where(x > 0.3 * x.std(), 0.7, 0.1)


@case
def sorted_steps(x, rng):
    return 0.3 + (np.arange(ROWS)[:, None] > np.linspace(0.05, 0.95, COLUMNS) * ROWS) * 0.4


@functools.cache
def matrix(name):
    rng = np.random.default_rng(3)
    return CASES[name](correlated(rng, ROWS, COLUMNS, 1.2), rng).astype(np.float32)


def operands_of(operation, x):
    if operation == "matmul":
        return x.T, x[:, ::-2]
    return (x, x[:, ::-2]) if operation.startswith("cross") else (x,)


def audit(operation, operands, each_delta, held=None, **options):
    """Judges every bound that each run reports, and returns the reports."""
    operation = operation.removeprefix("cross ")
    left, right = terms(operation, *operands)
    truth = left.T @ right
    ridge = options.get("atol", 0) / options["rtol"]
    outcomes, reports = [], []
    for seed, delta in enumerate(each_delta):
        value, report = getattr(sm, operation)(
            *(held or operands), delta=delta, rng=seed, return_report=True, **options
        )
        errors = [np.linalg.norm(value - truth), worst_entry(value - truth, left, right)]
        bounds = [report.error_bound, report.entry_bound]
        if options.get("norm") == "direction":
            errors.append(worst_direction(value - truth, truth, ridge))
            bounds.append(report.direction_bound)
        else:
            assert report.relative_error_bound <= options["rtol"]
        assert report.converged
        assert bounds[-1] <= options["rtol"]
        outcomes.append((delta, max(np.divide(errors, bounds)), 1))
        reports.append(report)
        if len(operands) == 1:
            assert (value == value.T).all()
            assert operation != "correlation" or (np.diag(value) == 1).all()
    assert_bounds_hold(outcomes)
    return reports


OPERATIONS = ["gram", "matmul", "covariance", "cross covariance", "correlation"]


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("name", CASES)
def test_every_entry_is_bounded_in_integers(name, operation, monkeypatch):
    operands = operands_of(operation, matrix(name))
    for narrow, rtol in [("int8", 0.2), ("int16", 2e-3)]:
        monkeypatch.setenv("SKETCHMUL_NARROW", narrow)
        reports = audit(operation, operands, deltas(SEEDS // 2), rtol=rtol, method="narrow")
        assert {(r.method, r.precision) for r in reports} == {("narrow", narrow)}


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("name", CASES)
def test_every_entry_of_a_sample_is_bounded(name, operation, monkeypatch):
    operands = operands_of(operation, matrix(name))
    for method, narrow in [("sample", "off"), ("deflate", "off"), ("sample", "int16")]:
        monkeypatch.setenv("SKETCHMUL_NARROW", narrow)
        reports = audit(operation, operands, deltas(SEEDS // 2), rtol=0.9, method=method)
        if {r.method for r in reports} != {method}:
            pytest.skip(f"{method} would have kept every term")
        assert all(r.samples < 0.95 * ROWS for r in reports)


def test_a_peaky_column_does_not_cost_the_others_their_narrow_format(monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8")
    for name in ("one_nonzero", "rare_pair"):
        x = matrix(name).copy()
        x[:, 0] = np.arange(ROWS) == 17
        reports = audit("covariance", [x], deltas(SEEDS // 2), rtol=0.02, method="narrow")
        assert {r.precision for r in reports} == {"int8"}


@pytest.mark.parametrize("name", MAKERS)
def test_every_entry_is_bounded_on_the_inputs_that_test_the_whole(name):
    operation, operands = MAKERS[name](np.random.default_rng(7), 6000, 24)
    for method, rtol in [("deflate", 0.3), ("narrow", 1e-2), ("exact", 1e-2)]:
        audit(operation, operands, deltas(SEEDS // 4), rtol=rtol, method=method)


@pytest.mark.parametrize("operation", ["gram", "covariance", "correlation"])
@pytest.mark.parametrize("name", CASES)
def test_every_direction_is_bounded(name, operation, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int16")
    options = {"rtol": 0.1, "norm": "direction", "method": "narrow"}
    reports = audit(operation, [matrix(name)], deltas(SEEDS // 2), **options)
    assert {r.method for r in reports} == {"narrow"}


def test_a_small_eigenvalue_that_integers_would_swamp_gets_a_finer_product(monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8")
    x = matrix("hidden_small_eigenvalue").copy()
    x[:, 1] = x[:, 0] + 0.1 * (x[:, 1] - x[:, 0])
    options = {"rtol": 0.5, "method": "narrow"}
    rough = sm.gram(x, rng=0, **options)
    truth = x.T.astype(float) @ x
    assert worst_direction(rough - truth, truth) > 1
    reports = audit("gram", [x], deltas(SEEDS // 2), norm="direction", **options)
    assert {r.method for r in reports} == {"exact"}


def test_a_singular_matrix_is_exact_and_says_so_unless_it_has_a_ridge(monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int16")
    x = matrix("smooth").copy()
    x[:, 1] = x[:, 0]
    options = {"rtol": 0.1, "norm": "direction", "method": "narrow"}
    with pytest.warns(sm.ToleranceWarning, match="singular"):
        value, report = sm.gram(x, return_report=True, **options)
    assert (report.method, report.converged) == ("exact", False)
    assert worst_entry(value - x.T.astype(float) @ x, x, x) < 1e-6
    reports = audit("gram", [x], [TINY_DELTA], atol=1e-3 * value.trace() / COLUMNS, **options)
    assert reports[0].method == "narrow"


def test_directions_are_only_for_one_matrix():
    x = matrix("smooth")
    for call in (lambda **o: sm.matmul(x.T, x + 1, **o), lambda **o: sm.covariance(x, x + 1, **o)):
        with pytest.raises(ValueError, match="one matrix"):
            call(rtol=0.1, norm="direction")


@pytest.mark.parametrize(
    ("norm", "method"), [("entry", "narrow"), ("entry", "deflate"), ("direction", "narrow")]
)
@pytest.mark.parametrize("kind", ["sparse", "file", "dask", "weights", "float64"])
def test_every_kind_of_operand_honours_the_norm(kind, norm, method, tmp_path):
    x = matrix("units_far_apart" if method == "narrow" else "smooth")
    options = {"rtol": 0.3, "norm": norm, "method": method}
    np.save(tmp_path / "x.npy", x)
    held = {
        "sparse": lambda: sp.csr_array(x),
        "file": lambda: sm.MatrixFile(tmp_path / "x.npy", memory=2_000_000),
        "dask": lambda: da.from_array(x, (7000, -1)),
        "weights": lambda: x,
        "float64": lambda: x.astype(float),
    }[kind]()
    counted = x
    if kind == "weights":
        options["fweights"] = np.arange(ROWS) % 3
        counted = np.repeat(x, options["fweights"], axis=0)
    reports = audit("covariance", [counted], deltas(SEEDS // 2), [held], **options)
    assert {r.method for r in reports} == {method}


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("norm", ["entry", "direction"])
@pytest.mark.parametrize("name", CASES)
def test_a_stream_honours_the_norm(name, norm, center):
    x = matrix(name)
    options = {"rtol": 0.05, "delta": TINY_DELTA, "norm": norm, "method": "narrow", "rng": 0}
    halves = [sm.GramAccumulator(COLUMNS, center=center, stream=i, **options) for i in (0, 1)]
    value, report = (
        halves[0].update(x[:17000]).merge(halves[1].update(x[17000:])).result(return_report=True)
    )
    rows = x - (x.mean(axis=0, dtype=float) if center else np.float64(0))
    truth = rows.T @ rows
    assert report.converged
    assert np.linalg.norm(value - truth) <= report.error_bound
    assert worst_entry(value - truth, rows, rows) <= report.entry_bound <= 0.05
    if norm == "entry":
        assert report.method == "narrow"
    else:
        assert worst_direction(value - truth, truth) <= report.direction_bound <= 0.05


@pytest.mark.parametrize("options", [{"missing": "pairwise"}, {"kind": "spearman"}])
def test_gaps_and_ranks_report_the_norm(options):
    x = matrix("smooth")[:500]
    _, report = sm.correlation(x, rtol=1e-2, norm="direction", return_report=True, **options)
    assert report.converged
    assert 0 < report.entry_bound < 1e-6
    assert 0 < report.direction_bound <= 1e-2


@pytest.mark.parametrize(
    ("norm", "method", "rtol", "slack"),
    [("entry", "narrow", 0.1, 5), ("entry", "sample", 0.3, 5), ("direction", "narrow", 0.1, 12)],
)
def test_the_audit_would_catch_a_bound_that_is_too_small(norm, method, rtol, slack, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8" if method == "narrow" else "off")
    x = (
        matrix("smooth")
        if method == "sample"
        else np.random.default_rng(0).standard_normal((ROWS, COLUMNS), np.float32)
    )
    truth = x.T.astype(float) @ x
    ratios = []
    for seed in range(12):
        value, report = sm.gram(
            x, rtol=rtol, norm=norm, method=method, delta=DELTA, rng=seed, return_report=True
        )
        assert report.method == method
        error = value - truth
        ratios.append(
            worst_entry(error, x, x) / report.entry_bound
            if norm == "entry"
            else worst_direction(error, truth) / report.direction_bound
        )
    assert is_credible(np.array(ratios) > 1)
    assert not is_credible(np.array(ratios) > 1 / slack)


@pytest.mark.parametrize(("method", "rtol"), [("narrow", 1e-2), ("deflate", 0.3)])
def test_each_matrix_of_a_stack_keeps_its_bounds_under_one_delta(method, rtol):
    x = matrix("units_far_apart" if method == "narrow" else "smooth")
    stack = np.stack([x, 1e3 * x[::-1], 1e-3 * x[:, ::-1]])
    left, right = stack[..., :10], stack[..., 10:]
    outcomes = []
    for seed, delta in enumerate(deltas(SEEDS // 2)):
        values, report = sm.matmul(
            left.swapaxes(1, 2),
            right,
            rtol=rtol,
            delta=delta,
            method=method,
            rng=seed,
            return_report=True,
        )
        assert report.method == method
        bounds = [report.relative_error_bound, report.entry_bound]
        assert max(bounds) <= rtol
        errors = []
        for value, a, b in zip(values, left.astype(float), right.astype(float), strict=True):
            truth = a.T @ b
            whole = np.linalg.norm(value - truth) / np.linalg.norm(truth)
            errors.append([whole, worst_entry(value - truth, a, b)])
        outcomes.append((delta, np.divide(errors, bounds).max(), 1))
    assert_bounds_hold(outcomes)
