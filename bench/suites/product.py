"""The certified products against the fastest exact call."""

import ctypes
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import sketchmul as sm
import workloads
from timing import Settings, print_table, race

TOO_TIGHT = 1e-5


@dataclass(frozen=True)
class Case:
    """One call on one workload. `operands` are tall: rows are terms."""

    name: str
    operands: Callable[[], tuple[Any, ...]]
    tolerances: tuple[float, ...]
    centred: bool = False

    def ours(self, operands: tuple[Any, ...], **options: Any) -> tuple[Any, sm.Report]:
        if len(operands) == 2:
            return sm.matmul(operands[0].T, operands[1], return_report=True, **options)
        call = sm.covariance if self.centred else sm.gram
        return call(operands[0], return_report=True, **options)

    def prepared(self, operands: tuple[Any, ...]) -> tuple[Any, Any]:
        """What the baselines multiply: centred beforehand, off the clock."""
        left = operands[0]
        if self.centred:
            left = left - left.mean(axis=0, dtype=np.float64).astype(left.dtype)
        return left, operands[1] if len(operands) == 2 else left

    def truth(self, operands: tuple[Any, ...]) -> Any:
        def in_float64() -> Any:
            mean = operands[0].mean(axis=0, dtype=np.float64) if self.centred else 0
            total = np.zeros((operands[0].shape[1], operands[-1].shape[1]))
            for first in range(0, len(operands[0]), 8192):
                blocks = [x[first : first + 8192].astype(np.float64) - mean for x in operands]
                total += blocks[0].T @ blocks[-1]
            return total / (len(operands[0]) - 1 if self.centred else 1)

        return workloads.stored("truth-" + re.sub(r"\W+", "-", self.name), in_float64)


def _square() -> tuple[Any, ...]:
    left, right = workloads.square()
    return left.T, right


CASES = [
    Case(
        "covariance(patches)", lambda: (workloads.patches(),), (1e-1, 1e-2, 1e-3, TOO_TIGHT), True
    ),
    Case(
        "covariance(fourier)", lambda: (workloads.fourier(),), (1e-1, 1e-2, 1e-3, TOO_TIGHT), True
    ),
    Case(
        "matmul(fourier.T, relu)",
        lambda: (workloads.fourier(), workloads.relu()),
        (1e-1, 1e-2, 1e-3, TOO_TIGHT),
    ),
    Case(
        "covariance(fashion)", lambda: (workloads.fashion(),), (1e-1, 1e-2, 1e-3, TOO_TIGHT), True
    ),
    Case("gram(gauss)", lambda: (workloads.gauss(),), (1e-1, 1e-2, 1e-3, TOO_TIGHT)),
    Case("matmul(square)", _square, (1e-1, 3e-2, 1e-2, 1e-3, 3 * TOO_TIGHT)),
    Case("gram(gauss) in float64", lambda: (workloads.gauss().astype(np.float64),), (1e-5, 1e-12)),
]


def relative_error(value: Any, truth: Any) -> float:
    return float(np.linalg.norm(value - truth) / np.linalg.norm(truth))


def extra_memory(call: Callable[[], tuple[Any, sm.Report]]) -> int:
    """The most bytes that a call holds beside its result."""

    def status(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS:")
    value, _ = call()
    return max(status("VmHWM:") - before - value.nbytes, 0)


def measure(case: Case, rounds: int) -> Iterator[tuple[Any, ...]]:
    operands = case.operands()
    truth = case.truth(operands)
    left, right = case.prepared(operands)
    errors = dict.fromkeys(case.tolerances, 0.0)
    reports = {}

    def check(rtol: float, result: Any) -> None:
        if rtol > 0:
            errors[rtol] = max(errors[rtol], relative_error(result[0], truth) / rtol)
            reports[rtol] = result[1]

    def ours(rtol: float) -> Callable[[int], Any]:
        return lambda seed: case.ours(operands, rtol=rtol, rng=seed)

    calls = {0.0: lambda seed: left.T @ right} | {rtol: ours(rtol) for rtol in case.tolerances}
    seconds = race(calls, rounds, check)
    budget = 0.15 * sum(x.nbytes for x in operands) + truth.size * left.itemsize
    for rtol, report in reports.items():
        memory = extra_memory(lambda: calls[rtol](0))  # noqa: B023
        yield (
            f"`{case.name}`",
            f"{rtol:g}",
            f"{report.method}, {report.directions} + {report.samples:,}",
            seconds[0.0],
            seconds[rtol],
            seconds[0.0] / seconds[rtol],
            report.speedup_limit,
            f"{errors[rtol]:.2f}",
            f"{memory / 1e6:.0f} of {budget / 1e6:.0f}",
        )


def run(settings: Settings) -> None:
    print_table(
        "Certified products",
        ["call", "rtol", "plan, directions + terms", "NumPy, s", "ours, s", "ratio", "limit"]
        + ["worst error ÷ tolerance", "extra MB, of allowed"],
        (row for c in CASES if settings.wants(c.name) for row in measure(c, settings.rounds)),
    )
