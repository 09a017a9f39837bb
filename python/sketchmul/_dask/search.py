"""Searches Dask arrays. Each pair of chunks is a task, and their answers merge on the workers."""

import copy
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse

from .. import _core
from .._matrix_file import MatrixFile
from .._operands import as_matrix, is_dask, is_sparse, to_core

#: How many answers one task merges.
FAN_IN = 8


@dataclass
class Tally:
    """What some tasks did, and what they saw of their chunks."""

    screened: int = 0
    multiplied: int = 0
    #: The pairs that each (screen, directions) took.
    plans: dict[tuple[str, int], int] = field(default_factory=dict)
    unmatched: set[tuple[str, int]] = field(default_factory=set)
    #: Of each chunk, by its matrix and first row.
    fingerprints: dict[tuple[str, int], int] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        self.screened += other.screened
        self.multiplied += other.multiplied
        for plan, pairs in other.plans.items():
            self.plans[plan] = self.plans.get(plan, 0) + pairs
        self.unmatched |= other.unmatched
        for (name, first), fingerprint in other.fingerprints.items():
            if self.fingerprints.setdefault((name, first), fingerprint) != fingerprint:
                raise ValueError(
                    f"the chunk of {name} from row {first} came back different when Dask computed"
                    " it again, so its rows have no fixed numbers; store the array first"
                )


@dataclass(frozen=True)
class Chunk:
    """Whole rows, in the form that the extension takes."""

    name: str
    first: int
    count: int
    rows: Any
    fingerprint: int


#: The arrays of an answer, and how they were found.
Answer = tuple[tuple[Any, ...], Tally]


@dataclass(frozen=True)
class Job:
    """What every task must know."""

    settings: tuple[Any, ...]
    #: The rows and columns of X and of Y, and whether Y is X.
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def core(self) -> Any:
        return _core.search.Chunked(self.settings, self.shape)


def search_chunks(
    x: Any, y: Any, dtype: np.dtype[Any], settings: Any
) -> tuple[tuple[Any, ...], tuple[Any, ...], tuple[int, int]]:
    """The arrays that were found, the fields of the report, and the shape of the whole product."""
    start = time.perf_counter()
    alone = y is None
    x = _in_rows(x, "X")
    y = x if alone else _in_rows(y, "Y")
    shape = (*x.shape, *y.shape, alone)
    core = _core.search.Chunked(settings, shape)
    if sizes := core.sample_sizes():
        _check_room(core, [x] if alone else [x, y], sizes, dtype)
    # Dask gives each task one core.
    job = Job(tuple(settings._replace(seed=core.seed(), threads=1)), shape, dtype)
    xs = _chunks_of(job, x, "X")
    ys = xs if alone else _chunks_of(job, y, "Y")
    compared = {
        (i, j): dask.delayed(_compare, nout=2)(job, xs[i], ys[j])
        for i in range(len(xs))
        for j in range(i if alone else 0, len(ys))
    }
    if settings.k is None:
        groups = [[answers[0] for answers in compared.values()]]
    else:
        groups = [
            [compared[j, i][1] if alone and j < i else compared[i, j][0] for j in range(len(ys))]
            for i in range(len(xs))
        ]
    answers = dask.compute(*(_merged(job, group) for group in groups))

    tally = Tally()
    for _, part in answers:
        tally.add(part)
    found = tuple(np.concatenate(parts) for parts in zip(*(a for a, _ in answers), strict=True))
    unmatched = (tuple(sorted(i for of, i in tally.unmatched if of == name)) for name in "XY")
    plan = max(tally.plans, key=tally.plans.__getitem__)
    counts = (sum(tally.plans.values()), tally.screened, tally.multiplied)
    fields = (*counts, *plan, *unmatched, core.seed(), time.perf_counter() - start)
    return found, fields, (x.shape[0], y.shape[0])


