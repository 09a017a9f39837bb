"""Calls that compare rows: exact neighbours, pairs and groups, and distances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from . import _core
from ._arguments import Rng, to_seed, to_threads
from ._frames import labels
from ._operands import (
    MatrixLike,
    as_matrix,
    as_pair,
    is_dask,
    is_sparse,
    is_vector,
    opened,
    to_core,
    working_dtype,
)
from ._report import warn

Metric: TypeAlias = Literal["cosine", "dot", "euclidean", "correlation", "spearman"]
Distance: TypeAlias = Literal["euclidean", "sqeuclidean", "cosine", "correlation"]
Progress: TypeAlias = bool | Callable[[str, float], object]
#: A function's name and its options, for the extension, which checks them.
Settings: TypeAlias = dict[str, Any]


class UnmatchedRowWarning(RuntimeWarning):
    """A search met a row that has no score: zero for a cosine, or constant for a correlation."""


@dataclass(frozen=True)
class SearchReport:
    """What a call that compares rows did."""

    #: How many pairs of rows there are. Without Y, each counts once.
    pairs: int
    #: Those that were given a cheap upper bound.
    screened: int
    #: Those that were scored in full.
    multiplied: int
    #: What the screen multiplied in: "int8", "int16", "sparse", or "none" if there was no screen.
    screen: str
    #: The directions onto which the screen projected the rows. Zero if it took them whole.
    directions: int
    #: The rows of X and of Y that have no score, and so match nothing.
    unmatched_x: tuple[int, ...]
    unmatched_y: tuple[int, ...]
    #: It affects the time, and never the answer.
    seed: int
    seconds: float
    #: The pairs that were not even multiplied in integers: their tile's rows lie far from its
    #: columns, or are all in one group already.
    skipped: int = 0


def settings_of(function: str, arguments: dict[str, Any]) -> Settings:
    """The options among a call's `locals()`."""
    options = {
        name: value
        for name, value in arguments.items()
        if name not in ("self", "X", "Y", "allowed")
    }
    options["function"] = function
    options["rng"] = to_seed(arguments.get("rng"))
    options["threads"] = to_threads(arguments.get("threads"))
    if not callable(progress := arguments.get("progress")):
        options["progress"] = bool(progress)
    return options


def neighbors(
    X: MatrixLike,
    Y: MatrixLike | None = None,
    k: int = 10,
    metric: Metric = "cosine",
    *,
    rng: Rng = None,
    threads: int | None = None,
    progress: Progress = True,
    return_report: bool = False,
) -> tuple[Any, ...]:
    """The k best rows of Y for each row of X, as `scores, indices`, and the report if it is wanted.

    The answer is that of brute force. Both arrays have a row for each row of X, best first, and
    equal scores are in the order of their indices. Where a row has too few matches, the score is
    NaN and the index is -1. `edge_table` turns the result into a table with the rows' names.

    Args:
        X: A dense or sparse matrix, a table, a file or a Dask array. A vector is one row.
        Y: The rows to choose from. By default, the other rows of X.
        k: How many neighbours each row gets.
        metric: "cosine", "dot", "correlation" or "spearman", for which higher is better, or
            "euclidean", whose score is the distance.
        rng: A seed or a NumPy generator. It affects only the time.
        threads: By default, all that the process may use.
        progress: Whether a long call shows a bar, if standard error is a terminal. A function is
            called instead, with the name of the stage and the fraction of it that is done.
        return_report: Also return a `SearchReport`.
    """
    found, report, _ = _search_and_warn(X, Y, settings_of("neighbors", locals()))
    return (*found, report) if return_report else found


