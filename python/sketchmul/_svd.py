"""The truncated singular value decomposition."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from . import _core
from ._arguments import Rng
from ._integers import is_far_from_zero, offsets
from ._operands import FloatArray, MatrixLike, as_matrix, opened, to_core, working_dtype
from ._report import ConvergenceWarning, settings, warn

SvdMethod: TypeAlias = Literal["auto", "subspace", "gram"]


@dataclass(frozen=True, eq=False)
class SvdReport:
    """What `svd` did. With `center`, A stands for the centred matrix."""

    #: "subspace" or "gram".
    method: str
    #: An estimate of the Frobenius norm of `A - (U * s) @ Vt`.
    error: float
    #: The same over `norm`.
    relative_error: float
    #: The Frobenius norm of A.
    norm: float
    #: Whether `accuracy` and `rtol` were both reached.
    converged: bool
    iterations: int
    #: Passing it as `rng` repeats the call.
    seed: int
    seconds: float
    #: The means of the columns, if they were subtracted.
    mean: FloatArray | None = field(repr=False)


def svd(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    center: bool = False,
    accuracy: float = 5e-4,
    max_iterations: int = 100,
    method: SvdMethod = "auto",
    compute_u: bool = True,
    rng: Rng = None,
    threads: int | None = None,
    return_report: bool = False,
) -> tuple[Any, ...]:
    """The leading singular values and vectors, as `U, s, Vt`, and then the report if it is wanted.

    The values descend, and the entry of largest magnitude in each row of Vt is positive. Failing to
    converge gives a `ConvergenceWarning`.

    Args:
        A: The matrix, dense or sparse.
        rank: The number of values to find. With `rtol`, the most.
        rtol: Find as few values as bring the Frobenius error under `rtol * norm(A)`.
        center: Factor A less the means of its columns. Sparse A stays sparse.
        accuracy: Iteration stops when each value, and `sum(s**2)`, is estimated to be within this
            fraction of its limit, and the squared error within the square root of it. Zero goes on
            until the values and the vectors have reached rounding.
        max_iterations: Each is one pass over A.
        method: "gram" starts from the certified Gram matrix; "subspace" never forms it.
        compute_u: If false, U is None.
        rng: A seed or a NumPy generator. By default, a fresh seed.
        threads: By default, as many as OpenMP would use.
        return_report: Also return an `SvdReport`.
    """
    A = opened(A)
    matrix = shifted = as_matrix(A, "A")
    if center and is_far_from_zero(matrix):
        shifted = as_matrix(A, "A", need="differences")
    U, s, Vt, report = factorise(shifted, working_dtype(matrix), locals())
    if shifted is not matrix:
        report.mean[:] += offsets(matrix, shifted)
    return (U, s, Vt, report) if return_report else (U, s, Vt)


def factorise(matrix: Any, dtype: np.dtype[Any], options: dict[str, Any]) -> tuple[Any, ...]:
    """`svd` of a result of `as_matrix`, in the given precision."""
    U, s, Vt, fields = _core.estimators.svd(to_core(matrix, dtype), settings(options))
    report = SvdReport(**fields)
    if not report.converged:
        missed = options["rtol"] is not None and report.relative_error > options["rtol"]
        warn(
            f"svd did not reach {'rtol' if missed else 'its accuracy'} in {report.iterations}"
            f" iterations; the relative error at rank {len(s)} is {report.relative_error:.3g}",
            ConvergenceWarning,
        )
    return U, s, Vt, report
