"""Brute force in float64, and inputs that are hard on a search."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from scipy.spatial.distance import cdist

from file_support import dense

METRICS = ["cosine", "dot", "euclidean", "correlation", "spearman"]

_CPU = Path("/proc/cpuinfo")
#: Asks the system, since a search that stopped screening would say the same as a slow processor.
needs_a_fast_integer_kernel = pytest.mark.skipif(
    not (_CPU.exists() and {"avx2", "asimddp"} & set(_CPU.read_text().split()))
    or os.environ.get("SKETCHMUL_SIMD") == "portable",
    reason="this processor has no fast integer kernel",
)


def true_scores(X, Y, metric):
    """Every score, with NaN for rows that have none."""
    X, Y = (np.asarray(dense(side), np.float64) for side in (X, X if Y is None else Y))
    if metric == "euclidean":
        return cdist(X, Y)
    if metric == "dot":
        return X @ Y.T

    def unit(rows):
        rows = scipy.stats.rankdata(rows, axis=1) if metric == "spearman" else rows
        if metric != "cosine":
            rows = rows - rows[:, :1]
            rows = rows - rows.mean(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    return unit(X) @ unit(Y).T


def _similarities_and_rounding(X, Y, metric, dtype, absolute=False):
    scores = true_scores(X, Y, metric)
    similarities = (
        np.abs(scores) if absolute else -scores if metric == "euclidean" else scores.copy()
    )
    similarities[np.isnan(similarities)] = -np.inf
    size = np.ones_like(scores)
    if metric == "dot":
        size = true_scores(abs(dense(X)), None if Y is None else abs(dense(Y)), "dot")
    rounding = 64 * np.finfo(dtype).eps * (scores if metric == "euclidean" else size)
    return scores, similarities, rounding


def check_neighbors(found, X, Y, k, metric):
    scores, indices = found[:2]
    truth, similarities, rounding = _similarities_and_rounding(X, Y, metric, scores.dtype)
    if Y is None:
        np.fill_diagonal(similarities, -np.inf)
    assert scores.shape == indices.shape == (len(truth), k)
    filled = np.arange(k) < np.isfinite(similarities).sum(axis=1, keepdims=True)
    assert np.array_equal(indices >= 0, filled)
    assert np.array_equal(np.isnan(scores), ~filled)
    rows, cols = np.nonzero(filled)[0], indices[filled]
    assert np.isfinite(similarities[rows, cols]).all()
    assert len(np.unique(rows * truth.shape[1] + cols)) == len(rows)
    assert (np.abs(scores[filled] - truth[rows, cols]) <= rounding[rows, cols]).all()
    ours = np.nan_to_num(-scores if metric == "euclidean" else scores, nan=-np.inf)
    in_order = (ours[:, :-1] > ours[:, 1:]) | (
        (ours[:, :-1] == ours[:, 1:]) & (indices[:, :-1] < indices[:, 1:])
    )
    assert in_order[filled[:, 1:]].all()
    similarities[rows, cols] = -np.inf
    assert (similarities - rounding <= ours[:, -1:]).all(), "a better neighbour was left out"


def check_pairs(found, X, Y, metric, threshold=None, count=None, absolute=False):
    truth, similarities, rounding = _similarities_and_rounding(X, Y, metric, found.dtype, absolute)
    if Y is None:
        similarities[np.tril_indices(len(similarities))] = -np.inf
    assert (found.format, found.shape) == ("coo", truth.shape)
    rows, cols = found.row.astype(np.int64), found.col
    places = rows * truth.shape[1] + cols
    assert np.isfinite(similarities[rows, cols]).all()
    assert len(np.unique(places)) == len(places)
    assert (np.abs(found.data - truth[rows, cols]) <= rounding[rows, cols]).all()
    sign = -1 if metric == "euclidean" else 1
    ours = np.abs(found.data) if absolute else sign * found.data
    assert np.array_equal(np.lexsort((places, -ours)), np.arange(len(ours)))
    if count is None:
        least = found.dtype.type(sign * threshold)
        assert (ours >= least).all()
    else:
        assert len(ours) == min(count, np.isfinite(similarities).sum())
        least = ours[-1] if len(ours) else -np.inf
    similarities[rows, cols] = -np.inf
    assert (similarities - rounding <= least).all(), "a better pair was left out"


def threshold_for(X, Y, metric, share, absolute=False):
    """One that about this share of the pairs meet."""
    scores = true_scores(X, Y, metric)
    scores = np.abs(scores) if absolute else scores
    return float(np.nanquantile(scores, share if metric == "euclidean" else 1 - share))


def hard_rows(kind, rows, cols, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((rows, cols))
    centres = np.random.default_rng(99).standard_normal((7, cols))
    near = centres[rng.integers(7, size=rows)]
    return {
        "noise": lambda: noise,
        "few directions": lambda: noise[:, :7] @ centres + 0.05 * noise,
        "near duplicates": lambda: near + 1e-3 * noise,
        "copies": lambda: near,
        "lengths": lambda: noise * 10 ** rng.uniform(-4, 4, (rows, 1)),
        "far from zero": lambda: noise + 1000,
        "bits": lambda: 1.0 * (noise > 0.5),
        "sorted": lambda: np.sort(noise[:, :1], axis=0) + centres[0],
        "spikes": lambda: 1 + 0.01 * noise + 50 * (noise > 2.5),
    }[kind]()


KINDS = [
    "noise",
    "few directions",
    "near duplicates",
    "copies",
    "lengths",
    "far from zero",
    "bits",
    "sorted",
    "spikes",
]
