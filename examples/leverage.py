"""Finds the one row that a sample must not miss, and samples by leverage."""

import numpy as np

import sketchmul as sm

X = np.random.default_rng(0).standard_normal((50_000, 10))
X[:, 9] = 0
X[123, 9] = 0.01  # No other row has any of this direction.

scores = sm.leverage_scores(X)
print(f"row {scores.argmax()} has leverage {scores.max():.2f}; they sum to {scores.sum():.1f}")

rows = sm.sample_factors(X.T, X, samples=500, probabilities=scores / scores.sum(), rng=0).R
assert np.linalg.matrix_rank(rows) == 10
