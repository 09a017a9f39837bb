"""The certified products."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Rng, to_count, to_float
from ._frames import labels, result_labels
from ._integers import Need
from ._operands import (
    FLOAT32,
    FLOAT64,
    FloatArray,
    MatrixLike,
    as_matrix,
    as_pair,
    as_weights,
    check_out,
    is_dask,
    is_vector,
    opened,
    to_core,
    with_gaps,
    working_dtype,
)
from ._report import (
    Method,
    Norm,
    Report,
    settings,
    warn,
    warn_of_constant_columns,
    warn_unless_converged,
)
from ._stacks import is_stack, multiply_stacks

_compute = _core.product.compute

Missing: TypeAlias = Literal["raise", "pairwise"]
CorrelationKind: TypeAlias = Literal["pearson", "spearman"]


class _Operation(IntEnum):
    MATMUL = 0
    GRAM = 1
    COVARIANCE = 2
    CORRELATION = 3


_MATMUL = int(_Operation.MATMUL)
_WEIGHTS = ("weights", "fweights", "aweights")


def matmul(
    A: MatrixLike,
    B: MatrixLike,
    *,
    rtol: float = 0.0,
    atol: float = 0.0,
    delta: float = 1e-3,
    norm: Norm = "entry",
    method: Method = "auto",
    rng: Rng = None,
    threads: int | None = None,
    out: FloatArray | None = None,
    return_report: bool = False,
) -> Any:
    """``A @ B``: exactly or to a tolerance. Vectors are treated as NumPy treats them.

    An operand is an array, a CPU tensor, a SciPy sparse array, a path or a Dask array. The result
    is always a NumPy array in this process. Arrays with more than two axes are stacks of matrices,
    and are broadcast as in NumPy: the promise holds for each matrix, and `delta` for all together.

    Args:
        rtol, atol: The error allowed. With neither, the product is exact.
        norm: What they bound. "frobenius" promises ``‖result − exact‖ ≤ atol + rtol·‖exact‖``.
            "entry" promises too that no entry errs by more than `atol` plus `rtol` times the
            lengths of its row of A and its column of B. "direction", for a matrix with itself,
            promises ``|v @ error @ v| ≤ atol + rtol·(v @ exact @ v)`` for every unit v.
        delta: The probability that the promise fails, at most, whatever the input.
        method: "auto" picks the fastest; "exact", "sample", "deflate", "narrow" and "compress"
            insist on one, as far as it can keep the promise.
        rng: A seed or a NumPy generator. Without one the seed is fresh, and the report names it.
        threads: By default, as many as OpenMP would use.
        out: An array of the result's shape to write into, of its type or a wider one. It may not
            overlap an input.
        return_report: Return ``(result, report)``.

    Raises:
        ValueError: For shapes that do not fit, NaN or infinity, or an option out of range.
        TypeError: For complex, masked or non-numeric input.
        MemoryError: For a result too large for memory.
    """
    options = settings(locals())
    if out is None and not return_report and _need_no_conversion(A, B):
        # Small products would otherwise spend longer in Python than in BLAS.
        value, fields = _compute(_MATMUL, A, B, None, options, False)
        if fields is not None:
            warn_unless_converged(Report(**fields))
        return value
    if is_stack(A) or is_stack(B):
        return multiply_stacks(A, B, options)
    return _product(_Operation.MATMUL, A, B, options)


def gram(
    X: MatrixLike,
    *,
    rtol: float = 0.0,
    atol: float = 0.0,
    delta: float = 1e-3,
    norm: Norm = "entry",
    method: Method = "auto",
    rng: Rng = None,
    threads: int | None = None,
    out: FloatArray | None = None,
    return_report: bool = False,
    weights: ArrayLike | None = None,
) -> Any:
    """``X.T @ X``: exactly symmetric, and positive semidefinite up to rounding.

    With `weights`, one for each row, it is ``X.T @ diag(weights) @ X``. The other options are those
    of `matmul`.
    """
    return _product(_Operation.GRAM, X, None, settings(locals()))


def covariance(
    X: MatrixLike,
    Y: MatrixLike | None = None,
    ddof: float = 1,
    *,
    rtol: float = 0.0,
    atol: float = 0.0,
    delta: float = 1e-3,
    norm: Norm = "entry",
    method: Method = "auto",
    rng: Rng = None,
    threads: int | None = None,
    out: FloatArray | None = None,
    return_report: bool = False,
    missing: Missing = "raise",
    min_periods: int | None = 1,
    fweights: ArrayLike | None = None,
    aweights: ArrayLike | None = None,
) -> Any:
    """The covariance of the columns of X, with each other or with those of Y.

    Rows are observations, and sums are divided by ``rows - ddof``. A DataFrame gives a DataFrame.
    `missing` and `min_periods` are as for `correlation`, and the other options as for `matmul`.

    Args:
        fweights: How many times each row was observed, as in `numpy.cov`.
        aweights: The relative importance of each row, as in `numpy.cov`.
    """
    return _product(_Operation.COVARIANCE, X, Y, settings(locals()))


def correlation(
    X: MatrixLike,
    Y: MatrixLike | None = None,
    *,
    rtol: float = 0.0,
    atol: float = 0.0,
    delta: float = 1e-3,
    norm: Norm = "entry",
    method: Method | CorrelationKind = "auto",
    rng: Rng = None,
    threads: int | None = None,
    out: FloatArray | None = None,
    return_report: bool = False,
    kind: CorrelationKind = "pearson",
    missing: Missing = "raise",
    min_periods: int | None = 1,
    weights: ArrayLike | None = None,
) -> Any:
    """The correlation of the columns of X, with each other or with those of Y.

    Rows are observations. A constant column gets a warning, and NaN in its own row and column; the
    promise covers the rest. A DataFrame gives a DataFrame. With gaps or with ranks the result is
    exact, as from pandas, whatever the tolerance. The other options are those of `matmul`.

    Args:
        kind: "spearman" correlates the ranks, where ties get their average. It may also be given
            as `method`, which is the word of pandas.
        missing: "pairwise" takes NaN, nulls, masked entries and a file's empty cells for gaps, and
            uses the rows that each pair of columns shares.
        min_periods: A pair that shares fewer rows gets NaN.
        weights: The relative importance of each row. It cannot be combined with gaps or ranks.
    """
    if method in ("pearson", "spearman", "kendall"):
        if kind not in ("pearson", method):
            raise ValueError(f"method={method!r} contradicts kind={kind!r}")
        kind, method = method, "auto"
    return _product(_Operation.CORRELATION, X, Y, settings(locals()))


def _product(
    operation: _Operation, first: MatrixLike, second: MatrixLike | None, options: dict[str, Any]
) -> Any:
    is_matmul = operation is _Operation.MATMUL
    names = ("A", "B") if is_matmul else ("X", "Y")
    out, return_report = options["out"], options["return_report"]
    is_centred, has_gaps = operation >= _Operation.COVARIANCE, options.get("missing") == "pairwise"
    need: Need = "differences" if is_centred else "values"
    need = "order" if options.get("kind") == "spearman" else need
    sides = (first, first if second is None else second)
    kept_labels = [result_labels(side) if is_centred else None for side in sides]
    is_paired = second is not None or any(options.get(name) is not None for name in _WEIGHTS)
    reading = {"missing": "nan" if has_gaps else "raise", "keep_row_labels": is_paired}
    # The statistics of one table are the same with or without a row of gaps.
    first, second = (
        opened(first, **reading, skip_empty_rows=not is_paired),
        opened(second, **reading),
    )
    periods = options.get("min_periods")
    options["min_periods"] = 1 if periods is None else to_count(periods, "min_periods")
    for name in _WEIGHTS:
        options[name] = as_weights(options.get(name), name, first, "X")
    weighted = any(options[name] is not None for name in _WEIGHTS)
    if has_gaps:
        first, second = with_gaps(first, "X", need), with_gaps(second, "Y", need)
    # Only the plain products can run where a Dask array's chunks are.
    lazy = not (weighted or has_gaps or options.get("kind") == "spearman")
    lazy = lazy and options["min_periods"] == 1
    if is_matmul or second is not None:
        meeting, vectors = (int(is_matmul), 0), ("row" if is_matmul else "column", "column")
        matrices = as_pair(
            first, second, names, meeting, vectors=vectors, gaps=has_gaps, lazy=lazy, need=need
        )
    else:
        matrices = [as_matrix(first, "X", vector="column", lazy=lazy, need=need)]
    dtype = working_dtype(*matrices)
    chunks = None
    if any(map(is_dask, matrices)):
        from . import _dask

        chunks = _dask.Chunks(list(zip(matrices, names, (int(is_matmul), 0), strict=False)), dtype)
        shapes = chunks.shapes
    else:
        shapes = [matrix.shape for matrix in matrices]
    sides = (first, first if second is None else second)
    # As in NumPy, a vector gives the result no axis.
    axes = tuple(0 if is_vector(side) else slice(None) for side in sides)
    target = None if out is None else _as_target(out, axes, dtype)
    needs_rows = operation is _Operation.COVARIANCE and not has_gaps
    if needs_rows and not weighted and _has_too_few_rows(shapes, options["ddof"]):
        matrices = [matrix.compute() if is_dask(matrix) else matrix for matrix in matrices]
        value, fields = _undefined_covariance(matrices, dtype, target, options)
    else:

        def compute(operands: list[Any]) -> Any:
            other = operands[1] if len(operands) > 1 else None
            return _compute(operation, operands[0], other, target, options, return_report)

        if chunks is None:
            value, fields = compute([to_core(m, dtype) for m in matrices])
        else:
            with _advising_on_gaps(is_centred):
                value, fields = _dask.with_distant_operands(chunks, options["threads"], compute)
    if out is not None and out.dtype != dtype:
        out[...] = value[axes]
    report = None if fields is None else Report(**fields)
    if report is not None and chunks is not None:
        report = dataclasses.replace(report, passes=chunks.passes)
    if report is not None and not np.isnan(report.error_bound):
        warn_unless_converged(report)
        warn_of_constant_columns("X", report.constant_columns_x, _column_names(first))
        warn_of_constant_columns("Y", report.constant_columns_y, _column_names(second))
    result = out if out is not None else _present(value, axes, kept_labels)
    return (result, report) if return_report else result


@contextlib.contextmanager
def _advising_on_gaps(wanted: bool) -> Iterator[None]:
    """The error of a Dask worker passes through the extension without its advice."""
    try:
        yield
    except ValueError as error:
        if wanted and " has NaN at " in str(error):
            raise ValueError(f"{error}{_core.product.advice_on_nan}") from None
        raise


def _need_no_conversion(A: Any, B: Any) -> bool:
    return (
        type(A) is type(B) is np.ndarray
        and A.ndim == B.ndim == 2
        and (A.dtype is B.dtype is FLOAT32 or A.dtype is B.dtype is FLOAT64)
        and A.flags.aligned
        and B.flags.aligned
    )


def _column_names(side: MatrixLike) -> Any:
    return None if is_vector(side) else labels(side, 1)


def _present(value: FloatArray, axes: tuple[Any, ...], kept_labels: list[Any]) -> Any:
    kept = [found for found, axis in zip(kept_labels, axes, strict=True) if axis != 0]
    if all(found is None for found in kept):
        return value[axes] if 0 in axes else value
    pandas = sys.modules["pandas"]
    return (pandas.DataFrame if len(kept) == 2 else pandas.Series)(value[axes], *kept, copy=False)


def _as_target(out: Any, axes: tuple[Any, ...], dtype: np.dtype[Any]) -> FloatArray:
    """`out` as a matrix, or room for a wider one's result. The extension checks shape and place."""
    check_out(out, dtype)
    if out.ndim != 2 - axes.count(0):
        raise ValueError(f"out has shape {out.shape}, but the result has {2 - axes.count(0)} axes")
    target = np.asarray(out) if out.dtype == dtype else np.empty(out.shape, dtype)
    return target[tuple(None if axis == 0 else axis for axis in axes)]


def _has_too_few_rows(shapes: list[tuple[int, int]], ddof: float) -> bool:
    rows = shapes[0][0]
    return rows == shapes[-1][0] and rows <= max(to_float(ddof, "ddof"), 0) and ddof < np.inf


def _undefined_covariance(
    matrices: list[Any], dtype: np.dtype[Any], target: FloatArray | None, options: dict[str, Any]
) -> tuple[FloatArray, dict[str, Any]]:
    """NaN and a warning, as from NumPy, once the product of the same operands has checked them."""
    left, right = to_core(matrices[0].T, dtype), to_core(matrices[-1], dtype)
    value, fields = _compute(
        _Operation.MATMUL, left, right, target, options | {"norm": "entry"}, True
    )
    value[...] = np.nan
    rows = matrices[0].shape[0]
    warn(f"a covariance of {rows} rows with ddof={options['ddof']:g} is NaN", RuntimeWarning)
    bounds = {name: np.nan for name in fields if name.endswith("_bound")}
    return value, fields | bounds | {"method": "exact", "converged": False}
