"""Inputs built to break the promise. Each maker returns (operation, operands)."""

import numpy as np

from truths import correlated

MAKERS = {}


def hostile(maker):
    MAKERS[maker.__name__] = maker
    return maker


def single(*arrays):
    return tuple(array.astype(np.float32) for array in arrays)


@hostile
def smooth(rng, n, d):
    return "covariance", single(correlated(rng, n, d, decay=3))


@hostile
def in_float64(rng, n, d):
    return "gram", (correlated(rng, n, d),)


@hostile
def noise(rng, n, d):
    return "gram", single(rng.standard_normal((n, d)))


@hostile
def hidden_term(rng, n, d):
    x = rng.standard_normal((1_000_000, 2) if d < 100 else (n, d))
    x[len(x) // 3] *= 1e3
    return "gram", single(x)


@hostile
def hidden_cross_term(rng, n, d):
    x = correlated(rng, n, d)
    y = x[:, ::-1].copy()
    x[n // 7], y[n // 7] = 100 * rng.standard_normal((2, d))
    return "matmul", single(x.T, y)


@hostile
def heavy_tails(rng, n, d):
    return "gram", single(correlated(rng, n, d) * rng.standard_t(1.5, (n, 1)))


@hostile
def sorted_by_class(rng, n, d):
    sizes = (n * np.array([0.6, 0.3, 0.097, 0.003])).astype(int)
    classes = [correlated(rng, size, d, 2) + rng.standard_normal(d) / 4 for size in sizes]
    classes[-1] *= 8
    return "covariance", single(np.vstack(classes))


@hostile
def drifting(rng, n, d):
    x = correlated(rng, n, d, 2) + np.linspace(0, 1, n)[:, None] ** 8 * rng.standard_normal(d)
    return "correlation", single(x)


@hostile
def periodic(rng, n, d):
    x = correlated(rng, n, d, 2)
    x[:: n // 64] += 3 * rng.standard_normal(d)
    return "covariance", single(x, x[:, : d // 2] ** 2 + x[:, : d // 2])


@hostile
def identity(rng, n, d):
    return "gram", single(np.eye(300))


@hostile
def stacked_identities(rng, n, d):
    return "gram", single(np.tile(np.eye(d), (n // d, 1)))


@hostile
def rank_one(rng, n, d):
    return "gram", single(np.outer(rng.standard_normal(n), rng.standard_normal(d)))


@hostile
def equal_terms(rng, n, d):
    return "matmul", single(np.full((d, n), 0.1), np.full((n, d), 0.7))


@hostile
def duplicate_and_zero_rows(rng, n, d):
    x = correlated(rng, 40, d)[rng.integers(40, size=n)]
    x[rng.random(n) < 0.7] = 0
    return "gram", single(x)


@hostile
def nearly_cancelling(rng, n, d):
    half = correlated(rng, n // 2, d, 3)
    return "matmul", single(np.vstack([half, half]).T, np.vstack([half, -0.97 * half]))


@hostile
def column_scales(rng, n, d):
    return "covariance", single(correlated(rng, n, d) * np.logspace(-6, 6, d))


@hostile
def standardised_column_scales(rng, n, d):
    x = correlated(rng, n, d, 2) * np.logspace(-6, 6, d)
    return "correlation", single(x, x[:, ::3])


@hostile
def large_mean(rng, n, d):
    x = correlated(rng, n, d, 2)
    return "covariance", single(x + 1e4 * x.std())


@hostile
def opposite_scales(rng, n, d):
    x = correlated(rng, n, d, 2)
    return "matmul", single(1e25 * x.T, 1e-25 * np.tanh(x))


@hostile
def opposite_scales_in_float64(rng, n, d):
    x = correlated(rng, n, d, 3)
    return "matmul", (1e200 * x.T, 1e-200 * np.tanh(x))


@hostile
def odd_sizes_and_strides(rng, n, d):
    x = correlated(rng, n + 2, 2 * d + 3, 2).astype(np.float32)
    return "covariance", (x[:0:-1, 1::2], np.asfortranarray(x[:0:-1, : d - 1]))
