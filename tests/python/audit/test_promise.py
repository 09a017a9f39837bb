"""The promise, audited: over many seeds, the bound may miss no more often than delta allows."""

import copy
import functools
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import sketchmul as sm
from hostile import MAKERS
from truths import terms
from verdicts import DELTA, SEEDS, TINY_DELTA, assert_bounds_hold, deltas, is_credible

TOLERANCES = (0.3, 0.1, 1e-2, 1e-3, 1e-4)
# A format after the method makes the planner use it wherever it can, on any processor.
METHODS = (
    "auto",
    "exact",
    "sample",
    "deflate",
    "narrow",
    "narrow int16",
    "deflate int8",
    "compress",
)


@dataclass
class Run:
    rtol: float
    delta: float
    method: str
    error: float
    bound: float
    converged: bool
    precision: str
    passes: int


class Subject:
    def __init__(self, name, wide):
        # "auto" rightly leaves a narrow product to BLAS.
        size = (24000, 256) if wide else (20000, 48)
        self.operation, self.operands = MAKERS[name](np.random.default_rng(7), *size)
        left, right = terms(self.operation, *self.operands)
        self.truth = left.T @ right
        self.norm = np.linalg.norm(self.truth)
        scales = [np.abs(side).max() for side in (left, right)]
        left, right = left / scales[0], right / scales[1]
        self.weights = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
        self.weights *= scales[0] * scales[1] / self.norm

    def run(self, method, rtol, seed, delta=DELTA):
        call = getattr(sm, self.operation)
        value, report = call(
            *self.operands,
            norm="frobenius",
            rtol=rtol,
            delta=delta,
            method=method,
            rng=seed,
            return_report=True,
        )
        error = np.linalg.norm(value - self.truth)
        fields = (report.error_bound, report.converged, report.precision, report.passes)
        return Run(rtol, delta, report.method, error, *fields)

    def held_as(self, kind, folder, chunks=7000):
        def convert(i, operand):
            if kind == "sparse":
                return sp.csr_array(operand)
            if kind == "dask":
                return da.from_array(operand, chunks=chunks)
            np.save(folder / f"{i}.npy", operand)
            return sm.MatrixFile(folder / f"{i}.npy", memory=2_000_000)

        other = copy.copy(self)
        other.operands = [convert(i, operand) for i, operand in enumerate(self.operands)]
        return other

    def sampling_is_possible(self, rtol, delta=DELTA):
        """Whether a third of the terms would do, with Pinelis' bound and room for its estimates."""
        threshold = 3 * self.weights.sum() / len(self.weights)
        deviation = np.sqrt(np.sum(self.weights * np.maximum(threshold - self.weights, 0)))
        x = np.log(2 / delta)
        return 2 * (deviation * np.sqrt(2 * x) + 2 * x * threshold / 3) <= rtol


@functools.lru_cache(maxsize=1)
def subject(name, wide):
    return Subject(name, wide)


def audit(name, method, tolerances=TOLERANCES, seeds=SEEDS, strict=True):
    """Without `strict`, no run has the tiny delta, at which a method may not be worth its while."""
    case = subject(name, method == "auto")
    each = deltas(seeds) if strict else [DELTA] * seeds
    runs = enumerate((rtol, delta) for rtol in tolerances for delta in each)
    return case, [case.run(method, rtol, seed, delta) for seed, (rtol, delta) in runs]


def assert_runs_hold(runs):
    for rtol in {None, *(run.rtol for run in runs)}:
        assert_bounds_hold((r.delta, r.error, r.bound) for r in runs if rtol in (None, r.rtol))


