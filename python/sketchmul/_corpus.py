"""Rows that are prepared once, and searched many times."""

import threading
from typing import Any

import numpy as np

from . import _core
from ._arguments import Rng
from ._frames import labels, matched_places
from ._matrix_file import MatrixFile
from ._operands import (
    FLOAT32,
    FLOAT64,
    MatrixLike,
    as_matrix,
    from_core,
    opened,
    taken,
    to_core,
    working_dtype,
)
from ._search import (
    Metric,
    Progress,
    SearchReport,
    Settings,
    settings_of,
    to_coo,
    warn_of_unmatched,
)


class Corpus:
    """The rows of Y, prepared once, to give the same bits as `neighbors` and `pairs` do.

    It keeps a copy of the rows in their own type, so Y may change or go afterwards. Any threads may
    call it at once, and a search sees all of an `add` or none of it. It pickles, by its rows.

    Args:
        Y: A dense or sparse matrix, a table or a file. It may have no rows yet.
        metric: As for `sketchmul.neighbors`.
        rng: A seed or a NumPy generator. It affects only the time.
        threads: For every call that does not say. By default, all that the process may use.
    """

    #: That of the rows' own precision, and after a float32 one perhaps a float64 one.
    _cores: list[tuple[np.dtype[Any], Any]]

    def __init__(
        self,
        Y: MatrixLike,
        metric: Metric = "cosine",
        *,
        rng: Rng = None,
        threads: int | None = None,
    ) -> None:
        self._settings = settings_of("Corpus", locals())
        Y = opened(Y, keep_row_labels=True)
        self._columns = None
        rows = self._rows_of(Y, "Y")
        if (columns := labels(Y, 1)) is not None:
            self._columns = (
                columns.copy(deep=True) if hasattr(columns, "nlevels") else list(columns)
            )
        self._start([rows], working_dtype(rows))
        warn_of_unmatched(Y, "Y", self.unmatched, metric)

    @property
    def metric(self) -> Metric:
        """By which rows are compared."""
        metric: Metric = self._settings["metric"]
        return metric

    @property
    def shape(self) -> tuple[int, int]:
        """How many rows and columns it has."""
        return len(self), self._cores[0][1].cols()

    @property
    def unmatched(self) -> tuple[int, ...]:
        """The rows that have no score, and so match nothing."""
        return tuple(self._cores[0][1].unmatched())

    def __len__(self) -> int:
        return int(self._cores[0][1].rows())

    def __repr__(self) -> str:
        return "<Corpus of {:,} x {:,}, by {}>".format(*self.shape, self.metric)

    def neighbors(
        self,
        X: MatrixLike,
        k: int = 10,
        allowed: Any = None,
        *,
        threads: int | None = None,
        progress: Progress = True,
        return_report: bool = False,
    ) -> tuple[Any, ...]:
        """The k best rows for each row of X, as `sketchmul.neighbors` gives them.

        `allowed` is a mask with an entry for each row of the corpus, or the indices of some. Only
        those are found. If they are fewer than k, the other places have NaN and -1.
        """
        found, report = self._search_and_warn(X, settings_of("neighbors", locals()), allowed)
        return (*found, report) if return_report else found

    def pairs(
        self,
        X: MatrixLike,
        threshold: float | None = None,
        allowed: Any = None,
        *,
        count: int | None = None,
        absolute: bool = False,
        threads: int | None = None,
        progress: Progress = True,
        return_report: bool = False,
    ) -> Any:
        """The best pairs of a row of X and a row of the corpus, as `sketchmul.pairs` gives them.

        `allowed` is as for `neighbors`. With `absolute`, the call is no faster than the function.
        """
        settings = settings_of("pairs", locals())
        found, report = self._search_and_warn(X, settings, allowed)
        array = to_coo(found, (settings["queries"], len(self)))
        return (array, report) if return_report else array

    def add(self, rows: MatrixLike) -> None:
        """Appends rows, which get the next indices. If it raises an error, nothing was added."""
        rows = opened(rows, keep_row_labels=True)
        matrix = self._rows_of(rows, "rows")
        with self._lock:
            first = len(self)
            cores = self._cores
            if matrix.shape[0] > 0 and working_dtype(matrix) == FLOAT64:
                cores = [self._widened()]
            # A second core, for float64 queries, is left out for as long as it is behind.
            cores[0][1].add(to_core(matrix, cores[0][0]))
            self._cores = cores[:1]
            for dtype, core in cores[1:]:
                core.add(to_core(matrix, dtype))
            self._cores = cores
            unmatched = [i - first for i in self.unmatched if i >= first]
        warn_of_unmatched(rows, "the added rows", unmatched, self.metric)

    def __getstate__(self) -> dict[str, Any]:
        dtype, core = self._cores[0]
        return {
            "settings": self._settings,
            "columns": self._columns,
            "dtype": dtype,
            "parts": _parts_of(core),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._settings, self._columns = state["settings"], state["columns"]
        self._start(state["parts"], state["dtype"])

    def _start(self, parts: list[Any], dtype: np.dtype[Any]) -> None:
        self._lock = threading.RLock()
        self._cores = [self._core_of(parts, dtype)]

    def _core_of(self, parts: list[Any], dtype: np.dtype[Any]) -> tuple[np.dtype[Any], Any]:
        kind = _core.search.Corpus32 if dtype == FLOAT32 else _core.search.Corpus64
        core = kind(to_core(parts[0], dtype), self._settings)
        for part in parts[1:]:
            core.add(to_core(part, dtype))
        return dtype, core

    def _widened(self) -> tuple[np.dtype[Any], Any]:
        """The functions score in float64 if either side needs it, so this must too."""
        if (last := self._cores[-1])[0] == FLOAT64:
            return last
        with self._lock:
            if self._cores[-1][0] != FLOAT64:
                self._cores = [self._cores[0], self._core_of(_parts_of(self._cores[0][1]), FLOAT64)]
            return self._cores[-1]

    def _rows_of(self, value: MatrixLike, name: str, *, load: bool = True) -> Any:
        """A matrix with its columns in the order of the corpus's."""
        matrix = as_matrix(value, name, vector="row", need="values")
        if load and isinstance(matrix, MatrixFile):
            matrix = matrix._load()  # A sparse file stays sparse, and a narrow one narrow.
        if self._columns is None:
            return matrix
        return taken(matrix, matched_places(self._columns, labels(value, 1), ("Y", name))[1], 1)

    def _search(self, X: MatrixLike, settings: Settings) -> tuple[tuple[Any, ...], SearchReport]:
        x = self._rows_of(X, "X", load=False)
        settings["queries"] = x.shape[0]
        dtype, core = self._cores[0] if working_dtype(x) == FLOAT32 else self._widened()
        found, fields = core.search(to_core(x, dtype), settings)
        return found, SearchReport(**fields)

    def _search_and_warn(
        self, X: MatrixLike, settings: Settings, allowed: Any
    ) -> tuple[tuple[Any, ...], SearchReport]:
        X = opened(X, keep_row_labels=True)
        if allowed is not None:
            settings["allowed"] = _to_indices(allowed, len(self))
        found, report = self._search(X, settings)
        warn_of_unmatched(X, "X", report.unmatched_x, self.metric)
        return found, report


def _parts_of(core: Any) -> list[Any]:
    return [
        part[0].view(part[1]).reshape(part[2]) if isinstance(part[1], str) else from_core(part)
        for part in core.parts()
    ]


def _to_indices(allowed: Any, rows: int) -> Any:
    given = np.asarray(list(allowed) if isinstance(allowed, set | frozenset) else allowed)
    if given.ndim != 1:
        raise ValueError(f"allowed must be a vector, but has shape {given.shape}")
    if given.dtype.kind == "b":
        if len(given) != rows:
            raise ValueError(f"allowed is a mask of {len(given)} rows, but the corpus has {rows}")
        return np.flatnonzero(given)
    if given.size and given.dtype.kind not in "iu":
        raise TypeError(f"allowed must be a mask of booleans or some indices, not {given.dtype}")
    return np.require(given, np.int64, ["C", "A"])
