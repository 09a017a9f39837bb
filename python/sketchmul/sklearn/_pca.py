"""Principal component analysis."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import sklearn.decomposition

from .._arguments import Rng
from .._svd import SvdMethod, svd
from ._common import to_rng, validate_for_fit


class PCA(sklearn.decomposition.PCA):
    """scikit-learn's PCA, with the same fitted attributes and methods, fitted by `sketchmul.svd`.

    Args:
        n_components: A number of components, a fraction of the variance to explain, or None for
            all. Sparse input stays sparse.
        whiten: Scale each component of the output to unit variance.
        accuracy: The fraction of the explained variance that may be left unfound.
        max_iter: The most passes over the data.
        method: "auto", "subspace" or "gram".
        random_state: A seed or a NumPy generator.
        threads: By default, as many as OpenMP would use.
    """

    def __init__(
        self,
        n_components: float | None = None,
        *,
        whiten: bool = False,
        accuracy: float = 5e-4,
        max_iter: int = 100,
        method: SvdMethod = "auto",
        random_state: Rng = None,
        threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.whiten = whiten
        self.accuracy = accuracy
        self.max_iter = max_iter
        self.method = method
        self.random_state = random_state
        self.threads = threads

    def fit(self, X: Any, y: Any = None) -> "PCA":
        """Finds the components. X is neither copied nor changed."""
        X = validate_for_fit(self, X, ensure_min_samples=2)
        _, s, Vt, report = svd(
            X,
            **self._target(min(X.shape)),
            center=True,
            accuracy=self.accuracy,
            max_iterations=self.max_iter,
            method=self.method,
            compute_u=False,
            rng=to_rng(self.random_state),
            threads=self.threads,
            return_report=True,
        )
        freedom, left_out = X.shape[0] - 1, min(X.shape) - len(s)
        self.n_samples_, self.n_components_ = X.shape[0], len(s)
        self.mean_, self.components_, self.singular_values_ = report.mean, Vt, s
        self.explained_variance_ = s**2 / freedom
        self.explained_variance_ratio_ = (s / (report.norm or 1.0)) ** 2
        self.noise_variance_ = report.error**2 / freedom / left_out if left_out else 0.0
        self.n_iter_ = report.iterations
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """`fit`, then `transform`, so that old and new data get the very same projection."""
        return self.fit(X).transform(X)

    def _target(self, most: int) -> dict[str, Any]:
        wanted = most if self.n_components is None else self.n_components
        if isinstance(wanted, Integral) and 1 <= wanted <= most:
            return {"rank": wanted}
        if isinstance(wanted, Real) and 0 < wanted < 1:
            return {"rtol": np.sqrt(1 - wanted)}
        raise ValueError(
            f"n_components={wanted!r} must be from 1 to min(n_samples, n_features)={most},"
            " or a fraction between 0 and 1"
        )

    def __sklearn_tags__(self) -> Any:
        # Those of the parent depend on its choice of solver.
        tags = super(sklearn.decomposition.PCA, self).__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags
