"""Data and statistical checks that the tests of the published estimators share."""

import numpy as np
import scipy.sparse
import scipy.stats
from threadpoolctl import threadpool_limits

#: The chance that one check rejects a correct estimator.
FALSE_ALARM = 1e-6


def uneven_operands(m=3, n=12, p=4, seed=0):
    """Operands whose terms differ in weight, and differently on the two sides."""
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((m, n)) + 0.5) * rng.uniform(0.5, 3, n)
    B = (rng.standard_normal((n, p)) + 0.5) * rng.uniform(0.5, 3, (n, 1))
    return A, B


def has_mean(draws, expected):
    """Whether each entry of `expected` lies in the normal confidence interval of the draws."""
    draws = np.asarray(draws)
    quantile = scipy.stats.norm.isf(FALSE_ALARM / (2 * draws[0].size))
    half_width = quantile * draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    return bool(np.all(np.abs(draws.mean(axis=0) - expected) <= half_width))


def within_rate(failures, trials, rate):
    """Whether that many failures are plausible if each trial fails with at most that chance."""
    return failures <= scipy.stats.binom.isf(FALSE_ALARM, trials, rate)


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def relative_error(result, truth):
    return np.linalg.norm(dense(result) - truth) / np.linalg.norm(truth)


def true_leverage(X, rank=None):
    with threadpool_limits(1):  # On a busy machine, LAPACK's threads mostly wait for each other.
        basis = np.linalg.svd(dense(X).astype(np.float64), full_matrices=False)[0]
    return np.square(basis[:, :rank]).sum(axis=1)


def untidy_sparse(X, format, index_type=np.int32):
    """X as a sparse array with duplicates, explicit zeros and indices in no order."""
    rng = np.random.default_rng(0)
    rows, cols = np.nonzero(X)
    halves = X[rows, cols] / 2
    rows = np.concatenate([rows, rows, rng.integers(X.shape[0], size=5)])
    cols = np.concatenate([cols, cols, rng.integers(X.shape[1], size=5)])
    values = np.concatenate([halves, halves, np.zeros(5, X.dtype)])
    order = rng.permutation(len(values))
    if format == "coo":
        matrix = scipy.sparse.coo_array((values[order], (rows[order], cols[order])), X.shape)
        matrix.coords = tuple(index.astype(index_type) for index in matrix.coords)
        return matrix
    major, minor = (rows, cols) if format == "csr" else (cols, rows)
    order = order[np.argsort(major[order], kind="stable")]
    offsets = np.searchsorted(major[order], np.arange(X.shape[format == "csc"] + 1))
    build = scipy.sparse.csr_array if format == "csr" else scipy.sparse.csc_array
    matrix = build((values[order], minor[order], offsets), X.shape)
    matrix.indices = matrix.indices.astype(index_type)
    matrix.indptr = matrix.indptr.astype(index_type)
    return matrix


def mostly_zero(rows, cols, density=0.1, seed=0, dtype=np.float64):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal((rows, cols)) * (rng.random((rows, cols)) < density)).astype(dtype)
