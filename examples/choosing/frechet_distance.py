"""The Fréchet distance between two sets of images, which needs a bound in every direction.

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
choices: dict[str, dict[str, Any]] = {
    "frobenius": {"rtol": 1e-2, "norm": "frobenius"},
    "entry": {"rtol": 1e-2},
    "direction": {"rtol": 1e-2, "norm": "direction"},
    "no tolerance": {},
}
for label, options in choices.items():
    A, report = sm.covariance(first, rng=0, return_report=True, **options)
    B = sm.covariance(second, rng=1, **options)
    distance = frechet_distance(A, B)
    print(f"{label:20} {distance:10.4f} {exact:10.4f}   {report.method}, {report.precision}")
