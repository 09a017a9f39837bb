"""The benchmark's matrices, built from Debian's data packages. Rows are observations.

Each is kept on disk after its first use, in $SKETCHMUL_BENCH_CACHE or the temporary folder.
"""

import functools
import gzip
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

CACHE = Path(os.environ.get("SKETCHMUL_BENCH_CACHE", Path(tempfile.gettempdir(), "sketchmul-data")))
FASHION = Path("/usr/share/datasets/fashion-mnist")
DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")
FEATURES = 4096


def stored(name: str, build: Callable[[], Any]) -> Any:
    """What `build` returns, an array or a sparse matrix, read from the cache if it is there."""
    dense, sparse = CACHE / f"{name}.npy", CACHE / f"{name}.npz"
    if dense.exists():
        return np.load(dense)
    if sparse.exists():
        return scipy.sparse.load_npz(sparse)
    matrix = build()
    CACHE.mkdir(parents=True, exist_ok=True)
    save, file = (scipy.sparse.save_npz, sparse) if hasattr(matrix, "nnz") else (np.save, dense)
    unfinished = file.with_stem(f"{name}-{os.getpid()}")
    save(unfinished, matrix)
    unfinished.replace(file)
    return matrix


def cached(build: Callable[[], Any]) -> Callable[[], Any]:
    return functools.wraps(build)(lambda: stored(build.__name__, build))


def fashion() -> Any:
    """The training images of Fashion-MNIST (Zalando Research), 60,000 x 784."""
    raw = gzip.decompress((FASHION / "train-images-idx3-ubyte.gz").read_bytes())
    return np.frombuffer(raw[16:], np.uint8).reshape(-1, 28 * 28) / np.float32(255)


@cached
def patches() -> Any:
    """24 x 24 colour patches of scikit-learn's two photographs, 262,144 x 1,728."""
    from sklearn.datasets import load_sample_images

    side, per_photo = 24, 131072
    rng = np.random.default_rng(0)
    result = np.empty((2, per_photo, side, side, 3), np.float32)
    for photo, part in zip(load_sample_images().images, result, strict=True):
        down, across = photo.shape[0] - side + 1, photo.shape[1] - side + 1
        corners = np.sort(rng.choice(down * across, per_photo, replace=False))
        for patch, corner in zip(part, corners, strict=True):
            top, left = divmod(corner, across)
            patch[...] = photo[top : top + side, left : left + side]
    result /= 255
    return result.reshape(2 * per_photo, -1)


@cached
def fourier() -> Any:
    """Random Fourier features of the images, 60,000 x 4,096."""
    images = fashion()
    rng = np.random.default_rng(0)
    bandwidth = np.float32(np.sqrt(images.shape[1] * images.var()))
    angles = images @ (rng.standard_normal((images.shape[1], FEATURES), np.float32) / bandwidth)
    angles += rng.uniform(0, 2 * np.pi, FEATURES).astype(np.float32)
    return np.cos(angles, out=angles)


@cached
def relu() -> Any:
    """The activations of one random ReLU layer on the centred images, 60,000 x 4,096."""
    images = fashion()
    images -= images.mean(axis=0)
    layer = np.random.default_rng(1).standard_normal((images.shape[1], FEATURES), np.float32) / 28
    return (images @ layer).clip(min=0)


def dictionary_entries() -> list[str]:
    """The longer entries of the GNU Collaborative International Dictionary of English."""
    text = gzip.decompress(DICTIONARY.read_bytes()).decode("latin-1")
    return [entry for entry in re.split(r"\n(?=\S)", text) if len(entry) > 120]


@cached
def tfidf() -> Any:
    """The tf-idf of the dictionary's entries, sparse, 86,798 x 8,192."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    return TfidfVectorizer(max_features=8192, dtype=np.float32).fit_transform(dictionary_entries())


@cached
def gauss() -> Any:
    """Independent normal entries, 131,072 x 1,024."""
    return noise(2**17, 2**10, seed=0)


@cached
def genotypes() -> Any:
    """Simulated allele counts of 0, 1 and 2, as int8, 20,000 x 4,000."""
    rng = np.random.default_rng(0)
    return rng.binomial(2, rng.beta(0.5, 2, 4000), (20000, 4000)).astype(np.int8)


def noise(*shape: int, seed: int = 3) -> Any:
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def square() -> Any:
    """Two matrices of independent normal entries, each 4,096 x 4,096."""
    return noise(2, 4096, 4096, seed=2)
