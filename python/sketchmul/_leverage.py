"""Leverage scores."""

from . import _core
from ._arguments import Rng
from ._operands import FloatArray, MatrixLike, as_matrix, to_core, working_dtype
from ._report import settings


def leverage_scores(
    X: MatrixLike, exact: bool = True, *, rng: Rng = None, threads: int | None = None
) -> FloatArray:
    """The squared row norms of an orthonormal basis for the columns of X.

    Each is from 0 to 1, and they add up to the numerical rank. With `exact=False` they come
    from a sketch, which is faster and is sized to put every score within a factor of two.
    """
    matrix = as_matrix(X, "X")
    return _core.factor.leverage_scores(to_core(matrix, working_dtype(matrix)), settings(locals()))
