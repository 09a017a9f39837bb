"""The Fréchet distance between two sets of images, which needs a tight tolerance.

The rows are patches of one of scikit-learn's sample photographs.
"""

from typing import Any

import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import sketchmul as sm

photo = load_sample_image("china.jpg").astype(np.float32) / 255
X = extract_patches_2d(photo, (10, 10), max_patches=40_000, random_state=0).reshape(-1, 300)
first, second = np.split(X, 2)
between_means = np.square(first.mean(axis=0, dtype=float) - second.mean(axis=0, dtype=float)).sum()


def frechet_distance(A: Any, B: Any) -> float:
    """‖difference of the means‖² + trace(A + B − 2·√(AB)), for two covariances."""
    A, B = A.astype(np.float64), B.astype(np.float64)
    values, vectors = np.linalg.eigh(A)
    root = vectors * np.sqrt(values.clip(0))
    shared = np.sqrt(np.linalg.eigvalsh(root.T @ B @ root).clip(0)).sum()
    return between_means + np.trace(A) + np.trace(B) - 2 * shared


exact = frechet_distance(np.cov(first.T), np.cov(second.T))
print(f"{'Fréchet distance':20} {'sketchmul':>10} {'exact':>10}")
for rtol in (1e-2, 1e-3, 1e-4, 0):
    A, B = (
        sm.covariance(first, norm="frobenius", rtol=rtol, rng=0),
        sm.covariance(second, norm="frobenius", rtol=rtol, rng=1),
    )
    print(f"{f'rtol={rtol:g}':20} {frechet_distance(A, B):10.4f} {exact:10.4f}")