def _in_rows(matrix: Any, name: str) -> da.Array:
    """A Dask array of known size, whose chunks are whole rows."""
    if isinstance(matrix, MatrixFile):
        raise TypeError(f"{name} is a file, which cannot be combined with a Dask array")
    if not is_dask(matrix):
        matrix = scipy.sparse.csr_array(matrix) if is_sparse(matrix) else matrix
        chunks = -1 if is_sparse(matrix) or matrix.size == 0 else ("auto", -1)
        return da.from_array(matrix, chunks=chunks, asarray=False, name=False)
    if np.isnan(matrix.shape).any():
        matrix = copy.copy(matrix).compute_chunk_sizes()  # Dask would change the caller's array.
    return matrix.rechunk({1: -1})


def _check_room(core: Any, arrays: list[da.Array], sizes: Sequence[int], dtype: Any) -> None:
    rng = np.random.default_rng(core.seed())
    samples = dask.compute(
        *(
            array[np.sort(rng.choice(len(array), size, replace=False))]
            for array, size in zip(arrays, sizes, strict=False)
        )
    )
    operands = [to_core(as_matrix(sample, "a chunk"), dtype) for sample in samples]
    core.check_room(operands[0], operands[-1])


def _chunks_of(job: Job, array: da.Array, name: str) -> list[Any]:
    counts = array.chunks[0]
    firsts = np.cumsum((0, *counts[:-1])).tolist()
    chunks = list(zip(array.to_delayed()[:, 0], firsts, counts, strict=True))
    # A chunk is known by its first row, which an empty one would share with the next.
    filled = [chunk for chunk in chunks if chunk[2] > 0] or chunks[:1]
    return [dask.delayed(_read)(job, name, *chunk) for chunk in filled]


def _merged(job: Job, answers: list[Any]) -> Any:
    while len(answers) > 1:
        starts = range(0, len(answers), FAN_IN)
        answers = [dask.delayed(_merge)(job, *answers[i : i + FAN_IN]) for i in starts]
    return answers[0]


def _read(job: Job, name: str, chunk: Any, first: int, count: int) -> Chunk:
    label = f"the chunk of {name} with rows {first} to {first + count - 1}"
    matrix = as_matrix(chunk, label)
    if matrix.shape != (promised := (count, job.shape[1])):
        raise ValueError(f"{label} has shape {matrix.shape}, but its array promised {promised}")
    if is_sparse(matrix):
        rows = to_core(matrix, job.dtype)
        arrays = rows[3:]
    else:
        rows = np.require(matrix, job.dtype, ["C", "A"])
        arrays = (rows,)
    fingerprint = 0
    for array in arrays:
        fingerprint = zlib.crc32(array.reshape(-1).view(np.uint8), fingerprint)
    return Chunk(name, first, count, rows, fingerprint)


def _compare(job: Job, x: Chunk, y: Chunk) -> tuple[Answer, Answer]:
    """The answer for the rows of x, and that for the rows of y if they get one too."""
    found, fields = job.core().compare(_aligned(x.rows), x.first, _aligned(y.rows), y.first)
    pairs, screened, multiplied, screen, directions, in_x, in_y = fields[:7]
    unmatched = {(x.name, i) for i in in_x} | {(y.name, j) for j in in_y}
    seen = {(chunk.name, chunk.first): chunk.fingerprint for chunk in (x, y)}
    tally = Tally(screened, multiplied, {(screen, directions): pairs}, unmatched, seen)
    cut = x.count if found[0].ndim == 2 else len(found[0])
    return (tuple(a[:cut] for a in found), tally), (tuple(a[cut:] for a in found), Tally())


def _aligned(rows: Any) -> Any:
    """An array that has come over the network may start at any byte."""
    if isinstance(rows, np.ndarray):
        return np.require(rows, requirements=["C", "A"])
    return (*rows[:3], *map(_aligned, rows[3:]))


def _merge(job: Job, *answers: Answer) -> Answer:
    tally = Tally()
    for _, part in answers:
        tally.add(part)
    return job.core().merge([tuple(map(_aligned, arrays)) for arrays, _ in answers]), tally
