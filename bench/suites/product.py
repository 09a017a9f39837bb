"""The certified products against the fastest exact call."""

import ctypes
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import machine
from cases import CASES, NEVER_SLOWER, Case, describe, relative_error, require_within, with_torch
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
    seen: dict[float, list[tuple[Any, float, float, int]]] = {rtol: [] for rtol in case.tolerances}

    def check(rtol: float | str, result: Any) -> None:
        if isinstance(rtol, float):
            value, report = result
            memory, error = memory_let_go(), relative_error(value, truth)
            if not error <= rtol:
                raise AssertionError(f"{case.name} erred by {error:.3g}, with rtol={rtol:g}")
            least = machine.least_seconds(operands, value, report)
            seen[rtol].append((report, least, error / rtol if rtol else 0, memory))
        memory_let_go()

    def ours(rtol: float) -> Callable[[int], Any]:
        return lambda seed: case.ours(operands, rtol=rtol, rng=seed)

    exact = exact_calls(left, right)
    calls: dict[Any, Callable[[int], Any]] = {**exact}
    calls |= {rtol: ours(rtol) for rtol in case.tolerances}
    seconds = timings(calls, rounds, check, least_seconds=LEAST_SECONDS)
    baseline, library = min((median(seconds[name]), name) for name in exact)
    inputs = sum(x.data.nbytes for x in operands)
    budget = 0.15 * inputs + truth.size * (8 if operands[0].dtype != "float32" else 4)
    for rtol, runs in seen.items():
        reports, least, errors, memory = zip(*runs, strict=True)
        times = seconds[rtol]
        typical = sorted(range(rounds), key=times.__getitem__)[rounds // 2]
        yield (
            f"`{case.name}`",
            f"{rtol:g}",
            describe(reports[typical]),
            f"{baseline:.3g} {library}",
            median(times),
            baseline / median(times),
            baseline / max(times),
            baseline / least[typical],
            f"{max(errors):.2f}",
            f"{max(0, *memory) / 1e6:.0f} of {budget / 1e6:.0f}",
        )


def straight_after_numpy(case: Case, rounds: int) -> tuple[Any, ...]:
    """OpenBLAS's idle threads spin for a while, and take the cores from the next call."""
    operands = case.operands()
    truth = case.truth(operands)
    left, right = case.prepared(operands)
    calls = {
        "NumPy": lambda _: left.T @ right / case.divisor(operands),
        "ours": lambda seed: case.ours(operands, rng=seed)[0],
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
            ["call", "rtol", "plan", "exact, s", "ours, s", "ratio", "worst seed", "limit"]
            + ["worst error ÷ tolerance", "extra MB, of allowed"],
            (row for c in cases if settings.wants(c.name) for row in measure(c, settings.rounds)),
        )
    short_calls = [c for c in CASES if c.name == "covariance(fashion)" and settings.wants(c.name)]
    print_table(
        "Straight after NumPy",
        ["call", "after a pause, s", "at once, s"],
        (straight_after_numpy(case, settings.rounds) for case in short_calls),
    )
