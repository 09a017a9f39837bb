"""Principal components from a rough covariance, beside the exact ones.

The rows are patches of one of scikit-learn's sample photographs.
"""

from typing import Any

import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import sketchmul as sm

COMPONENTS = 20

photo = load_sample_image("china.jpg").astype(np.float32) / 255
X = extract_patches_2d(photo, (10, 10), max_patches=40_000, random_state=0).reshape(-1, 300)
exact = np.cov(X.T)


def explained_share(covariance: Any) -> float:
    """How much of the true variance lies along the leading eigenvectors."""
    components = np.linalg.eigh(covariance)[1][:, -COMPONENTS:]
    return np.trace(components.T @ exact @ components) / np.trace(exact)


best = explained_share(exact)
print(f"{'variance explained':20} {'sketchmul':>10} {'exact':>10}")
for rtol in (1e-1, 1e-2):
    share = explained_share(sm.covariance(X, norm="frobenius", rtol=rtol, rng=0))
    print(f"{f'rtol={rtol:g}':20} {share:10.5f} {best:10.5f}")
