"""Searches of random shapes, layouts and types, against the obvious NumPy or SciPy."""

import statistics
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial.distance import cdist

import search_peers as peers
import sketchmul as sm
from duel import dense
from suites.search import OURS
from timing import Settings, memory_of, print_table, timings

SWEEP_CASES, SWEEP_SHOWN = 60, 6
CHECKED_QUERIES = 8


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


def require_nearest(X: Any, Y: Any, metric: str, indices: Any) -> None:
    """The first queries' neighbours must score, in float64, as the best rows do."""
    x, y = dense(X[:CHECKED_QUERIES]).astype(np.float64), dense(Y).astype(np.float64)
    scores = -cdist(x, y, metric) if metric != "dot" else x @ y.T
    # A row without a cosine comes last, as does the index -1 of a missing neighbour.
    scores = np.nan_to_num(np.c_[scores, np.full(len(x), np.nan)], nan=-np.inf)
    found = np.take_along_axis(scores, indices[:CHECKED_QUERIES], axis=1)
    best = -np.sort(-scores)[:, : indices.shape[1]]
    np.testing.assert_allclose(found, best, rtol=1e-5, atol=1e-5)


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
    peak = memory_of(lambda: calls[OURS](0))[0]
    scores, indices = calls[OURS](0)
    require_nearest(X, Y, metric, indices)
    beside = peak - scores.nbytes - indices.nbytes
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
