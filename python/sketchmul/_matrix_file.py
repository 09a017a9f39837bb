"""An opened matrix file, which every function takes in place of an array."""

import copy
import operator
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from . import _core
from ._arguments import to_count, to_threads
from ._report import warn

Path: TypeAlias = "str | os.PathLike[str]"
Columns: TypeAlias = "str | int | Iterable[str | int] | None"


class FileWarning(UserWarning):
    """A guess about a file has left out a column, or a line with numbers in it, or may be wrong."""


class MatrixFile:
    """A matrix in a file of any size, for when a bare path does not say enough.

    What is left as None is worked out from the file. Errors name the command's flags, which are
    the same words: `--no-header` is `header=False`.

    Args:
        path: The file. End it in ":name" to choose one matrix of several.
        header: Whether a table starts with column names.
        row_names: Whether its first column holds names.
        delimiter: One character; a space stands for any run of spaces and tabs.
        decimal: "." or ",".
        skip: The number of lines above the header or the first row.
        memory: In bytes. A file that needs over a third of it is read in blocks. By default, half
            of what the process may use.
        threads: For parsing.
        missing: "nan" reads empty cells and the spellings of NA as NaN, and so does "pairwise",
            the word that `correlation` takes. With "raise" they are errors.
        usecols: Only these columns are read, in this order. Each is a name, or a place from 0
            among all the file's columns.
        drop: These columns are not read.
        keep_row_labels: Whether to keep the names of the rows, if the file has any.

    Attributes:
        shape: Two numbers, or one for a vector.
        dtype: float32 if the file holds floats of at most 32 bits, and otherwise float64.
        format: The name of the format, for display.
        column_names: From the header, or None.
        row_labels: With `keep_row_labels`, the names of the rows, or None.
        notes: Each guess that was made, such as what was taken for the header. One that may have
            lost numbers is also a FileWarning.
    """

    def __init__(
        self,
        path: Path,
        *,
        header: bool | None = None,
        row_names: bool | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        skip: int | None = None,
        memory: int | None = None,
        threads: int | None = None,
        missing: str = "raise",
        usecols: Columns = None,
        drop: Columns = None,
        keep_row_labels: bool = False,
    ) -> None:
        if missing not in ("raise", "nan", "pairwise"):
            raise ValueError(f"missing must be 'raise', 'nan' or 'pairwise', not {missing!r}")
        chosen = _to_columns(usecols, "usecols")
        if usecols is not None and not chosen:
            raise ValueError("usecols is empty")
        self._file = _core.files.open(
            os.fsencode(path),
            None if header is None else bool(header),
            None if row_names is None else bool(row_names),
            _to_character(delimiter, "delimiter"),
            _to_character(decimal, "decimal"),
            None if skip is None else to_count(skip, "skip"),
            None if memory is None else to_count(memory, "memory"),
            to_threads(threads),
            missing != "raise",
            bool(keep_row_labels),
            chosen,
            _to_columns(drop, "drop"),
        )
        info = self._file.info()
        self._path = os.fspath(path)
        self._transposed = False
        self.shape: tuple[int, ...] = (info.rows, info.cols)[: 1 if info.one_dimensional else 2]
        self.dtype: np.dtype[Any] = np.dtype(np.float32 if info.float32 else np.float64)
        self.format: str = info.format
        self.column_names: list[str] | None = info.column_names or None
        self.notes: list[str] = info.notes
        self.row_labels: list[str] | None = info.row_labels or None
        for message in info.warnings:
            warn(f"{os.fsdecode(path)}: {message}", FileWarning)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> "MatrixFile":
        """The transpose, which reads the same file."""
        other = copy.copy(self)
        other._transposed = not self._transposed
        other.shape = self.shape[::-1]
        other.column_names, other.row_labels = self.row_labels, self.column_names
        return other

    def __repr__(self) -> str:
        return f"<MatrixFile {self._path!r}: {self.format}, {self.shape}, {self.dtype}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("a MatrixFile cannot become an array without a copy")
        matrix = self._load()
        return np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), dtype)

    def _load(self) -> Any:
        """All of it in memory, which it may share with this object."""
        shape = self.shape[::-1] if self._transposed else self.shape
        layout, *parts = self._file.parts()
        if layout in ("C", "F"):
            matrix = parts[0].reshape(shape, order=layout)
        else:
            matrix = _to_scipy(layout, shape, *parts)
        return matrix.T if self._transposed else matrix

    def _as_argument(self) -> Any:
        """Vectors and sparse matrices have rules of their own, which follow from their types."""
        return self._load() if self.ndim == 1 or self._file.is_small_sparse() else self

    def _operand(self, dtype: np.dtype[Any]) -> Any:
        return (self._file.float32 if dtype == np.float32 else self._file.float64)(self._transposed)


def _to_character(value: str | None, name: str) -> str | None:
    if value is not None and not (isinstance(value, str) and len(value) == 1 and value.isascii()):
        raise ValueError(f"{name} must be one ASCII character, not {value!r}")
    return value


def _to_columns(columns: Columns, name: str) -> list[str | int]:
    if columns is None:
        return []
    keys = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
    found: list[str | int] = []
    for key in keys:
        if isinstance(key, bool | np.bool_) or not isinstance(key, str | int | np.integer):
            raise TypeError(f"{name} takes names and places, not {key!r}")
        found.append(str(key) if isinstance(key, str) else operator.index(key))
    return found


def _to_scipy(layout: str, shape: tuple[int, ...], rows: Any, cols: Any, values: Any) -> Any:
    import scipy.sparse  # Slow, and most calls do without it.

    if layout == "csr":
        return scipy.sparse.csr_array((values, cols, rows), shape)
    if layout == "csc":
        return scipy.sparse.csc_array((values, rows, cols), shape)
    return scipy.sparse.coo_array((values, (rows, cols)), shape)