@pytest.mark.filterwarnings("ignore::sketchmul.ToleranceWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MAKERS)
def test_the_bound_holds(name, method, monkeypatch):
    method, _, narrow = method.partition(" ")
    monkeypatch.setenv("SKETCHMUL_NARROW", narrow)
    seeds = 1 if method == "exact" else SEEDS // 2 if narrow or method == "auto" else SEEDS
    case, runs = audit(name, method, seeds=seeds)
    assert_runs_hold(runs)
    for run in runs:
        if run.method == "exact":
            assert run.error <= run.bound
        else:
            assert run.converged
        if run.converged and run.error <= run.bound:
            assert run.bound <= run.rtol * case.norm * (1 + 1e-6)
        if method in ("sample", "deflate") and case.sampling_is_possible(run.rtol, run.delta):
            # A pilot that sees none of the periodic rows takes the product for far smaller.
            assert run.method == method or name == "periodic"
    if name != "nearly_cancelling":
        assert method != "narrow" or narrow or runs[0].method == "narrow"
        assert all(run.converged for run in runs)
    named = [r for r in runs if method in ("auto", r.method) and narrow in ("", r.precision)]
    if not any(run.delta == TINY_DELTA for run in named):
        pytest.skip(f"{method} {narrow} did not run at the delta that allows no miss")


@pytest.mark.parametrize("method", ["exact", "sample", "narrow int16"])
@pytest.mark.parametrize("rtol", [TOLERANCES[0], TOLERANCES[-1]])
def test_an_error_that_is_planted_at_one_tolerance_is_caught(rtol, method, monkeypatch):
    gram = sm.gram

    def faulty(*operands, **options):
        value, report = gram(*operands, **options)
        value = value.astype(float)
        if options["rtol"] == rtol:
            value[0, 0] += 2.01 * report.error_bound
        return value, report

    monkeypatch.setattr(sm, "gram", faulty)
    with pytest.raises(AssertionError, match="missed at"):
        test_the_bound_holds("noise", method, monkeypatch)


@pytest.mark.parametrize(
    ("name", "method", "tolerances"),
    [
        ("smooth", "deflate", (1e-2, 1e-3, 1e-4)),
        ("smooth", "auto", (0.3, 1e-2, 1e-3, 1e-4)),
        ("rank_one", "deflate", (1e-2, 1e-4)),
        ("equal_terms", "deflate", (1e-2, 1e-4)),
        ("nearly_cancelling", "deflate", (0.3, 0.1, 1e-2)),
        ("large_mean", "auto", (0.1, 1e-2, 1e-3)),
        ("opposite_scales", "auto", (0.1, 1e-2, 1e-3)),
        ("drifting", "auto", (0.1, 1e-2)),
    ],
)
def test_deflation_reaches_tolerances_that_sampling_cannot(name, method, tolerances):
    _, runs = audit(name, method, tolerances, seeds=2, strict=False)
    assert {run.method for run in runs} <= {"deflate", "sample"}


def audit_plans(case, plans, monkeypatch, may_widen=False):
    for method, narrow in plans:
        monkeypatch.setenv("SKETCHMUL_NARROW", narrow)
        runs = [case.run(method, 0.1, *each) for each in enumerate(deltas(SEEDS))]
        assert {run.method for run in runs} == {method}
        assert narrow == "off" or may_widen or narrow in {run.precision for run in runs}
        assert_runs_hold(runs)
        assert all(run.converged for run in runs)


@pytest.mark.parametrize("kind", ["sparse", "file", "dask"])
@pytest.mark.parametrize("name", ["hidden_cross_term", "sorted_by_class", "drifting"])
def test_the_bound_holds_for_every_kind_of_operand(name, kind, monkeypatch, tmp_path):
    plans = [("sample", "off"), ("deflate", "off"), ("deflate", "int8"), ("narrow", "int8")]
    case = subject(name, False).held_as(kind, tmp_path)
    # A huge term that the pilot missed may fail the probes, which moves its sample up to float32.
    audit_plans(case, plans, monkeypatch, may_widen=name == "hidden_cross_term")


def test_the_bound_holds_when_chunks_send_terms_instead_of_sums(monkeypatch, tmp_path):
    # 120 terms of 256 columns are smaller than their sum.
    case = subject("heavy_tails", True).held_as("dask", tmp_path, chunks=(120, -1))
    audit_plans(case, [("sample", "off"), ("deflate", "int8"), ("narrow", "int8")], monkeypatch)


def test_the_bound_holds_for_samples_that_are_drawn_again(monkeypatch, tmp_path):
    monkeypatch.setenv("SKETCHMUL_NARROW", "off")
    # On Dask, each further draw shows as one pass more than the four of a first sample.
    case = subject("sorted_by_class", False).held_as("dask", tmp_path)
    runs = [case.run("sample", 0.1, seed, 0.01) for seed in range(max(SEEDS, 50))]
    assert {run.method for run in runs} == {"sample"}
    assert is_credible([not run.error <= run.bound for run in runs], 0.01)
    # So many were drawn again that a fault there alone would have been caught.
    assert not is_credible([run.passes > 4 for run in runs], 0.01)


@pytest.mark.parametrize("method", ["sample", "deflate", "narrow"])
@pytest.mark.parametrize(
    ("name", "narrow"), [("smooth", "int8"), ("smooth", "int16"), ("in_float64", "float32")]
)
def test_narrow_arithmetic_runs_inside_every_method(name, narrow, method, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", narrow)
    _, runs = audit(name, method, (0.3, 0.1))
    assert {(run.method, run.precision) for run in runs} == {(method, narrow)}
    assert_runs_hold(runs)


@pytest.mark.parametrize("method", ["sample", "deflate", "narrow"])
def test_the_audit_catches_a_halved_bound(method, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8" if method == "narrow" else "off")
    rtol = 0.2
    if method == "narrow":
        # Near int8's own error, which depends on the processor, the probes must be sharp.
        case, (loose,) = audit("noise", method, (rtol,), seeds=1, strict=False)
        rtol = 2.3 * loose.error / case.norm
    _, runs = audit("noise", method, (rtol,), seeds=20, strict=False)
    assert {run.method for run in runs} == {method}
    assert is_credible([run.error > run.bound for run in runs])
    assert not is_credible([run.error > run.bound / 2 for run in runs])
