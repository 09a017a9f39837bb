"""Searches Dask arrays. Each pair of chunks is a task, and their answers merge on the workers."""

import copy
import time
import zlib
from collections import Counter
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
from .._search import Settings

#: How many answers one task merges.
FAN_IN = 8
#: The share of its memory limit at which Dask pauses a worker.
PAUSING_SHARE = 0.8


@dataclass
class Summary:
    """What some tasks did, and what they saw of their chunks."""

    counts: Counter[str] = field(default_factory=Counter)
    #: The pairs that each (screen, directions) took.
    plans: Counter[tuple[str, int]] = field(default_factory=Counter)
    unmatched: set[tuple[str, int]] = field(default_factory=set)
    #: Of each chunk, by its matrix and first row.
    fingerprints: dict[tuple[str, int], int] = field(default_factory=dict)

    def add(self, other: "Summary") -> None:
        self.counts.update(other.counts)
        self.plans.update(other.plans)
        self.unmatched |= other.unmatched
        for (name, first), fingerprint in other.fingerprints.items():
            if self.fingerprints.setdefault((name, first), fingerprint) != fingerprint:
                raise ValueError(
                    f"the chunk of {name} from row {first} came back different when Dask computed"
                    " it again, so its rows have no fixed numbers; store the array first"
                )


@dataclass(frozen=True)
class Chunk:
    """Whole rows: an array in its own type, or a sparse matrix as the extension takes it."""

    name: str
    first: int
    count: int
    rows: Any
    fingerprint: int


#: The arrays of an answer, and how they were found.
Answer = tuple[tuple[Any, ...], Summary]


@dataclass(frozen=True)
class Job:
    """What every task must know."""

    settings: Settings
    x_shape: tuple[int, ...]
    #: None if Y is X.
    y_shape: tuple[int, ...] | None
    dtype: np.dtype[Any]

    def core(self) -> Any:
        return _core.search.Chunked(self.settings, self.x_shape, self.y_shape)


def search_chunks(
    x: Any, y: Any, dtype: np.dtype[Any], settings: Settings
) -> tuple[tuple[Any, ...], dict[str, Any], tuple[int, int]]:
    """The arrays that were found, the fields of the report, and the shape of the whole product."""
    start = time.perf_counter()
    alone = y is None
    x = _in_rows(x, "X")
    y = x if alone else _in_rows(y, "Y")
    function = settings["function"]
    memory = _room_on_workers() if function == "pairs" else None
    job = Job(
        settings | {"progress": None, "memory": memory}, x.shape, None if alone else y.shape, dtype
    )
    core = job.core()
    if sizes := core.sample_sizes():
        _check_room(core, [x] if alone else [x, y], sizes, dtype)
    # Dask gives each task one core.
    job.settings.update(rng=core.seed(), threads=1)
    xs = _chunks_of(job, x, "X")
    ys = xs if alone else _chunks_of(job, y, "Y")
    compared = {
        (i, j): dask.delayed(_compare, nout=2)(job, xs[i], ys[j])
        for i in range(len(xs))
        for j in range(i if alone else 0, len(ys))
    }
    if function != "neighbors":
        groups = [[answers[0] for answers in compared.values()]]
    else:
        groups = [
            [compared[j, i][1] if alone and j < i else compared[i, j][0] for j in range(len(ys))]
            for i in range(len(xs))
        ]
    answers = dask.compute(*(_merged(job, group) for group in groups))

    summary = Summary()
    for _, part in answers:
        summary.add(part)
    found = tuple(np.concatenate(parts) for parts in zip(*(a for a, _ in answers), strict=True))
    core.refuse_infinite(found[0].reshape(-1))
    if function == "groups":
        firsts = np.arange(x.shape[0])
        firsts[found[2]] = found[1]
        found = (np.unique(firsts, return_inverse=True)[1],)
    screen, directions = summary.plans.most_common(1)[0][0]
    fields = {
        **summary.counts,
        "screen": screen,
        "directions": directions,
        "unmatched_x": tuple(sorted(i for of, i in summary.unmatched if of == "X")),
        "unmatched_y": tuple(sorted(i for of, i in summary.unmatched if of == "Y")),
        "seed": core.seed(),
        "seconds": time.perf_counter() - start,
    }
    return found, fields, (x.shape[0], y.shape[0])


def _room_on_workers() -> int | None:
    """The bytes that an answer may take on every worker of the cluster, if they have limits."""
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    rooms = client.run(_room_on_worker).values() if hasattr(client, "run") else []
    return min((room for room in rooms if room is not None), default=None)


def _room_on_worker(dask_worker: Any) -> int | None:
    if not (limit := dask_worker.memory_manager.memory_limit):
        return None
    free = max(PAUSING_SHARE * limit - dask_worker.monitor.get_process_memory(), limit / 50)
    # Each thread may hold an answer, beside the parts that it was merged from.
    return int(free / 2 / dask_worker.state.nthreads)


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
    matrix = as_matrix(chunk, label, need="values")
    if matrix.shape != (promised := (count, job.x_shape[1])):
        raise ValueError(f"{label} has shape {matrix.shape}, but its array promised {promised}")
    if is_sparse(matrix):
        rows = to_core(matrix, job.dtype)
        arrays = rows[3:]
    else:
        rows = _aligned(matrix)
        arrays = (rows,)
    fingerprint = 0
    for array in arrays:
        fingerprint = zlib.crc32(array.reshape(-1).view(np.uint8), fingerprint)
    return Chunk(name, first, count, rows, fingerprint)


def _compare(job: Job, x: Chunk, y: Chunk) -> tuple[Answer, Answer]:
    """The answer for the rows of x, and that for the rows of y if they get one too."""
    left, right = (_operand(chunk.rows, job.dtype) for chunk in (x, y))
    found, fields = job.core().compare(left, x.first, right, y.first)
    summary = Summary(
        Counter({name: fields[name] for name in ("pairs", "screened", "skipped", "multiplied")}),
        Counter({(fields["screen"], fields["directions"]): fields["pairs"]}),
        {(x.name, i) for i in fields["unmatched_x"]} | {(y.name, j) for j in fields["unmatched_y"]},
        {(chunk.name, chunk.first): chunk.fingerprint for chunk in (x, y)},
    )
    cut = x.count if found[0].ndim == 2 else len(found[1])
    return (tuple(a[:cut] for a in found), summary), (tuple(a[cut:] for a in found), Summary())


def _aligned(array: Any) -> Any:
    """An array that has come over the network may start at any byte."""
    return np.require(array, requirements=["C", "A"])


def _operand(rows: Any, dtype: np.dtype[Any]) -> Any:
    if isinstance(rows, np.ndarray):
        return to_core(_aligned(rows), dtype)
    return (*rows[:3], *map(_aligned, rows[3:]))


def _merge(job: Job, *answers: Answer) -> Answer:
    summary = Summary()
    for _, part in answers:
        summary.add(part)
    return job.core().merge([tuple(map(_aligned, arrays)) for arrays, _ in answers]), summary
