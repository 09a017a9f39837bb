"""The sampled product of Drineas, Kannan and Mahoney, its theory, and leverage scores."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arguments import Rng, to_threads
from ._frames import labels, matched_places
from ._operands import (
    FloatArray,
    MatrixLike,
    as_matrix,
    from_core,
    opened,
    to_core,
    to_core_pair,
    unmasked,
    working_dtype,
)
from ._report import settings

Probabilities: TypeAlias = "Literal['uniform', 'optimal', 'left', 'right', 'leverage'] | ArrayLike"


@dataclass(frozen=True)
class SamplingReport:
    """What `sample_factors` did.

    `beta` is the largest number such that the probabilities are at least `beta` times the optimal,
    the left or the right ones. `optimal_beta` compares them with the optimal ones alone, as the
    bound "mcdiarmid" needs. Either is None if finding it needed a check that was turned off.
    """

    beta: float | None
    optimal_beta: float | None
    seed: int
    seconds: float


@dataclass(frozen=True, eq=False)
class SampledFactors:
    """`C = A @ S` and `R = S.T @ B`: scaled copies of columns of A and of rows of B.

    Column t of S holds `scales[t]` in row `indices[t]`, and has `terms` rows. C and R are sparse if
    A and B are. If A is a view of `B.T`, dense factors share one read-only array.
    """

    C: Any = field(repr=False)
    R: Any = field(repr=False)
    indices: NDArray[np.int64]
    scales: NDArray[np.float64] = field(repr=False)
    terms: int
    report: SamplingReport

    @cached_property
    def S(self) -> Any:
        """The sampling matrix, in compressed columns."""
        from scipy.sparse import csc_array

        samples = len(self.indices)
        parts = (self.scales.astype(self.R.dtype), self.indices.copy(), np.arange(samples + 1))
        return csc_array(parts, shape=(self.terms, samples))

    @property
    def beta(self) -> float | None:
        """Short for `report.beta`."""
        return self.report.beta

    def product(self, *, threads: int | None = None) -> FloatArray:
        """`C @ R` as a dense array, with each distinct term multiplied out once."""
        operands = to_core_pair(self.C, self.R)
        return _core.estimators.sampled_product(*operands, self.indices, to_threads(threads))


def sample_factors(
    A: MatrixLike,
    B: MatrixLike,
    samples: int,
    probabilities: Probabilities = "optimal",
    *,
    rng: Rng = None,
    check: bool = True,
    threads: int | None = None,
) -> SampledFactors:
    """Draws `samples` terms of `A @ B` independently, with replacement.

    The probability of term k is in proportion to

    - "optimal": the norm of `A[:, k]` times that of `B[k]`, which gives the least error;
    - "left", "right": the squared norm of `A[:, k]`, or of `B[k]`;
    - "leverage": the mean of its shares of the exact leverage of `A.T` and of B;
    - "uniform": one;

    or is given in an array that sums to one. With `check=False`, uniform and given probabilities
    read only the terms that are drawn: beta is not found, and neither a NaN in another term nor a
    zero probability that biases the result is noticed.
    """
    parts, fields = _core.estimators.sample_factors(*_sampling_arguments(locals()))
    parts["R"] = R = from_core(parts["R"])
    parts["C"] = _shared_transpose(R) if parts["C"] is None else from_core(parts["C"]).T
    return SampledFactors(**parts, report=SamplingReport(**fields))


def expected_squared_error(
    A: MatrixLike,
    B: MatrixLike,
    samples: int,
    probabilities: Probabilities = "optimal",
    *,
    threads: int | None = None,
) -> float:
    """The mean of the squared Frobenius error of `sample_factors(...).product()`.

    This is the exact formula, and costs one exact product.
    """
    return _core.estimators.expected_squared_error(*_sampling_arguments(locals()))


def entry_variance(
    A: MatrixLike,
    B: MatrixLike,
    samples: int,
    probabilities: Probabilities = "optimal",
    *,
    threads: int | None = None,
) -> FloatArray:
    """The variance of each entry of `sample_factors(...).product()`.

    This is the exact formula, and costs two exact products.
    """
    return _core.estimators.entry_variance(*_sampling_arguments(locals()))


def samples_needed(
    epsilon: float,
    delta: float = 0.01,
    beta: float = 1.0,
    bound: Literal["expectation", "markov", "mcdiarmid", "spectral"] = "markov",
    *,
    stable_rank: float | None = None,
) -> int:
    """A number of samples that is enough, whatever the matrices, for

    - "expectation": a mean Frobenius error of at most `epsilon * norm(A) * norm(B)`;
    - "markov": that error with probability `1 - delta`;
    - "mcdiarmid": the same, when `beta` is the report's `optimal_beta`;
    - "spectral": an error of `epsilon * norm(A, 2)**2` in the spectral norm of `A @ A.T`, with
      probability `1 - delta`. It needs `stable_rank`, which is `(norm(A) / norm(A, 2))**2`.
    """
    rank = None if stable_rank is None else float(stable_rank)
    return _core.estimators.samples_needed(
        float(epsilon), float(delta), float(beta), str(bound), rank
    )


def leverage_scores(
    X: MatrixLike, exact: bool = True, *, rng: Rng = None, threads: int | None = None
) -> FloatArray:
    """The squared row norms of an orthonormal basis for the columns of X.

    Each is from 0 to 1, and they add up to the numerical rank. With `exact=False` they come
    from a sketch, which is faster and is sized to put every score within a factor of two.
    """
    matrix = as_matrix(X, "X")
    return _core.estimators.leverage_scores(
        to_core(matrix, working_dtype(matrix)), settings(locals())
    )


def _sampling_arguments(given: dict[str, Any]) -> tuple[Any, ...]:
    A, B = (opened(given[name], keep_row_labels=True) for name in "AB")
    if not isinstance(probabilities := given["probabilities"], str):
        vector = _probability_vector(probabilities)
        name, terms = ("B", labels(B, 0)) if labels(A, 1) is None else ("A", labels(A, 1))
        places = matched_places(terms, labels(probabilities, 0), (name, "probabilities"))[1]
        given["probabilities"] = vector if places is None else vector[places]
    return *to_core_pair(A, B), settings(given)


def _probability_vector(probabilities: ArrayLike) -> FloatArray:
    vector = np.asarray(unmasked(probabilities, "probabilities"))
    if vector.dtype.kind not in "fiub":
        raise TypeError(f"probabilities must be a name or real numbers, not {vector.dtype}")
    if vector.ndim != 1:
        raise ValueError(f"probabilities must be a vector, but has shape {vector.shape}")
    return np.require(vector, working_dtype(vector), ["C", "A"])


def _shared_transpose(R: Any) -> Any:
    """R.T, such that writing to one of the two cannot change the other."""
    if not isinstance(R, np.ndarray):
        return R.T.copy()
    R.flags.writeable = False
    return R.T
