"""Products of shapes and types that are easy to be slow on, against the obvious exact call."""

from collections.abc import Callable
from operator import matmul
from typing import Any

import numpy as np
import scipy.sparse
import scipy.stats

import sketchmul as sm
from duel import HEADER, Duel, dense
from timing import Settings, print_table
from workloads import noise


def product(A: Any, B: Any) -> Duel:
    return Duel((A, B), sm.matmul, lambda A, B: dense(A @ B))


def gram(X: Any) -> Any:
    return X.T @ X


def gram_in_float32(X: Any) -> Any:
    return gram(X.astype(np.float32))


def counts(rows: int, cols: int) -> Any:
    return np.random.default_rng(0).integers(0, 3, (rows, cols), np.int8)


def sparse(rows: int, cols: int, nonzeros: int) -> Any:
    rng = np.random.default_rng(0)
    places = [rng.integers(0, size, nonzeros, np.int32) for size in (rows, cols)]
    return scipy.sparse.csr_array((rng.standard_normal(nonzeros), places), (rows, cols))


def small_dot() -> Duel:
    x, y = noise(2, 4_000_000).astype(np.float64)
    y -= (x @ y - 1) / (x @ x) * x
    return product(x.astype(np.float32), y.astype(np.float32))


def residual() -> Duel:
    Q, Y = np.linalg.qr(noise(100_000, 32))[0], noise(100_000, 8, seed=4)
    return product(Q.T, Y - Q @ (Q.T @ Y))


def banded(form: str) -> Duel:
    size = 1_000_000
    bands = noise(5, size).astype(np.float64), [-1000, -1, 0, 1, 1000]
    A = scipy.sparse.dia_array(bands, (size, size)).asformat(form)
    return product(A, noise(size, seed=4).astype(np.float64))


def hashed_features() -> Duel:
    A = sparse(1000, 2**24, 50_000)
    return product(A, A.T)


def stream(X: Any, rows: int, of_block: Callable[[Any], Any], *, peeks: bool = False) -> Duel:
    def ours(X: Any, **options: Any) -> Any:
        total = sm.GramAccumulator(X.shape[1], **options)
        for first in range(0, X.shape[0], rows):
            total.update(X[first : first + rows])
            if peeks:
                total.result()
        return total.result()

    def theirs(X: Any) -> Any:
        total = np.zeros((X.shape[1], X.shape[1]))
        for first in range(0, X.shape[0], rows):
            total += dense(of_block(X[first : first + rows]))
        return total

    return Duel((X,), ours, theirs, gram)


def weighted_booleans() -> Duel:
    weights = np.random.default_rng(0).random(100_000)
    return Duel(
        (counts(100_000, 128) > 1,),
        lambda X, **options: sm.gram(X, weights=weights, **options),
        lambda X: gram(X * np.sqrt(weights)[:, None]),
    )


def wide_ranks() -> Duel:
    return Duel(
        (noise(30, 3000).astype(np.float64),),
        lambda X, **options: sm.correlation(X, kind="spearman", **options),
        lambda X: np.corrcoef(scipy.stats.rankdata(X, axis=0), rowvar=False),
    )


def genotypes_with_gaps() -> Duel:
    blocks = counts(5000, 1000).astype(np.float32)
    blocks[np.random.default_rng(1).random(blocks.shape) < 0.01] = np.nan

    def six_products(X: Any, Y: Any) -> Any:
        M, N = ((side == side).astype(side.dtype) for side in (X, Y))
        X, Y = (np.where(side == side, side, 0) for side in (X, Y))
        n, x, y = M.T @ N, X.T @ N, M.T @ Y
        spreads = (n * ((X * X).T @ N) - x * x) * (n * (M.T @ (Y * Y)) - y * y)
        return (n * (X.T @ Y) - x * y) / np.sqrt(spreads)

    return Duel(
        (blocks[:, :500].copy(), blocks[:, 500:].copy()),
        lambda X, Y, **options: sm.correlation(X, Y, missing="pairwise", **options),
        six_products,
    )


def narrow_chunks() -> Duel:
    import dask.array as da

    def chunked(X: Any) -> Any:
        return da.from_array(X, (5000, -1), name=False)

    return Duel(
        (counts(20_000, 1000),),
        lambda X, **options: sm.gram(chunked(X), **options),
        lambda X: gram_in_float32(chunked(X)).compute(),
        gram,
    )


CLIFFS: dict[str, Callable[[], Duel]] = {
    "a vector times 2,000,000 × 3": lambda: product(noise(2_000_000, seed=4), noise(2_000_000, 3)),
    "2,000,000 × 3 times a vector": lambda: product(noise(2_000_000, 3), noise(3)),
    "2,000,000 × 3 times 3 × 3": lambda: product(noise(2_000_000, 3), noise(3, 3)),
    "a long dot product that comes out small": small_dot,
    "`Q.T @ residual`, which cancels": residual,
    "one row times 768 × 3,072": lambda: product(noise(1, 768), noise(768, 3072)),
    "`gram` of 10,000,000 × 1": lambda: Duel((noise(10**7, 1),), sm.gram, gram),
    "`covariance` of 10,000,000 × 1": lambda: Duel(
        (noise(10**7, 1),), sm.covariance, lambda X: np.cov(X.T, dtype=X.dtype)
    ),
    "1,000 products of 8 × 8": lambda: Duel(tuple(noise(2, 1000, 8, 8)), sm.matmul, matmul),
    "1,000 products of 64 × 64": lambda: Duel(tuple(noise(2, 1000, 64, 64)), sm.matmul, matmul),
    "DIA times a vector": lambda: banded("dia"),
    "COO times a vector": lambda: banded("coo"),
    "CSR times a vector": lambda: banded("csr"),
    "CSC times a vector": lambda: banded("csc"),
    "sparse `A @ A.T`, 1,000 × 2²⁴": hashed_features,
    "the accumulator on sparse rows": lambda: stream(sparse(20_000, 1000, 100_000), 5000, gram),
    "the accumulator on booleans": lambda: stream(counts(40_000, 512) > 1, 10_000, gram_in_float32),
    "the accumulator, with `result()` every 128 rows": lambda: stream(
        noise(8192, 256), 128, gram, peeks=True
    ),
    "`gram` of booleans with weights": weighted_booleans,
    "Spearman, 30 × 3,000": wide_ranks,
    "500-wide blocks of genotypes with 1% gaps": genotypes_with_gaps,
    "int8 Dask chunks": narrow_chunks,
}


def run(settings: Settings) -> None:
    rows = (
        [name, *prepare().measure(settings.rounds)]
        for name, prepare in CLIFFS.items()
        if settings.wants(name)
    )
    print_table("Cliffs, against NumPy, SciPy or Dask", ["call", *HEADER], rows)
