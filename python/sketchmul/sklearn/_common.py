"""What the estimators share."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments import Rng
from .._operands import FLOAT32, FLOAT64, unmasked
from .._product import matmul


def is_narrow(X: Any) -> bool:
    """Whether X is an array that scikit-learn would copy to float64, and the library need not."""
    if not isinstance(X, np.ndarray):
        return False
    return X.dtype == np.float16 or (X.dtype.kind in "iub" and X.itemsize <= 4)


def precision_of(X: Any) -> np.dtype[Any]:
    """The type that scikit-learn fits validated data in."""
    return FLOAT32 if X.dtype == FLOAT32 else FLOAT64


def times(X: Any, W: Any, threads: int | None) -> Any:
    """`X @ W` for validated data, of which NumPy would convert a narrow one whole."""
    return matmul(X, W.astype(FLOAT64), threads=threads) if is_narrow(X) else X @ W


def _accepted(X: Any) -> dict[str, Any]:
    """Inputs that the library reads where they lie."""
    dtypes = [X.dtype] if is_narrow(X) else [FLOAT64, FLOAT32]
    return {"accept_sparse": ["csr", "csc", "coo"], "dtype": dtypes}


def constraints_of(namesake: Any, *names: str) -> dict[str, Any]:
    """scikit-learn's own rules for those parameters that mean here what they mean there."""
    return {name: namesake._parameter_constraints[name] for name in names}


def validate_for_fit(estimator: Any, *data: Any, **options: Any) -> Any:
    """The library names a NaN in its first pass, so no further one is spent on looking for it."""
    data = tuple(unmasked(part, name) for part, name in zip(data, "Xy", strict=False))
    return validate_data(estimator, *data, ensure_all_finite=False, **_accepted(data[0]), **options)


def validate_for_use(estimator: Any, X: Any) -> Any:
    check_is_fitted(estimator)
    X = unmasked(X, "X")
    return validate_data(estimator, X, reset=False, **_accepted(X))


def to_rng(random_state: Rng) -> Rng:
    """None stands for NumPy's global generator, as it does throughout scikit-learn."""
    return check_random_state(None) if random_state is None else random_state
