"""Exact correlations with gaps and of ranks, against numbagg and pandas."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import sketchmul as sm
import workloads
from timing import Settings, print_table, race

ROWS = 5000
SHARE_MISSING = 0.05
OURS = "sketchmul"

Calls = dict[str, Callable[[int], Any]]


def complete_table() -> Any:
    return workloads.fashion()[:ROWS].astype(np.float64)


def with_gaps() -> Calls:
    import numbagg

    X = complete_table()
    X[np.random.default_rng(0).random(X.shape) < SHARE_MISSING] = np.nan
    frame, by_columns = pd.DataFrame(X), np.ascontiguousarray(X.T)
    # numbagg compiles on its first call.
    numbagg.nancorrmatrix(by_columns[:4])
    return {
        "numbagg": lambda seed: numbagg.nancorrmatrix(by_columns),
        OURS: lambda seed: sm.correlation(frame, missing="pairwise"),
    }


def of_ranks() -> Calls:
    frame = pd.DataFrame(complete_table())
    return {
        "pandas": lambda seed: frame.corr("spearman"),
        OURS: lambda seed: sm.correlation(frame, kind="spearman"),
    }


def rows(settings: Settings) -> Iterator[list[object]]:
    for label, prepare in {"correlation, 5% missing": with_gaps, "Spearman": of_ranks}.items():
        if not settings.wants(label):
            continue
        results: dict[str, Any] = {}
        seconds = race(prepare(), settings.rounds, results.__setitem__)
        peer = next(iter(seconds))
        theirs, ours = np.asarray(results[peer]), np.asarray(results[OURS])
        # A NaN on one side alone makes the difference NaN.
        difference = np.abs(ours - theirs)[~(np.isnan(ours) & np.isnan(theirs))].max()
        yield [label, peer, seconds[peer], seconds[OURS], seconds[peer] / seconds[OURS], difference]


def run(settings: Settings) -> None:
    header = ["task", "against", "its seconds", "ours", "speed-up", "largest difference"]
    print_table(f"Tables: {ROWS:,} rows of fashion, in float64", header, rows(settings))
