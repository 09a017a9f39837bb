"""Whole matrices to and from files."""

import os
from collections.abc import Iterable
from typing import Any

from . import _core
from ._arguments import to_threads
from ._frames import label_texts, labels
from ._matrix_file import LoneFile, Path, Paths
from ._operands import MatrixLike, as_matrix, is_vector, opened, to_core, working_dtype


def load(path: Paths, **options: Any) -> Any:
    """The matrix in a file: a NumPy array, or a SciPy sparse array if it is stored sparse.

    Floats of at most 32 bits give float32, and everything else float64. The format is recognised
    by the contents. `options` are those of `MatrixFile`.
    """
    return LoneFile(path, **options)._load()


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
    file's other matrices are kept. Names are written only to tables and to AnnData; a frame,
    a Series or a file brings its own.
    """
    M = opened(M, keep_row_labels=True)
    matrix = as_matrix(M, "M", vector="column", need="values")
    vector = is_vector(M)
    if column_names is None and not vector:
        column_names = labels(M, 1)
    elif column_names is None and getattr(M, "name", None) and hasattr(M, "to_frame"):
        column_names = [M.name]
    if row_names is None and (own := labels(M, 0)) is not None:
        counts = type(own).__name__ == "RangeIndex" and (own.start, own.step) == (0, 1)
        row_names = None if counts else label_texts(own)
    _core.files.save(
        os.fsencode(path),
        to_core(matrix, working_dtype(matrix)),
        [] if column_names is None else [str(name) for name in column_names],
        [] if row_names is None else [str(name) for name in row_names],
        vector,
        to_threads(threads),
    )
