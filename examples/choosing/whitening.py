"""Whitening inverts a covariance, so it needs an exact one, or a ridge above the error bound.

The rows are patches of one of scikit-learn's sample photographs.
"""

from typing import Any

import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import sketchmul as sm

photo = load_sample_image("china.jpg") / 255
X = extract_patches_2d(photo, (10, 10), max_patches=40_000, random_state=0).reshape(-1, 300)
exact = np.cov(X.T)
identity = np.eye(len(exact))


def largest_variance(covariance: Any, ridge: float) -> float:
    """Of the data after whitening with this covariance. It should be 1."""
    values, vectors = np.linalg.eigh(covariance + ridge * identity)
    whitener = vectors / np.sqrt(np.abs(values))
    return np.linalg.eigvalsh(whitener.T @ (exact + ridge * identity) @ whitener)[-1]


def show(label: str, covariance: Any, ridge: float = 0) -> None:
    found, best = largest_variance(covariance, ridge), largest_variance(exact, ridge)
    print(f"{label:28} {found:10.4f} {best:10.4f}")


print(f"{'largest whitened variance':28} {'sketchmul':>10} {'exact':>10}")
rough, report = sm.covariance(X, rtol=1e-2, norm="frobenius", rng=0, return_report=True)
show("rtol=0.01", rough)
show("rtol=0.01 with a ridge", rough, ridge=10 * report.error_bound)
show("rtol=0", sm.covariance(X, rtol=0))
