"""Exact neighbours and pairs, against faiss, scikit-learn, blocked NumPy and sparse_dot_topn."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import model_workloads
import search_peers as peers
import sketchmul as sm
import workloads
from timing import Settings, print_table, race

K, ROWS = 10, 32768
#: A peer's time is in proportion to its queries, so it is timed on at most these and scaled up.
PEER_QUERIES = 2048
OURS = "sketchmul"

Row = list[object]
#: A call, and the share of the task that it does.
Peer = tuple[Callable[[int], Any], float]


def centred_fashion() -> Any:
    images = workloads.fashion()[:ROWS]
    return images - images.mean(axis=0)


def noise() -> Any:
    return np.random.default_rng(0).standard_normal((ROWS, 384), np.float32)


def described(report: Any) -> str:
    directions = f", {report.directions} directions" if report.directions else ""
    return f"{report.screen}{directions}; {report.multiplied / report.pairs:.2%} multiplied"


def against(
    label: str, ours: Callable[[int], Any], theirs: dict[str, Peer], rounds: int
) -> tuple[Row, dict[str, Any]]:
    """A row of the table, and each call's last result."""
    results: dict[str, Any] = {}
    calls = {name: call for name, (call, _) in theirs.items()}
    seconds = race(calls | {OURS: ours}, rounds, results.__setitem__)
    whole = {name: seconds[name] / share for name, (_, share) in theirs.items()}
    listed = ", ".join(f"{name} {taken:.3g}" for name, taken in whole.items())
    ratio = min(whole.values()) / seconds[OURS]
    return [label, listed, seconds[OURS], ratio, described(results[OURS][-1])], results


def dense_neighbors(label: str, X: Any, rounds: int) -> Row:
    unit = peers.unit_rows(X)

    def peer(find: Callable[[Any, int, int], Any], queries: int) -> Peer:
        return lambda seed: find(unit, queries, K), queries / len(X)

    row, results = against(
        label,
        lambda seed: sm.neighbors(X, k=K, rng=seed, progress=False, return_report=True),
        {
            "faiss": peer(peers.faiss_neighbors, PEER_QUERIES),
            "NumPy": peer(peers.numpy_neighbors, peers.BLOCK),
            "scikit-learn": peer(peers.sklearn_neighbors, peers.BLOCK),
        },
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0][: peers.BLOCK], results["NumPy"][:, 1:], atol=1e-5)
    return row


def correlated_pairs(label: str, rounds: int) -> Row:
    X = np.ascontiguousarray(workloads.fourier()[:, :60])
    unit = peers.unit_rows(X - X.mean(axis=1, keepdims=True))
    row, results = against(
        label,
        lambda seed: sm.pairs(X, threshold=0.95, rng=seed, progress=False, return_report=True),
        {"NumPy": (lambda seed: peers.numpy_pairs(unit, 0.95), 1)},
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0].nnz, results["NumPy"], rtol=1e-4)
    return row


def sparse_neighbors(label: str, rounds: int) -> Row:
    X = workloads.tfidf()[:30000]
    transposed = X.T.tocsr()
    row, results = against(
        label,
        lambda seed: sm.neighbors(X, k=K, metric="dot", progress=False, return_report=True),
        {
            "sparse_dot_topn": (
                lambda seed: peers.sparse_neighbors(X, transposed, PEER_QUERIES, K),
                PEER_QUERIES / X.shape[0],
            )
        },
        rounds,
    )
    theirs = np.sort(results["sparse_dot_topn"][:256].toarray(), axis=1)[:, ::-1][:, 1 : K + 1]
    np.testing.assert_allclose(results[OURS][0][:256], theirs, atol=1e-5)
    return row


def main_rows(settings: Settings) -> Iterator[Row]:
    dense = {"sentences": model_workloads.sentences, "fashion": centred_fashion, "noise": noise}
    for name, make in dense.items():
        if settings.wants(label := f"10 neighbours, {name}"):
            yield dense_neighbors(label, make(), settings.rounds)
    if settings.wants(label := "correlations above 0.95, fourier"):
        yield correlated_pairs(label, settings.rounds)
    if settings.wants(label := "10 neighbours, tfidf"):
        yield sparse_neighbors(label, settings.rounds)


