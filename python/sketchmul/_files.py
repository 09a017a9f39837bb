"""Whole matrices to and from files."""

import os
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from . import _core
from ._arguments import to_threads
from ._matrix_file import MatrixFile, Path
from ._operands import MatrixLike, as_matrix, opened, to_core, working_dtype


def load(path: Path, **options: Any) -> Any:
    """The matrix in a file: a NumPy array, or a SciPy sparse array if it is stored sparse.

    Floats of at most 32 bits give float32, and everything else float64. The format is recognised
    by the contents. `options` are those of `MatrixFile`.
    """
    return MatrixFile(path, **options)._load()


def save(
    path: Path,
    M: MatrixLike,
    *,
    column_names: Iterable[object] | None = None,
    row_names: Iterable[object] | None = None,
    threads: int | None = None,
) -> None:
    """Writes a matrix or vector in the format that the extension names.

    An existing file is replaced only once the new one is whole. If the path ends in ":name", the
    file's other matrices are kept. Names are written only to tables and to AnnData; a DataFrame
    or a MatrixFile brings its own.
    """
    M = opened(M)
    if column_names is None and isinstance(M, MatrixFile):
        column_names = M.column_names
    if row_names is None and isinstance(M, MatrixFile):
        row_names = M.row_labels
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(M, pandas.DataFrame):
        column_names = M.columns if column_names is None else column_names
        if row_names is None and not isinstance(M.index, pandas.RangeIndex):
            row_names = M.index
    matrix = as_matrix(M, "M", vector="column")
    _core.files.save(
        os.fsencode(path),
        to_core(matrix, working_dtype(matrix)),
        [] if column_names is None else [str(name) for name in column_names],
        [] if row_names is None else [str(name) for name in row_names],
        np.ndim(M) == 1,
        to_threads(threads),
    )
