"""Turns what users pass into what the extension reads, copying only when the type demands it."""

import sys
from collections.abc import Sequence
from numbers import Number, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._frames import (
    Places,
    collected,
    is_anndata,
    labels,
    matched_places,
    table_ndim,
    table_to_array,
)
from ._integers import Need, are_long, shortened
from ._matrix_file import LoneFile, MatrixFile, is_path

#: An array or a tensor, anything that converts to one, a SciPy sparse array or matrix, a table of
#: pandas, Polars or Arrow or its column of vectors, an AnnData, a path, a list of paths or a
#: MatrixFile.
MatrixLike: TypeAlias = Any
FloatArray: TypeAlias = NDArray[np.floating[Any]]

FLOAT32 = np.dtype(np.float32)
FLOAT64 = np.dtype(np.float64)
_FORMATS = ("csr", "csc", "coo", "dia")  # In the order of the extension's SparseFormat.


def is_sparse(value: object) -> bool:
    # Nothing can be sparse before SciPy has been imported, and importing it is slow.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def is_dask(value: object) -> bool:
    dask_array = sys.modules.get("dask.array")
    return dask_array is not None and isinstance(value, dask_array.Array)


def as_numbers(value: MatrixLike, name: str, *, lazy: bool = False, need: Need) -> Any:
    """As `as_matrix`, with any number of axes."""
    if type(value) is not np.ndarray and not is_sparse(value) and not (lazy and is_dask(value)):
        value = _convert(value, name, need)
    if value.dtype.type.__module__ == "ml_dtypes" and "complex" not in value.dtype.name:
        value = value.astype(FLOAT32)  # It holds bfloat16 and the still narrower types exactly.
    if value.dtype.kind == "c":
        raise TypeError(f"{name} is complex; only real matrices are supported")
    if value.dtype.kind not in "fiub" or value.dtype.itemsize > 8:
        raise TypeError(f"{name} has dtype {value.dtype}; expected real numbers of at most 64 bits")
    return value


def as_matrix(
    value: MatrixLike,
    name: str,
    *,
    vector: str | None = None,
    lazy: bool = False,
    need: Need = "rounded",
) -> Any:
    """A real, two-dimensional ndarray, sparse matrix or MatrixFile; if `lazy`, or a Dask array.

    `vector` says what one dimension stands for, "row" or "column"; without it that is an error.
    """
    value = as_numbers(value, name, lazy=lazy, need=need)
    if value.ndim == 1 and vector is not None:
        if is_dask(value):
            return value[None, :] if vector == "row" else value[:, None]
        value = value.reshape((1, value.shape[0]) if vector == "row" else (value.shape[0], 1))
    if value.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}")
    if value.dtype.kind == "f" or is_dask(value):
        return value
    return _with_true_integers(value, name, need)


def as_pair(
    first: MatrixLike,
    second: MatrixLike,
    names: tuple[str, str],
    axes: tuple[int, int],
    *,
    vectors: tuple[str | None, str | None] = (None, None),
    gaps: bool = False,
    **options: Any,
) -> list[Any]:
    """Two results of `as_matrix`, matched by label along the axes at which they meet."""
    values = [opened(first, keep_row_labels=True), opened(second, keep_row_labels=True)]
    matrices = [as_matrix(values[i], names[i], vector=vectors[i], **options) for i in (0, 1)]
    places = matched_places(
        labels(values[0], axes[0]), labels(values[1], axes[1]), names, gaps=gaps
    )
    return list(map(taken, matrices, places, axes))


def taken(matrix: Any, places: Places, axis: int) -> Any:
    """Some rows or columns of a result of `as_matrix`."""
    if places is None:
        return matrix
    if isinstance(matrix, MatrixFile):
        return matrix._taken(places, axis)
    if is_sparse(matrix):
        matrix = matrix.tocsr()
    return matrix[:, places] if axis else matrix[places]


def working_dtype(*matrices: Any) -> np.dtype[Any]:
    """float32 if every matrix is float32 or float16, else float64."""
    for matrix in matrices:
        if matrix.dtype.kind != "f" or matrix.dtype.itemsize > 4:
            return FLOAT64
    return FLOAT32


