"""Least squares."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Rng
from ._frames import labels
from ._integers import is_far_from_zero, offsets
from ._operands import MatrixLike, as_pair, as_weights, is_vector, opened, to_core, working_dtype
from ._report import ConvergenceWarning, settings, warn

LstsqMethod: TypeAlias = Literal["auto", "direct", "sketch", "cg"]


@dataclass(frozen=True, eq=False)
class LstsqReport:
    """What `lstsq` did. The last two fields have an entry for each column of b, if it has any."""

    #: "direct", "sketch" or "cg".
    method: str
    converged: bool
    iterations: int
    #: The numerical rank of A, stacked on the ridge if there is one.
    rank: int
    #: Passing it as `rng` repeats the call.
    seed: int
    seconds: float
    #: Zero without `center`.
    intercept: Any
    #: The weighted norm of `b - A @ x - intercept`.
    residual_norm: Any


def lstsq(
    A: MatrixLike,
    b: MatrixLike,
    ridge: float = 0.0,
    *,
    rtol: float = 0.0,
    center: bool = False,
    weights: ArrayLike | None = None,
    method: LstsqMethod = "auto",
    max_iterations: int | None = None,
    rng: Rng = None,
    threads: int | None = None,
    return_report: bool = False,
) -> Any:
    """The x that minimises `norm(A @ x - b)**2 + ridge * norm(x)**2`; of several, the shortest.

    Failing to converge gives a `ConvergenceWarning`.

    Args:
        A: The matrix, dense or sparse.
        b: A vector, or a matrix with a right-hand side in each column.
        ridge: At least zero.
        rtol: Stop once `A @ x` is estimated to be within `rtol * norm(b)` of the best fit. Zero
            asks for the accuracy of LAPACK.
        center: Also fit an intercept, which the ridge leaves alone. It is in the report.
        weights: One for each row's squared residual.
        method: "direct" is LAPACK; "sketch" iterates with a preconditioner from a sketch; "cg"
            iterates without one, and needs a ridge.
        max_iterations: By default 300, or 10,000 for "cg".
        rng: A seed or a NumPy generator. By default, a fresh seed.
        threads: By default, as many as OpenMP would use.
        return_report: Return `x, report`, with an `LstsqReport`.
    """
    A, b = opened(A, keep_row_labels=True), opened(b, keep_row_labels=True)
    matrix, targets = as_pair(A, b, ("A", "b"), (0, 0), vectors=(None, "column"))
    dtype = working_dtype(matrix, targets)
    weights = as_weights(weights, "weights", A if labels(A, 0) is not None else b, "A")
    shifted = [matrix, targets]
    if center and any(map(is_far_from_zero, shifted)):
        shifted = as_pair(A, b, ("A", "b"), (0, 0), vectors=(None, "column"), need="differences")
    operands = [to_core(part, dtype) for part in shifted]
    x, intercept, fields = _core.estimators.lstsq(*operands, settings(locals()))
    if shifted[0] is not matrix:
        intercept -= offsets(matrix, shifted[0]) @ x
    if shifted[1] is not targets:
        intercept += offsets(targets, shifted[1])
    side = 0 if is_vector(b) else slice(None)
    fields["residual_norm"] = np.array(fields["residual_norm"])[side]
    report = LstsqReport(**fields, intercept=intercept[side])
    if not report.converged:
        warn(
            f"lstsq did not converge in {report.iterations} iterations;"
            " raise max_iterations or rtol, or use method='direct'",
            ConvergenceWarning,
        )
    return (x[:, side], report) if return_report else x[:, side]
