"""An opened matrix file, which every function takes in place of an array."""

import copy
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from . import _core
from ._arguments import to_count, to_threads
from ._report import warn

Path: TypeAlias = "str | os.PathLike[str]"
Paths: TypeAlias = "Path | Sequence[Path]"
Columns: TypeAlias = "str | int | Iterable[str | int] | None"


class FileWarning(UserWarning):
    """A guess about a file has left out a column, or a line with numbers in it, or may be wrong."""


class MatrixFile:
    """A matrix in a file of any size, for when a bare path does not say enough.

    What is left as None is worked out from the file.

    Args:
        path: The file. End it in ":name" to choose one matrix of several. A list of files with
            the same columns is one matrix, of all their rows.
        header: Whether a table starts with column names.
        row_names: Whether its first column holds names.
        delimiter: One character; a space stands for any run of spaces and tabs.
        decimal: "." or ",".
        skip: The number of lines above the header or the first row.
        skip_empty_rows: Whether a line of empty cells is a spacer, and not a row of gaps.
        memory: In bytes. A file that needs over a third of it is read in blocks. By default, half
            of what the process may use.
        threads: For parsing.
        missing: "nan" reads empty cells and the spellings of NA as NaN, and so does "pairwise",
            the word that `correlation` takes. With "raise" they are errors.
        usecols: Only these columns are read, in this order. Each is a name, or a place from 0
            among all the file's columns.
        drop: These columns are not read.
        keep_row_labels: Whether `row_labels` gives the names of the rows, if the file has any.
            Operands are matched by them either way.

    Attributes:
        shape: Two numbers, or one for a vector.
        dtype: float32 if the file holds floats of at most 32 bits, and otherwise float64.
        format: The name of the format, for display.
        column_names: From the header, or None.
        row_labels: With `keep_row_labels`, the names of the rows, or None.
        notes: Each guess that was made, such as what was taken for the header. One that may have
            lost numbers is also a FileWarning.
    """

    _may_be_matched = True

    def __init__(
        self,
        path: Paths,
        *,
        header: bool | None = None,
        row_names: bool | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        skip: int | None = None,
        skip_empty_rows: bool = False,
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
        parts: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
        paths = [os.fspath(part) for part in parts]
        with _in_python_words():
            self._file = _core.files.open(
                [os.fsencode(part) for part in paths],
                header=header,
                row_names=row_names,
                delimiter=_to_character(delimiter, "delimiter"),
                decimal=_to_character(decimal, "decimal"),
                skip=skip,
                skip_empty_rows=skip_empty_rows,
                memory=memory,
                threads=to_threads(threads),
                missing_as_nan=missing != "raise",
                keep_row_labels=keep_row_labels or self._may_be_matched,
                usecols=chosen,
                drop=_to_columns(drop, "drop"),
            )
        info = self._file.info()
        self._path = paths[0] if len(paths) == 1 else paths
        self._transposed = False
        self._shows_row_labels = keep_row_labels
        self.shape: tuple[int, ...] = (info.rows, info.cols)[: 1 if info.one_dimensional else 2]
        self.dtype: np.dtype[Any] = np.dtype(np.float32 if info.float32 else np.float64)
        self.format: str = info.format
        self.notes: list[str] = info.notes
        for message in info.warnings:
            warn(f"{os.fsdecode(paths[0])}: {_reworded(message)}", FileWarning)

    @cached_property
    def column_names(self) -> list[str] | None:
        return self._labels(1) if self._shows_row_labels or not self._transposed else None

    @cached_property
    def row_labels(self) -> list[str] | None:
        return self._labels(0) if self._shows_row_labels or self._transposed else None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> "MatrixFile":
        """The transpose, which reads the same file."""
        other = self._copy()
        other._transposed = not self._transposed
        other.shape = self.shape[::-1]
        return other

    def __repr__(self) -> str:
        return f"<MatrixFile {self._path!r}: {self.format}, {self.shape}, {self.dtype}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("a MatrixFile cannot become an array without a copy")
        matrix = self._load()
        return np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), dtype)

    def _copy(self) -> "MatrixFile":
        other = copy.copy(self)
        for cached in ("column_names", "row_labels"):
            vars(other).pop(cached, None)
        return other

    def _labels(self, axis: int) -> list[str] | None:
        info = self._file.info()
        return (info.column_names if bool(axis) != self._transposed else info.row_labels) or None

    def _taken(self, places: Any, axis: int) -> "MatrixFile":
        """Some rows or columns, within the same memory."""
        other = self._copy()
        other._file = self._file.take(bool(axis) != self._transposed, places.tolist())
        other.shape = (*self.shape[:axis], len(places), *self.shape[axis + 1 :])
        return other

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
        with _in_python_words():
            self._file.require_exact()
        return self._load() if self.ndim == 1 or self._file.is_small_sparse() else self

    def _operand(self, dtype: np.dtype[Any]) -> Any:
        return (self._file.float32 if dtype == np.float32 else self._file.float64)(self._transposed)


class LoneFile(MatrixFile):
    """A path that one call opens. It knows whether the rows' names are worth their memory."""

    _may_be_matched = False


def is_path(value: object) -> bool:
    """Whether it names a file, or is a list of the files that make up one matrix."""
    parts = value if isinstance(value, list | tuple) and value else [value]
    return all(isinstance(part, str | os.PathLike) for part in parts)


# A flag in a message, with its value if the message gives one.
_FLAG = re.compile(
    r"(?<![\w'-])--(?:(no-)?(header|row-names|skip-empty-rows)|"
    r"(skip|drop|usecols|delimiter|decimal|memory|missing)"
    r"(?: ('[^']*'|\d+|[,;.]|pairwise))?)(?![\w-])"
)


def _reworded(message: str) -> str:
    """The extension names the command's flags. This names the arguments that they stand for."""

    def argument(flag: re.Match[str]) -> str:
        negation, switch, name, value = flag.groups()
        if switch:
            return f"{switch.replace('-', '_')}={not negation}"
        if value is None:
            return f"`{name}`"
        return f"{name}={value}" if value[0] == "'" or value.isdigit() else f'{name}="{value}"'

    text = _FLAG.sub(argument, message)
    return text if text == message or "--missing" in message else f"{text} (see MatrixFile)"


@contextmanager
def _in_python_words() -> Iterator[None]:
    try:
        yield
    except (ValueError, MemoryError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (_reworded(error.args[0]),)
        raise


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
        found.append(str(key) if isinstance(key, str) else to_count(int(key), name))
    return found


def _to_scipy(layout: str, shape: tuple[int, ...], rows: Any, cols: Any, values: Any) -> Any:
    import scipy.sparse  # Slow, and most calls do without it.

    if layout == "csr":
        return scipy.sparse.csr_array((values, cols, rows), shape)
    if layout == "csc":
        return scipy.sparse.csc_array((values, rows, cols), shape)
    return scipy.sparse.coo_array((values, (rows, cols)), shape)