def to_core_pair(A: MatrixLike, B: MatrixLike) -> tuple[Any, Any]:
    """The operands of `A @ B` in one precision, in the form that the extension takes."""
    left, right = as_pair(A, B, ("A", "B"), (1, 0))
    dtype = working_dtype(left, right)
    return to_core(left, dtype), to_core(right, dtype)


def to_core(matrix: Any, dtype: np.dtype[Any]) -> Any:
    """A result of `as_matrix` in the form that the extension takes."""
    if isinstance(matrix, np.ndarray):
        if not (matrix.dtype.isnative and matrix.flags.aligned):
            matrix = matrix.astype(matrix.dtype.newbyteorder("="))
        # The extension converts a block at a time.
        return matrix if matrix.dtype == dtype else (matrix, dtype == FLOAT32)
    if isinstance(matrix, MatrixFile):
        return matrix._operand(dtype)
    matrix = matrix if matrix.format in _FORMATS else matrix.tocoo()
    if matrix.format == "coo":
        indices = (matrix.row, matrix.col)
    elif matrix.format == "dia":
        indices = (matrix.offsets[:0], matrix.offsets)
    elif matrix.format == "csr":
        indices = (matrix.indptr, matrix.indices)
    else:
        indices = (matrix.indices, matrix.indptr)
    rows, cols = (
        np.require(i, np.int32 if i.dtype == np.int32 else np.int64, ["C", "A"]) for i in indices
    )
    values = np.require(matrix.data, dtype, ["C", "A"])
    return (_FORMATS.index(matrix.format), *matrix.shape, rows, cols, values)


def check_out(out: Any, dtype: np.dtype[Any]) -> None:
    """That it can take a result of this type."""
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if out.dtype.kind != "f" or out.dtype.itemsize < dtype.itemsize:
        raise TypeError(f"out has dtype {out.dtype}, but the result is {dtype}")
    if not (out.flags.writeable and out.flags.aligned):
        raise ValueError("out must be writeable and aligned")


def is_vector(value: MatrixLike) -> bool:
    if isinstance(value, list | tuple):
        return not value or np.ndim(value[0]) == 0
    return table_ndim(value) == 1


def as_weights(weights: Any, name: str, rows: MatrixLike, rows_name: str) -> FloatArray | None:
    """A float64 vector with a weight for each of the `rows`. The extension checks its values."""
    if weights is None:
        return None
    if isinstance(weights, Real):
        raise TypeError(f"{name} must be a vector with a weight for each row, not one number")
    weights = opened(weights, keep_row_labels=True)
    column = as_matrix(weights, name, vector="column")
    column = taken(
        column, matched_places(labels(rows, 0), labels(weights, 0), (rows_name, name))[1], 0
    )
    if column.shape[1] != 1:
        raise ValueError(f"{name} must be a vector, but has shape {column.shape}")
    dense = column.toarray() if is_sparse(column) else np.asarray(column)
    return np.array(dense[:, 0], FLOAT64)


def unmasked(value: MatrixLike, name: str) -> MatrixLike:
    """The value, computed if it is Dask's. NumPy's own conversion would drop a mask in silence."""
    value = _computed(value)
    masked = sys.modules.get("numpy.ma")
    parts = value if isinstance(value, list | tuple) else [value]
    if masked is not None and any(isinstance(part, masked.MaskedArray) for part in parts):
        raise TypeError(f"{name} is a masked array; fill or drop its masked entries first")
    return value