def pairs(
    X: MatrixLike,
    Y: MatrixLike | None = None,
    threshold: float | None = None,
    metric: Metric = "correlation",
    absolute: bool = False,
    *,
    count: int | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: Progress = True,
    return_report: bool = False,
) -> Any:
    """The best pairs of a row of X and a row of Y, as a SciPy COO array of their scores.

    Give either `threshold` or `count`. The answer is that of brute force. Its entries are stored
    best first, and a score of zero is stored like any other. A threshold that more pairs meet than
    memory holds raises MemoryError, which names one that would fit.

    Args:
        X: A dense or sparse matrix, a table, a file or a Dask array. A vector is one row.
        Y: By default X, of which only rows i < j are then paired.
        threshold: Find every pair with at least this score, or at most this distance.
        metric: As for `neighbors`.
        absolute: Judge a score by its magnitude. It keeps its sign.
        count: Find so many of the best pairs, or all if there are fewer.
        rng: A seed or a NumPy generator. It affects only the time.
        threads: By default, all that the process may use.
        progress: As for `neighbors`.
        return_report: Return the array and a `SearchReport`.
    """
    found, report, shape = _search_and_warn(X, Y, settings_of("pairs", locals()))
    return (to_coo(found, shape), report) if return_report else to_coo(found, shape)


def groups(
    X: MatrixLike,
    threshold: float,
    metric: Metric = "cosine",
    absolute: bool = False,
    *,
    rng: Rng = None,
    threads: int | None = None,
    progress: Progress = True,
    return_report: bool = False,
) -> Any:
    """A label for each row of X, shared by rows that a chain of pairs within a threshold joins.

    These are the connected components of what `pairs` would find, but the pairs are never held, so
    the memory is linear in the rows. Groups are numbered from 0 in the order of their first rows.

    Args:
        X: A dense or sparse matrix, a table, a file, a list of files or a Dask array.
        threshold: Join two rows with at least this score, or at most this distance.
        metric: As for `neighbors`.
        absolute: Judge a score by its magnitude.
        rng: A seed or a NumPy generator. It affects only the time.
        threads: By default, all that the process may use.
        progress: As for `neighbors`.
        return_report: Return the labels and a `SearchReport`.
    """
    (found,), report, _ = _search_and_warn(X, None, settings_of("groups", locals()))
    return (found, report) if return_report else found


def distances(
    X: MatrixLike,
    Y: MatrixLike | None = None,
    metric: Distance = "euclidean",
    *,
    rtol: float | None = None,
    delta: float = 1e-3,
    rng: Rng = None,
    threads: int | None = None,
    progress: Progress = True,
    return_report: bool = False,
) -> Any:
    """The distance of each row of X from each row of Y, as SciPy's `cdist` defines it.

    Equal rows are at a distance of zero, and near ones keep their digits however far they lie from
    the origin. Without Y, the result is exactly symmetric.

    Args:
        X: A dense or sparse matrix, a table or a file. A vector is one row.
        Y: By default, X.
        metric: "euclidean", "sqeuclidean", "cosine" or "correlation". A row that is zero has a
            cosine distance of NaN, and so has a constant one a correlation distance.
        rtol: How far each distance may be from the true one, as a share of that. By default, they
            are as exact as the input's precision allows.
        delta: The chance of missing `rtol` that is allowed, as for the products. The bound here
            never fails, so it meets any.
        rng: As for the products. The result here is the same for every seed.
        threads: By default, all that the process may use.
        progress: As for `neighbors`.
        return_report: Return the array and a `SearchReport`.
    """
    rtol = 0.0 if rtol is None else rtol
    if not 0 < delta < 1:
        raise ValueError(f"delta must be between 0 and 1, not {delta}")
    (found,), report, _ = _search_and_warn(X, Y, settings_of("distances", locals()))
    return (found, report) if return_report else found


