"""Principal component analysis."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import sklearn.decomposition
from sklearn.decomposition._pca import _infer_dimension
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._arguments import Rng
from .._operands import as_matrix, is_sparse, unmasked
from .._svd import SvdMethod, SvdReport, factorise
from ._common import constraints_of, precision_of, times, to_rng, validate_for_fit, validate_for_use

_EXACT_SOLVERS = ("full", "covariance_eigh", "arpack")
# Where scikit-learn's solver is its randomized one.
_RANDOMIZED_ACCURACY = 5e-4
# The most that scikit-learn's randomized solver does unasked.
_USUAL_POWER, _USUAL_OVERSAMPLES = 7, 10
# Enough for a flat spectrum to reach rounding, where `max_iter` is meant for a few digits.
_EXACT_ITERATIONS = 2000
_EPSILON64 = np.finfo(np.float64).eps


class PCA(sklearn.decomposition.PCA):
    """scikit-learn's PCA, with the same fitted attributes and methods, fitted by `sketchmul.svd`.

    Args:
        n_components: A number of components, a fraction of the variance to explain, "mle", or None
            for all. Sparse input stays sparse.
        whiten: Scale each component of the output to unit variance. One that is only rounding,
            beyond the rank of the data, gives zeros.
        accuracy: The fraction by which each singular value may fall short. By default the fit is
            exact wherever scikit-learn's is, and has 5e-4 where that would use "randomized".
        max_iter: The most passes over the data, unless the fit is to be exact.
        method: "auto", "subspace" or "gram".
        random_state: A seed or a NumPy generator.
        threads: By default, as many as OpenMP would use.
        svd_solver: Any of scikit-learn's. It sets the accuracy, and `method` still does the work:
            "full", "covariance_eigh" and "arpack" are exact, whatever `accuracy` says.
        tol: Above 0, the accuracy of "arpack".
        iterated_power, n_oversamples: Above 7 or 10, they make "randomized" exact.
        copy, power_iteration_normalizer: Have no effect. X is never changed.
    """

    _parameter_constraints = constraints_of(
        sklearn.decomposition.PCA,
        "copy",
        "svd_solver",
        "tol",
        "iterated_power",
        "n_oversamples",
        "power_iteration_normalizer",
    )

    def __init__(
        self,
        n_components: float | str | None = None,
        *,
        whiten: bool = False,
        accuracy: float | None = None,
        max_iter: int = 100,
        method: SvdMethod = "auto",
        random_state: Rng = None,
        threads: int | None = None,
        copy: bool = True,
        svd_solver: str = "auto",
        tol: float = 0.0,
        iterated_power: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.whiten = whiten
        self.accuracy = accuracy
        self.max_iter = max_iter
        self.method = method
        self.random_state = random_state
        self.threads = threads
        self.copy = copy
        self.svd_solver = svd_solver
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle may be older than some of the parameters.
        super().__setstate__(PCA().get_params() | state)

    def fit(self, X: Any, y: Any = None) -> "PCA":
        """Finds the components. X is neither copied nor changed."""
        self._validate_params()
        X = validate_for_fit(self, X, ensure_min_samples=2)
        options = {
            "rank": None,
            "rtol": None,
            **self._target(X.shape, precision_of(X)),
            **self._effort(X),
            "center": True,
            "method": self.method,
            "compute_u": False,
            "rng": to_rng(self.random_state),
            "threads": self.threads,
        }
        _, s, Vt, report = factorise(as_matrix(X, "X"), precision_of(X), options)
        self._describe(X.shape, s, Vt, report, len(s))
        if self.n_components == "mle":
            spectrum = np.where(self._resolved(), self.explained_variance_, 0).astype(np.float64)
            self._describe(X.shape, s, Vt, report, int(_infer_dimension(spectrum, X.shape[0])))
        elif self.n_components == 0:
            self._describe(X.shape, s, Vt, report, 0)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """`fit`, then `transform`, so that old and new data get the very same projection."""
        return self.fit(X).transform(X)

    def transform(self, X: Any) -> Any:
        """The coordinates of the rows of X along the components."""
        scores = self._project(validate_for_use(self, X))
        if self.whiten:
            spread = self.singular_values_ / np.sqrt(self.n_samples_ - 1)
            scores /= np.where(self._resolved(), spread, np.inf)
        return scores

    def inverse_transform(self, X: Any) -> Any:
        """The rows that have these coordinates."""
        return super().inverse_transform(unmasked(X, "X"))

    def get_precision(self) -> Any:
        """The inverse of `get_covariance()`, with no variance taken to be below rounding."""
        check_is_fitted(self)
        variances, noise = self._model()
        components = self._orthonormal_components()
        precision = (components.T / variances) @ components
        if len(components) < self.n_features_in_:
            precision += (np.eye(self.n_features_in_) - components.T @ components) / noise
        return precision.astype(self.components_.dtype)

    def score_samples(self, X: Any) -> Any:
        """The log-likelihood of each row, under probabilistic PCA."""
        X = validate_for_use(self, X)
        variances, noise = self._model()
        components = self._orthonormal_components()
        outside = X.shape[1] - len(components)
        constant = (
            np.log(variances).sum() + outside * np.log(noise) + X.shape[1] * np.log(2 * np.pi)
        )
        distances = np.empty(X.shape[0])
        # Through the precision matrix, a small noise would cancel the components' terms.
        for rows, centred in self._centred_blocks(X, np.float64):
            scores = centred @ components.T
            distances[rows] = np.square(scores / np.sqrt(variances)).sum(axis=1)
            if outside:
                distances[rows] += np.square(centred - scores @ components).sum(axis=1) / noise
        return (-(distances + constant) / 2).astype(np.result_type(precision_of(X), self.mean_))

    def _target(self, shape: tuple[int, int], dtype: Any) -> dict[str, Any]:
        most, wanted = min(shape), self.n_components
        if wanted is None:
            return {"rank": max(most - 1, 1) if self.svd_solver == "arpack" else most}
        if wanted == "mle":
            if shape[0] < shape[1]:
                raise ValueError("n_components='mle' is only supported if n_samples >= n_features")
            return {"rank": most}
        least = 1 if self.svd_solver in ("arpack", "randomized") else 0
        if isinstance(wanted, Integral) and least <= int(wanted) <= most:
            return {"rank": max(int(wanted), 1)}
        if isinstance(wanted, Real) and 0 < float(wanted) < 1:
            # The components must explain more than the fraction, so a tie does not do.
            left = 1 - float(wanted)
            return {"rtol": np.sqrt(max(left - 16 * np.finfo(dtype).eps, left / 2))}
        raise ValueError(
            f"n_components={wanted!r} must be between {least} and"
            f" min(n_samples, n_features)={most}, a fraction between 0 and 1, or 'mle'"
        )

    def _effort(self, X: Any) -> dict[str, Any]:
        """The accuracy that the solver implies."""
        insistent = self.n_oversamples > _USUAL_OVERSAMPLES or (
            not isinstance(self.iterated_power, str) and self.iterated_power > _USUAL_POWER
        )
        accuracy = _RANDOMIZED_ACCURACY if self.accuracy is None else self.accuracy
        if self.svd_solver in _EXACT_SOLVERS or insistent:
            accuracy = min(self.tol, accuracy) if self.svd_solver == "arpack" else 0.0
        elif self.accuracy is not None or self._is_randomized(X):
            return {"accuracy": accuracy, "max_iterations": self.max_iter}
        else:
            accuracy = 0.0
        return {"accuracy": accuracy, "max_iterations": max(self.max_iter, _EXACT_ITERATIONS)}

    def _is_randomized(self, X: Any) -> bool:
        """Whether scikit-learn would take its one solver that is not exact, and gain by it."""
        (rows, cols), wanted = X.shape, self.n_components
        if rows * cols <= 500 * 500:
            return False
        if self.svd_solver == "randomized":
            return True
        is_tall = cols <= 1000 and rows >= 10 * cols
        is_few = isinstance(wanted, Integral) and 1 <= int(wanted) < 0.8 * min(rows, cols)
        return is_few and not (is_tall or is_sparse(X))

    def _describe(
        self, shape: tuple[int, int], s: Any, Vt: Any, report: SvdReport, count: int
    ) -> None:
        """Sets the attributes for the first `count` of the components that were found."""
        # The total is built from its parts, in float64, so that the shares add up to at most 1.
        values = s.astype(np.float64)
        error = np.hypot.reduce(np.r_[report.error, values[count:]])
        total = np.hypot.reduce(np.r_[error, values[:count]])
        root, left_out = np.sqrt(shape[0] - 1), min(shape) - count
        noise = (error / root) ** 2 / left_out if left_out else 0.0
        self.n_samples_, self.n_components_, self.n_iter_ = shape[0], count, report.iterations
        self.mean_: Any = report.mean
        self.components_, self.singular_values_ = Vt[:count], s[:count]
        self.explained_variance_ = ((values[:count] / root) ** 2).astype(s.dtype)
        self.explained_variance_ratio_ = ((values[:count] / (total or 1.0)) ** 2).astype(s.dtype)
        # Beyond the rank the error is rounding, which can exceed the last value.
        self.noise_variance_ = self.explained_variance_.min(initial=noise)

    def _rounding(self) -> Any:
        """For each component, the spread that rounding the data and the fit could give it alone."""
        spread = self.singular_values_.astype(np.float64) / np.sqrt(self.n_samples_ - 1)
        components = self.components_.astype(np.float64)
        sizes = np.hypot.reduce(components * spread[:, None], axis=0, initial=0)
        of_fit = 8 * np.hypot.reduce(components * sizes, axis=1)
        of_float64 = 8 * _EPSILON64 * spread.max(initial=0) * np.sqrt(len(sizes))
        # The fit subtracts the means first, so they bring only the rounding of the entries. Among
        # many columns, a component can line up with it.
        of_means = np.abs(components * self.mean_)
        independent = np.hypot.reduce(of_means, axis=1)
        aligned = (of_means / np.sqrt(self.n_samples_)).sum(axis=1)
        unit = np.finfo(self.components_.dtype).eps + 8 * _EPSILON64
        return unit * (of_fit + np.maximum(independent, aligned)) + of_float64

    def _resolved(self) -> Any:
        """Whether each component is more than rounding."""
        return self.singular_values_ / np.sqrt(self.n_samples_ - 1) > self._rounding()

    def _model(self) -> tuple[Any, float]:
        """The variance of the model along each component, and along every other direction."""
        variances, noise = self.explained_variance_.astype(np.float64), float(self.noise_variance_)
        # scikit-learn's model of a whitened fit counts the variance twice.
        signal = (variances - noise) * (variances if self.whiten else 1)
        largest = variances.max(initial=noise) or 1.0
        least = max(_EPSILON64**2 * largest, float(np.finfo(self.components_.dtype).tiny))
        return np.maximum(signal + noise, np.maximum(self._rounding() ** 2, least)), max(
            noise, least
        )

    def _orthonormal_components(self) -> Any:
        """In float64, with one Newton step that repairs their rounding to float32."""
        components = self.components_.astype(np.float64)
        return 1.5 * components - 0.5 * (components @ components.T) @ components

    def _project(self, X: Any) -> Any:
        components = self.components_.T
        least_spread = self.singular_values_.min(initial=np.inf) / np.sqrt(self.n_samples_ - 1)
        # Subtracting the mean afterwards spares a copy, but cancels if it is far above the spread.
        far = np.abs(self.mean_) > 100 * least_spread
        if not far.any():
            return times(X, components, self.threads) - self.mean_ @ components
        if is_sparse(X):
            # Only a column that is mostly full has a mean far above its own spread.
            far &= np.bincount(X.tocoo().col, minlength=len(far)) > X.shape[0] / 2
            near = np.where(far[:, None], 0, components)
            centred = X.tocsc()[:, far].toarray() - self.mean_[far]
            return X @ near - self.mean_ @ near + centred @ components[far]
        dtype = np.result_type(precision_of(X), components)
        scores = np.empty((X.shape[0], self.n_components_), dtype)
        for rows, centred in self._centred_blocks(X, scores.dtype):
            scores[rows] = centred @ components
        return scores

    def _centred_blocks(self, X: Any, dtype: Any) -> Any:
        X = X.tocsr() if is_sparse(X) else X
        for rows in gen_batches(X.shape[0], max(2**20 // X.shape[1], 64)):
            block = X[rows].toarray() if is_sparse(X) else X[rows]
            yield rows, np.subtract(block, self.mean_, dtype=dtype)

    def __sklearn_tags__(self) -> Any:
        # Those of the parent depend on its choice of solver.
        tags = super(sklearn.decomposition.PCA, self).__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags
