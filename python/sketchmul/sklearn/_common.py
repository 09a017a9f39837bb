"""What the estimators share."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from .._arguments import Rng

#: Inputs that the library reads where they lie.
ACCEPTED: dict[str, Any] = {
    "accept_sparse": ["csr", "csc", "coo"],
    "dtype": [np.float64, np.float32],
}


def validate_for_fit(estimator: Any, *data: Any, **options: Any) -> Any:
    """The library names a NaN in its first pass, so no further one is spent on looking for it."""
    return validate_data(estimator, *data, ensure_all_finite=False, **ACCEPTED, **options)


def to_rng(random_state: Rng) -> Rng:
    """None stands for NumPy's global generator, as it does throughout scikit-learn."""
    return check_random_state(None) if random_state is None else random_state
