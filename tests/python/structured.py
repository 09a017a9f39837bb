"""Matrices with no noise in them, whose rounding errors share a sign instead of cancelling."""

import numpy as np

FAMILIES = {}


def family(maker):
    FAMILIES[maker.__name__] = maker
    return maker


@family
def constant(rng, n, d):
    return np.full((n, d), rng.uniform(0.1, 1))


@family
def flat_with_bumps(rng, n, d):
    x = constant(rng, n, d)
    x[np.arange(n), np.arange(n) % min(d, 16)] *= 1 + 10.0 ** rng.uniform(-3, 0)
    return x


@family
def one_hot(rng, n, d):
    classes = min(d, 16)
    return np.eye(classes, d)[np.arange(n) % classes] - rng.integers(2) / classes


@family
def sorted_labels(rng, n, d):
    labels = np.arange(n) < rng.integers(1, max(n, 2))
    return np.tile((labels - labels.mean())[:, None], d)


@family
def ramp(rng, n, d):
    return np.add.outer(np.linspace(-1, 1, n), np.linspace(0, rng.uniform(0, 1e-2), d))


@family
def tiled(rng, n, d):
    return np.tile(rng.standard_normal((7, 5)), (n // 7 + 1, d // 5 + 1))[:n, :d]


@family
def few_values(rng, n, d):
    return rng.uniform(0.1, 1, 3)[(rng.integers(3, size=(n, 1)) + np.arange(d) // 97) % 3]


@family
def step_in_scale(rng, n, d):
    return flat_with_bumps(rng, n, d) * np.where(np.arange(n) < n // 50, 300, 1)[:, None]
