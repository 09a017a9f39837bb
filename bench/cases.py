"""The products that the benchmark times, and their truths."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import model_workloads
import sketchmul as sm
import workloads

TOLERANCES = (1e-1, 1e-2, 1e-3)
# Near the least that float32 can certify, where little or nothing can be left out.
TOO_TIGHT = 3e-5


@dataclass(frozen=True)
class Case:
    """One call on one workload. `operands` are tall: rows are terms."""

    name: str
    operands: Callable[[], tuple[Any, ...]]
    tolerances: tuple[float, ...] = (*TOLERANCES, TOO_TIGHT)
    centred: bool = False
    same_truth_as: str = ""

    def ours(self, operands: tuple[Any, ...], **options: Any) -> tuple[Any, sm.Report]:
        if len(operands) == 2:
            return sm.matmul(operands[0].T, operands[1], return_report=True, **options)
        call = sm.covariance if self.centred else sm.gram
        return call(operands[0], return_report=True, **options)

    def prepared(self, operands: tuple[Any, ...]) -> tuple[Any, Any]:
        """What the baselines multiply: in floating point and centred beforehand, off the clock."""
        left = operands[0]
        if left.dtype.kind != "f":
            left = left.astype(np.float32)
        if self.centred:
            left = left - left.mean(axis=0, dtype=np.float64).astype(left.dtype)
        return left, operands[1] if len(operands) == 2 else left

    def divisor(self, operands: tuple[Any, ...]) -> int:
        return operands[0].shape[0] - 1 if self.centred else 1

    def truth(self, operands: tuple[Any, ...]) -> Any:
        def in_float64() -> Any:
            mean = operands[0].mean(axis=0, dtype=np.float64) if self.centred else 0
            total = np.zeros((operands[0].shape[1], operands[-1].shape[1]))
            for first in range(0, operands[0].shape[0], 8192):
                blocks = [x[first : first + 8192].astype(np.float64) for x in operands]
                blocks = [block - mean for block in blocks] if self.centred else blocks
                total += blocks[0].T @ blocks[-1]
            return total / self.divisor(operands)

        if operands[0].shape[0] <= 1024 or len(operands) == 2 and min(operands[1].shape) <= 256:
            return in_float64()  # As fast as reading it.
        name = re.sub(r"\W+", "-", self.same_truth_as or self.name)
        return workloads.stored(f"truth-{name}", in_float64)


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
    return Case(f"matmul({rows:,} × {terms:,} × {cols:,})", operands, (1e-2,))


LONG_SUMS = [
    Case("covariance(patches)", lambda: (workloads.patches(),), centred=True),
    Case(
        "covariance(patches), column-major",
        lambda: (np.asfortranarray(workloads.patches()),),
        (1e-2,),
        centred=True,
        same_truth_as="covariance(patches)",
    ),
    Case("covariance(fashion)", lambda: (workloads.fashion(),), centred=True),
    Case("covariance(fourier)", lambda: (workloads.fourier(),), centred=True),
    Case("matmul(fourier.T, relu)", lambda: (workloads.fourier(), workloads.relu()), TOLERANCES),
    Case("gram(gauss)", lambda: (workloads.gauss(),), (*TOLERANCES, 1e-4)),
    Case(
        "gram(gauss) in float64",
        lambda: (workloads.gauss().astype(np.float64),),
        (1e-3, 1e-5, 1e-12),
    ),
    Case("gram(genotypes)", lambda: (workloads.genotypes(),), (0.0,)),
    Case("gram(gpt2)", lambda: (model_workloads.gpt2(),), TOLERANCES),
]
SHORT_SUMS = [
    Case("matmul(square)", _square, (1e-1, 3e-2, 1e-2, 1e-3)),
    Case("matmul(sentences)", _row_products(model_workloads.sentences, 16384, 8192), TOLERANCES),
    Case("matmul(embeddings)", _row_products(model_workloads.embeddings, 16384, 8192), (1e-2,)),
    Case("matmul(fashion, fashion.T)", _row_products(workloads.fashion, 8000, 8000), (1e-2, 1e-3)),
    Case("matmul(fashion, noise)", _times_noise(workloads.fashion, 1024), (1e-2,)),
]
CASES = LONG_SUMS + SHORT_SUMS
#: Too small, too thin or too sparse to gain much from an approximation.
NEVER_SLOWER = [
    *(_of_noise(side, side, side) for side in (256, 512, 1024)),
    _of_noise(1_000_000, 64, 64),
    _of_noise(64, 1_000_000, 64),
    _of_noise(8192, 8192, 1),
    Case("matmul(tfidf, noise)", _times_noise(workloads.tfidf, 256), (1e-2,)),
    Case("matmul(tfidf.T, noise)", _times_noise(lambda: workloads.tfidf().T, 256), (1e-2,)),
]
