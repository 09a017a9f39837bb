"""Approximation of a matrix by its own columns and rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Rng
from ._frames import labels
from ._operands import (
    FloatArray,
    MatrixLike,
    as_matrix,
    from_core,
    opened,
    to_core,
    working_dtype,
)
from ._report import settings

CurMethod: TypeAlias = Literal["auto", "length_squared", "leverage"]


@dataclass(frozen=True)
class CurReport:
    """What `cur` did."""

    #: An estimate of the Frobenius norm of `A - C @ U @ R`.
    error: float
    #: The same over the norm of A.
    relative_error: float
    #: Passing it as `rng` repeats the call.
    seed: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Cur:
    """`C @ U @ R`, which `d @ x` and `y @ d` multiply by without forming it.

    SciPy's solvers and `aslinearoperator` take it as a `LinearOperator`.

    C is `A[:, column_indices] * column_scales` and R is `row_scales[:, None] * A[row_indices]`,
    sparse if A is. The scales are 1 unless the method is "length_squared". The names are those of
    the chosen columns and rows, or None if A had none.
    """

    C: Any = field(repr=False)
    U: FloatArray = field(repr=False)
    R: Any = field(repr=False)
    column_indices: NDArray[np.int64]
    row_indices: NDArray[np.int64]
    column_scales: NDArray[np.float64] = field(repr=False)
    row_scales: NDArray[np.float64] = field(repr=False)
    #: Orthonormal rows that span those of R.
    row_basis: FloatArray = field(repr=False)
    column_names: list[Any] | None
    row_names: list[Any] | None
    report: CurReport

    # Makes NumPy leave `array @ self` to __rmatmul__.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.C.shape[0], self.R.shape[1]

    @property
    def error(self) -> float:
        """Short for `report.error`."""
        return self.report.error

    @cached_property
    def P(self) -> Any:
        """The projection onto the span of the rows of R, as a SciPy `LinearOperator`."""
        from scipy.sparse.linalg import aslinearoperator

        basis = aslinearoperator(self.row_basis)
        return basis.T @ basis

    # With these four and the shape, SciPy takes it for a linear operator.
    @property
    def dtype(self) -> np.dtype[Any]:
        return self.U.dtype

    def matvec(self, x: Any) -> Any:
        """`C @ U @ R @ x`."""
        return self @ x

    def rmatvec(self, y: Any) -> Any:
        """`(C @ U @ R).T @ y`."""
        return self.R.T @ (self.U.T @ (self.C.T @ y))

    rmatmat = rmatvec

    def __matmul__(self, x: Any) -> Any:
        return self.C @ (self.U @ (self.R @ x))

    def __rmatmul__(self, y: Any) -> Any:
        return ((y @ self.C) @ self.U) @ self.R


def cur(
    A: MatrixLike,
    columns: int,
    rows: int,
    method: CurMethod = "auto",
    *,
    rank: int | None = None,
    rng: Rng = None,
    threads: int | None = None,
) -> Cur:
    """Approximates A by `columns` of its columns and `rows` of its rows.

    - "auto" pivots on a sketch of the leading singular vectors;
    - "leverage" draws by the leverage of the leading `rank` of them, by default half as many as the
      smaller of `columns` and `rows`;
    - "length_squared" is the published algorithm: independent, scaled draws by squared length, and
      `U = S.T @ R.T @ pinv(R @ R.T)`.

    The first two never repeat a choice, and use the best middle matrix, `pinv(C) @ A @ pinv(R)`.
    """
    A = opened(A, keep_row_labels=True)
    matrix = as_matrix(A, "A")
    parts, fields = _core.estimators.cur(to_core(matrix, working_dtype(matrix)), settings(locals()))
    parts["C"], parts["R"] = from_core(parts["C"]).T, from_core(parts["R"])
    for kind, names in (("row", labels(A, 0)), ("column", labels(A, 1))):
        indices = parts[f"{kind}_indices"]
        parts[f"{kind}_names"] = None if names is None else [names[i] for i in indices]
    return Cur(**parts, report=CurReport(**fields))
