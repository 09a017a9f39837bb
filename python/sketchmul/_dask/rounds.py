"""Runs a job on every chunk, and merges the results in a tree. Dask does the scheduling."""

import functools
import operator
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from .. import _core
from .._operands import FLOAT32, FloatArray, to_core
from .chunks import Chunks, Layout
from .fingerprints import ChunkChangedError, fingerprint

#: How many partial results one task merges; a choice.
FAN_IN = 4
_NO_STATE = np.empty(0, np.uint8)
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _Message:
    """Bytes of the extension's, and the fingerprints of their chunks, by each one's first term."""

    data: Any
    fingerprints: dict[int, int]

    def __sizeof__(self) -> int:
        """Dask places tasks, and spills their results, by this."""
        return int(self.data.nbytes)


class _Rounds:
    """What the extension calls for each step of a product."""

    def __init__(self, chunks: Chunks, threads: int | None) -> None:
        self._chunks = chunks
        self._threads = threads
        self._states: da.Array | None = None
        self._fingerprints: dict[int, int] = {}

    def __call__(
        self, job: Any, reads_chunks: bool, reads_state: bool, writes_state: bool, terms: Any
    ) -> Any:
        chunks = self._chunks
        name = f"sketchmul-{uuid.uuid4().hex}"
        shared = TaskRef(f"{name}-job")
        tasks: list[Any] = [DataNode(shared.key, job)]
        numbers = chunks.numbers(terms)
        leaves = []
        for i, number in enumerate(numbers):
            first, count = chunks.span(number)
            # Single terms only steer the plan, so nothing rests on their staying the same.
            watch = (not len(terms), self._fingerprints.get(first))
            work = functools.partial(_work, chunks.layouts, first, count, *watch, writes_state)
            state = (
                TaskRef((self._states.name, i))
                if reads_state and self._states is not None
                else None
            )
            operands = chunks.read(number) if reads_chunks else []
            leaf = Task((f"{name}-chunk", i), work, shared, state, *operands)
            if writes_state:
                tasks += [leaf, Task((f"{name}-state", i), operator.getitem, leaf.ref(), 1)]
                leaf = Task((f"{name}-partial", i), operator.getitem, leaf.ref(), 0)
            leaves.append(leaf)
        tasks += _tree(name, leaves, _merge, shared)
        layer = {task.key: task for task in tasks}
        inputs: list[Any] = [
            *(chunks.arrays if reads_chunks else ()),
            *([self._states] * reads_state),
        ]
        graph = HighLevelGraph.from_collections(f"{name}-state", layer, inputs)
        result = Delayed(tasks[-1].key, graph, layer=f"{name}-state")
        options = _scheduler_options(self._threads)
        if writes_state:
            # The states stay with the workers, and Dask makes them again if one is lost.
            shape = ((1,) * len(numbers),)
            states = da.Array(graph, f"{name}-state", shape, meta=np.empty(0, object))
            result, self._states = dask.persist(result, states, **options)
        message = result.compute(**options)
        self._fingerprints |= message.fingerprints
        return message.data


def with_distant_operands(
    chunks: Chunks, threads: int | None, call: Callable[[list[Any]], _Result]
) -> _Result:
    """`call(operands through which the extension reaches the chunks)`."""
    sparse = any(layout.sparse for layout in chunks.layouts)
    is_float32 = chunks.layouts[0].dtype == FLOAT32
    make = _core.cluster.float32_operand if is_float32 else _core.cluster.float64_operand

    def attempt() -> _Result:
        cluster = _core.cluster.Cluster(_Rounds(chunks, threads), len(chunks.layouts), sparse)
        return call([make(cluster, *shape) for shape in chunks.shapes])

    try:
        return attempt()
    except ChunkChangedError:
        # As after a shuffle, whose rows come in the order in which its tasks happen to end.
        chunks.hold(**_scheduler_options(threads))
    return attempt()


def apply_sketch(
    apply: Callable[[Any, int], FloatArray], chunks: Chunks, threads: int | None
) -> FloatArray:
    """The sum of `apply(chunk, its first row)`."""
    name = f"sketchmul-{uuid.uuid4().hex}"
    leaves = []
    for number in chunks.numbers():
        sketch = functools.partial(_sketch, apply, chunks.layouts[0], *chunks.span(number))
        leaves.append(Task((f"{name}-chunk", number), sketch, *chunks.read(number)))
    tasks = _tree(name, leaves, _add_sketches)
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, chunks.arrays)
    return Delayed(tasks[-1].key, graph, layer=name).compute(**_scheduler_options(threads))


def _tree(name: str, leaves: list[Task], merge: Callable[..., Any], *shared: Any) -> list[Task]:
    """The leaves, then tasks `merge(*shared, neighbours, is the last)`, ending with the root."""
    tasks, level = list(leaves), leaves
    while True:
        groups = [level[i : i + FAN_IN] for i in range(0, len(level), FAN_IN)]
        level = [
            Task(
                (f"{name}-merge", len(tasks) + i),
                merge,
                *shared,
                List(*(task.ref() for task in group)),
                len(groups) == 1,
            )
            for i, group in enumerate(groups)
        ]
        tasks += level
        if len(level) == 1:
            return tasks


def _scheduler_options(threads: int | None) -> dict[str, Any]:
    # Optimising would fuse a chunk's task into both of those that share its result.
    options: dict[str, Any] = {"optimize_graph": False}
    scheduler = dask.base.get_scheduler(collections=[da.empty(0)])
    if threads is not None and scheduler is dask.threaded.get:
        options["num_workers"] = threads
    return options


def _work(
    layouts: Sequence[Layout],
    first: int,
    count: int,
    watched: bool,
    expected: int | None,
    writes_state: bool,
    job: Any,
    state: _Message | None,
    *chunks: Any,
) -> Any:
    matrices = [layouts[i].read(chunk, first, count) for i, chunk in enumerate(chunks)]
    prints = {} if state is None else state.fingerprints
    seen = {expected, *prints.values()}
    if watched and matrices:
        prints = {first: hash(tuple(map(fingerprint, matrices)))}
    if watched and len({*seen, *prints.values()} - {None}) > 1:
        names = " or ".join(layout.name for layout in layouts)
        raise ChunkChangedError(f"a chunk of {names} changed while it was in use")
    # A product in float32 may be done again in float64.
    dtype = FLOAT32 if _core.cluster.is_float32(job) else np.dtype(np.float64)
    operands = [to_core(matrix, dtype) for matrix in matrices]
    outcome = _core.cluster.work(job, first, operands, _NO_STATE if state is None else state.data)
    partial, kept = (_Message(data, prints) for data in outcome)
    return (partial, kept) if writes_state else partial


def _merge(job: Any, partials: Sequence[_Message], last: bool) -> _Message:
    prints = {first: value for part in partials for first, value in part.fingerprints.items()}
    return _Message(_core.cluster.merge(job, [part.data for part in partials], last), prints)


def _sketch(
    apply: Callable[[Any, int], FloatArray], layout: Layout, first: int, count: int, chunk: Any
) -> FloatArray:
    operand = to_core(layout.read(chunk, first, count), layout.dtype)
    try:
        return apply(operand, first)
    except ValueError as error:
        failure = error
    # The sketch has counted rows from the top of the chunk.
    _core.cluster.require_finite(operand, layout.name, first)
    raise failure


def _add_sketches(parts: Sequence[FloatArray], last: bool) -> FloatArray:
    with np.errstate(over="ignore", invalid="ignore"):
        total = functools.reduce(np.add, parts)
    if last and not np.isfinite(total).all():
        raise ValueError("the sketch of X overflows")
    return total
