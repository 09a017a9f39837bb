"""Narrow arithmetic: the inputs that defeat careless rounding, and each instruction set."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sketchmul as sm
from truths import correlated, truth


def outlier_columns(rng):
    x = rng.standard_normal((6000, 80))
    x[:, 0] *= 1e4
    return "gram", (x,)


def outlier_rows(rng):
    x = rng.standard_normal((6000, 80))
    x[::500] *= 30
    return "gram", (x,)


def repeated_values(rng):
    x = np.full((6000, 80), 0.3017)
    x[rng.random(x.shape) < 0.005] = 1
    return "gram", (x,)


def centred_sparse(rng):
    return "covariance", ((rng.random((6000, 80)) < 0.03) * rng.uniform(0.5, 1, (6000, 80)),)


@pytest.mark.parametrize("make", [outlier_columns, outlier_rows, repeated_values, centred_sparse])
def test_int8_is_not_defeated(make, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8")
    operation, operands = make(np.random.default_rng(0))
    operands = [operand.astype(np.float32) for operand in operands]
    expected = truth(operation, *operands)
    value, report = getattr(sm, operation)(
        *operands, rtol=0.03, norm="frobenius", method="narrow", rng=0, return_report=True
    )
    assert report.precision == "int8"
    assert np.linalg.norm(value - expected) <= report.error_bound
    # Unbiased rounding errs by a step over √6, and a step is a 90th of the largest entry.
    peak_to_rms = 8 if make is centred_sparse else 4
    unbiased = np.sqrt(2 * 80 / 6000) * peak_to_rms / 90 / np.sqrt(6)
    assert np.linalg.norm(value - expected) <= 2 * unbiased * np.linalg.norm(expected)


@pytest.mark.parametrize("precision", ["int8", "int16", "float32"])
def test_zeros_stay_exact_beside_large_columns(precision, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", precision)
    x = np.kron(np.eye(2), np.random.default_rng(0).uniform(0.5, 1, (3000, 700))) * (
        [1e3] * 700 + [1] * 700
    )
    value, report = sm.gram(
        x, rtol=1e-2, norm="frobenius", method="narrow", rng=0, return_report=True
    )
    assert report.precision == precision
    assert not value[:700, 700:].any()
    # A step is at most a 30th of a typical entry, so rounding one errs by that over √6.
    deviation = 2 / 30 / np.sqrt(6 * 3000)
    np.testing.assert_allclose(value, x.T @ x, rtol=7 * deviation)


@pytest.mark.parametrize("precision", ["int8", "int16"])
def test_integer_sums_do_not_overflow(precision, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", precision)
    ones = np.broadcast_to(np.float32(1), (1_000_000, 8))
    value, report = sm.gram(
        ones, rtol=1e-2, norm="frobenius", method="narrow", rng=0, return_report=True
    )
    assert report.precision == precision
    np.testing.assert_allclose(value, 1e6, rtol=1e-3)


@pytest.mark.parametrize(
    "shape", [(1100, 300, 900), (50, 300, 40_000), (300, 2500, 400), (60, 40_000, 70)]
)
def test_the_probes_see_every_row_of_the_result(shape, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int16")
    rng = np.random.default_rng(0)
    rows, terms, cols = shape
    a = rng.standard_normal((rows, terms), np.float32)
    b = np.broadcast_to(rng.standard_normal((terms, 1), np.float32), (terms, cols))
    value, report = sm.matmul(
        a, b, rtol=1e-2, norm="frobenius", method="narrow", rng=0, return_report=True
    )
    error = np.linalg.norm(value - a @ b[:, :1].astype(float))
    assert report.precision == "int16"
    assert error <= report.error_bound <= 20 * error


def test_a_failed_check_moves_up_a_precision():
    rng = np.random.default_rng(0)
    a, b = np.ones((40, 40000)), np.ones((40000, 40))
    # Terms too rare for the pilot to meet, and so heavy that rounding them to float32 shows.
    a[:, 7], b[7] = rng.standard_normal((2, 40)) * 1e6
    a[:, 30007], b[30007] = a[:, 7] * (1 + 1e-12), -b[7]
    a[:, 8:39000:9] *= 1.003
    value, report = sm.matmul(
        a, b, norm="frobenius", rtol=1e-3, method="narrow", rng=0, return_report=True
    )
    assert report.passes > 1
    assert np.linalg.norm(value - a @ b) <= 1e-3 * np.linalg.norm(a @ b)


def test_narrow_arithmetic_can_be_turned_off(monkeypatch):
    x = correlated(np.random.default_rng(0), 3000, 30)
    monkeypatch.setenv("SKETCHMUL_NARROW", "off")
    assert (
        sm.gram(x, rtol=1e-2, norm="frobenius", method="narrow", return_report=True)[1].precision
        == "float64"
    )
    monkeypatch.setenv("SKETCHMUL_NARROW", "int4")
    with pytest.raises(ValueError, match="SKETCHMUL_NARROW"):
        sm.gram(x, rtol=1e-2, norm="frobenius", method="narrow")


# Entries of ±1 use the largest integers, whose sums would saturate first.
ON_ONE_INSTRUCTION_SET = """
import os, numpy as np, sketchmul as sm
rng = np.random.default_rng(0)
x = rng.choice(np.float32([-1, 1]), (3000, 301), p=[0.1, 0.9])
print(sm.matmul(x[:1500].T, x[1500:], rtol=0.02, norm="frobenius", return_report=True)[1].precision)
for name in ("int8", "int16"):
    os.environ["SKETCHMUL_NARROW"] = name
    value, report = sm.gram(x, rtol=1e-2, norm="frobenius", method="narrow", return_report=True)
    assert np.linalg.norm(value - x.T @ x) <= report.error_bound
    print(report.precision, report.passes)
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 instruction sets")
@pytest.mark.parametrize(
    ("highway", "flag"), [("portable", "sse4_1"), ("avx2", "avx2"), ("avx512", "avx512bw")]
)
def test_each_instruction_set(highway, flag):
    if flag not in Path("/proc/cpuinfo").read_text().split():
        pytest.skip(f"this processor has no {flag}")
    environment = os.environ | {"SKETCHMUL_SIMD": highway}
    output = subprocess.check_output(
        [sys.executable, "-c", ON_ONE_INSTRUCTION_SET], env=environment, text=True
    )
    chosen, int8, int16 = output.splitlines()
    assert int8 == "int8 1"
    assert int16 == "int16 1"
    assert chosen == "float32" or highway != "portable"
