"""The Gram matrix of rows that are seen only once."""

import json
import os
import threading
from typing import Any

import numpy as np

from . import _core
from ._arguments import Rng, to_count, to_threads
from ._frames import label_texts, labels, matched_places
from ._matrix_file import Path
from ._operands import (
    FLOAT32,
    FLOAT64,
    MatrixLike,
    as_matrix,
    opened,
    taken,
    to_core,
    working_dtype,
)
from ._report import Method, Norm, Report, ToleranceWarning, settings, warn, warn_unless_converged

_KINDS = {FLOAT32: _core.accumulator.Float32, FLOAT64: _core.accumulator.Float64}


class GramAccumulator:
    """``X.T @ X``, not divided by the rows, for an X that arrives in blocks of rows.

    Its memory does not grow with the rows. It cannot go back for rows that it dropped, so it aims
    below the tolerance; the bound that it reports is true even if it misses. The result is float32
    as long as every block is. A call that fails leaves it as it was. It can be pickled.

    The first block that names its columns fixes their order. Later blocks, and accumulators that
    are merged in, are matched to it by name.

    Args:
        columns: Of every block.
        center: Subtract the mean of all the rows from each.
        stream: Sets its random numbers apart from those of accumulators that it may be merged
            with. A fresh one by default; give it, and `rng`, to repeat a result.

    The other options are those of `matmul`.
    """

    def __init__(
        self,
        columns: int,
        *,
        rtol: float = 0.0,
        atol: float = 0.0,
        delta: float = 1e-3,
        norm: Norm = "entry",
        center: bool = False,
        method: Method = "auto",
        rng: Rng = None,
        stream: int | None = None,
        threads: int | None = None,
    ) -> None:
        if stream is not None and to_count(stream, "stream") < 0:
            raise ValueError(f"stream cannot be negative, but is {stream}")
        options = settings(dict(locals()))
        self._lock = threading.RLock()
        self._threads = to_threads(threads)
        self._names: list[str] | None = None
        self._dtype: np.dtype[Any] = FLOAT32
        self._core = _KINDS[FLOAT32].create(
            to_count(columns, "columns"), options, bool(center), stream
        )

    @property
    def rows(self) -> int:
        """How many rows have gone in."""
        with self._lock:
            return int(self._core.rows())

    @property
    def columns(self) -> int:
        return int(self._core.columns())

    @property
    def stream(self) -> int:
        return int(self._core.stream())

    def update(self, block: MatrixLike) -> "GramAccumulator":
        """Adds rows, or one row, and returns this accumulator. Any size of block is as good."""
        block = opened(block)
        matrix = as_matrix(block, "the block", vector="row", need="values")
        names = None if (found := labels(block, 1)) is None else label_texts(found)
        with self._lock:
            places = matched_places(self._names, names, ("the accumulator", "the block"))[1]
            dtype = FLOAT64 if self._dtype == FLOAT64 else working_dtype(matrix)
            core = self._in_precision(dtype)
            core.update(to_core(taken(matrix, places, 1), dtype))
            self._core, self._dtype, self._names = core, dtype, self._names or names
        return self

    def merge(self, other: "GramAccumulator") -> "GramAccumulator":
        """Adds the rows of another accumulator, which is not changed, and returns this one.

        Raises:
            ValueError: If some stream has gone into both, as it has for copies of one state.
        """
        if not isinstance(other, GramAccumulator):
            raise TypeError(f"can only merge a GramAccumulator, not {type(other).__name__}")
        first, second = sorted((self, other), key=id)
        with first._lock, second._lock:
            dtype = FLOAT64 if FLOAT64 in (self._dtype, other._dtype) else FLOAT32
            core = self._in_precision(dtype)
            places = matched_places(self._names, other._names, ("this accumulator", "the other"))[1]
            core.merge(other._in_precision(dtype), [] if places is None else places.tolist())
            self._core, self._dtype, self._names = core, dtype, self._names or other._names
        return self

    def result(self, *, return_report: bool = False) -> Any:
        """The Gram matrix so far, or ``(matrix, report)``. More rows may follow."""
        with self._lock:
            value, fields = self._core.result()
        report = Report(**fields)
        if report.norm == "direction":
            warn_unless_converged(report)
        elif not report.converged:
            warn(
                f"the stream missed its tolerance: the error is at most {report.error_bound:.3g}"
                f" (relative: {report.relative_error_bound:.3g}; of an entry:"
                f" {report.entry_bound:.3g})",
                ToleranceWarning,
            )
        return (value, report) if return_report else value

    def save(self, path: Path) -> None:
        """Writes the state, replacing an existing file only once the new one is whole."""
        with self._lock:
            _core.accumulator.replace_file(os.fsencode(path), self.__getstate__()[0])

    @classmethod
    def load(cls, path: Path, *, threads: int | None = None) -> "GramAccumulator":
        """Resumes from a state that `save` wrote, in this or an earlier version."""
        accumulator = cls.__new__(cls)
        with open(path, "rb") as file:
            accumulator.__setstate__((file.read(), to_threads(threads)))
        return accumulator

    def __getstate__(self) -> tuple[bytes, int | None]:
        with self._lock:
            names = b"" if self._names is None else json.dumps(self._names).encode()
            return _core.accumulator.with_names(self._core.serialize(), names), self._threads

    def __setstate__(self, state: tuple[bytes, int | None]) -> None:
        saved, self._threads = state
        self._lock = threading.RLock()
        self._dtype = FLOAT32 if _core.accumulator.is_float32(saved) else FLOAT64
        self._core = _KINDS[self._dtype].deserialize(saved, self._threads)
        self._names = json.loads(_core.accumulator.names_in(saved) or "null")

    def __repr__(self) -> str:
        return f"<GramAccumulator of {self.rows} x {self.columns}, stream {self.stream}>"

    def _in_precision(self, dtype: np.dtype[Any]) -> Any:
        if dtype == self._dtype:
            return self._core
        return _KINDS[FLOAT64].deserialize(self._core.serialize(), self._threads)
