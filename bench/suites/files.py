"""Files against memory, parsers against their peers, and the accumulator against a plain sum.

Polars is needed: see requirements-bench.txt. Files are made in the workloads' cache and deleted.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

import sketchmul as sm
import workloads
from timing import Settings, print_table, race

RTOL = 1e-2
CSV_BYTES = 500e6
LARGE_COPIES = 6  # Of patches: 10.9 GB.
CAP = "1G"
BLOCK_ROWS = (16384, 10000, 1000)

Row = tuple[object, ...]


def exact_scatter(X: Any) -> Any:
    """The centred Gram matrix, with sums across blocks in float64."""
    mean = X.mean(axis=0, dtype=np.float64).astype(X.dtype)
    blocks = (X[first : first + 4096] - mean for first in range(0, len(X), 4096))
    return sum((block.T @ block).astype(np.float64) for block in blocks)


def patches_scatter() -> Any:
    return workloads.stored("patches-scatter", lambda: exact_scatter(workloads.patches()))


class Errors:
    """The worst true error, as a share of the tolerance. Any miss stops the benchmark."""

    def __init__(self, truth: Any) -> None:
        self.truth, self.worst = truth, 0.0

    def __call__(self, name: str, value: Any) -> None:
        share = float(np.linalg.norm(value - self.truth) / np.linalg.norm(self.truth)) / RTOL
        if share > 1:
            raise AssertionError(f"{name} is off by {share:.3g} times the tolerance")
        self.worst = max(self.worst, share)


def cached_npy(settings: Settings) -> Iterator[Row]:
    X, path = workloads.patches(), workloads.CACHE / "patches.npy"
    errors = Errors(patches_scatter() / (len(X) - 1))
    seconds = race(
        {
            "array": lambda seed: sm.covariance(X, norm="frobenius", rtol=RTOL, rng=seed),
            "path": lambda seed: sm.covariance(path, norm="frobenius", rtol=RTOL, rng=seed),
            "path, in blocks under 100 MB": lambda seed: sm.covariance(
                sm.MatrixFile(path, memory=10**8), norm="frobenius", rtol=RTOL, rng=seed
            ),
        },
        settings.rounds,
        errors,
    )
    for name, taken in seconds.items():
        yield name, taken, taken / seconds["array"], errors.worst


def accumulator_rows(X: Any, size: int, rounds: int) -> Iterator[Row]:
    blocks = [X[first : first + size] for first in range(0, len(X), size)]
    mean, scatter = X.mean(axis=0, dtype=np.float64), patches_scatter()
    errors = {"yes": Errors(scatter), "no": Errors(scatter + len(X) * np.outer(mean, mean))}

    def accumulate(center: bool, seed: int) -> Any:
        total = sm.GramAccumulator(X.shape[1], norm="frobenius", rtol=RTOL, center=center, rng=seed)
        for block in blocks:
            total.update(block)
        return total.result()

    def plain_sum(seed: int) -> Any:
        total = np.zeros((X.shape[1], X.shape[1]), X.dtype)
        for block in blocks:
            total += block.T @ block
        return total

    def check(name: str, value: Any) -> None:
        if name in errors:
            errors[name]("the accumulator", value)

    calls = {"yes": partial(accumulate, True), "no": partial(accumulate, False)}
    seconds = race({"sum": plain_sum, **calls}, rounds, check)
    for centred in calls:
        ratio = seconds["sum"] / seconds[centred]
        yield size, centred, seconds["sum"], seconds[centred], ratio, errors[centred].worst


def peers_row(
    name: str, path: Path, calls: dict[str, Any], truth: Any, rounds: int
) -> Iterator[Row]:
    def check(reader: str, value: Any) -> None:
        if reader == "sketchmul" and (value != truth).sum() > 0:
            raise AssertionError(f"{path} was misread")

    seconds = race({"sketchmul": lambda seed: sm.load(path), **calls}, rounds, check)
    megabytes = round(path.stat().st_size / 1e6)
    for peer in calls:
        ours = seconds["sketchmul"]
        yield name, megabytes, peer, seconds[peer], ours, seconds[peer] / ours
    path.unlink()


def csv_rows(name: str, block: Any, folder: Path, rounds: int) -> Iterator[Row]:
    import pandas
    import polars

    path = folder / "table.csv"
    sm.save(path, block)
    copies = round(CSV_BYTES / path.stat().st_size)
    matrix = np.tile(block, (copies, 1))
    sm.save(path, matrix, column_names=(f"c{j}" for j in range(matrix.shape[1])))
    calls = {"Polars": lambda _: polars.read_csv(path), "pandas": lambda _: pandas.read_csv(path)}
    yield from peers_row(name, path, calls, matrix, rounds)


def parsers(settings: Settings, folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((10000, 100))
    for name, block in (("CSV, 17 digits", normal), ("CSV, 4 decimals", normal.round(4))):
        if settings.wants(name):
            yield from csv_rows(name, block, folder, settings.rounds)
    matrices = {
        "Matrix Market, tfidf": lambda: workloads.tfidf().astype(np.float64),
        "Matrix Market, dense": lambda: rng.standard_normal((4000, 2000)),
    }
    for name, build in matrices.items():
        if settings.wants(name):
            path, matrix = folder / "matrix.mtx", build()
            scipy.io.mmwrite(path, matrix)
            calls = {"scipy.io.mmread": lambda _, path=path: scipy.io.mmread(path)}
            yield from peers_row(name, path, calls, matrix, settings.rounds)


def forget(path: Path) -> None:
    """Drops a file from the page cache, so that it must come from the disk."""
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def write_large(path: Path) -> Any:
    """Copies of patches, each at another brightness. Returns their exact covariance."""
    X = workloads.patches()
    gains = np.exp2(np.arange(LARGE_COPIES) % 3 - 1, dtype=np.float32)
    rows = LARGE_COPIES * len(X)
    with open(path, "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (rows, X.shape[1])}
        np.lib.format.write_array_header_1_0(file, header)
        for gain in gains:
            for block in np.array_split(X, 64):
                file.write((gain * block).data)
    mean, gains = X.mean(axis=0, dtype=np.float64), gains.astype(np.float64)
    between = rows * gains.var() * np.outer(mean, mean)
    return ((gains**2).sum() * patches_scatter() + between) / (rows - 1)


# A child's peak memory counts its parent's, so the command reports its own.
MEASURED = """
import re, sys
from sketchmul.__main__ import main
code = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
sys.exit(code)
"""


def larger_than_memory(folder: Path) -> Iterator[Row]:
    path, result = folder / "large.npy", folder / "covariance.npy"
    errors = Errors(write_large(path))
    forget(path)
    start = time.perf_counter()
    with open(path, "rb", buffering=0) as file:
        buffer = bytearray(2**22)
        while file.readinto(buffer):
            pass
    reading = time.perf_counter() - start
    forget(path)
    arguments = [
        "covariance",
        path,
        "-o",
        result,
        "--rtol",
        str(RTOL),
        "--norm",
        "frobenius",
        "--memory",
        CAP,
        "--json",
    ]
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *map(str, arguments)], capture_output=True, check=True
    )
    report, peak = json.loads(done.stdout), int(done.stderr) * 1024 / 1e6
    errors("the large file", np.load(result))
    size, bound = path.stat().st_size / 1e9, report["relative_error_bound"] / RTOL
    yield size, peak, report["passes"], report["seconds"], reading, bound, errors.worst


def run(settings: Settings) -> None:
    error = "error ÷ tolerance"
    if settings.wants("cached npy"):
        header = ["input", "seconds", "time ÷ array's", error]
        print_table("covariance(patches) from a cached .npy", header, cached_npy(settings))
    if sizes := [size for size in BLOCK_ROWS if settings.wants(f"accumulator, {size} rows")]:
        X = workloads.patches()
        rows = (row for size in sizes for row in accumulator_rows(X, size, settings.rounds))
        header = ["rows a block", "centred", "plain sum, s", "accumulator, s", "ratio", error]
        print_table("GramAccumulator on patches", header, rows)
    workloads.CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=workloads.CACHE) as folder:
        header = ["file", "MB", "peer", "peer, s", "load, s", "ratio"]
        print_table("Loading text", header, parsers(settings, Path(folder)))
        if settings.wants("larger than memory"):
            header = [
                "GB",
                "peak MB",
                "passes",
                "seconds",
                "plain read, s",
                "bound ÷ tolerance",
                error,
            ]
            title = f"covariance of an uncached file with --memory {CAP}"
            print_table(title, header, larger_than_memory(Path(folder)))
