"""The graph of each sample's nearest neighbours."""

import warnings
from typing import Any

import numpy as np
import sklearn.neighbors
from sklearn.utils.validation import check_is_fitted, validate_data

from .._corpus import Corpus
from .._operands import is_sparse, unmasked
from .._search import Metric, UnmatchedRowWarning, search, settings_of

#: Our metric for each of scikit-learn's.
METRICS: dict[str, Metric] = {
    "euclidean": "euclidean",
    "l2": "euclidean",
    "sqeuclidean": "euclidean",
    "cosine": "cosine",
    "correlation": "correlation",
}


class KNeighborsTransformer(sklearn.neighbors.KNeighborsTransformer):
    """scikit-learn's transformer, with its parameters and its graph, found in a `Corpus`.

    That serves the Euclidean, squared Euclidean, cosine and correlation distances. Any other
    metric, and an `algorithm` that names a tree, is left to scikit-learn. A positive `n_jobs` is
    the number of threads; by default all cores are used.
    """

    def fit(self, X: Any, y: Any = None) -> "KNeighborsTransformer":
        """Prepares the samples for searching."""
        super().fit(unmasked(X, "X"), y)
        self._corpus = None
        if self._is_ours():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UnmatchedRowWarning)
                self._corpus = Corpus(self._fit_X, METRICS[self.effective_metric_])
        return self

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
        if self._corpus is None or not (isinstance(k, int | np.integer) and 1 <= k <= most):
            return super().kneighbors(X, n_neighbors, return_distance)
        if X is not None:
            X = validate_data(self, unmasked(X, "X"), accept_sparse="csr", reset=False)
        scores, indices = self._find(self._corpus, X, int(k))
        if self._corpus.metric != "euclidean":
            distances = 1 - scores
        else:
            distances = scores.astype(np.float64) ** (
                2 if self.effective_metric_ == "sqeuclidean" else 1
            )
        return (distances, indices) if return_distance else indices

    def _is_ours(self) -> bool:
        known = isinstance(self.effective_metric_, str) and self.effective_metric_ in METRICS
        weighted = any(v is not None for p, v in self.effective_metric_params_.items() if p != "p")
        return known and not weighted and self.algorithm in ("auto", "brute")

    def _find(self, corpus: Corpus, X: Any, k: int) -> tuple[Any, Any]:
        threads = self.n_jobs if self.n_jobs is not None and self.n_jobs > 0 else None
        settings = settings_of("neighbors", {"k": k, "metric": corpus.metric, "threads": threads})
        in_fit = corpus.unmatched
        # The fitted samples against themselves take half the pairs.
        themselves = X is not None and k < len(corpus) and not in_fit and _equal(X, self._fit_X)
        if X is None or themselves:
            (scores, indices), report, _ = search(self._fit_X, None, settings)
        else:
            (scores, indices), report = corpus._search(X, settings)
        if themselves:
            own = np.arange(len(indices))[:, None]
            return _with_others(scores, indices, own, corpus.metric == "euclidean", 1)
        if not (report.unmatched_x or in_fit):
            return scores, indices
        # To scikit-learn, a row that has no cosine has a cosine of zero with every row.
        others = np.full((len(indices), k + 1), -1)
        others[:, : len(in_fit[: k + 1])] = in_fit[: k + 1]
        others[list(report.unmatched_x)] = np.where(
            np.arange(k + 1) < len(corpus), np.arange(k + 1), -1
        )
        if X is None:
            others[others == np.arange(len(others))[:, None]] = -1
        return _with_others(scores, indices, others, False, 0)


def _equal(a: Any, b: Any) -> bool:
    if a.shape != b.shape or is_sparse(a) != is_sparse(b):
        return False
    return a is b or bool((a != b).nnz == 0 if is_sparse(a) else np.array_equal(a, b))


def _with_others(
    scores: Any, indices: Any, others: Any, is_distance: bool, cosine: int
) -> tuple[Any, Any]:
    """The best of the neighbours and some others, which have this cosine or a distance of zero."""
    k = indices.shape[1]
    indices = np.hstack([indices, others])
    scores = np.hstack([scores, np.full(others.shape, 0 if is_distance else cosine, scores.dtype)])
    order = np.lexsort((indices, np.where(indices < 0, np.inf, scores if is_distance else -scores)))
    return np.take_along_axis(scores, order[:, :k], 1), np.take_along_axis(indices, order[:, :k], 1)
