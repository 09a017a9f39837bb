"""The tables of pandas, Polars, Arrow and AnnData: their numbers, and matching them by label.

None of those libraries is imported here.
"""

import sys
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._integers import LONGEST, Need, are_long, shortened
from ._matrix_file import MatrixFile
from ._report import warn

#: A pandas Index, a list, or None for an axis that has no labels.
Labels: TypeAlias = Any
#: The rows or columns to take, in order. None takes all as they are.
Places: TypeAlias = NDArray[np.intp] | None

# What pandas calls a column of Python objects that are all numbers.
_NUMERIC_OBJECTS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}


def labels(value: Any, axis: int) -> Labels:
    """Those of the rows (axis 0) or of the columns (axis 1). A vector has one axis for both."""
    if type(value) is np.ndarray:
        return None
    if isinstance(value, MatrixFile):
        return value._labels(axis) if value.ndim == 2 else value._labels(int(value._transposed))
    if is_anndata(value):
        return value.var_names if axis else value.obs_names
    if axis and _vectors_in(value) is not None:
        return None
    if _is(value, "pandas", "DataFrame", "Series"):
        return value.axes[-axis]
    if _is(value, "dask.dataframe", "DataFrame", "Series"):
        return value.columns if axis and value.ndim == 2 else value.index.compute()
    if _is(value, "polars", "DataFrame") and axis:
        return value.columns
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return _without_row_labels(value).column_names if axis else _stored_index(value)
    return None


def matched_places(
    first: Labels, second: Labels, names: tuple[str, str], *, gaps: bool = False
) -> tuple[Places, Places]:
    """What to take from each of two operands, so that equal labels meet in the first one's order.

    With `gaps`, a label on one side only is left out. Otherwise the first is always taken whole.
    """
    if first is None or second is None or _are_equal(first, second):
        return None, None
    places = _places_in(second, first)
    if (places < 0).all():
        # A file and an Arrow table hold every label as text.
        first, second = label_texts(first), label_texts(second)
        if first == second:
            return None, None
        places = _places_in(second, first)
    shared, both = places >= 0, " and ".join(names)
    if not shared.any() and (not gaps or _only_counts(first) or _only_counts(second)):
        # Lengths that differ are an error, which the call itself explains.
        if len(first) == len(second):
            message = f"the labels of {both} have none in common, so they are paired by position"
            warn(f"{message}; align them first, or pass arrays", UserWarning)
        return None, None
    for name, side in zip(names, (first, second), strict=True):
        repeats = np.flatnonzero(_places_in(side, side) != np.arange(len(side)))
        if len(repeats):
            raise ValueError(
                f"the labels of {both} differ, and cannot be matched because {name} repeats"
                f" {_label_at(side, repeats[0])!r}; align them first, or pass arrays"
            )
    if shared.all() and len(first) == len(second):
        return None, places
    if gaps:
        return np.flatnonzero(shared), places[shared]
    lone = 1 if shared.all() else 0
    absent = _places_in(first, second) < 0 if lone else ~shared
    raise ValueError(
        f"the labels of {both} overlap only in part:"
        f" {_label_at((first, second)[lone], absent.argmax())!r} is only in {names[lone]};"
        " align them first, or pass arrays to pair them by position"
    )


def label_texts(given: Labels) -> list[str]:
    if _is(given, "pandas", "DatetimeIndex"):
        given = given.astype(str)  # Days are written without a time.
    return [str(label) for label in given]


def result_labels(value: Any) -> Labels:
    """A copy of the columns' labels, if the operand is of a kind that gets a labelled result."""
    found = labels(value, 1) if _is(value, "pandas", "DataFrame") or is_anndata(value) else None
    return None if found is None else found.copy()


