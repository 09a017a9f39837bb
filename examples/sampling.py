"""Samples a product, and compares its error with what the theory predicts."""

import numpy as np

import sketchmul as sm

rng = np.random.default_rng(0)
A = rng.random((40, 20_000)) * rng.lognormal(size=20_000)
B = rng.random((20_000, 30))

print(sm.diagnose(A, B, rng=0))

factors = sm.sample_factors(A, B, samples=500, probabilities="optimal", rng=0)
error = np.linalg.norm(factors.product() - A @ B)
predicted = np.sqrt(sm.expected_squared_error(A, B, samples=500))
print(f"error {error:.0f}, predicted {predicted:.0f}")
assert error < 10 * predicted  # By Markov's inequality, for 99 seeds in 100.
