"""Decodes Parquet and Feather for the extension, which decides what becomes of each column."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._frames import arrow_dtype

_CELLS_PER_BLOCK = 1 << 21
_HEAD_ROWS = 200


class ArrowFile:
    """`kinds` has "float32", "number", "text" or "label" for each of the `names`."""

    def __init__(self, path: bytes, format: str) -> None:
        try:
            import pyarrow
            import pyarrow.feather
            import pyarrow.parquet
        except ImportError as error:
            raise ImportError(
                f"it is in the {format} format, which needs pyarrow: pip install pyarrow"
            ) from error
        self._arrow, self._format = pyarrow, format
        # An open file, since pyarrow would take some paths for addresses.
        self._source = pyarrow.OSFile(os.fsdecode(path))
        if format == "Feather" and self._source.read(4) == b"FEA1":
            self._format = "Feather 1"
        schema = self._open().schema_arrow if format == "Parquet" else self._open().schema
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self.names: list[str] = schema.names
        self.kinds = ["label" if field.name in index else _kind(field.type) for field in schema]

    def head(self, column: int) -> list[float]:
        first = next(self._batches([column], _HEAD_ROWS), None)
        return [] if first is None else self._numbers(first[0][:_HEAD_ROWS], np.float64).tolist()

    def texts(self, column: int) -> list[str]:
        batches = self._batches([column], _CELLS_PER_BLOCK)
        return ["" if x is None else str(x) for (part,) in batches for x in part.to_pylist()]

    def blocks(self, columns: list[int], float32: bool) -> Iterator[Any]:
        """The rows, a block at a time, with NaN for null."""
        dtype = np.float32 if float32 else np.float64
        for batch in self._batches(columns, max(_CELLS_PER_BLOCK // len(columns), 1024)):
            yield np.stack([self._numbers(part, dtype) for part in batch]).T.copy()

    def _numbers(self, column: Any, dtype: Any) -> Any:
        # An unsafe cast rounds an integer above 2**53, as NumPy does.
        cast = column.cast(self._arrow.from_numpy_dtype(dtype), safe=False)
        return cast.to_numpy(zero_copy_only=False)

    def _open(self) -> Any:
        self._source.seek(0)
        if self._format == "Parquet":
            return self._arrow.parquet.ParquetFile(self._source)
        if self._format == "Feather 1":
            return self._arrow.feather.read_table(self._source).to_reader()
        ipc = self._arrow.ipc
        return (ipc.open_file if self._format == "Feather" else ipc.open_stream)(self._source)

    def _batches(self, columns: list[int], rows: int) -> Iterator[list[Any]]:
        reader = self._open()
        if self._format == "Parquet":
            # Parquet chooses columns by name, and takes a dot for a step into a nested one.
            names = [self.names[j] for j in columns]
            plain = len(set(self.names)) == len(self.names) and not any("." in n for n in names)
            for batch in reader.iter_batches(rows, columns=names if plain else None):
                yield [batch.column(key) for key in (names if plain else columns)]
            return
        if self._format == "Feather":
            reader = map(reader.get_batch, range(reader.num_record_batches))
        for batch in reader:
            for first in range(0, batch.num_rows, rows):
                yield [batch.column(j).slice(first, rows) for j in columns]


def _kind(arrow_type: Any) -> str:
    dtype = arrow_dtype(arrow_type)
    if dtype is None:
        return "text"
    return "float32" if np.dtype(dtype) in (np.float16, np.float32) else "number"
