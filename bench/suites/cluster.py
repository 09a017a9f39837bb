"""The certified products against Dask's own, on one cluster of processes on loopback."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import sketchmul as sm
import workloads
from cases import CASES, describe, relative_error
from timing import Settings, print_table, race

# The workload, MiB in a chunk, and tolerances. Small chunks show what the scheduler costs.
RUNS = [("patches", 128, (1e-2, 1e-3)), ("patches", 8, (1e-2,)), ("fourier", 128, (1e-1, 1e-2))]


@dataclass(frozen=True)
class Cost:
    """Of one call at a tolerance of 0.01."""

    chunks: int
    input_bytes: float
    seconds: float
    dask_seconds: float
    bytes_moved: float


def loopback_bytes() -> int:
    return int(Path("/proc/net/dev").read_text().split(" lo:")[1].split()[0])


def read_rows(name: str, first: int, end: int) -> Any:
    return np.array(np.load(name, mmap_mode="r")[first:end])


def on_workers(name: str, mebibytes: int) -> da.Array:
    """The workload, each of whose chunks a worker reads for itself."""
    file = workloads.CACHE / f"{name}.npy"
    rows, width = np.load(file, mmap_mode="r").shape
    step = (mebibytes << 20) // (4 * width)
    chunks = [
        da.from_delayed(
            dask.delayed(read_rows)(str(file), first, first + step),
            (min(step, rows - first), width),
            np.float32,
        )
        for first in range(0, rows, step)
    ]
    return held(da.concatenate(chunks))


def held(array: da.Array) -> da.Array:
    array = array.persist()
    wait(array)
    return array


def measure(
    name: str, mebibytes: int, tolerances: tuple[float, ...], rounds: int, costs: list[Cost]
) -> Iterator[tuple[Any, ...]]:
    (case,) = (case for case in CASES if case.name == f"covariance({name})")
    truth = case.truth(case.operands())
    x = on_workers(name, mebibytes)
    centred = held(x - x.mean(axis=0, dtype=np.float64).astype(np.float32))
    moved: dict[float, list[int]] = defaultdict(list)
    errors: dict[float, float] = defaultdict(float)
    reports = {}

    def counted(rtol: float, call: Callable[[int], Any]) -> Callable[[int], Any]:
        def run(seed: int) -> Any:
            before = loopback_bytes()
            result = call(seed)
            moved[rtol].append(loopback_bytes() - before)
            return result

        return run

    def check(rtol: float, result: Any) -> None:
        if rtol > 0:
            errors[rtol] = max(errors[rtol], relative_error(result[0], truth) / rtol)
            reports[rtol] = result[1]

    def ours(rtol: float) -> Callable[[int], Any]:
        return lambda seed: sm.covariance(
            x, norm="frobenius", rtol=rtol, rng=seed, return_report=True
        )

    calls: dict[float, Callable[[int], Any]] = {0: lambda _: (centred.T @ centred).compute()}
    calls |= {rtol: ours(rtol) for rtol in tolerances}
    seconds = race({rtol: counted(rtol, call) for rtol, call in calls.items()}, rounds, check)
    if name == "patches":
        sent = float(np.median(moved[1e-2]))
        costs.append(Cost(x.numblocks[0], x.nbytes, seconds[1e-2], seconds[0], sent))
    for rtol, report in reports.items():
        yield (
            f"`{case.name}`, {x.numblocks[0]} chunks",
            f"{rtol:g}",
            describe(report),
            seconds[0],
            seconds[rtol],
            seconds[0] / seconds[rtol],
            f"{errors[rtol]:.2f}",
            report.passes,
            f"{np.median(moved[rtol]) / 1e6:.0f}, against {np.median(moved[0]) / 1e6:.0f}",
        )


def projection(few: Cost, many: Cost, workers: int) -> Iterator[tuple[Any, ...]]:
    """From two runs on one input that differ in their chunks, to a terabyte on 100 workers."""
    seconds_per_chunk = (many.seconds - few.seconds) / (many.chunks - few.chunks)
    bytes_per_chunk = (many.bytes_moved - few.bytes_moved) / (many.chunks - few.chunks)
    growth = (1e12 / 100) / (few.input_bytes / workers)
    for mebibytes in (128, 1024):
        chunks = round(1e12 / (mebibytes << 20))
        yield (
            f"{mebibytes:,}",
            f"{chunks:,}",
            (few.seconds - few.chunks * seconds_per_chunk) * growth,
            chunks * seconds_per_chunk,
            f"{(few.bytes_moved + (chunks - few.chunks) * bytes_per_chunk) / 1e6:.0f}",
            few.dask_seconds * growth,
        )


def run(settings: Settings) -> None:
    workers = len(os.sched_getaffinity(0))
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(lambda: __import__("sketchmul").__version__)  # Imports it off the clock.
        runs = [run for run in RUNS if settings.wants(run[0])]
        costs: list[Cost] = []
        print_table(
            f"On {workers} Dask workers",
            ["call", "rtol", "plan", "Dask, s", "ours, s", "ratio"]
            + ["worst error ÷ tolerance", "passes", "MB moved"],
            (row for run in runs for row in measure(*run, settings.rounds, costs)),
        )
    if costs:
        print_table(
            "Projected to a terabyte on 100 workers",
            ["chunk, MiB", "chunks", "work on each worker, s"]
            + ["scheduling, if none is parallel, s", "MB moved", "work of Dask's `x.T @ x`, s"],
            projection(costs[0], costs[1], workers),
        )
