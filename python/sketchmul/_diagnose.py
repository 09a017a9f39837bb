"""Whether sampling will pay, found before paying."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Rng
from ._operands import (
    FloatArray,
    MatrixLike,
    as_matrix,
    as_weights,
    opened,
    to_core,
    to_core_pair,
    working_dtype,
)
from ._report import settings


@dataclass(frozen=True)
class ExpectedPlan:
    """What the certified product is expected to do at one tolerance."""

    rtol: float
    method: str
    directions: int
    samples: int
    speedup: float


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` found. It prints as a table with a verdict.

    Attributes:
        plans: One for each tolerance, in `norm`.
        curves: For each method, sample counts and the relative Frobenius error to expect at each.
        terms: The inner dimension.
        effective_terms: `terms` if all have the same weight, and 1 if one has it all.
        top_share: The share of the weight that the heaviest hundredth of the terms hold.
        stable_rank, stable_rank_b: Estimates, which err upward, for A and for B if it was given.
        break_even_samples: From about this many on, optimal sampling beats the zero matrix.
        optimal_gain: How many times as many samples uniform probabilities need as optimal ones.
    """

    plans: tuple[ExpectedPlan, ...]
    curves: dict[str, tuple[FloatArray, FloatArray]]
    terms: int
    effective_terms: float
    top_share: float
    stable_rank: float
    stable_rank_b: float | None
    break_even_samples: float
    optimal_gain: float
    verdict: str
    seed: int
    seconds: float
    norm: str
    _table: str

    def __repr__(self) -> str:
        return self._table

    def plot(self, ax: Any = None) -> Any:
        """Draws error against samples for each method, and returns the Matplotlib axes."""
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError("plot needs Matplotlib: pip install matplotlib") from error
            ax = plt.subplots()[1]
        ax.set(xscale="log", yscale="log", xlabel="samples", ylabel="relative error")
        for method, (samples, errors) in self.curves.items():
            ax.plot(samples[errors > 0], errors[errors > 0], label=method)
        ax.axhline(1, color="grey", linestyle=":", label="the zero matrix")
        ax.legend()
        return ax


def diagnose(
    A: MatrixLike,
    B: MatrixLike | None = None,
    *,
    rtols: ArrayLike = (1e-1, 1e-2, 1e-3),
    norm: str = "entry",
    delta: float = 1e-3,
    rng: Rng = None,
    threads: int | None = None,
    weights: ArrayLike | None = None,
) -> Diagnosis:
    """What sampling would do for `A @ B`, or without B for `gram(A)`, from about one pass.

    The result has the plan and the speed-up to expect at each of `rtols`, in that `norm`.
    `weights` are those of `gram`, so they need B to be absent.
    """
    rtols = np.ravel(rtols).astype(float).tolist()
    if B is None:
        A = opened(A, keep_row_labels=weights is not None, skip_empty_rows=weights is None)
        matrix, weights = as_matrix(A, "A"), as_weights(weights, "weights", A, "A")
        operand = to_core(matrix, working_dtype(matrix))
        plans, fields = _core.estimators.diagnose(operand, settings(locals()))
    elif weights is not None:
        raise ValueError("only the Gram matrix of A alone takes weights")
    else:
        plans, fields = _core.estimators.diagnose(*to_core_pair(A, B), settings(locals()))
    return Diagnosis(tuple(ExpectedPlan(**plan) for plan in plans), **fields)
