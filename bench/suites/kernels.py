"""The integer kernels on one core: against the planner's table, and against NumKong."""

from typing import Any

import numpy as np

import machine
import sketchmul as sm
from timing import Settings, print_table, race

SIDE = 2048


def against_numkong(largest: int, rounds: int) -> tuple[Any, ...]:
    """Whole calls, packing included. Our kernel follows from the largest number."""
    import numkong

    a, b = np.random.default_rng(0).integers(-largest, largest + 1, (2, SIDE, SIDE), np.int8)
    truth = a.astype(np.float64) @ b.T
    calls = {
        "NumKong": lambda _: np.asarray(numkong.dots_packed(a, numkong.dots_pack(b))),
        "ours": lambda _: sm.matmul(a, b.T, rtol=0, threads=1),
    }
    seconds = race(calls, rounds, lambda _, value: np.testing.assert_array_equal(value, truth))
    precision = sm.matmul(a, b.T, rtol=0, return_report=True)[1].precision
    rates = [2e-9 * SIDE**3 / taken for taken in seconds.values()]
    return f"±{largest}", precision, *rates, rates[1] / rates[0]


def run(settings: Settings) -> None:
    rates = machine.rates()
    columns = ("rate", "table_rate", "packing", "table_packing")
    print_table(
        f"Integer kernels, in units of BLAS's {rates['blas'] / 1e9:.0f} Gop/s on one core",
        ["format", "run", "rate", "in the table", "packing a number", "in the table"],
        (
            (name, run, *(rates[f"{column}_{name}_{run}"] for column in columns))
            for name in ("int8", "int16")
            for run in (64, 128, 256, 512)
        ),
    )
    print_table(
        f"The exact product of two int8 matrices of {SIDE:,}², on one core",
        ["numbers", "our kernel", "NumKong, Gop/s", "ours, Gop/s", "ratio"],
        (against_numkong(largest, settings.rounds) for largest in (2, 127)),
    )
