"""Ridge regression."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments import Rng
from .._lstsq import LstsqMethod, lstsq
from ._common import ACCEPTED, to_rng, validate_for_fit


class Ridge(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """scikit-learn's ridge regression, fitted by `sketchmul.lstsq`.

    Args:
        alpha: The weight of the squared norm of the coefficients, or one for each target.
        fit_intercept: Whether to fit an intercept, which is not penalised.
        tol: The `rtol` of `lstsq`. Zero asks for the accuracy of LAPACK.
        max_iter: The most iterations.
        method: "auto", "direct", "sketch" or "cg".
        random_state: A seed or a NumPy generator.
        threads: By default, as many as OpenMP would use.

    Attributes:
        coef_: A vector, or a row for each of several targets.
        intercept_: A number, or one for each target.
        n_iter_: The iterations for each target. A factorisation counts as one.
        solver_: The method that was used.
    """

    def __init__(
        self,
        alpha: ArrayLike = 1.0,
        *,
        fit_intercept: bool = True,
        tol: float = 0.0,
        max_iter: int | None = None,
        method: LstsqMethod = "auto",
        random_state: Rng = None,
        threads: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.random_state = random_state
        self.threads = threads

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Ridge":
        """Finds the coefficients. Sparse X stays sparse, with an intercept too."""
        X, y = validate_for_fit(self, X, y, multi_output=True, y_numeric=True)
        targets = y.astype(X.dtype, copy=False).reshape(X.shape[0], -1)
        count = targets.shape[1]
        alphas = self._alphas(count)
        if np.isscalar(sample_weight):
            sample_weight = np.full(X.shape[0], sample_weight)
        coefficients, intercepts = np.empty((count, X.shape[1]), X.dtype), np.empty(count, X.dtype)
        iterations = np.empty(count, int)
        for alpha in np.unique(alphas):
            chosen = np.flatnonzero(alphas == alpha)
            x, report = lstsq(
                X,
                targets[:, chosen],
                alpha,
                rtol=self.tol,
                center=self.fit_intercept,
                weights=sample_weight,
                method=self.method,
                max_iterations=self.max_iter,
                rng=to_rng(self.random_state),
                threads=self.threads,
                return_report=True,
            )
            coefficients[chosen], intercepts[chosen] = x.T, report.intercept
            iterations[chosen] = max(report.iterations, 1)
        self.coef_ = coefficients[0] if count == 1 else coefficients
        self.intercept_ = intercepts[0] if y.ndim == 1 else intercepts
        if not self.fit_intercept:
            self.intercept_ = 0.0
        self.n_iter_, self.solver_ = iterations, report.method
        return self

    def predict(self, X: Any) -> Any:
        """`X @ coef_.T + intercept_`."""
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **ACCEPTED) @ self.coef_.T + self.intercept_

    def _alphas(self, count: int) -> Any:
        alphas = np.asarray(self.alpha, np.float64).ravel()
        if not np.all(np.isfinite(alphas) & (alphas >= 0)):
            raise ValueError(f"alpha must be finite and at least 0, not {self.alpha!r}")
        if len(alphas) not in (1, count):
            raise ValueError(f"alpha has {len(alphas)} values, but there are {count} targets")
        return np.broadcast_to(alphas, count)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
