"""Other ways to the largest entries. Neighbours are those of the first `queries` rows of X."""

import os
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

THREADS = len(os.sched_getaffinity(0))
BLOCK = 1024


def unit_rows(X: Any) -> Any:
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def numpy_best(X: Any, Y: Any, k: int) -> tuple[Any, Any]:
    """The k largest dot products of each row of X, in order, and their indices."""
    found, indices = np.empty((len(X), k), X.dtype), np.empty((len(X), k), np.int64)
    for top in range(0, len(X), BLOCK):
        scores = X[top : top + BLOCK] @ Y.T
        best = np.argpartition(scores, -k, axis=1)[:, -k:]
        scores = np.take_along_axis(scores, best, 1)
        order = np.argsort(-scores, axis=1)
        found[top : top + BLOCK] = np.take_along_axis(scores, order, 1)
        indices[top : top + BLOCK] = np.take_along_axis(best, order, 1)
    return found, indices


def numpy_neighbors(X: Any, queries: int, k: int) -> Any:
    """Each of these finds k + 1, since a row finds itself too."""
    return numpy_best(X[:queries], X, k + 1)[0]


def faiss_neighbors(X: Any, queries: int, k: int) -> Any:
    import faiss

    return faiss.knn(X[:queries], X, k + 1, faiss.METRIC_INNER_PRODUCT)[0]


def faiss_knn(X: Any, Y: Any, k: int, metric: str = "dot") -> tuple[Any, Any]:
    import faiss

    kind = faiss.METRIC_L2 if metric == "euclidean" else faiss.METRIC_INNER_PRODUCT
    found: tuple[Any, Any] = faiss.knn(X, Y, k, kind)
    return found


def faiss_groups(index: Any, X: Any, threshold: float) -> Any:
    """The components that the rows of X, which come first in a flat index, join."""
    starts, _, columns = index.range_search(X, threshold)
    offsets = np.pad(starts.astype(np.int64), (0, index.ntotal - len(X)), "edge")
    graph = scipy.sparse.csr_array(
        (np.ones(len(columns), bool), columns, offsets), (index.ntotal,) * 2
    )
    return connected_components(graph, directed=False)[1]


def obvious_neighbors(X: Any, Y: Any, k: int, metric: str) -> Any:
    """What one would write in NumPy or SciPy, for any type and layout: the k best, in no order."""
    dtype = np.float32 if np.result_type(X.dtype, Y.dtype) in ("f2", "f4") else np.float64
    X, Y = X.astype(dtype, copy=False), Y.astype(dtype, copy=False)
    if metric != "dot":
        squares = (
            Y.multiply(Y).sum(axis=1) if scipy.sparse.issparse(Y) else np.einsum("ij,ij->i", Y, Y)
        )
    found = []
    for top in range(0, X.shape[0], BLOCK):
        rows = X[top : top + BLOCK]
        scores = (
            (Y @ rows.T).T if scipy.sparse.issparse(Y) and X.shape[0] < Y.shape[0] else rows @ Y.T
        )
        scores = scores.toarray() if scipy.sparse.issparse(scores) else scores
        if metric == "cosine":
            scores /= np.sqrt(np.maximum(squares, 1e-30))
        elif metric == "euclidean":
            scores -= squares / 2
        found.append(
            scores.argmax(axis=1)[:, None]
            if k == 1
            else np.argpartition(scores, -k, axis=1)[:, -k:].copy()
        )
    return np.concatenate(found)


def sklearn_neighbors(X: Any, queries: int, k: int) -> Any:
    """For rows of unit length. Its Euclidean search is much faster than its cosine one."""
    from sklearn.neighbors import NearestNeighbors

    distances, _ = (
        NearestNeighbors(n_neighbors=k + 1, algorithm="brute").fit(X).kneighbors(X[:queries])
    )
    return 1 - distances**2 / 2


def sparse_neighbors(X: Any, transposed: Any, queries: int, k: int) -> Any:
    from sparse_dot_topn import sp_matmul_topn

    return sp_matmul_topn(X[:queries], transposed, k + 1, sort=True, n_threads=THREADS)


def numpy_pairs(X: Any, threshold: float) -> int:
    """How many pairs i < j of standardised rows reach the threshold. It multiplies only those."""
    count = 0
    for top in range(0, len(X), BLOCK):
        scores = X[top : top + BLOCK] @ X[top:].T
        rows, cols = np.divmod(np.flatnonzero(scores >= threshold), scores.shape[1])
        count += len(scores[rows, cols][rows < cols])
    return count
