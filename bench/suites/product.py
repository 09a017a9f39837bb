"""The certified products against the fastest exact call."""

import ctypes
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import machine
from cases import CASES, NEVER_SLOWER, Case, describe, require_within, with_torch
from timing import Settings, print_table, timings

#: A shorter call is timed as a run of many.
LEAST_SECONDS = 0.1
CLEAR_LOSS = 1.2


def memory_let_go() -> int:
    """How far the process has shrunk from its peak since the last time this was asked."""

    def status(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    ctypes.CDLL(None).malloc_trim(0)
    shrinkage = status("VmHWM:") - status("VmRSS:")
    Path("/proc/self/clear_refs").write_text("5")
    return shrinkage


def exact_calls(left: Any, right: Any) -> dict[str, Callable[[int], Any]]:
    """SciPy if it is sparse. Else NumPy, and PyTorch unless it clearly loses on 4,096 terms."""
    if hasattr(left, "nnz"):
        return {"SciPy": lambda seed: left.T @ right}

    def on(a: Any, b: Any) -> dict[str, Callable[[int], Any]]:
        return {"NumPy": lambda _: a.T @ b, "PyTorch": lambda _: with_torch(a, b)}

    part = left[:4096]
    trial = timings(on(part, part if right is left else right[:4096]), 2, least_seconds=0.05)
    calls = on(left, right)
    if min(trial["PyTorch"]) > CLEAR_LOSS * min(trial["NumPy"]):
        del calls["PyTorch"]
    return calls


def measure(case: Case, rounds: int) -> Iterator[tuple[Any, ...]]:
    operands = case.operands()
    truth = case.truth(operands)
    left, right = case.prepared(operands)
    seen: dict[Any, list[tuple[Any, float, float, int]]] = {key: [] for key in case.tolerances}
    ridge = case.ridge * float(np.diag(truth).mean())

    def check(key: Any, result: Any) -> None:
        if key in seen:
            (norm, rtol), (value, report) = key, result
            memory = memory_let_go()
            error = case.true_error(norm if rtol else "frobenius", value, truth, operands)
            allowed = rtol or report.relative_error_bound
            if not (report.converged and error <= allowed):
                raise AssertionError(f"{case.name} erred by {error:.3g} in {norm}, with {rtol=:g}")
            seen[key].append(
                (report, machine.least_seconds(operands, value, report), error, memory)
            )
        memory_let_go()

    def ours(norm: str, rtol: float) -> Callable[[int], Any]:
        atol = rtol * ridge if norm == "direction" else 0
        return lambda seed: case.ours(operands, rtol=rtol, atol=atol, norm=norm, rng=seed)

    exact = exact_calls(left, right)
    calls: dict[Any, Callable[[int], Any]] = {**exact}
    calls |= {key: ours(*key) for key in case.tolerances}
    seconds = timings(calls, rounds, check, least_seconds=LEAST_SECONDS)
    baseline, library = min((median(seconds[name]), name) for name in exact)
    inputs = sum(x.data.nbytes for x in operands)
    budget = 0.15 * inputs + truth.size * (8 if operands[0].dtype != "float32" else 4)
    for (norm, rtol), runs in seen.items():
        reports, least, errors, memory = zip(*runs, strict=True)
        times = seconds[norm, rtol]
        typical = sorted(range(rounds), key=times.__getitem__)[rounds // 2]
        yield (
            f"`{case.name}`",
            norm if rtol else "",
            f"{rtol:g}",
            describe(reports[typical]),
            f"{baseline:.3g} {library}",
            median(times),
            baseline / median(times),
            baseline / max(times),
            baseline / least[typical],
            f"{max(errors):.2g}",
            f"{max(0, *memory) / 1e6:.0f} of {budget / 1e6:.0f}",
        )


def straight_after_numpy(case: Case, rounds: int) -> tuple[Any, ...]:
    """OpenBLAS's idle threads spin for a while, and take the cores from the next call."""
    operands = case.operands()
    truth = case.truth(operands)
    left, right = case.prepared(operands)
    calls = {
        "NumPy": lambda _: left.T @ right / case.divisor(operands),
        "ours": lambda seed: case.ours(operands, rtol=1e-2, rng=seed)[0],
    }
    paused = timings(calls, rounds, lambda _, value: require_within(value, truth, 1e-2))
    at_once = timings(calls, rounds, pause=0)
    return f"`{case.name}`", median(paused["ours"]), median(at_once["ours"])


def run(settings: Settings) -> None:
    rates = machine.rates()
    formats = ("float32", "int16", "int8")
    print_table(
        "The machine's peaks, on all cores",
        [f"{name}, Gop/s" for name in formats] + ["reading, GB/s", "writing fresh pages, GB/s"],
        [
            [machine.peak(name) / 1e9 for name in formats]
            + [rates["read"] / 1e9, rates["write"] / 1e9]
        ],
    )
    for title, cases in (("Certified products", CASES), ("Small, thin and sparse", NEVER_SLOWER)):
        print_table(
            title,
            ["call", "norm", "rtol", "plan", "exact, s", "ours, s", "ratio", "worst seed", "limit"]
            + ["worst true error", "extra MB, of allowed"],
            (row for c in cases if settings.wants(c.name) for row in measure(c, settings.rounds)),
        )
    short_calls = [c for c in CASES if c.name == "covariance(fashion)" and settings.wants(c.name)]
    print_table(
        "Straight after NumPy",
        ["call", "after a pause, s", "at once, s"],
        (straight_after_numpy(case, settings.rounds) for case in short_calls),
    )
