"""Ridge regression."""

from typing import Any

import numpy as np
import sklearn.linear_model
from numpy.typing import ArrayLike
from sklearn.utils.validation import _check_sample_weight

from .._arguments import Rng
from .._lstsq import LstsqMethod, lstsq
from .._operands import unmasked
from ._common import constraints_of, precision_of, times, to_rng, validate_for_fit, validate_for_use

# Where scikit-learn's L-BFGS-B stops, if `tol` asks for all that it can give.
_TIGHTEST_POSITIVE_TOL = 1e-12


class Ridge(sklearn.linear_model.Ridge):
    """scikit-learn's ridge regression, fitted by `sketchmul.lstsq`.

    Args:
        alpha: The weight of the squared norm of the coefficients, or one for each target.
        fit_intercept: Whether to fit an intercept, which is not penalised.
        tol: The `rtol` of `lstsq`. Zero asks for the accuracy of LAPACK.
        max_iter: The most iterations.
        method: "auto", "direct", "sketch" or "cg".
        random_state: A seed or a NumPy generator.
        threads: By default, as many as OpenMP would use.
        copy_X: Has no effect, since X is never changed.
        solver: Any of scikit-learn's. It sets the accuracy, and `method` still does the work:
            "svd" and "cholesky" ignore `tol` and `max_iter`, and the others obey them.
        positive: Keep the coefficients at 0 or above. scikit-learn itself does this fit.

    Attributes:
        coef_: A vector, or a row for each of several targets.
        intercept_: A number, or one for each target.
        n_iter_: The iterations for each target. A factorisation counts as one.
        solver_: The `solver` if one was named, and otherwise the method that was used.
    """

    _parameter_constraints = constraints_of(
        sklearn.linear_model.Ridge, "copy_X", "solver", "positive"
    )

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
        copy_X: bool = True,
        solver: str = "auto",
        positive: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.random_state = random_state
        self.threads = threads
        self.copy_X = copy_X
        self.solver = solver
        self.positive = positive

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle may be older than some of the parameters.
        super().__setstate__(Ridge().get_params() | state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Ridge":
        """Finds the coefficients. Sparse X stays sparse, with an intercept too."""
        self._validate_params()
        X, y = validate_for_fit(self, X, y, multi_output=True, y_numeric=True)
        if sample_weight is not None:
            weights = unmasked(sample_weight, "sample_weight")
            sample_weight = _check_sample_weight(weights, X, dtype=np.float64)
        if self.positive or self.solver == "lbfgs":
            return self._fit_positive(X, y, sample_weight)
        factorises = self.solver in ("svd", "cholesky")
        dtype = precision_of(X)
        targets = y.astype(dtype, copy=False).reshape(X.shape[0], -1)
        count = targets.shape[1]
        alphas = self._alphas(count)
        coefficients, intercepts = np.empty((count, X.shape[1]), dtype), np.empty(count, dtype)
        iterations = np.empty(count, int)
        for alpha in np.unique(alphas):
            chosen = np.flatnonzero(alphas == alpha)
            x, report = lstsq(
                X,
                targets[:, chosen],
                alpha,
                rtol=0.0 if factorises else self.tol,
                center=self.fit_intercept,
                weights=sample_weight,
                method=self.method,
                max_iterations=None if factorises else self.max_iter,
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
        self.n_iter_ = iterations
        self.solver_ = report.method if self.solver == "auto" else self.solver
        return self

    def predict(self, X: Any) -> Any:
        """`X @ coef_.T + intercept_`."""
        return times(validate_for_use(self, X), self.coef_.T, self.threads) + self.intercept_

    def _fit_positive(self, X: Any, y: Any, sample_weight: Any) -> "Ridge":
        # In float32 its line search fails long before the tolerance is reached.
        fitted = sklearn.linear_model.Ridge(
            self.alpha,
            fit_intercept=self.fit_intercept,
            max_iter=self.max_iter,
            tol=self.tol or _TIGHTEST_POSITIVE_TOL,
            solver=self.solver,
            positive=self.positive,
        ).fit(X.astype(np.float64, copy=False), y, sample_weight)
        self.coef_ = fitted.coef_.astype(precision_of(X))
        self.intercept_ = precision_of(X).type(fitted.intercept_) if self.fit_intercept else 0.0
        self.n_iter_, self.solver_ = fitted.n_iter_, fitted.solver_
        return self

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
        tags.array_api_support = False
        return tags
