"""What the estimators share."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments import Rng
from .._operands import unmasked

#: Inputs that the library reads where they lie.
ACCEPTED: dict[str, Any] = {
    "accept_sparse": ["csr", "csc", "coo"],
    "dtype": [np.float64, np.float32],
}


def constraints_of(namesake: Any, *names: str) -> dict[str, Any]:
    """scikit-learn's own rules for those parameters that mean here what they mean there."""
    return {name: namesake._parameter_constraints[name] for name in names}


def validate_for_fit(estimator: Any, *data: Any, **options: Any) -> Any:
    """The library names a NaN in its first pass, so no further one is spent on looking for it."""
    data = tuple(unmasked(part, name) for part, name in zip(data, "Xy", strict=False))
    return validate_data(estimator, *data, ensure_all_finite=False, **ACCEPTED, **options)


def validate_for_use(estimator: Any, X: Any) -> Any:
    check_is_fitted(estimator)
    return validate_data(estimator, unmasked(X, "X"), reset=False, **ACCEPTED)


def to_rng(random_state: Rng) -> Rng:
    """None stands for NumPy's global generator, as it does throughout scikit-learn."""
    return check_random_state(None) if random_state is None else random_state