def edge_table(found: Any, X: Any = None, Y: Any = None) -> Any:
    """A result of `neighbors` or `pairs` as a pandas DataFrame of `row`, `neighbor` and `score`.

    Args:
        found: What the call returned.
        X: What names the rows: the DataFrame or file that was searched, or a list of names.
            A MatrixFile needs `keep_row_labels`. Anything without names gives the rows' numbers.
        Y: The same for the neighbours, if the search had a Y.
    """
    import pandas as pd

    first = found if is_sparse(found) else found[0]
    if is_sparse(first):
        entries = first.tocoo()
        rows, columns, scores = entries.row, entries.col, entries.data
    else:
        matched = np.asarray(found[1]) >= 0
        rows, columns = np.nonzero(matched)[0], np.asarray(found[1])[matched]
        scores = np.asarray(first)[matched]

    def named(names: Any, numbers: Any) -> Any:
        return numbers if names is None else pd.Index(names).to_flat_index().take(numbers)

    x_labels = _row_labels(X)
    y_labels = x_labels if Y is None else _row_labels(Y)
    if x_labels is not None and len(x_labels) != first.shape[0]:
        raise ValueError(f"X names {len(x_labels)} rows, but the result has {first.shape[0]}")
    if y_labels is not None and len(y_labels) <= columns.max(initial=-1):
        raise ValueError(f"there are {len(y_labels)} names, but a neighbour is row {columns.max()}")
    return pd.DataFrame(
        {"row": named(x_labels, rows), "neighbor": named(y_labels, columns), "score": scores}
    )


def to_coo(found: Sequence[Any], shape: tuple[int, int]) -> Any:
    from scipy.sparse import coo_array

    scores, rows, columns = found
    return coo_array((scores, (rows, columns)), shape=shape)


def search(
    X: MatrixLike, Y: MatrixLike | None, settings: Settings
) -> tuple[tuple[Any, ...], SearchReport, tuple[int, int]]:
    """The arrays that the extension finds, its report, and the shape of the whole product."""
    lazy = settings["function"] != "distances"
    if Y is None:
        x = y = as_matrix(X, "X", vector="row", lazy=lazy, need="values")
    else:
        x, y = as_pair(X, Y, ("X", "Y"), (1, 1), vectors=("row", "row"), lazy=lazy, need="values")
    dtype = working_dtype(x, y)
    if is_dask(x) or is_dask(y):
        from ._dask.search import search_chunks

        found, fields, shape = search_chunks(x, None if Y is None else y, dtype, settings)
        return found, SearchReport(**fields), shape
    other = None if Y is None else to_core(y, dtype)
    found, fields = _core.search.search(to_core(x, dtype), other, settings)
    return found, SearchReport(**fields), (x.shape[0], y.shape[0])


def warn_of_unmatched(matrix: MatrixLike, name: str, rows: Sequence[int], metric: str) -> None:
    if not rows:
        return
    kind = "zero" if metric == "cosine" else "constant"
    own = None if is_vector(matrix) else labels(matrix, 0)
    names = rows[:20] if own is None else [next(iter(own[i : i + 1])) for i in rows[:20]]
    listed = ", ".join(map(repr, names)) + (f" and {len(rows) - 20} more" * (len(rows) > 20))
    subject = f"rows {listed} of {name} are {kind}, and match"
    if len(rows) == 1:
        subject = f"row {listed} of {name} is {kind}, and matches"
    warn(f"{subject} nothing", UnmatchedRowWarning)


def _search_and_warn(
    X: MatrixLike, Y: MatrixLike | None, settings: Settings
) -> tuple[tuple[Any, ...], SearchReport, tuple[int, int]]:
    X, Y = opened(X, keep_row_labels=True), opened(Y, keep_row_labels=True)
    found, report, shape = search(X, Y, settings)
    warn_of_unmatched(X, "X", report.unmatched_x, settings["metric"])
    warn_of_unmatched(Y, "Y", report.unmatched_y, settings["metric"])
    return found, report, shape


def _row_labels(source: Any) -> Any:
    if not isinstance(source, list | tuple):  # A list of text holds names here, not paths.
        source = opened(source, keep_row_labels=True)
    if not is_vector(source):
        return labels(source, 0)
    # A vector of floats is the one row that was searched, and any other is a list of names.
    is_row = not isinstance(source, list | tuple) and np.asarray(source).dtype.kind == "f"
    if is_row or isinstance(source, list | tuple) or hasattr(source, "ndim"):
        return None if is_row else source
    return np.asarray(source)
