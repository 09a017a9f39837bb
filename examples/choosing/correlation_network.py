"""The pairs of pixels that correlate above a threshold: from pairs, and from a rough matrix.

The images are those of Zalando Research, from Debian's package dataset-fashion-mnist.
"""

from typing import Any

import numpy as np

import sketchmul as sm

IMAGES = "/usr/share/datasets/fashion-mnist/t10k-images-idx3-ubyte.gz"
THRESHOLD = 0.8

X = sm.load(IMAGES).astype(np.float32)


def edges_of(correlation: Any) -> set[tuple[int, int]]:
    return set(zip(*np.nonzero(np.triu(correlation >= THRESHOLD, 1)), strict=True))


exact = edges_of(np.corrcoef(X.T))
# pairs compares rows, and the variables here are columns.
network = sm.pairs(X.T, threshold=THRESHOLD, metric="correlation")
candidates = {
    "correlation, rtol=0.01": edges_of(sm.correlation(X, rtol=1e-2, norm="frobenius", rng=0)),
    "pairs": set(zip(network.row, network.col, strict=True)),
}
print(f"{'true edges found':24} {'sketchmul':>10} {'exact':>10} {'false ones':>11}")
for label, edges in candidates.items():
    print(f"{label:24} {len(edges & exact):10} {len(exact):10} {len(edges - exact):11}")
