"""Products of random shapes, layouts, element types and densities, against NumPy or SciPy."""

import statistics
from typing import Any

import numpy as np
import scipy.sparse

import sketchmul as sm
from duel import HEADER, Duel, dense
from timing import Settings, print_table

CASES, SHOWN = 60, 8
OPERATIONS = ["matmul", "matmul", "matmul", "gram", "covariance", "correlation"]
TYPES = ["float32", "float32", "float32", "float64", "float64", "float16", "int8", "bool"]
DENSE = ["C", "C", "F", "strided"]
SPARSE = ["csr", "csc", "coo"]


def operand(rng: Any, shape: tuple[int, int], dtype: str, layout: str, density: float) -> Any:
    def numbers(*shape: int) -> Any:
        values = 20 * rng.standard_normal(shape, np.float32)
        return (values > 0 if dtype == "bool" else values).astype(dtype)

    if layout in SPARSE:
        count = int(density * shape[0] * shape[1]) + 1
        places = [rng.integers(0, size, count, np.int32) for size in shape]
        return scipy.sparse.csr_array((numbers(count), places), shape).asformat(layout)
    if layout == "strided":
        return numbers(shape[0], 2 * shape[1])[:, ::2]
    return numbers(*shape) if layout == "C" else numbers(*shape[::-1]).T


def obvious(operation: str, *operands: Any) -> Any:
    """NumPy multiplies nothing but float32 and float64 quickly, so the rest is converted first."""
    X, *rest = (m if m.dtype.itemsize > 2 else m.astype(np.float32) for m in operands)
    if operation in ("matmul", "gram"):
        return dense(X @ rest[0] if rest else X.T @ X)
    if operation == "covariance":
        return np.cov(X.T, dtype=X.dtype)
    return np.corrcoef(X.T, dtype=X.dtype)


def random_case(seed: int) -> tuple[str, Duel]:
    """One that takes the rival from about a millisecond to a twentieth of a second."""
    rng = np.random.default_rng([seed, 3])
    operation, dtype = str(rng.choice(OPERATIONS)), str(rng.choice(TYPES))
    layouts = [str(rng.choice(DENSE)) for _ in range(2 if operation == "matmul" else 1)]
    if operation in ("matmul", "gram") and dtype != "float16" and rng.random() < 0.35:
        for side in rng.integers(0, len(layouts), 2)[: rng.choice([1, 1, 2])]:
            layouts[side] = str(rng.choice(SPARSE))
    density = 10 ** rng.uniform(-4, -1)
    shares = [density if layout in SPARSE else 1 for layout in layouts]
    while True:
        rows, terms, cols = (int(10 ** rng.uniform(0, 6.5)) for _ in range(3))
        rows = rows if operation == "matmul" else cols
        numbers = terms * (rows * shares[0] + cols * shares[-1])
        work = rows * terms * cols * (1 if min(shares) == 1 else 20 * shares[0] * shares[-1])
        fits = numbers < 1.2e7 and rows * cols < 6e6 and (terms > 30 or operation == "matmul")
        if fits and 1e8 < work + 30 * (numbers + rows * cols) < 1.5e9:
            break
    shapes = [(rows, terms), (terms, cols)][-len(layouts) :]
    operands = [operand(rng, s, dtype, f, density) for s, f in zip(shapes, layouts, strict=True)]
    sides = ", ".join(f"{s[0]:,} × {s[1]:,} {f}" for s, f in zip(shapes, layouts, strict=True))
    label = f"{seed}: {operation}({sides}), {dtype}" + f", {density:.2%} full" * (min(shares) < 1)
    return label, Duel(tuple(operands), getattr(sm, operation), lambda *m: obvious(operation, *m))


def run(settings: Settings) -> None:
    cases = (random_case(seed) for seed in range(CASES))
    rows: list[list[Any]] = [
        [label, *duel.measure(settings.rounds)] for label, duel in cases if settings.wants(label)
    ]
    if not rows:
        return
    ratios = [min(row[2:4]) for row in rows]
    summary = f"median {statistics.median(ratios):.2f}, {sum(r < 0.9 for r in ratios)} below 0.9"
    print_table(
        f"The slowest of {len(rows)} random products ({summary})",
        ["call", *HEADER],
        sorted(rows, key=lambda row: min(row[2:4]))[:SHOWN],
    )
    print_table(
        "Those that take most memory beyond what is allowed",
        ["call", *HEADER],
        sorted(rows, key=lambda row: row[5] - row[4])[:3],
    )