def from_core(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix
    from scipy.sparse import csr_array

    return csr_array(matrix[:3], shape=matrix[3])


def opened(value: MatrixLike, **options: Any) -> MatrixLike:
    """A MatrixFile with these options for a path, a lazy frame in memory, and the rest as it is."""
    if type(value) is np.ndarray or value is None:
        return value
    return LoneFile(value, **options) if is_path(value) else collected(value)


def with_gaps(value: MatrixLike, name: str, need: Need) -> MatrixLike:
    """The value, with NaN for the masked entries of an array."""
    value = _computed(value)
    masked = sys.modules.get("numpy.ma")
    if (
        masked is None
        or not isinstance(value, masked.MaskedArray)
        or value.dtype.kind not in "fiub"
    ):
        return value
    filled = value.astype(working_dtype(value), copy=False).filled(np.nan)
    if value.ndim in (1, 2) and value.count() and are_long(value):
        for column, own in zip(np.atleast_2d(filled.T), np.ma.atleast_2d(value.T), strict=True):
            if own.count():
                column[~np.isnan(column)] = shortened(own.compressed(), name, need)
    return filled


def _with_true_integers(matrix: Any, name: str, need: Need) -> Any:
    """A matrix of integers or booleans that means the same when it is read as float64."""
    if not is_sparse(matrix):
        if need == "rounded" or not are_long(matrix):
            return matrix
        return np.array([shortened(column, name, need) for column in matrix.T]).T
    matrix = matrix if matrix.format in ("csr", "csc", "coo") else matrix.tocsr()
    if need != "rounded" and are_long(matrix.data):
        shortened(matrix.data, name, "values")  # A shift would fill the matrix in.
    if matrix.dtype.kind == "b":
        # True and True is True, where repeated numbers add up. SciPy trusts the indices that it
        # is given, but checks those of a new matrix.
        if matrix.format == "coo":
            return type(matrix)((matrix.data, (matrix.row, matrix.col)), matrix.shape).tocsr()
        matrix = matrix.copy()
        matrix.check_format()
        matrix.sum_duplicates()
    return matrix


def _computed(value: MatrixLike) -> MatrixLike:
    is_lazy = hasattr(value, "__dask_graph__") and hasattr(value, "compute")
    return value.compute() if is_lazy else value


def _convert(value: MatrixLike, name: str, need: Need) -> Any:
    value = opened(value)
    if isinstance(value, MatrixFile):
        return value._as_argument()
    if is_anndata(value) and (value := value.X) is None:
        raise TypeError(f"{name} is an AnnData that has no X")
    if type(value).__module__.startswith("anndata.") and hasattr(value, "to_memory"):
        value = value.to_memory()  # A sparse matrix that is backed by a file.
    value = unmasked(value, name)
    if hasattr(value, "to_scipy_sparse"):
        value = value.to_scipy_sparse()
    if is_sparse(value):
        return value
    if (table := table_to_array(value, name, need)) is not None:
        return table
    if _is_tensor(value):
        return _from_dlpack(value, name)
    if isinstance(value, list | tuple) and value and _is_tensor(value[0]):
        value = [_from_dlpack(row, name) if _is_tensor(row) else row for row in value]
    _refuse_if_foreign(value, name)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a matrix: {error}") from error


def _refuse_if_foreign(value: Any, name: str) -> None:
    """NumPy would index anything that has a length, again and again, which can take minutes."""
    verb = "is"
    for _ in range(4):
        if isinstance(value, list | tuple) and value:
            value, verb = value[0], "holds"
    protocols = ("__array__", "__array_interface__", "__array_struct__")
    if isinstance(value, Sequence | Number) or any(hasattr(value, p) for p in protocols):
        return
    try:
        memoryview(value)
    except TypeError:
        raise TypeError(
            f"{name} {verb} an object of type {type(value).__name__}; expected an array, a tensor,"
            " a sparse matrix, a table or a path"
        ) from None


def _is_tensor(value: Any) -> bool:
    return hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray)


def _from_dlpack(tensor: Any, name: str) -> Any:
    """A view of another library's array, such as a PyTorch tensor."""
    if str(getattr(tensor, "dtype", "")) == "torch.bfloat16":
        tensor = tensor.float()
    if hasattr(tensor, "resolve_neg"):
        # PyTorch can leave a sign to be applied later, which DLPack would lose.
        tensor = tensor.resolve_neg()
    try:
        return np.from_dlpack(tensor)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        refusal = error
    try:
        return np.asarray(tensor)
    except (RuntimeError, TypeError, ValueError):
        raise TypeError(f"{name} cannot be read as an array in main memory: {refusal}") from refusal
