"""What this machine can do at best, and so the least time that a plan could take."""

import functools
import math
import subprocess
from pathlib import Path
from typing import Any

import sketchmul as sm

PROGRAM = Path(__file__).parents[1] / "build" / "dev" / "sketchmul_peaks"


@functools.cache
def rates() -> dict[str, float]:
    """The figures of peaks.cpp, which `make build` compiles. Only x86 has peaks."""
    lines = subprocess.check_output([PROGRAM], text=True).splitlines()
    found = {name: float(value) for name, value in map(str.split, lines)}
    return found | {"peak_float64": found.get("peak_float32", math.nan) / 2}


def peak(precision: str) -> float:
    """Operations in a second, on all cores."""
    return rates().get(f"peak_{precision}", math.nan)


def least_seconds(operands: tuple[Any, ...], result: Any, report: sm.Report) -> float:
    """For the report's plan, with all arithmetic at its peak and memory at its own.

    The operands' rows are terms. Packing, probes and planning are taken to be free.
    """
    terms, width = operands[0].shape[0], sum(x.shape[1] for x in operands)
    per_term = result.size * len(operands)
    stored = [(x.data, x.indices) if hasattr(x, "nnz") else (x,) for x in operands]
    reading = sum(part.nbytes for parts in stored for part in parts) / rates()["read"]
    writing = result.nbytes / rates()["write"]
    density = math.prod(x.nnz / math.prod(x.shape) for x in operands if hasattr(x, "nnz"))
    multiplying = report.samples * per_term * density / peak(report.precision)
    if report.method in ("exact", "narrow"):
        return max(multiplying, reading) + writing
    working = peak(result.dtype.name)
    projecting = 4 * report.directions * terms * width / working
    exact_terms = report.directions * len(operands) * per_term / working
    if report.method == "compress":
        # With the residual dropped, the mixed terms are all that is multiplied.
        dropped = report.samples == report.directions
        projecting /= 2 if dropped else 1
        exact_terms = 0 if dropped else report.directions * per_term / working
    return max(projecting, reading) + multiplying + exact_terms + writing