def hard_inputs() -> dict[str, tuple[Any, Any, int]]:
    """Queries, the rows to choose from, and k. Two matrices, so symmetry saves nothing."""
    rng = np.random.default_rng(0)
    rows = noise()[:8192]
    centres = rows[rng.integers(8, size=len(rows))]
    inputs = {
        "clusters of near-duplicates": (peers.unit_rows(centres + 1e-3 * rows), K),
        "lengths from 1e-3 to 1e3": (rows * 10 ** rng.uniform(-3, 3, (len(rows), 1)), K),
        "a thousand copies of each row": (centres, K),
        "all rows equal": (np.ones_like(rows), K),
        "k = 1,000": (rows, 1000),
    }
    hard = {name: (X[:2048].astype("f"), X.astype("f"), k) for name, (X, k) in inputs.items()}
    many = peers.unit_rows(rng.standard_normal((2**18, 384), np.float32))
    return hard | {"one query, 262,144 rows": (many[:1], many, K)}


def hard_row(label: str, X: Any, Y: Any, k: int, rounds: int) -> Row:
    row, results = against(
        label,
        lambda seed: sm.neighbors(X, Y, k, "dot", rng=seed, progress=False, return_report=True),
        {"NumPy": (lambda seed: peers.numpy_best(X, Y, k), 1)},
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0], results["NumPy"][0], rtol=1e-4)
    return row


def hard_rows(settings: Settings) -> Iterator[Row]:
    for label, (X, Y, k) in hard_inputs().items():
        if settings.wants(label):
            yield hard_row(label, X, Y, k, settings.rounds)


def hnsw_rows() -> Iterator[Row]:
    """The index grows about as n·log n and we as n², which gives the size at which they meet."""
    import faiss

    X = model_workloads.sentences()
    _, truth, report = sm.neighbors(X, k=K, progress=False, return_report=True)
    index = faiss.IndexHNSWFlat(X.shape[1], 32, faiss.METRIC_INNER_PRODUCT)
    start = time.perf_counter()
    index.add(X)
    build = time.perf_counter() - start
    for effort in (16, 64, 256):
        index.hnsw.efSearch = effort
        start = time.perf_counter()
        _, found = index.search(X[:PEER_QUERIES], K + 1)
        search = (time.perf_counter() - start) * len(X) / PEER_QUERIES
        recall = (truth[:PEER_QUERIES, :, None] == found[:, None]).any(axis=2).mean()
        even = float(len(X))
        for _ in range(20):
            even = len(X) * (build + search) / report.seconds * np.log(even) / np.log(len(X))
        yield [effort, build, search, f"{recall:.4f}", report.seconds, f"{round(even, -4):,.0f}"]


def search_many_rows() -> None:
    """In a process of its own, so that the peak is its own."""

    def megabytes(field: str) -> float:
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    images = workloads.fashion().reshape(-1, 28, 28)
    corners = [(0, 0), (0, 14), (14, 0), (14, 14), (7, 7)]
    X = np.concatenate([images[:, i : i + 14, j : j + 14] for i, j in corners]).reshape(-1, 196)
    del images
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = megabytes("VmRSS")
    scores, indices, report = sm.neighbors(X, k=K, metric="euclidean", return_report=True)
    sizes = [X.nbytes / 1e6, (scores.nbytes + indices.nbytes) / 1e6, megabytes("VmHWM") - before]
    print(json.dumps([f"{len(X):,} x {X.shape[1]}", report.seconds, *sizes, described(report)]))


def run(settings: Settings) -> None:
    header = ["task", "their seconds", "ours", "speed-up over the fastest", "screen"]
    print_table("The largest entries, exactly", header, main_rows(settings))
    print_table("Hard on a screen: 2,048 queries in 8,192 rows of 384", header, hard_rows(settings))
    if settings.wants("HNSW"):
        header = [
            "efSearch",
            "build, s",
            "search, s",
            "recall",
            "ours, s",
            "as fast at rows, about",
        ]
        print_table("faiss's approximate HNSW index on sentences", header, hnsw_rows())
    if settings.wants("300,000 rows"):
        code = "from suites.search import search_many_rows; search_many_rows()"
        printed = subprocess.check_output(
            [sys.executable, "-c", code], cwd=Path(__file__).parents[1]
        )
        header = [
            "rows",
            "seconds",
            "input, MB",
            "answer, MB",
            "peak beside the input, MB",
            "screen",
        ]
        print_table("10 neighbours of each 14 x 14 crop of fashion", header, [json.loads(printed)])
