"""One product beside the obvious exact call: its speed, its error and its memory."""

import functools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from timing import PAUSE, memory_of, timings

TOLERANCES = (0.0, 1e-2)
#: A quicker call is timed as a run of many.
LEAST_SECONDS = 0.01
HEADER = ["theirs, ms", "ratio, exact", "at 0.01", "extra MB", "allowed MB"]


def dense(matrix: Any) -> Any:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def size_of(matrix: Any) -> int:
    if not scipy.sparse.issparse(matrix):
        return matrix.nbytes
    parts = [getattr(matrix, name, None) for name in ("data", "indices", "indptr", "row", "col")]
    return sum(part.nbytes for part in parts if part is not None)


@dataclass(frozen=True)
class Duel:
    """Both calls take the operands. Given them in float64, `theirs` or `exact` is the truth."""

    operands: tuple[Any, ...]
    ours: Callable[..., Any]
    theirs: Callable[..., Any]
    exact: Callable[..., Any] | None = None

    def measure(self, rounds: int) -> list[float]:
        """The cells of HEADER."""
        wide = [matrix.astype(np.float64) for matrix in self.operands]
        truth = dense((self.exact or self.theirs)(*wide))
        del wide

        def seconds(call: Callable[[int], Any], allowed: float) -> float:
            def check(_: Any, result: Any) -> None:
                if allowed < np.inf and not (error := _norm(result - truth)) <= allowed:
                    raise AssertionError(f"a result erred by {error:.3g}, over {allowed:.3g}")

            times = timings({0: call}, rounds, check, pause=0, least_seconds=LEAST_SECONDS)
            return statistics.median(times[0])

        def ours(rtol: float) -> Callable[[int], Any]:
            return lambda seed: self.ours(*self.operands, rtol=rtol, rng=seed)

        # Exact means as exact as the rival, which matters where a result cancels.
        rounding = 30 * _norm(dense(self.theirs(*self.operands)) - truth) + 1e-5 * _norm(truth)
        # Each side's rounds follow one another, so one pause outlasts the rival's idle threads.
        theirs = seconds(lambda _: self.theirs(*self.operands), np.inf)
        time.sleep(PAUSE)
        ratios = [theirs / seconds(ours(t), t * _norm(truth) or rounding) for t in TOLERANCES]
        result = np.asarray(ours(0)(0)).nbytes
        extra = max(memory_of(functools.partial(ours(t), 0))[0] for t in TOLERANCES) - result
        allowed = 0.15 * sum(map(size_of, self.operands)) + result
        return [1e3 * theirs, *ratios, max(extra, 0) / 1e6, allowed / 1e6]


def _norm(values: Any) -> float:
    """Without BLAS, whose threads would go on spinning."""
    flat = np.ravel(values)
    return float(np.sqrt(np.einsum("i,i", flat, flat, dtype=np.float64)))
