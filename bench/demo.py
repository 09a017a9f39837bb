"""The main job on real data: covariances and neighbours of Fashion-MNIST, against NumPy."""

from typing import Any

import numpy as np

import search_peers
import sketchmul as sm
import workloads
from cases import Case, entry, whole
from timing import print_table, race


def compare(case: Case) -> list[tuple[object, ...]]:
    operands = case.operands()
    centred, _ = case.prepared(operands)
    results: dict[Any, Any] = {}
    calls: dict[Any, Any] = {"NumPy": lambda seed: centred.T @ centred}
    for norm, rtol in case.tolerances:
        calls[norm, rtol] = lambda seed, n=norm, t=rtol: case.ours(operands, norm=n, rtol=t)
    seconds = race(calls, 3, results.__setitem__)
    exact = results.pop("NumPy").astype(np.float64) / (len(centred) - 1)
    return [
        (
            f"{case.name}, {' x '.join(map(str, centred.shape))}",
            norm,
            f"{rtol:g}",
            report.method,
            seconds["NumPy"],
            seconds[norm, rtol],
            seconds["NumPy"] / seconds[norm, rtol],
            max(report.relative_error_bound, report.entry_bound if norm == "entry" else 0),
            case.true_error(norm, value, exact, operands),
        )
        for (norm, rtol), (value, report) in results.items()
    ]


def neighbours(rows: int = 12000, k: int = 10) -> str:
    X = workloads.fashion()[:rows]
    X = search_peers.unit_rows(X - X.mean(axis=0))
    results: dict[str, Any] = {}
    calls = {
        "NumPy": lambda seed: search_peers.numpy_neighbors(X, rows, k)[:, 1:],
        "ours": lambda seed: sm.neighbors(X, k=k, rng=seed, progress=False)[0],
    }
    seconds = race(calls, 1, results.__setitem__)
    return (
        f"The {k} nearest neighbours of each of {rows:,} images: NumPy {seconds['NumPy']:.2f} s,"
        f" ours {seconds['ours']:.2f} s, {seconds['NumPy'] / seconds['ours']:.1f} times as fast."
        f" The cosines differ by at most {np.abs(results['ours'] - results['NumPy']).max():.0e}."
    )


if __name__ == "__main__":
    cases = [
        Case("pixels", lambda: (workloads.fashion(),), entry(1e-2) + whole(1e-2), centred=True),
        Case(
            "Fourier features",
            lambda: (workloads.fourier(),),
            entry(1e-2) + whole(1e-2),
            centred=True,
        ),
    ]
    print_table(
        f"sketchmul {sm.__version__}: the covariance of Fashion-MNIST",
        [
            "data",
            "norm",
            "rtol",
            "method",
            "NumPy, s",
            "ours, s",
            "speed-up",
            "bound",
            "true error",
        ],
        (row for case in cases for row in compare(case)),
    )
    print(f"\n{neighbours()}")
