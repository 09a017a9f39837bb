"""Random projections."""

import functools
from typing import Any, Literal, TypeAlias

from . import _core
from ._arguments import Rng, to_count, to_seed, to_threads
from ._operands import (
    FloatArray,
    MatrixLike,
    as_matrix,
    is_dask,
    is_vector,
    opened,
    to_core,
    to_core_pair,
    working_dtype,
)

Kind: TypeAlias = Literal["gaussian", "sign", "countsketch", "sparse_sign", "hadamard"]


class Sketch:
    """A random matrix S with `size` columns, whose `S @ S.T` has the identity as its mean.

    S has as many rows as are asked of it. Each is a function of the seed and its number, and is
    made when it is needed, so one `Sketch` applies the same S to every matrix. `nonzeros` is the
    number of entries in each row of a "sparse_sign" matrix: by default 8, or `size` if less.
    """

    def __init__(
        self, kind: Kind, size: int, *, nonzeros: int | None = None, rng: Rng = None
    ) -> None:
        count = None if nonzeros is None else to_count(nonzeros, "nonzeros")
        self._sketch = _core.estimators.Sketch(
            str(kind), to_count(size, "size"), count, to_seed(rng)
        )

    @property
    def kind(self) -> Kind:
        """The distribution of S."""
        return self._sketch.kind

    @property
    def size(self) -> int:
        """The columns of S."""
        return self._sketch.size

    @property
    def nonzeros(self) -> int:
        """The entries in each row of S that are not zero."""
        return self._sketch.nonzeros

    @property
    def seed(self) -> int:
        """The `rng` that gives this S again."""
        return self._sketch.seed

    def apply(self, X: MatrixLike, *, first_row: int = 0, threads: int | None = None) -> FloatArray:
        """`S.T @ X`: a dense array with `size` rows, or a vector if X is one.

        The results for blocks of rows add up to that for the whole matrix when each block is given
        its position as `first_row`.
        """
        source = opened(X)
        matrix = as_matrix(source, "X", vector="column", lazy=True)
        dtype = working_dtype(matrix)
        first_row, threads = to_count(first_row, "first_row"), to_threads(threads)
        if is_dask(matrix):
            from . import _dask

            apply = functools.partial(self._apply_to_chunk, first_row)
            result = _dask.apply_sketch(apply, _dask.Chunks([(matrix, "X", 0)], dtype), threads)
        else:
            result = self._sketch.apply(to_core(matrix, dtype), first_row, threads)
        return result[:, 0] if is_vector(source) else result

    def matmul(self, A: MatrixLike, B: MatrixLike, *, threads: int | None = None) -> FloatArray:
        """`(A @ S) @ (S.T @ B)`, an unbiased estimate of `A @ B`."""
        return self._sketch.matmul(*to_core_pair(A, B), to_threads(threads))

    def _apply_to_chunk(self, first_row: int, operand: Any, offset: int) -> FloatArray:
        return self._sketch.apply(operand, first_row + offset, 1)

    def __repr__(self) -> str:
        nonzeros = f", nonzeros={self.nonzeros}" if self.kind == "sparse_sign" else ""
        return f"Sketch({self.kind!r}, size={self.size}{nonzeros}, rng={self.seed})"

    def __getstate__(self) -> tuple[Any, ...]:
        return self.kind, self.size, self.nonzeros, self.seed

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._sketch = _core.estimators.Sketch(*state)
