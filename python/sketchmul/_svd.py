"""The truncated singular value decomposition."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from . import _core
from ._arguments import Rng
from ._operands import FloatArray, MatrixLike, as_matrix, to_core, working_dtype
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
    matrix = as_matrix(A, "A")
    operand = to_core(matrix, working_dtype(matrix))
    U, s, Vt, fields = _core.factor.svd(operand, settings(locals()))
    report = SvdReport(**fields)
    if not report.converged:
        missed = rtol is not None and report.relative_error > rtol
        warn(
            f"svd did not reach {'rtol' if missed else 'its accuracy'} in {report.iterations}"
            f" iterations; the relative error at rank {len(s)} is {report.relative_error:.3g}",
            ConvergenceWarning,
        )
    return (U, s, Vt, report) if return_report else (U, s, Vt)
