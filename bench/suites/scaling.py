"""What the layout, the length and a tiny size do to the certified product."""

import timeit
from collections.abc import Iterator
from typing import Any

import numpy as np

import sketchmul as sm
import workloads
from timing import Settings, print_table, race


def layouts(settings: Settings) -> Iterator[tuple[Any, ...]]:
    for build, rtol in [
        (workloads.patches, 1e-2),
        (workloads.fourier, 1e-1),
        (workloads.fashion, 1e-2),
    ]:
        if settings.wants(build.__name__):
            rows = build()
            variants = {
                "rows": rows,
                "columns": np.asfortranarray(rows),
                "tenth": rows[::10].copy(),
            }
            calls = {
                name: lambda seed, x=x, rtol=rtol: sm.covariance(x, rtol=rtol, rng=seed)
                for name, x in variants.items()
            }
            seconds = race(calls, settings.rounds)
            yield (
                f"`covariance({build.__name__})`",
                f"{rtol:g}",
                seconds["rows"],
                f"{seconds['rows'] / seconds['columns']:.0%}",
                seconds["rows"] / seconds["tenth"],
            )


def thin(rounds: int) -> Iterator[tuple[Any, ...]]:
    rng = np.random.default_rng(0)
    for m, n, p in [(1_000_000, 64, 64), (64, 1_000_000, 64), (8192, 8192, 1), (500, 500, 500)]:
        a, b = rng.standard_normal((m, n), np.float32), rng.standard_normal((n, p), np.float32)
        calls = {"numpy": lambda _, a=a, b=b: a @ b, "ours": lambda _, a=a, b=b: sm.matmul(a, b)}
        seconds = race(calls, rounds)
        yield f"{m:,} x {n:,} x {p:,}", *seconds.values(), seconds["numpy"] / seconds["ours"]


def tiny() -> Iterator[tuple[Any, ...]]:
    for dtype in (np.float32, np.float64):
        a, b = np.random.default_rng(0).standard_normal((2, 64, 64)).astype(dtype)
        calls = (lambda a=a, b=b: a @ b, lambda a=a, b=b: sm.matmul(a, b))
        rounds = [[timeit.timeit(call, number=1000) * 1000 for call in calls] for _ in range(15)]
        numpy, ours = np.median(rounds, axis=0).tolist()
        yield dtype.__name__, numpy, ours, ours - numpy


def run(settings: Settings) -> None:
    header = ["call", "rtol", "row-major, s", "column-major speed", "time over a tenth of the rows"]
    print_table("Layout and length", header, layouts(settings))
    if settings.wants("thin"):
        header = ["m x n x p", "NumPy, s", "ours, s", "ratio"]
        print_table("Thin and small products of noise", header, thin(settings.rounds))
    if settings.wants("tiny"):
        print_table("A 64 x 64 product", ["type", "NumPy, µs", "ours, µs", "added, µs"], tiny())
