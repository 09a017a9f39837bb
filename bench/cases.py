"""The products that the benchmark times, and their truths."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import model_workloads
import sketchmul as sm
import workloads

TOLERANCES = (1e-1, 1e-2, 1e-3)


@dataclass(frozen=True)
class Case:
    """One call on one workload. `operands` are tall: rows are terms."""

    name: str
    operands: Callable[[], tuple[Any, ...]]
    #: Each is a norm and an rtol.
    tolerances: tuple[tuple[str, float], ...]
    centred: bool = False
    standardised: bool = False
    same_truth_as: str = ""
    #: For the norm "direction": atol / rtol, as a part of the mean variance.
    ridge: float = 0
    #: Rows arrive at a `GramAccumulator` in blocks of so many.
    block: int = 0

    def ours(self, operands: tuple[Any, ...], **options: Any) -> tuple[Any, sm.Report]:
        x = operands[0]
        if self.block:
            total = sm.GramAccumulator(x.shape[1], stream=0, **options)
            for first in range(0, len(x), self.block):
                total.update(x[first : first + self.block])
            return total.result(return_report=True)
        if len(operands) == 2:
            return sm.matmul(x.T, operands[1], return_report=True, **options)
        call = sm.correlation if self.standardised else sm.covariance if self.centred else sm.gram
        return call(x, return_report=True, **options)

    def prepared(self, operands: tuple[Any, ...]) -> tuple[Any, Any]:
        """What the baselines multiply: in floating point and centred beforehand, off the clock."""
        left = operands[0]
        if left.dtype.kind != "f":
            left = left.astype(np.float32)
        if self.centred:
            left = left - left.mean(axis=0, dtype=np.float64).astype(left.dtype)
        if self.standardised:
            left /= np.sqrt(np.einsum("ij,ij->j", left, left))
        return left, operands[1] if len(operands) == 2 else left

    def divisor(self, operands: tuple[Any, ...]) -> int:
        return operands[0].shape[0] - 1 if self.centred and not self.standardised else 1

    def truth(self, operands: tuple[Any, ...]) -> Any:
        def in_float64() -> Any:
            mean = operands[0].mean(axis=0, dtype=np.float64) if self.centred else 0
            total = np.zeros((operands[0].shape[1], operands[-1].shape[1]))
            for first in range(0, operands[0].shape[0], 8192):
                blocks = [x[first : first + 8192].astype(np.float64) for x in operands]
                blocks = [block - mean for block in blocks] if self.centred else blocks
                total += blocks[0].T @ blocks[-1]
            return total / (len(operands[0]) - 1 if self.centred else 1)

        if operands[0].shape[0] <= 1024 or len(operands) == 2 and min(operands[1].shape) <= 256:
            return in_float64()  # As fast as reading it.
        name = re.sub(r"\W+", "-", self.same_truth_as or self.name)
        total = workloads.stored(f"truth-{name}", in_float64)
        return total / np.outer(*2 * [np.sqrt(np.diag(total))]) if self.standardised else total

    def true_error(self, norm: str, value: Any, truth: Any, operands: tuple[Any, ...]) -> float:
        """The least rtol that the result keeps to, in that norm."""
        if norm == "direction":
            ridged = truth + self.ridge * np.diag(truth).mean() * np.eye(len(truth))
            return worst_direction(value - truth, ridged)
        whole = relative_error(value, truth)
        if norm == "frobenius":
            return whole
        if len(operands) == 1:
            left = right = np.sqrt(np.diag(truth))
        else:
            squares = (x.multiply(x) if hasattr(x, "nnz") else x * x for x in operands)
            left, right = (np.sqrt(np.ravel(x.sum(axis=0, dtype=np.float64))) for x in squares)
        rows = [slice(first, first + 256) for first in range(0, len(truth), 256)]
        worst = (np.abs(value[r] - truth[r]) / np.outer(left[r], right) for r in rows)
        with np.errstate(invalid="ignore"):  # A row of zeros has no error.
            return max(whole, *(np.nanmax(part) for part in worst))


def with_torch(left: Any, right: Any, precision: str | None = None) -> Any:
    """`left.T @ right` by PyTorch, which uses MKL, with any conversion on the clock."""
    import torch

    a, b = torch.from_numpy(left), torch.from_numpy(right)
    if precision is None:
        return (a.T @ b).numpy()
    narrow = a.to(getattr(torch, precision))
    return (narrow.T @ (narrow if right is left else b.to(narrow.dtype))).float().numpy()


def relative_error(value: Any, truth: Any) -> float:
    rows = [slice(first, first + 256) for first in range(0, len(truth), 256)]
    gaps = [np.linalg.norm(value[part] - truth[part]) for part in rows]
    return float(np.linalg.norm(gaps) / np.linalg.norm(truth))


def worst_direction(error: Any, gram: Any) -> float:
    """The largest |v @ error @ v| over v @ gram @ v, by Lanczos' method."""
    root = scipy.linalg.cholesky(gram, check_finite=False)

    def whitened(v: Any) -> Any:
        v = error @ scipy.linalg.solve_triangular(root, v, check_finite=False)
        return scipy.linalg.solve_triangular(root, v, trans="T", check_finite=False)

    operator = scipy.sparse.linalg.LinearOperator(gram.shape, whitened, dtype=np.float64)
    return float(abs(scipy.sparse.linalg.eigsh(operator, 1, tol=1e-2)[0][0]))


