"""Searches of random shapes, layouts and types, against the obvious NumPy or SciPy."""

import statistics
import warnings
from typing import Any

import numpy as np
import scipy.sparse

import search_peers as peers
import sketchmul as sm
from suites.search import OURS
from timing import Settings, memory_of, print_table, timings

SWEEP_CASES, SWEEP_SHOWN = 60, 6


def random_case(seed: int) -> tuple[str, Any, Any, int, Any]:
    """A label, X, Y, k and the metric, of a size that takes NumPy from 1 to 100 ms."""
    rng = np.random.default_rng([seed, 22])
    while True:
        x_rows, y_rows, cols = (
            int(2 ** rng.uniform(*span)) for span in ((0, 17), (4, 19), (1, 12))
        )
        pairs, numbers = x_rows * y_rows, (x_rows + y_rows) * cols
        if 3e8 < pairs * (cols + 500) + 100 * numbers < 1e10 and numbers < 1.5e7:
            break
    dtype = rng.choice(["float32", "float32", "float64", "float16", "int8", "bool"])
    layout = rng.choice(
        ["rows", "rows", "columns", "sparse"] if cols >= 64 else ["rows", "columns"]
    )
    density = 10 ** rng.uniform(-2.5, -1) if layout == "sparse" else 1
    dtype = "float32" if (dtype, layout) == ("float16", "sparse") else dtype
    spectrum = np.arange(1, cols + 1, dtype=np.float32) ** -rng.choice([0, 0.5])

    def side(rows: int) -> Any:
        values = 20 * rng.standard_normal((rows, cols), np.float32) * spectrum
        if layout == "sparse":
            values *= rng.random(values.shape, np.float32) < density
        values = (values > 0 if dtype == "bool" else values).astype(
            dtype, order="F" if layout == "columns" else "C"
        )
        return scipy.sparse.csr_array(values) if layout == "sparse" else values

    k, metric = (
        min(int(rng.choice([1, 10, 10, 100])), y_rows),
        rng.choice(["cosine", "dot", "euclidean"]),
    )
    kind = f"{density:.1%} full" if layout == "sparse" else f"by {layout}"
    return (
        f"{x_rows:,} in {y_rows:,} x {cols}, {dtype}, {kind}, {metric}, k = {k}",
        side(x_rows),
        side(y_rows),
        k,
        str(metric),
    )


def sweep_row(seed: int, rounds: int) -> tuple[str, float, float, float, float]:
    label, X, Y, k, metric = random_case(seed)
    calls = {
        "theirs": lambda seed: peers.obvious_neighbors(X, Y, k, metric),
        OURS: lambda seed: sm.neighbors(X, Y, k, metric, rng=seed, progress=False),
    }
    # Each side's rounds follow one another, so that only the first meets the other's idle threads.
    theirs, ours = (
        min(timings({0: call}, rounds, pause=0)[0] + timings({0: call}, 1, pause=0.1)[0])
        for call in calls.values()
    )
    inputs = sum(
        m.data.nbytes + m.indices.nbytes if scipy.sparse.issparse(m) else m.nbytes for m in (X, Y)
    )
    beside = memory_of(lambda: calls[OURS](0))[0] - sum(array.nbytes for array in calls[OURS](0))
    return label, ours, theirs / ours, inputs / 1e6, max(beside, 0) / 1e6


def run(settings: Settings) -> None:
    if not settings.wants("sweep"):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.UnmatchedRowWarning)
        rows = [sweep_row(seed, settings.rounds) for seed in range(SWEEP_CASES)]
    header = ["case", "ours, s", "speed-up", "input, MB", "peak beside input and answer, MB"]
    ratios = [row[2] for row in rows]
    summary = (
        f"median speed-up {statistics.median(ratios):.2f}, {sum(r < 0.9 for r in ratios)} below 0.9"
    )
    title = f"The slowest of {len(rows)} random searches, against NumPy or SciPy ({summary})"
    print_table(title, header, sorted(rows, key=lambda row: row[2])[:SWEEP_SHOWN])
    print_table("Those that take most memory", header, sorted(rows, key=lambda row: -row[4])[:3])
