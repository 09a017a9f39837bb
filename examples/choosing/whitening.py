"""Whitening inverts a covariance, so it needs a bound in every direction.

The rows are patches of one of scikit-learn's sample photographs.
"""

from typing import Any

import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import sketchmul as sm

photo = load_sample_image("china.jpg").astype(np.float32) / 255
X = extract_patches_2d(photo, (10, 10), max_patches=40_000, random_state=0).reshape(-1, 300)
exact = np.cov(X.T)
identity = np.eye(len(exact))


def worst_variance(covariance: Any, ridge: float) -> float:
    """Of the data after whitening with this covariance, the variance that is farthest from 1."""
    values, vectors = np.linalg.eigh(covariance + ridge * identity)
    whitener = vectors / np.sqrt(np.abs(values))
    variances = np.linalg.eigvalsh(whitener.T @ (exact + ridge * identity) @ whitener)
    return max(variances, key=lambda variance: abs(np.log(variance)))


def show(label: str, ridge: float = 0, **options: Any) -> None:
    covariance, report = sm.covariance(X, rng=0, return_report=True, **options)
    found, best = worst_variance(covariance, ridge), worst_variance(exact, ridge)
    print(f"{label:28} {found:10.4f} {best:10.4f}   {report.method}, {report.precision}")


print(f"{'worst whitened variance':28} {'sketchmul':>10} {'exact':>10}")
show("frobenius", rtol=0.1, norm="frobenius")
show("direction", rtol=0.1, norm="direction")
# GPTQ adds 1% of the mean diagonal before it inverts. The tolerance's own ridge is atol / rtol.
damping = 0.01 * np.trace(exact) / len(exact)
show("direction with a ridge", damping, rtol=0.1, atol=0.1 * damping, norm="direction")
show("no tolerance")
