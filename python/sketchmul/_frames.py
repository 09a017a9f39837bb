"""The tables of pandas, Polars and Arrow, as arrays. None of them is imported here."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from ._report import warn

# What pandas calls a column of Python objects that are all numbers.
_NUMERIC_OBJECTS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}


def table_to_array(value: Any, name: str) -> Any:
    """A frame, a table or one of their columns, with NaN in its gaps. None for anything else."""
    if _is(value, "pandas", "DataFrame", "Series"):
        return _from_pandas(value, name)
    if _is(value, "pandas", "Index") or _is(value, "pandas.api.extensions", "ExtensionArray"):
        return _from_pandas(sys.modules["pandas"].Series(value), name)
    if _is(value, "polars", "LazyFrame"):
        value = value.collect()
    if _is(value, "polars", "Series"):
        return _from_polars(value.to_frame(), name)[:, 0]
    if _is(value, "polars", "DataFrame"):
        return _from_polars(value, name)
    if _is(value, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(sys.modules["pyarrow"].table({"": value}), name)[:, 0]
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return _from_arrow(value, name)
    return None


def is_column(value: Any) -> bool:
    """Whether it is a vector of Polars or Arrow, which have no `ndim` to say so."""
    return _is(value, "polars", "Series") or _is(value, "pyarrow", "Array", "ChunkedArray")


def labels_of(value: Any) -> Any:
    """The columns of a pandas DataFrame, which label a result too. None for anything else."""
    return value.columns if _is(value, "pandas", "DataFrame") else None


def row_labels_of(value: Any) -> Any:
    """The index of a pandas DataFrame. None for anything else."""
    return value.index if _is(value, "pandas", "DataFrame") else None


def column_names(value: Any) -> Any:
    """Those of any kind of table, or None."""
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return _without_row_labels(value).column_names
    if _is(value, "polars", "DataFrame", "LazyFrame"):
        return value.collect_schema().names()
    return labels_of(value)


def aligned(value: Any, name: str, leader: Any, leader_name: str, *, axis: int = 0) -> Any:
    """`value`, with rows ordered as the labels on an axis of `leader`, if both are pandas."""
    if not all(_is(side, "pandas", "DataFrame", "Series") for side in (value, leader)):
        return value
    wanted, given = leader.axes[axis], value.index
    # Lengths that differ are an error, which the call itself explains.
    if len(wanted) != len(given) or wanted.equals(given):
        return value
    if wanted.is_unique and given.is_unique and wanted.nlevels == given.nlevels:
        places = given.get_indexer(wanted)
        if (places >= 0).all():
            return value.take(places)
    warn(
        f"the labels of {leader_name} and {name} do not match one to one, so they are paired by"
        " position; align them first, or pass arrays",
        UserWarning,
    )
    return value


def _is(value: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    # Another thread may be half-way through importing the library.
    return module is not None and any(isinstance(value, getattr(module, c, ())) for c in classes)


def _from_pandas(value: Any, name: str) -> Any:
    frame = value.to_frame("" if value.name is None else value.name) if value.ndim == 1 else value
    kinds = set(frame.dtypes)
    if len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "fiubc" for k in kinds):
        return value.to_numpy()
    dtypes = [_pandas_dtype(column) for _, column in frame.items()]
    dtype = _common_dtype(name, frame.columns, frame.dtypes, dtypes)
    columns = (_pandas_numbers(column, dtype) for _, column in frame.items())
    return _side_by_side(columns, frame.shape, dtype).reshape(value.shape)


def _pandas_dtype(column: Any) -> Any:
    """The NumPy type of its numbers, or None if it holds something else."""
    pandas, kind = sys.modules["pandas"], column.dtype
    if isinstance(kind, pandas.CategoricalDtype):
        return _pandas_dtype(kind.categories)
    if isinstance(kind, pandas.ArrowDtype):
        return arrow_dtype(kind.pyarrow_dtype)
    if kind == np.dtype(object):
        numeric = pandas.api.types.infer_dtype(column.dropna()) in _NUMERIC_OBJECTS
        return np.float64 if numeric or column.isna().all() else None
    if kind.kind not in "fiub":
        return None
    dtype = np.dtype(kind.type)
    return dtype if dtype.itemsize <= 8 else None


def _pandas_numbers(column: Any, dtype: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    if not isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy(dtype, na_value=np.nan)
    return np.where(column.isna(), np.nan, column.astype(object))


def _from_polars(frame: Any, name: str) -> Any:
    polars = sys.modules["polars"]

    def numpy_dtype(kind: Any) -> Any:
        if kind.is_float() and kind != polars.Float64:
            return np.float32
        small = (polars.Boolean, polars.Int8, polars.UInt8, polars.Int16, polars.UInt16)
        if kind in small:
            return np.int16
        return np.float64 if kind.is_numeric() or kind == polars.Null else None

    dtype = _common_dtype(name, frame.columns, frame.dtypes, map(numpy_dtype, frame.dtypes))
    kind = polars.Float32 if dtype == np.float32 else polars.Float64
    return _side_by_side((column.cast(kind).to_numpy() for column in frame), frame.shape, dtype)


def _without_row_labels(table: Any) -> Any:
    """pandas stores its index as further columns, and lists them in the schema."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return table.select([j for j, label in enumerate(table.column_names) if label not in index])


def _from_arrow(table: Any, name: str) -> Any:
    table = _without_row_labels(table)
    kinds = table.schema.types
    dtype = _common_dtype(name, table.column_names, kinds, map(arrow_dtype, kinds))
    kind = sys.modules["pyarrow"].from_numpy_dtype(dtype)
    # An unsafe cast rounds an integer above 2**53, as NumPy does.
    columns = (c.cast(kind, safe=False).to_numpy(zero_copy_only=False) for c in table.columns)
    return _side_by_side(columns, table.shape, dtype)


def arrow_dtype(kind: Any) -> Any:
    types = sys.modules["pyarrow"].types
    if types.is_dictionary(kind):
        return arrow_dtype(kind.value_type)
    if types.is_boolean(kind):
        return np.bool_
    if types.is_floating(kind) or types.is_integer(kind):
        return np.dtype(f"{'f' if types.is_floating(kind) else 'i'}{kind.bit_width // 8}")
    return np.float64 if types.is_decimal(kind) or types.is_null(kind) else None


def _common_dtype(name: str, labels: Any, kinds: Any, dtypes: Iterable[Any]) -> Any:
    """float32 if NumPy would join the columns in a float that narrow, else float64."""
    dtypes = list(dtypes)
    described = zip(labels, kinds, dtypes, strict=True)
    others = [(label, kind) for label, kind, dtype in described if dtype is None]
    if len(dtypes) == 1 and others and others[0][0] == "":
        raise TypeError(f"{name} has dtype {others[0][1]}; expected real numbers")
    if others:
        listed = ", ".join(f"{label!r} ({kind})" for label, kind in others[:20])
        more = f" and {len(others) - 20} more" if len(others) > 20 else ""
        raise TypeError(
            f"{name} has columns that are not real numbers: {listed}{more}; drop or convert them"
        )
    joined = np.result_type(np.bool_, *set(dtypes))
    return np.float32 if joined.kind == "f" and joined.itemsize <= 4 else np.float64


def _side_by_side(columns: Iterable[Any], shape: tuple[int, int], dtype: Any) -> Any:
    array = np.empty(shape, dtype, order="F")
    for j, column in enumerate(columns):
        array[:, j] = column
    return array
