"""The graph of each sample's nearest neighbours."""

from typing import Any

import numpy as np
import sklearn.neighbors
from sklearn.utils.validation import check_is_fitted, validate_data

from .._operands import is_sparse, unmasked
from .._search import Settings, search

#: Our metric for each of scikit-learn's.
METRICS = {
    "euclidean": "euclidean",
    "l2": "euclidean",
    "sqeuclidean": "euclidean",
    "cosine": "cosine",
    "correlation": "correlation",
}


class KNeighborsTransformer(sklearn.neighbors.KNeighborsTransformer):
    """scikit-learn's transformer, with its parameters and its graph, found by `neighbors`.

    That serves the Euclidean, squared Euclidean, cosine and correlation distances. Any other
    metric, and an `algorithm` that names a tree, is left to scikit-learn. A positive `n_jobs` is
    the number of threads; by default all cores are used.
    """

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """The distances and indices of the fitted samples nearest to each of X, nearest first.

        Without X, those of the fitted samples, of which none is its own neighbour.
        """
        check_is_fitted(self)
        k = self.n_neighbors if n_neighbors is None else n_neighbors
        most = self.n_samples_fit_ - (X is None)
        # scikit-learn also explains what is wrong with a count.
        if not (self._is_ours() and isinstance(k, int | np.integer) and 1 <= k <= most):
            return super().kneighbors(X, n_neighbors, return_distance)
        if X is not None:
            X = validate_data(self, unmasked(X, "X"), accept_sparse="csr", reset=False)
        if X is not None and k > 1 and _equal(X, self._fit_X):
            distances, indices = self._with_themselves(int(k))
        else:
            distances, indices = self._find(X, int(k))
        return (distances, indices) if return_distance else indices

    def _is_ours(self) -> bool:
        known = isinstance(self.effective_metric_, str) and self.effective_metric_ in METRICS
        weighted = any(v is not None for p, v in self.effective_metric_params_.items() if p != "p")
        return known and not weighted and self.algorithm in ("auto", "brute")

    def _with_themselves(self, k: int) -> tuple[Any, Any]:
        """The fitted samples against themselves, which takes half the pairs."""
        distances, indices = self._find(None, k - 1)
        own = np.arange(len(indices))[:, None]
        return np.hstack([np.zeros_like(own, distances.dtype), distances]), np.hstack(
            [own, indices]
        )

    def _find(self, X: Any, k: int) -> tuple[Any, Any]:
        metric = METRICS[self.effective_metric_]
        threads = self.n_jobs if self.n_jobs is not None and self.n_jobs > 0 else None
        left, right = (self._fit_X, None) if X is None else (X, self._fit_X)
        (scores, indices), report, _ = search(
            left, right, Settings(metric, k, threads=threads), False
        )
        if metric == "euclidean":
            power = 2 if self.effective_metric_ == "sqeuclidean" else 1
            return scores.astype(np.float64) ** power, indices
        in_fit = report.unmatched_x if X is None else report.unmatched_y
        if report.unmatched_x or in_fit:
            scores, indices = _with_zero_rows(
                scores, indices, report.unmatched_x, in_fit, X is None
            )
        return 1 - scores, indices


def _equal(a: Any, b: Any) -> bool:
    if a.shape != b.shape or is_sparse(a) != is_sparse(b):
        return False
    return a is b or bool((a != b).nnz == 0 if is_sparse(a) else np.array_equal(a, b))


def _with_zero_rows(
    scores: Any, indices: Any, in_x: tuple[int, ...], in_fit: tuple[int, ...], alone: bool
) -> tuple[Any, Any]:
    """To scikit-learn, a row that has no cosine has a cosine of zero with every row."""
    rows, k = indices.shape
    extra = np.full((rows, k + 1), -1)
    extra[:, : len(in_fit[: k + 1])] = in_fit[: k + 1]
    extra[list(in_x)] = np.arange(k + 1)
    if alone:
        extra[extra == np.arange(rows)[:, None]] = -1
    indices = np.hstack([indices, extra])
    scores = np.hstack([scores, np.zeros_like(extra, scores.dtype)])
    order = np.lexsort((indices, np.where(indices < 0, np.inf, -scores)))[:, :k]
    return np.take_along_axis(scores, order, 1), np.take_along_axis(indices, order, 1)
