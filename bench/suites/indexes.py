"""Where an index overtakes exact search: rabitqlib's IVF at a recall of 0.99, and a k-d tree."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import model_workloads
import search_peers as peers
import sketchmul as sm
import workloads
from suites.search import PEER_QUERIES, K, Row, described, held_out_sentences
from timing import Settings, memory_of, print_table

RECALL = 0.99


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def ivf_at_recall(Y: Any, queries: Any, least_scores: Any, k: int) -> tuple[Any, float, int, float]:
    """An index of unit rows, its seconds to build, the fewest lists for the recall, and that.

    A row counts as found if its true score is as good as the k-th, so ties do the index no harm.
    """
    from rabitqlib import IvfIndex

    lists = int(np.sqrt(len(Y)))
    index = IvfIndex(Y.shape[1], lists, nbits=32, seed=0)
    _, build = timed(lambda: index.add(Y, num_threads=peers.THREADS))
    for probes in sorted({min(round(2 ** (step / 3)), lists) for step in range(32)}):
        found = index.search(queries, k=k, nprobe=probes, num_threads=peers.THREADS)[0]
        scores = np.einsum("ij,ikj->ik", queries, Y[found.clip(0, len(Y) - 1)])
        if (recall := float((scores >= least_scores[:, None] - 1e-6).mean())) >= RECALL:
            break
    return index, build, probes, recall


def all_rows_row(label: str, X: Any) -> Row:
    X = peers.unit_rows(X)
    (scores, _, report), ours = timed(
        lambda: sm.neighbors(X, k=K, progress=False, return_report=True)
    )
    some = np.random.default_rng(0).choice(len(X), PEER_QUERIES, replace=False)
    queries, share = X[some], PEER_QUERIES / len(X)
    index, build, probes, recall = ivf_at_recall(X, queries, scores[some, -1], K + 1)
    search = (
        timed(lambda: index.search(queries, k=K + 1, nprobe=probes, num_threads=peers.THREADS))[1]
        / share
    )
    flat = timed(lambda: peers.faiss_knn(queries, X, K + 1))[1] / share
    return [
        label,
        flat,
        f"{build:.2f} + {search:.2f}",
        f"{recall:.4f}, {probes} lists",
        ours,
        (build + search) / ours,
        described(report),
    ]


def shifted_images(count: int) -> Any:
    """Fashion, and then its images moved by a pixel in each direction."""
    images = workloads.fashion().reshape(-1, 28, 28)
    moves = [(0, 0), (0, 1), (1, 0), (0, -1), (-1, 0)][: -(-count // len(images))]
    rows = np.concatenate([np.roll(images, move, (1, 2)) for move in moves]).reshape(-1, 784)[
        :count
    ]
    return rows - rows.mean(axis=0)


def all_rows(settings: Settings) -> Iterator[Row]:
    if settings.wants(label := "32,768 sentences"):
        yield all_rows_row(label, model_workloads.sentences())
    for count in (60_000, 150_000):
        if settings.wants(label := f"{count:,} images"):
            yield all_rows_row(label, shifted_images(count))


def prepared_rows() -> Iterator[Row]:
    queries, Y = held_out_sentences()
    corpus, ours = timed(lambda: sm.Corpus(Y, rng=0))
    index, build, probes, _ = ivf_at_recall(Y, queries, corpus.neighbors(queries, K)[0][:, -1], K)
    yield ["building", build, ours, build / ours]
    for count in (1, 8, 64, 1000):
        batches = [queries[top : top + count] for top in range(0, min(1000, 100 * count), count)]
        searches = (
            partial(index.search, k=K, nprobe=probes, num_threads=peers.THREADS),
            partial(corpus.neighbors, k=K),
        )
        theirs, ours = (
            float(np.median([timed(partial(search, X))[1] for X in 3 * batches]))
            for search in searches
        )
        yield [f"{count:,} at a time", theirs, ours, theirs / ours]


def tree_row(rows: int, cols: int) -> Row:
    from scipy.spatial import KDTree
    from sklearn.neighbors import NearestNeighbors

    X = np.random.default_rng(0).standard_normal((rows, cols), np.float32)
    (scores, _), ours = timed(lambda: sm.neighbors(X, k=K, metric="euclidean", progress=False))
    # A tree is timed on some of the queries, and its time is scaled to all.
    some = X[: rows // 20]
    tree, scipy_build = timed(lambda: KDTree(X))
    (truth, _), scipy_search = timed(lambda: tree.query(some, K + 1, workers=peers.THREADS))
    np.testing.assert_allclose(scores[: len(some)], truth[:, 1:], rtol=1e-5)
    model, build = timed(lambda: NearestNeighbors(algorithm="kd_tree", n_jobs=peers.THREADS).fit(X))
    theirs = (
        scipy_build + 20 * scipy_search,
        build + 20 * timed(lambda: model.kneighbors(some, K + 1))[1],
    )
    return [f"{rows:,} x {cols}", *theirs, ours, min(theirs) / ours]


def many_rows() -> Row:
    images = workloads.fashion().reshape(-1, 28, 28)
    corners = [(0, 0), (0, 14), (14, 0), (14, 14), (7, 7)]
    X = np.concatenate([images[:, i : i + 14, j : j + 14] for i, j in corners]).reshape(-1, 196)
    (peak, answer), seconds = timed(
        lambda: memory_of(lambda: sm.neighbors(X, k=K, metric="euclidean"))
    )
    return [f"{len(X):,} x {X.shape[1]}", seconds, X.nbytes / 1e6, answer / 1e6, peak / 1e6]


def run(settings: Settings) -> None:
    header = [
        "rows",
        "faiss flat, s",
        "IVF: build + search, s",
        "its recall",
        "ours, s",
        "speed-up over IVF",
        "screen",
    ]
    print_table("10 neighbours of every row, against rabitqlib's IVF", header, all_rows(settings))
    if settings.wants("Corpus"):
        header = ["task", "IVF, s", "Corpus, s", "speed-up"]
        print_table("Queries among sentences, against rabitqlib's IVF", header, prepared_rows())
    if settings.wants("tree"):
        shapes = [(100_000, cols) for cols in (2, 3, 4, 6, 8)] + [(500_000, 3)]
        header = ["noise", "SciPy, s", "scikit-learn, s", "ours, s", "speed-up over the faster"]
        print_table(
            "10 neighbours of every row, against k-d trees",
            header,
            (tree_row(*shape) for shape in shapes),
        )
    if settings.wants("300,000 rows"):
        header = ["rows", "seconds", "input, MB", "answer, MB", "peak beside the input, MB"]
        print_table("10 neighbours of each 14 x 14 crop of fashion", header, [many_rows()])
