"""The most similar images: from neighbors, and from an approximate product.

The images are those of Zalando Research, from Debian's package dataset-fashion-mnist.
"""

from typing import Any

import numpy as np

import sketchmul as sm

IMAGES = "/usr/share/datasets/fashion-mnist/t10k-images-idx3-ubyte.gz"
K = 10

X = sm.load(IMAGES).astype(np.float32)
X /= np.linalg.norm(X, axis=1, keepdims=True)
queries, library = X[:2000], X[2000:]


def best_of(scores: Any) -> Any:
    return np.argpartition(scores, -K, axis=1)[:, -K:]


exact = best_of(queries.astype(np.float64) @ library.T)
candidates = {
    # Left to itself, matmul may find that the exact product is the fastest at this size.
    "matmul, rtol=0.01": best_of(
        sm.matmul(queries, library.T, rtol=1e-2, norm="frobenius", method="narrow", rng=0)
    ),
    "neighbors": sm.neighbors(queries, library, k=K, metric="cosine")[1],
}
print(f"{'true neighbours found':22} {'sketchmul':>10} {'exact':>10}")
for label, found in candidates.items():
    print(f"{label:22} {np.sum(found[:, :, None] == exact[:, None, :]):10} {exact.size:10}")
