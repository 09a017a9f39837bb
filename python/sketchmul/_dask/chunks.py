"""Cuts Dask arrays into chunks of whole terms."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse
from dask.task_spec import TaskRef

from .._matrix_file import MatrixFile
from .._operands import as_matrix, is_dask, is_sparse


@dataclass(frozen=True)
class Layout:
    """What a worker must know to read one operand's chunks."""

    name: str
    #: The axis along which the terms lie.
    axis: int
    width: int
    dtype: np.dtype[Any]
    sparse: bool

    def read(self, chunk: Any, first: int, count: int) -> Any:
        """The chunk of `count` terms from `first` on, as a dense or sparse matrix."""
        axis = ("rows", "columns")[self.axis]
        name = f"the chunk of {self.name} with {axis} {first} to {first + count - 1}"
        if hasattr(chunk, "to_scipy_sparse"):
            chunk = chunk.to_scipy_sparse()
        matrix = as_matrix(chunk, name, need="values")
        shape = (self.width, count) if self.axis else (count, self.width)
        if matrix.shape != shape:
            raise ValueError(f"{name} has shape {matrix.shape}, but its array promised {shape}")
        if self.sparse and not is_sparse(matrix):
            matrix = scipy.sparse.csr_array(matrix)
        return matrix


class Chunks:
    """One array or two, cut at the same terms, and a count of how often they have been read."""

    def __init__(self, operands: Sequence[tuple[Any, str, int]], dtype: np.dtype[Any]) -> None:
        """Each operand is a matrix, its name and the axis of its terms. One is a Dask array."""
        self._terms_read = 0
        self._extra_passes = 0
        arrays = [self._sized(_as_dask(matrix, name)) for matrix, name, _ in operands]
        axes = [axis for _, _, axis in operands]
        self.shapes: list[tuple[int, int]] = [array.shape for array in arrays]
        self.layouts = [
            Layout(name, axis, array.shape[1 - axis], dtype, _has_sparse_chunks(array))
            for array, (_, name, axis) in zip(arrays, operands, strict=True)
        ]
        self.terms = self.shapes[0][axes[0]]
        fit = self.terms == self.shapes[-1][axes[-1]]
        if len(arrays) == 2 and (arrays[1].T if axes[0] else arrays[1]).name == arrays[0].name:
            del arrays[1], axes[1], self.layouts[1]
        if not fit:
            # The extension says what is wrong with the shapes, before it asks for a chunk.
            return
        largest = max(range(len(arrays)), key=lambda i: (is_dask(operands[i][0]), arrays[i].size))
        cuts = _with_whole_terms(arrays[largest], axes[largest])
        cut = [
            array.rechunk({axis: cuts, 1 - axis: -1})
            for array, axis in zip(arrays, axes, strict=True)
        ]
        moved = [new.name != old.name for new, old in zip(cut, arrays, strict=True)]
        self._extra_passes += any(
            m and is_dask(o[0]) for m, o in zip(moved, operands, strict=False)
        )
        self.arrays = dask.optimize(*cut)
        # Optimising drops the futures of a persisted array, which keep its chunks alive.
        self._unoptimised = cut
        self._ends = np.cumsum(cuts)
        self._counts = np.asarray(cuts)

    @property
    def passes(self) -> int:
        """Reading only some of the chunks counts in proportion, and the total is rounded up."""
        return self._extra_passes + math.ceil(self._terms_read / max(self.terms, 1))

    def numbers(self, terms: Sequence[int] = ()) -> list[int]:
        """The chunks that hold the given terms; or else all that hold any, and at least one."""
        if len(terms):
            return np.unique(np.searchsorted(self._ends, terms, side="right")).tolist()
        return np.flatnonzero(self._counts).tolist() or [0]

    def span(self, number: int) -> tuple[int, int]:
        """The first term of a chunk, and how many it has."""
        return int(self._ends[number] - self._counts[number]), int(self._counts[number])

    def read(self, number: int) -> list[TaskRef]:
        """A chunk of each array, as an argument of a task."""
        self._terms_read += int(self._counts[number])
        return [
            TaskRef((array.name, 0, number) if layout.axis else (array.name, number, 0))
            for array, layout in zip(self.arrays, self.layouts, strict=True)
        ]

    def hold(self, **options: Any) -> None:
        """Computes every chunk once more, and keeps it for the passes to come."""
        self._extra_passes += 1
        self.arrays = dask.persist(*self.arrays, **options)

    def _sized(self, array: da.Array) -> da.Array:
        if not np.isnan(array.shape).any():
            return array
        self._extra_passes += 1
        # Dask would change the caller's array.
        return copy.copy(array).compute_chunk_sizes()


def _as_dask(matrix: Any, name: str) -> da.Array:
    if is_dask(matrix):
        return matrix
    if isinstance(matrix, MatrixFile):
        raise TypeError(f"{name} is a file, which cannot be combined with a Dask array")
    if is_sparse(matrix):
        matrix = scipy.sparse.csr_array(matrix)
    return da.from_array(matrix, chunks=-1, asarray=False, name=False)


def _has_sparse_chunks(array: da.Array) -> bool:
    example = da.utils.meta_from_array(array)
    return is_sparse(example) or hasattr(example, "to_scipy_sparse")


def _with_whole_terms(array: da.Array, axis: int) -> tuple[int, ...]:
    """The terms in each chunk, once none is split between chunks."""
    if array.numblocks[1 - axis] == 1 or array.size == 0:
        return array.chunks[axis]
    return array.rechunk({axis: "auto", 1 - axis: -1}).chunks[axis]