def describe(report: sm.Report) -> str:
    sampled = report.method in ("sample", "deflate")
    sizes = [report.directions] * (report.directions > 0) + [report.samples] * sampled
    return (
        f"{report.method} {' + '.join(f'{n:,}' for n in sizes)}".strip() + f", {report.precision}"
    )


def require_within(value: Any, truth: Any, rtol: float) -> None:
    """No time counts unless the result kept the promise."""
    if not (error := relative_error(value, truth)) <= rtol:
        raise AssertionError(f"a result erred by {error:.3g}, with rtol={rtol:g}")


def entry(*rtols: float) -> tuple[tuple[str, float], ...]:
    return tuple(("entry", rtol) for rtol in rtols)


def whole(*rtols: float) -> tuple[tuple[str, float], ...]:
    return tuple(("frobenius", rtol) for rtol in rtols)


def _square() -> tuple[Any, ...]:
    left, right = workloads.square()
    return left.T, right


def _row_products(
    table: Callable[[], Any], rows: int, others: int
) -> Callable[[], tuple[Any, ...]]:
    """The first rows of a table times those that follow."""

    def operands() -> tuple[Any, ...]:
        matrix = table()
        return matrix[:rows].T, matrix[rows : rows + others].T

    return operands


def _times_noise(matrix: Callable[[], Any], cols: int) -> Callable[[], tuple[Any, ...]]:
    def operands() -> tuple[Any, ...]:
        left = matrix()
        return left.T, workloads.noise(left.shape[1], cols, seed=4)

    return operands


def _of_noise(rows: int, terms: int, cols: int) -> Case:
    operands = _times_noise(lambda: workloads.noise(rows, terms), cols)
    return Case(f"matmul({rows:,} × {terms:,} × {cols:,})", operands, entry(0, 1e-2))


LONG_SUMS = [
    Case(
        "covariance(patches)",
        lambda: (workloads.patches(),),
        (*entry(*TOLERANCES), ("direction", 1e-1), *whole(1e-2, 1e-3)),
        centred=True,
        ridge=0.01,
    ),
    Case(
        "covariance(patches), column-major",
        lambda: (np.asfortranarray(workloads.patches()),),
        whole(1e-2),
        centred=True,
        same_truth_as="covariance(patches)",
    ),
    Case(
        "covariance(fashion)",
        lambda: (workloads.fashion(),),
        entry(0, *TOLERANCES) + whole(*TOLERANCES),
        centred=True,
    ),
    Case(
        "covariance(fashion), as uint8",
        lambda: (np.rint(255 * workloads.fashion()).astype(np.uint8),),
        whole(1e-2),
        centred=True,
    ),
    Case(
        "correlation(fourier)",
        lambda: (workloads.fourier(),),
        entry(1e-2, 1e-4),
        centred=True,
        standardised=True,
        same_truth_as="covariance(fourier)",
    ),
    Case(
        "covariance(fourier)",
        lambda: (workloads.fourier(),),
        (("direction", 1e-2), *whole(*TOLERANCES)),
        centred=True,
    ),
    Case(
        "GramAccumulator(fourier)",
        lambda: (workloads.fourier(),),
        whole(1e-2),
        same_truth_as="gram(fourier)",
        block=2048,
    ),
    Case("gram(fourier)", lambda: (workloads.fourier(),), whole(1e-2)),
    Case("matmul(fourier.T, relu)", lambda: (workloads.fourier(), workloads.relu()), whole(1e-2)),
    Case("gram(gauss)", lambda: (workloads.gauss(),), entry(0, 1e-2, 1e-3) + whole(1e-2, 1e-4)),
    Case("gram(gauss) in float64", lambda: (workloads.gauss().astype(np.float64),), entry(1e-3)),
    Case("gram(genotypes)", lambda: (workloads.genotypes(),), entry(0)),
    Case("gram(gpt2)", lambda: (model_workloads.gpt2(),), entry(1e-2) + whole(1e-2, 1e-3)),
]
SHORT_SUMS = [
    Case("matmul(square)", _square, entry(0) + whole(3e-2, 1e-3)),
    Case(
        "matmul(sentences)",
        _row_products(model_workloads.sentences, 16384, 8192),
        entry(1e-2) + whole(1e-1, 1e-3),
    ),
    Case(
        "matmul(fashion, fashion.T)",
        _row_products(workloads.fashion, 8000, 8000),
        entry(1e-2) + whole(1e-2, 1e-3),
    ),
    Case("matmul(fashion, noise)", _times_noise(workloads.fashion, 1024), whole(1e-2)),
]
CASES = LONG_SUMS + SHORT_SUMS
#: Too small, too thin or too sparse to gain much from an approximation.
NEVER_SLOWER = [
    *(_of_noise(side, side, side) for side in (256, 512, 1024)),
    _of_noise(1_000_000, 64, 64),
    _of_noise(64, 1_000_000, 64),
    _of_noise(8192, 8192, 1),
    Case("matmul(tfidf, noise)", _times_noise(workloads.tfidf, 256), entry(1e-2)),
    Case("matmul(tfidf.T, noise)", _times_noise(lambda: workloads.tfidf().T, 256), entry(1e-2)),
]
