"""Matrices whose singular values are known, for the tests of the factorisations."""

import numpy as np
import scipy.sparse


def orthonormal(rng, rows, cols):
    return np.linalg.qr(rng.standard_normal((rows, cols)))[0]


def with_spectrum(rows, cols, values, seed=0):
    rng = np.random.default_rng(seed)
    return (orthonormal(rng, rows, len(values)) * values) @ orthonormal(rng, cols, len(values)).T


def topics(rows, cols, seed=0):
    """A sparse matrix whose columns differ in how full they are."""
    rng = np.random.default_rng(seed)
    present = rng.random((rows, cols)) < 0.9 / (1 + np.arange(cols)) ** 0.7
    return scipy.sparse.csr_array(present * rng.exponential(size=(rows, cols)))


def degenerate(rows, cols):
    """Zero, constant, duplicate and rank-one data."""
    rng = np.random.default_rng(1)
    return {
        "zero": np.zeros((rows, cols)),
        "constant": np.full((rows, cols), 0.1),
        "duplicate": np.tile(rng.standard_normal((5, 4)), (rows // 5, cols // 4)),
        "rank one": np.outer(rng.standard_normal(rows), rng.standard_normal(cols)),
    }


DEGENERATE = list(degenerate(5, 4))
