"""Reads Parquet, Feather and Arrow's streams, and hands their rows to the extension in blocks."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _core
from ._frames import arrow_dtype
from ._integers import first_rounded

_CELLS_PER_BLOCK = 1 << 21
_HEAD_ROWS = 200


class ArrowFile:
    """The extension calls `choose`, words the warnings, and takes the `blocks`.

    Columns are given by their places. Messages name the command's flags, as the extension's do.
    """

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
        self.names: list[str] = schema.names
        self._types = [getattr(kind, "storage_type", kind) for kind in schema.types]
        self._index = (schema.pandas_metadata or {}).get("index_columns", [])
        self.rounded_integer = ""

    def choose(self, wanted: list[int], listed: bool, row_names: bool | None) -> None:
        """Sorts the wanted columns into `kept` and the rest. If `listed`, all are kept."""
        self.labels = [j for j, name in enumerate(self.names) if name in self._index]
        indexed = bool(self.labels)
        if not indexed and self.names and row_names:
            self.labels = [0]
        self.kept: list[int] = []
        self.counters: list[int] = []  # Numbers that only tell the rows apart.
        self.texts: list[int] = []
        self.doubtful = False  # Whether the first column is kept, but may be such a one.
        for j in wanted:
            if j in self.labels and not listed:
                continue
            if self._dtype(j) is None and listed:
                raise ValueError(f"the column {self._title(j)} does not hold numbers")
            if self._dtype(j) is None:
                self.texts.append(j)
                continue
            is_data = listed or row_names is False or len(self.names) == 1
            counts = "no" if is_data else self._labels_rows(j, j == 0 and not indexed)
            (self.counters if counts == "yes" else self.kept).append(j)
            self.doubtful |= counts == "perhaps"
        if not self.kept:
            raise ValueError(f"it has no columns of numbers; it has {self._titles(wanted)}")
        names_rows = self._dtype(0) is None or 0 in self.counters
        if not self.labels and row_names is not False and names_rows:
            self.labels = [0]
        self._choose_vectors(listed)
        narrow = all(self._dtype(j) in (np.float16, np.float32) for j in self.kept)
        self.dtype = np.dtype(np.float32 if narrow else np.float64)

    def _choose_vectors(self, listed: bool) -> None:
        """A column of vectors is the matrix, and the `others` stand beside it only if listed."""
        lengths = {j: self._first_lengths(j) for j in self.kept if self._is_list(j)}
        self._widths = {j: found[0] if found else 0 for j, found in lengths.items()}
        self.others: list[int] = []
        if lengths and not listed:
            # Lists of many lengths, such as tokens, give way to vectors. Alone, they are an error.
            vectors = [j for j in lengths if len(set(lengths[j])) == 1] or list(lengths)
            if len(vectors) > 1:
                raise ValueError(
                    f"it has several columns of vectors ({self._titles(vectors)});"
                    " choose with --usecols"
                )
            self.kept, self.others = vectors, [j for j in self.kept if j not in vectors]
            self.texts = [j for j in self.texts if j not in self.labels]
        self.width = sum(self._widths.get(j, 1) for j in self.kept)
        is_one_vector = len(self.kept) == 1 and self.kept[0] in lengths
        self.column_names = [] if is_one_vector else self._entry_names()

    def row_labels(self) -> list[str]:
        batches = self._batches(self.labels, _CELLS_PER_BLOCK) if self.labels else []
        rows = (
            row
            for batch in batches
            for row in zip(*(part.to_pylist() for part in batch), strict=True)
        )
        return [" ".join("" if level is None else str(level) for level in row) for row in rows]

    def blocks(self, gaps: bool) -> Iterator[Any]:
        """The rows, a block at a time. If `gaps` are allowed, a null is NaN."""
        row = 0
        least = 1024 if len(self.kept) == self.width else 1  # Each column costs a call.
        for batch in self._batches(self.kept, max(_CELLS_PER_BLOCK // max(self.width, 1), least)):
            parts = [self._numbers(j, part, row) for j, part in zip(self.kept, batch, strict=True)]
            block = np.ascontiguousarray(np.vstack([part.T for part in parts]).T)
            if not gaps and (missing := np.isnan(block)).any():
                i, j = np.argwhere(missing)[0]
                raise ValueError(
                    f"row {row + i} from 0, column {_core.files.excerpt(self._entry_names()[j])}:"
                    " a value is missing (null or NaN);"
                    " a covariance or correlation takes gaps with --missing pairwise"
                )
            row += len(block)
            yield block

    def _numbers(self, j: int, column: Any, first_row: int) -> Any:
        """A vector, or for a column of vectors a matrix."""
        if not self._is_list(j):
            return self._floats(column)
        column, width = column.cast(self._types[j]), self._widths[j]
        lengths = column.value_lengths().to_numpy(zero_copy_only=False)
        present = ~np.isnan(lengths)
        if (odd := np.flatnonzero(present & (lengths != width))).size:
            raise ValueError(
                f"the vectors of the column {self._title(j)} differ in length: the first has"
                f" {width} numbers, and row {first_row + odd[0]} from 0 has {int(lengths[odd[0]])};"
                f" to leave that column out, pass --drop {self._title(j)}"
            )
        rows = np.full((len(column), width), np.nan, self.dtype)
        rows[present] = self._floats(column.flatten()).reshape(present.sum(), width)
        return rows

    def _floats(self, numbers: Any) -> Any:
        if self._arrow.types.is_dictionary(numbers.type):
            numbers = numbers.dictionary_decode()
        if self._arrow.types.is_integer(numbers.type) and not self.rounded_integer:
            self.rounded_integer = str(first_rounded(numbers.drop_null().to_numpy()) or "")
        # An unsafe cast rounds an integer above 2**53, as NumPy does.
        cast = numbers.cast(self._arrow.from_numpy_dtype(self.dtype), safe=False)
        return cast.to_numpy(zero_copy_only=False)

    def _is_list(self, j: int) -> bool:
        kind, types = self._types[j], self._arrow.types
        return bool(
            types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        )

    def _dtype(self, j: int) -> Any:
        """The NumPy type of a column's numbers, or None if it holds something else."""
        kind = self._types[j].value_type if self._is_list(j) else self._types[j]
        return None if self._is_list(j) and self._arrow.types.is_null(kind) else arrow_dtype(kind)

    def _labels_rows(self, j: int, is_first: bool) -> str:
        # No values at all pass every test, so this asks about the name alone.
        if self._is_list(j) or _core.files.labels_rows(self.names[j], [], True) == "no":
            return "no"
        first = next(self._batches([j], _HEAD_ROWS), None)
        head = (
            [] if first is None else first[0].cast("float64", safe=False).to_numpy(False).tolist()
        )
        return str(_core.files.labels_rows(self.names[j], head, is_first))

    def _first_lengths(self, j: int) -> list[int]:
        """Those of the first few lists that are not null."""
        for (part,) in self._batches([j], _HEAD_ROWS):
            if lengths := part.cast(self._types[j]).value_lengths().drop_null().to_pylist():
                return list(lengths)
        return []

    def _entry_names(self) -> list[str]:
        names = []
        for j in self.kept:
            ends = [f"[{i}]" for i in range(self._widths[j])] if j in self._widths else [""]
            names += [self.names[j] + end for end in ends]
        return names

    def _title(self, j: int) -> str:
        return str(_core.files.excerpt(self.names[j]))

    def _titles(self, columns: list[int]) -> str:
        more = f" and {len(columns) - 20} more" if len(columns) > 20 else ""
        return (", ".join(map(self._title, columns[:20])) or "nothing") + more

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
