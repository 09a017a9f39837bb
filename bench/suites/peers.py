"""Other ways to get the same product: PyTorch in two precisions, and a uniform subsample."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cases import CASES, Case, relative_error, with_torch
from timing import Settings, print_table, race

RTOL = 1e-2
CALLS = ("covariance(patches)", "covariance(fashion)", "gram(gauss)", "matmul(square)")


def subsampled(left: Any, right: Any, size: int, seed: int) -> Any:
    rows = np.sort(np.random.default_rng(seed).choice(len(left), size, replace=False))
    sample = left[rows]
    return sample.T @ (sample if right is left else right[rows]) * (len(left) / size)


def size_for_error(left: Any, right: Any, truth: Any, error: float) -> int:
    """The subsample that errs this much in the mean, which only the truth can tell."""
    rows = len(left)
    squares = [np.einsum("ij,ij->i", side, side).astype(np.float64) for side in (left, right)]
    spread = (rows * (squares[0] @ squares[1]) / np.linalg.norm(truth) ** 2 - 1) * rows / (rows - 1)
    return int(np.ceil(1 / (error**2 / spread + 1 / rows)))


def measure(case: Case, rounds: int, with_bfloat16: bool) -> Iterator[tuple[Any, ...]]:
    operands = case.operands()
    truth = case.truth(operands) * case.divisor(operands)
    left, right = case.prepared(operands)
    errors: dict[str, float] = {}
    with_torch(left[:64], right[:64])  # Loads PyTorch off the clock.

    def check(name: str, value: Any) -> None:
        scale = case.divisor(operands) if name == "ours" else 1
        errors[name] = max(errors.get(name, 0), relative_error(value * scale, truth))

    check("ours", case.ours(operands, rtol=RTOL, norm="frobenius", rng=0)[0])
    size = min(size_for_error(left, right, truth, errors["ours"]), len(left))
    calls = {
        "ours": lambda seed: case.ours(operands, rtol=RTOL, norm="frobenius", rng=seed)[0],
        "float32": lambda seed: with_torch(left, right),
        "bfloat16": lambda seed: with_torch(left, right, "bfloat16"),
        "uniform": lambda seed: subsampled(left, right, size, seed),
    }
    seconds = race(
        {n: c for n, c in calls.items() if with_bfloat16 or n != "bfloat16"}, rounds, check
    )
    cells = (f"{seconds[n]:.3g} s, {errors[n]:.0e}" if n in seconds else "not run" for n in calls)
    yield f"`{case.name}`", *cells, f"{size:,}"


def run(settings: Settings) -> None:
    cases = [case for case in CASES if case.name in CALLS and settings.wants(case.name)]
    # Without AVX-512 one such product can take ten minutes, so a row must be asked for by name.
    bfloat16 = bool(settings.only) or "avx512f" in Path("/proc/cpuinfo").read_text().split()
    print_table(
        f"Peers: time and true error, against rtol={RTOL:g}",
        ["call", "ours", "PyTorch float32", "PyTorch bfloat16", "uniform rows", "its rows"],
        (row for case in cases for row in measure(case, settings.rounds, bfloat16)),
    )