def table_to_array(value: Any, name: str, need: Need = "rounded") -> Any:
    """A frame, a table or one of their columns, with NaN in its gaps. None for anything else."""
    if (vectors := _vectors_in(value)) is not None:
        return _stacked(vectors, name)
    if _is(value, "pandas", "DataFrame", "Series"):
        return _from_pandas(value, name, need)
    if _is(value, "pandas", "Index") or _is(value, "pandas.api.extensions", "ExtensionArray"):
        return _from_pandas(sys.modules["pandas"].Series(value), name, need)
    if _is(value, "polars", "Series"):
        return _from_polars(value.to_frame(), name, need)[:, 0]
    if _is(value, "polars", "DataFrame"):
        return _from_polars(value, name, need)
    if _is(value, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(sys.modules["pyarrow"].table({"": value}), name, need)[:, 0]
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return _from_arrow(value, name, need)
    return None


def collected(value: Any) -> Any:
    """A lazy frame of Polars or Dask in memory, and anything else as it is."""
    if _is(value, "dask.dataframe", "DataFrame", "Series"):
        return value.compute()
    return value.collect() if _is(value, "polars", "LazyFrame") else value


def is_anndata(value: Any) -> bool:
    return _is(value, "anndata", "AnnData", "Raw")


def table_ndim(value: Any) -> int | None:
    """Columns of Polars and Arrow have no `ndim`, and one of vectors is a matrix."""
    if _vectors_in(value) is not None:
        return 2
    is_column = _is(value, "polars", "Series") or _is(value, "pyarrow", "Array", "ChunkedArray")
    return 1 if is_column else getattr(value, "ndim", None)


def _is(value: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    # Another thread may be half-way through importing the library.
    return module is not None and any(isinstance(value, getattr(module, c, ())) for c in classes)


def _are_equal(first: Labels, second: Labels) -> bool:
    if hasattr(first, "equals") and hasattr(second, "equals"):
        return bool(first.equals(second))
    return isinstance(first, list) and isinstance(second, list) and first == second


def _places_in(given: Labels, wanted: Labels) -> NDArray[np.intp]:
    """Where in `given` each of the wanted labels is, or -1."""
    if _is(given, "pandas", "Index") and _is(wanted, "pandas", "Index"):
        if given.nlevels == wanted.nlevels == len(set(given.names) & set(wanted.names)) > 1:
            given = given.reorder_levels(wanted.names)
        if given.is_unique and given.nlevels == wanted.nlevels:
            return given.get_indexer(wanted)
    places = {label: place for place, label in enumerate(given)}
    return np.array([places.get(label, -1) for label in wanted], np.intp)


def _only_counts(texts: list[str]) -> bool:
    """Whether the labels are those that pandas gives when it is given none."""
    return all(text == str(place) for place, text in enumerate(texts))


def _label_at(given: Labels, place: Any) -> Any:
    """As a Python object, which prints without its NumPy type."""
    return next(iter(given[place : place + 1]))


def _stored_index(table: Any) -> Labels:
    """pandas stores its index as further columns, or as a range, and says so in the schema."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    if index and isinstance(index[0], dict):
        numbers = range(index[0]["start"], index[0]["stop"], index[0]["step"])
        # The schema outlives slicing and filtering, and a count from 0 says nothing.
        return (
            list(numbers) if len(numbers) == len(table) and numbers != range(len(table)) else None
        )
    if not index or not set(index) <= set(table.column_names):
        return None
    columns = [table[label].to_pylist() for label in index]
    return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def _vectors_in(value: Any) -> Any:
    """The column, if the value is a column of vectors or a table of just that one."""
    if _is(value, "pandas", "DataFrame") and value.shape[1] == 1:
        value = value.iloc[:, 0]
    elif _is(value, "polars", "DataFrame") and value.width == 1:
        value = value.to_series()
    elif _is(value, "pyarrow", "Table", "RecordBatch"):
        table = _without_row_labels(value)
        value = table.column(0) if table.num_columns == 1 else None
    if _is(value, "polars", "Series"):
        polars = sys.modules["polars"]
        return value if isinstance(value.dtype, polars.List | polars.Array) else None
    if _is(value, "pyarrow", "Array", "ChunkedArray"):
        return value if _is_list(value.type) else None
    if not _is(value, "pandas", "Series") or value.dtype.kind != "O":
        return None
    if _is(value.dtype, "pandas", "ArrowDtype"):
        return _vectors_in(sys.modules["pyarrow"].array(value))
    first = next((entry for entry in value if not np.isscalar(entry) and entry is not None), None)
    return value if isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0 else None


def _is_list(kind: Any) -> bool:
    kind, types = getattr(kind, "storage_type", kind), sys.modules["pyarrow"].types
    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)


def _stacked(vectors: Any, name: str) -> Any:
    """A matrix with a row for each vector of a column."""
    if _is(vectors, "pandas", "Series"):
        lengths = np.array([len(row) if np.ndim(row) == 1 else np.nan for row in vectors])
    elif _is(vectors, "polars", "Series"):
        is_list = isinstance(vectors.dtype, sys.modules["polars"].List)
        lengths = (vectors.list if is_list else vectors.arr).len().to_numpy()
    else:
        vectors = vectors.cast(getattr(vectors.type, "storage_type", vectors.type))
        vectors = vectors.combine_chunks() if hasattr(vectors, "chunks") else vectors
        lengths = vectors.value_lengths().to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(lengths != lengths[:1])[:1]:
        if np.isnan(lengths[row]):
            raise ValueError(f"{name} is a column of vectors, but has none in row {row}")
        raise ValueError(
            f"{name} has vectors of different lengths:"
            f" {lengths[0]:.0f} in row 0, and {lengths[row]:.0f} in row {row}"
        )
    shape = (len(lengths), int(lengths.max(initial=0)))
    if _is(vectors, "pandas", "Series"):
        if any(isinstance(row, np.ma.MaskedArray) for row in vectors):
            raise TypeError(f"{name} has masked vectors; fill their masked entries first")
        return np.array(vectors.tolist())
    flat = vectors.explode().head(shape[0] * shape[1]) if hasattr(vectors, "explode") else None
    flat = vectors.flatten() if flat is None else flat
    numbers = np.asarray(flat)
    return (numbers if numbers.dtype.kind in "fiub" else table_to_array(flat, name)).reshape(shape)


def _from_pandas(value: Any, name: str, need: Need) -> Any:
    frame = value.to_frame("" if value.name is None else value.name) if value.ndim == 1 else value
    kinds = set(frame.dtypes)
    if len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "fiubc" for k in kinds):
        return value.to_numpy()
    columns = [column for _, column in frame.items()]
    for j, column in enumerate(columns):
        if need == "order" and getattr(column.dtype, "ordered", False):
            columns[j] = column.cat.codes.where(column.notna())
    dtype = _common_dtype(name, frame.columns, frame.dtypes, map(_pandas_dtype, columns))
    pairs = ((_pandas_numbers(column, _floats(dtype)), column.dropna) for column in columns)
    return _side_by_side(pairs, frame.shape, dtype, name, need).reshape(value.shape)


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


def _from_polars(frame: Any, name: str, need: Need) -> Any:
    polars = sys.modules["polars"]
    if need == "order":
        frame = frame.with_columns(c.to_physical() for c in frame if c.dtype == polars.Enum)

    def numpy_dtype(kind: Any) -> Any:
        if kind.is_float() and kind != polars.Float64:
            return np.float32
        small = {
            polars.Boolean: np.bool_,
            polars.Int8: np.int8,
            polars.UInt8: np.uint8,
            polars.Int16: np.int16,
            polars.UInt16: np.uint16,
        }
        if kind.base_type() in small:
            return small[kind.base_type()]
        return np.float64 if kind.is_numeric() or kind == polars.Null else None

    dtype = _common_dtype(name, frame.columns, frame.dtypes, map(numpy_dtype, frame.dtypes))
    kind = polars.Float32 if dtype == np.float32 else polars.Float64
    pairs = ((column.cast(kind).to_numpy(), column.drop_nulls) for column in frame)
    return _side_by_side(pairs, frame.shape, dtype, name, need)


def _without_row_labels(table: Any) -> Any:
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return table.select([j for j, label in enumerate(table.column_names) if label not in index])


def _from_arrow(table: Any, name: str, need: Need) -> Any:
    table = _without_row_labels(table)
    columns = table.columns
    for j, column in enumerate(columns):
        if need == "order" and getattr(column.type, "ordered", False):
            columns[j] = (column.combine_chunks() if hasattr(column, "chunks") else column).indices
    kinds = [column.type for column in columns]
    dtype = _common_dtype(name, table.column_names, kinds, map(arrow_dtype, kinds))
    kind = sys.modules["pyarrow"].from_numpy_dtype(_floats(dtype))
    # A safe cast would refuse an integer above 2**53.
    pairs = (
        (c.cast(kind, safe=False).to_numpy(zero_copy_only=False), c.drop_null) for c in columns
    )
    return _side_by_side(pairs, table.shape, dtype, name, need)


def arrow_dtype(kind: Any) -> Any:
    types = sys.modules["pyarrow"].types
    if types.is_dictionary(kind):
        return arrow_dtype(kind.value_type)
    if types.is_boolean(kind):
        return np.bool_
    if types.is_floating(kind) or types.is_integer(kind):
        letter = "f" if types.is_floating(kind) else "u" if types.is_unsigned_integer(kind) else "i"
        return np.dtype(f"{letter}{kind.bit_width // 8}")
    return np.float64 if types.is_decimal(kind) or types.is_null(kind) else None


def _common_dtype(name: str, columns: Any, kinds: Any, dtypes: Iterable[Any]) -> Any:
    """The type in which NumPy would join the columns, if it is narrow, and else float64."""
    dtypes = list(dtypes)
    described = zip(columns, kinds, dtypes, strict=True)
    others = [(label, kind) for label, kind, dtype in described if dtype is None]
    if len(dtypes) == 1 and others and others[0][0] == "":
        raise TypeError(f"{name} has dtype {others[0][1]}; expected real numbers")
    if others:
        listed = ", ".join(f"{label!r} ({kind})" for label, kind in others[:20])
        more = f" and {len(others) - 20} more" if len(others) > 20 else ""
        raise TypeError(
            f"{name} has columns that are not real numbers: {listed}{more}; drop or convert them,"
            " or pass a column of vectors alone"
        )
    joined = np.result_type(np.bool_, *set(dtypes))
    if joined.kind == "f":
        return np.float32 if joined.itemsize <= 4 else np.float64
    return joined if joined.itemsize <= 2 else np.float64


def _floats(dtype: Any) -> Any:
    """The type in which a column is taken out, since it may have nulls."""
    return np.float32 if dtype == np.float32 else np.float64


def _side_by_side(
    columns: Iterable[tuple[Any, Any]], shape: tuple[int, int], dtype: Any, name: str, need: Need
) -> Any:
    """Each column comes as numbers, and as a function that gives its own values but for nulls."""
    array = np.empty(shape, dtype, order="F")
    for j, (numbers, present) in enumerate(columns):
        if array.dtype.kind != "f" and np.isnan(np.asarray(numbers, np.float64)).any():
            array = array.astype(np.float64)
        column = array[:, j]
        column[:] = numbers
        may_be_long = need != "rounded" and array.dtype.kind == "f"
        if may_be_long and np.fmax.reduce(np.abs(column), initial=0) >= LONGEST:
            own = np.asarray(present())
            if are_long(own := np.array(own.tolist()) if own.dtype == object else own):
                column[~np.isnan(column)] = shortened(own, name, need)
    return array
