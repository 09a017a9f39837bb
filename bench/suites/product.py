"""The certified products against the fastest exact call."""

import ctypes
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cases import CASES, Case, describe, relative_error, with_torch
from timing import Settings, print_table, race


def memory_let_go() -> int:
    """How far the process has shrunk from its peak since the last time this was asked."""

    def status(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    ctypes.CDLL(None).malloc_trim(0)
    shrinkage = status("VmHWM:") - status("VmRSS:")
    Path("/proc/self/clear_refs").write_text("5")
    return shrinkage


def fastest_exact(left: Any, right: Any) -> tuple[str, Callable[[int], Any]]:
    """NumPy or PyTorch, whichever wins on a slice of at most 4,096 terms."""
    libraries = {"NumPy": lambda a, b: a.T @ b, "PyTorch": with_torch}
    a, b = left[:4096], right[:4096]
    seconds = race({n: lambda _, call=call: call(a, b) for n, call in libraries.items()}, 2)
    name = min(seconds, key=seconds.__getitem__)
    return name, lambda seed: libraries[name](left, right)


def measure(case: Case, rounds: int) -> Iterator[tuple[Any, ...]]:
    operands = case.operands()
    truth = case.truth(operands)
    left, right = case.prepared(operands)
    errors = dict.fromkeys(case.tolerances, 0.0)
    memory = dict.fromkeys(case.tolerances, 0)
    reports = {}

    def check(rtol: float, result: Any) -> None:
        if rtol > 0:
            memory[rtol] = max(memory[rtol], memory_let_go())
            errors[rtol] = max(errors[rtol], relative_error(result[0], truth) / rtol)
            reports[rtol] = result[1]
        memory_let_go()

    def ours(rtol: float) -> Callable[[int], Any]:
        return lambda seed: case.ours(operands, rtol=rtol, rng=seed)

    library, exact = fastest_exact(left, right)
    calls = {0.0: exact} | {rtol: ours(rtol) for rtol in case.tolerances}
    seconds = race(calls, rounds, check)
    budget = 0.15 * sum(x.nbytes for x in operands) + truth.size * left.itemsize
    for rtol, report in reports.items():
        yield (
            f"`{case.name}`",
            f"{rtol:g}",
            describe(report),
            f"{seconds[0.0]:.3g} {library}",
            seconds[rtol],
            seconds[0.0] / seconds[rtol],
            report.speedup_limit,
            f"{errors[rtol]:.2f}",
            f"{memory[rtol] / 1e6:.0f} of {budget / 1e6:.0f}",
        )


def run(settings: Settings) -> None:
    print_table(
        "Certified products",
        ["call", "rtol", "plan", "exact, s", "ours, s", "ratio", "limit"]
        + ["worst error ÷ tolerance", "extra MB, of allowed"],
        (row for c in CASES if settings.wants(c.name) for row in measure(c, settings.rounds)),
    )
