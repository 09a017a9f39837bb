"""What the layout, the length and a tiny size do to the certified product."""

import timeit
from collections.abc import Iterator
from typing import Any

import numpy as np

import sketchmul as sm
from cases import CASES, require_within
from timing import Settings, print_table, race

LAYOUTS = {"covariance(patches)": 1e-2, "covariance(fourier)": 1e-1, "covariance(fashion)": 1e-2}


def layouts(name: str, rtol: float, rounds: int) -> tuple[Any, ...]:
    (case,) = (case for case in CASES if case.name == name)
    (rows,) = case.operands()
    variants = {"rows": rows, "columns": np.asfortranarray(rows), "tenth": rows[::10].copy()}
    truths = dict.fromkeys(("rows", "columns"), case.truth((rows,)))
    truths["tenth"] = np.cov(variants["tenth"], rowvar=False)
    calls = {
        key: lambda seed, x=x: sm.covariance(x, norm="frobenius", rtol=rtol, rng=seed)
        for key, x in variants.items()
    }
    seconds = race(calls, rounds, lambda key, value: require_within(value, truths[key], rtol))
    return (
        f"`{name}`",
        f"{rtol:g}",
        seconds["rows"],
        f"{seconds['rows'] / seconds['columns']:.0%}",
        seconds["rows"] / seconds["tenth"],
    )


def tiny() -> Iterator[tuple[Any, ...]]:
    for dtype in (np.float32, np.float64):
        a, b = np.random.default_rng(0).standard_normal((2, 64, 64)).astype(dtype)
        require_within(sm.matmul(a, b, rtol=1e-2, norm="frobenius"), a.astype(np.float64) @ b, 1e-2)
        calls = (
            lambda a=a, b=b: a @ b,
            lambda a=a, b=b: sm.matmul(a, b, rtol=1e-2, norm="frobenius"),
        )
        rounds = [[timeit.timeit(call, number=1000) * 1000 for call in calls] for _ in range(15)]
        numpy, ours = np.median(rounds, axis=0).tolist()
        yield dtype.__name__, numpy, ours, ours - numpy


def run(settings: Settings) -> None:
    header = ["call", "rtol", "row-major, s", "column-major speed", "time over a tenth of the rows"]
    wanted = [item for item in LAYOUTS.items() if settings.wants(item[0])]
    print_table("Layout and length", header, (layouts(*w, settings.rounds) for w in wanted))
    if settings.wants("tiny"):
        print_table("A 64 x 64 product", ["type", "NumPy, µs", "ours, µs", "added, µs"], tiny())
