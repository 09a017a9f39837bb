"""Feature selection by CUR."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import Rng, to_count
from .._cur import CurMethod, cur
from ._common import to_rng, validate_for_fit


class CURSelector(SelectorMixin, BaseEstimator):
    """Keeps the features that `sketchmul.cur` chooses to rebuild the others from.

    The data is taken as it is: put a scaler first if means or units should not count.

    Args:
        n_features_to_select: By default, half of them.
        method: "auto", "leverage" or "length_squared". The last may draw a feature twice, and then
            keeps fewer.
        random_state: A seed or a NumPy generator.
        threads: By default, as many as OpenMP would use.

    Attributes:
        support_: Whether each feature is kept.
        indices_: The features in the order in which they were chosen.
        relative_error_: The estimated error of the CUR with as many rows.
    """

    def __init__(
        self,
        n_features_to_select: int | None = None,
        *,
        method: CurMethod = "auto",
        random_state: Rng = None,
        threads: int | None = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.method = method
        self.random_state = random_state
        self.threads = threads

    def fit(self, X: Any, y: Any = None) -> "CURSelector":
        """Chooses the features, without a look at y."""
        X = validate_for_fit(self, X)
        samples, features = X.shape
        wanted = self.n_features_to_select
        count = (
            max(features // 2, 1) if wanted is None else to_count(wanted, "n_features_to_select")
        )
        if not 1 <= count <= features:
            raise ValueError(
                f"n_features_to_select={count} must be from 1 to n_features={features}"
            )
        rng = to_rng(self.random_state)
        found = cur(X, count, min(count, samples), self.method, rng=rng, threads=self.threads)
        self.indices_, self.relative_error_ = found.column_indices, found.report.relative_error
        self.support_ = np.isin(np.arange(features), self.indices_)
        return self

    def _get_support_mask(self) -> Any:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
