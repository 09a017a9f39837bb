"""PCA, SVD, least squares and CUR against scikit-learn, SciPy and NumPy.

The peers take minutes in all: `--rounds 1` gives a first impression.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.linalg.interpolative
import scipy.sparse.linalg
import sklearn.decomposition
from sklearn.utils.extmath import randomized_svd

import sketchmul as sm
import sketchmul.sklearn
import workloads
from timing import Settings, print_table, race

RANK = 50
CUR_SIZE = 100
OURS = "sketchmul"


@dataclass
class Contest:
    #: Each takes a seed.
    calls: dict[str, Callable[[int], Any]]
    #: A figure for a result, of which less is better, and the words for it.
    loss: Callable[[Any], float]
    text: str


def blocks(X: Any) -> Iterator[Any]:
    return (X[top : top + 4096] for top in range(0, X.shape[0], 4096))


def variance_left(X: Any, center: bool) -> Callable[[Any], float]:
    """The percentage of the sum of squares that lies outside some orthonormal rows."""
    mean = X.mean(axis=0, dtype=np.float64).astype(X.dtype) if center else None

    def loss(rows: Any) -> float:
        total = captured = 0.0
        for block in blocks(X):
            block = block - mean if center else block
            total += (block * block if center else block.multiply(block)).sum(dtype=np.float64)
            captured += np.square(block @ rows.T).sum(dtype=np.float64)
        return 100 * (1 - captured / total)

    return loss


def pca(workload: Callable[[], Any]) -> Contest:
    X = workload()

    def fit(kind: Any, seed: int, **options: Any) -> Any:
        return kind(RANK, random_state=seed, **options).fit(X).components_

    calls: dict[str, Any] = {OURS: functools.partial(fit, sketchmul.sklearn.PCA)}
    for solver in ("randomized", "covariance_eigh", "arpack"):
        calls[solver] = functools.partial(fit, sklearn.decomposition.PCA, svd_solver=solver)
    return Contest(calls, variance_left(X, center=True), "{:.4f}% of the variance left")


def sparse_svd() -> Contest:
    X = workloads.tfidf()
    calls: dict[str, Any] = {
        OURS: lambda seed: sm.svd(X, RANK, rng=seed)[2],
        "randomized_svd": lambda seed: randomized_svd(X, RANK, random_state=seed)[2],
        "svds": lambda seed: scipy.sparse.linalg.svds(X, RANK, random_state=seed)[2],
    }
    return Contest(calls, variance_left(X, center=False), "{:.4f}% of the squares left")


def least_squares() -> Contest:
    A = workloads.patches().astype(np.float64)
    rng = np.random.default_rng(0)
    b = A @ rng.standard_normal(A.shape[1]) + rng.standard_normal(len(A))
    # A solution's distance from the true one is the Newton step from it, for which a rough
    # factorisation will do if the gradient has extra digits.
    rough = scipy.linalg.cho_factor(A[::8].T @ A[::8] * 8)

    def distance(x: Any) -> float:
        gradient = np.zeros(len(x), np.longdouble)
        for rows, targets in zip(blocks(A), blocks(b), strict=True):
            wide = rows.astype(np.longdouble)
            gradient += np.dot(targets - np.dot(wide, x.astype(np.longdouble)), wide)
        step = scipy.linalg.cho_solve(rough, gradient.astype(np.float64))
        return float(np.linalg.norm(step) / np.linalg.norm(x))

    def normal_equations(seed: int) -> Any:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(A.T @ A), A.T @ b)

    calls: dict[str, Any] = {
        OURS: lambda seed: sm.lstsq(A, b, rng=seed),
        "numpy.linalg.lstsq": lambda seed: np.linalg.lstsq(A, b)[0],
        "normal equations": normal_equations,
    }
    return Contest(calls, distance, "relative error of x about {:.0e}")


def cur() -> Contest:
    """SciPy works in float64 alone; its copy is made off the clock. It chooses only columns."""
    X = workloads.fourier()
    wide = X.astype(np.float64)
    best = sm.svd(X, CUR_SIZE, accuracy=1e-5, compute_u=False, rng=0, return_report=True)[3].error

    def ours(seed: int) -> Any:
        found = sm.cur(X, CUR_SIZE, CUR_SIZE, rng=seed)
        return lambda: (found.C, found.U @ found.R)

    def interpolative(seed: int) -> Any:
        order, mix = scipy.linalg.interpolative.interp_decomp(wide, CUR_SIZE, rng=seed)
        rebuild = scipy.linalg.interpolative.reconstruct_interp_matrix
        return lambda: (X[:, order[:CUR_SIZE]], rebuild(order, mix).astype(X.dtype))

    def error(factors: Any) -> float:
        left, right = factors()
        pairs = zip(blocks(X), blocks(left), strict=True)
        squares = sum(np.square(rows - part @ right).sum(dtype=np.float64) for rows, part in pairs)
        return float(np.sqrt(squares) / best)

    return Contest({OURS: ours, "interp_decomp": interpolative}, error, "{:.2f} x the SVD's error")


def rows(settings: Settings) -> Iterator[list[object]]:
    contests: dict[str, Callable[[], Contest]] = {
        "PCA(50), fourier": lambda: pca(workloads.fourier),
        "PCA(50), patches": lambda: pca(workloads.patches),
        "svd(tfidf, 50)": sparse_svd,
        "lstsq, patches in float64": least_squares,
        "cur(fourier, 100, 100)": cur,
    }
    for label, prepare in contests.items():
        if not settings.wants(label):
            continue
        contest = prepare()
        seconds, losses = measure(contest, settings.rounds)
        for name, taken in seconds.items():
            yield [label, name, taken, taken / seconds[OURS], contest.text.format(losses[name])]


def measure(contest: Contest, rounds: int) -> tuple[dict[str, float], dict[str, float]]:
    losses = dict.fromkeys(contest.calls, 0.0)

    def check(name: str, result: Any) -> None:
        losses[name] = max(losses[name], contest.loss(result))

    return race(contest.calls, rounds, check), losses


def run(settings: Settings) -> None:
    header = ["task", "solver", "seconds", "over ours", "worst result"]
    print_table("Factorisations", header, rows(settings))
