"""The published estimators against the same computations in NumPy and SciPy."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from os import sched_getaffinity
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

import sketchmul as sm
import workloads
from timing import Settings, print_table, race

SAMPLES = 5000
SKETCH_SIZE = 8192

#: Our seconds, the baseline's, and what was checked about our results.
Outcome = tuple[float, float, str]
Call = Callable[[int], Any]


def compare(
    ours: Call, baseline: Call, rounds: int, measure: Callable[[Any], float], text: str
) -> Outcome:
    """Races two calls. `text` formats the largest value of `measure` over our results."""
    measured = []

    def check(name: str, result: Any) -> None:
        if name == "ours":
            measured.append(measure(result))

    seconds = race({"baseline": baseline, "ours": ours}, rounds, check)
    return seconds["ours"], seconds["baseline"], text.format(max(measured))


def relative_error(truth: Any) -> Callable[[Any], float]:
    return lambda result: float(np.linalg.norm(result - truth) / np.linalg.norm(truth))


def sampled_product(rounds: int) -> Outcome:
    X = workloads.patches()

    def in_numpy(seed: int) -> Any:
        weights = np.einsum("ij,ij->i", X, X).astype(np.float64)
        p = weights / weights.sum()
        drawn = np.random.default_rng(seed).choice(len(X), SAMPLES, p=p)
        R = X[drawn]
        R /= np.sqrt(SAMPLES * p[drawn, None]).astype(X.dtype)
        return R.T @ R

    def ours(seed: int) -> Any:
        return sm.sample_factors(X.T, X, SAMPLES, rng=seed).product()

    return compare(ours, in_numpy, rounds, relative_error(X.T @ X), "relative error {:.2g}")


def race_sketch(X: Any, kind: Any, baseline: Call, rounds: int) -> Outcome:
    def norm(matrix: Any) -> float:
        return float(np.sqrt(np.einsum("ij,ij->i", matrix, matrix).sum(dtype=np.float64)))

    expected = norm(X)
    return compare(
        lambda seed: sm.Sketch(kind, SKETCH_SIZE, rng=seed).apply(X),
        baseline,
        rounds,
        lambda sketch: abs(norm(sketch) / expected - 1),
        "norm kept to {:.1g}",
    )


def countsketch(rounds: int) -> Outcome:
    X = workloads.fourier()
    transform = scipy.linalg.clarkson_woodruff_transform
    return race_sketch(X, "countsketch", lambda seed: transform(X, SKETCH_SIZE, seed), rounds)


def sparse_sign(rounds: int) -> Outcome:
    X = workloads.fourier()
    rng, per_row = np.random.default_rng(0), 8
    run = SKETCH_SIZE // per_row
    columns = rng.integers(run, size=(len(X), per_row)) + run * np.arange(per_row)
    values = rng.choice([-1, 1], columns.size).astype(X.dtype) * per_row**-0.5
    parts = (values, columns.ravel(), per_row * np.arange(len(X) + 1))
    by_terms = scipy.sparse.csr_array(parts, shape=(len(X), SKETCH_SIZE)).T
    layouts = {"csc": by_terms, "csr": by_terms.tocsr()}
    seconds = {name: race({0: lambda _: S @ X}, 1)[0] for name, S in layouts.items()}  # noqa: B023
    fastest = layouts[min(seconds, key=seconds.__getitem__)]
    return race_sketch(X, "sparse_sign", lambda _: fastest @ X, rounds)


def hadamard(rounds: int) -> Outcome:
    X = workloads.fourier()
    parts = np.array_split(X, len(sched_getaffinity(0)))
    with ThreadPoolExecutor(len(parts)) as pool:
        return race_sketch(X, "hadamard", lambda _: list(pool.map(np.max, parts)), rounds)


def leverage(rounds: int) -> Outcome:
    X = workloads.patches()
    truth: list[Any] = []

    def by_qr(_: int) -> None:
        Q = scipy.linalg.qr(X, mode="economic", check_finite=False)[0]
        truth[:] = [np.einsum("ij,ij->i", Q, Q)]

    def worst_factor(scores: Any) -> float:
        return float(np.maximum(scores / truth[0], truth[0] / scores).max())

    def ours(seed: int) -> Any:
        return sm.leverage_scores(X, exact=False, rng=seed)

    return compare(ours, by_qr, rounds, worst_factor, "every score within a factor {:.3g}")


def sparse_gram(rounds: int) -> Outcome:
    X = workloads.tfidf()
    precise = X.astype(np.float64)
    return compare(
        lambda seed: sm.gram(X, norm="frobenius", rtol=1e-2, rng=seed),
        lambda _: (X.T @ X).toarray(),
        rounds,
        relative_error((precise.T @ precise).toarray()),
        "relative error {:.2g}",
    )


CASES = [
    ("optimal sample_factors(patches).product()", "NumPy", 2, sampled_product),
    ("countsketch of fourier", "clarkson_woodruff_transform", 5, countsketch),
    ("sparse_sign of fourier", "SciPy, with S ready", 3, sparse_sign),
    ("hadamard of fourier", "one read on all cores", 1 / 20, hadamard),
    ("leverage_scores(patches, exact=False)", "QR in SciPy", 10, leverage),
    ("gram(tfidf)", "(X.T @ X).toarray()", 5, sparse_gram),
]


def rows(settings: Settings) -> Iterator[list[object]]:
    for label, against, target, case in CASES:
        if settings.wants(label):
            ours, baseline, checked = case(settings.rounds)
            yield [label, against, ours, baseline, baseline / ours, target, checked]


def run(settings: Settings) -> None:
    header = ["ours", "against", "ours (s)", "baseline (s)", "ratio", "target", "worst result"]
    print_table("Published estimators", header, rows(settings))
