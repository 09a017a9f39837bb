"""Shrinks a least-squares problem with a sketch, one block of rows at a time."""

import numpy as np

import sketchmul as sm

rng = np.random.default_rng(0)
X = rng.standard_normal((50_000, 20))
y = X @ np.arange(20) + rng.standard_normal(50_000)

S = sm.Sketch("sparse_sign", size=2000, rng=0)
small_X = np.sum([S.apply(X[k : k + 8192], first_row=k) for k in range(0, len(X), 8192)], axis=0)
solution = np.linalg.lstsq(small_X, S.apply(y), rcond=None)[0]

best = np.linalg.lstsq(X, y, rcond=None)[0]
excess = np.linalg.norm(X @ solution - y) / np.linalg.norm(X @ best - y) - 1
print(f"the residual is {excess:.2%} above the least")
assert excess < 0.05
