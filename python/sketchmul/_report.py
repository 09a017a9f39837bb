"""What a certified product is asked for, and what it says of itself."""

import sys
import warnings
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ._arguments import to_seed, to_threads

Method: TypeAlias = Literal["auto", "exact", "sample", "deflate", "narrow", "compress"]
Norm: TypeAlias = Literal["entry", "frobenius", "direction"]


class ToleranceWarning(RuntimeWarning):
    """Even the exact product could not be shown to be within the tolerance."""


class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped short of the accuracy that was asked for."""


class ConstantColumnWarning(RuntimeWarning):
    """A correlation met a constant column, whose entries of the result are NaN."""


@dataclass(frozen=True)
class Report:
    """How a product was computed, and how far it can be from the true one."""

    #: "exact", "sample", "deflate", "narrow" or "compress".
    method: str
    #: A bound on the Frobenius norm of the error.
    error_bound: float
    #: The same over the norm of the true product. It may be infinite.
    relative_error_bound: float
    #: The probability that the bounds are wrong is at most this.
    delta: float
    #: Whether the bound meets the tolerance.
    converged: bool
    #: The rows that were multiplied out; for `matmul`, those of B.
    samples: int
    #: The directions that were deflated.
    directions: int
    #: The times that the whole input was read.
    passes: int
    #: Passing it as `rng` repeats the call.
    seed: int
    seconds: float
    #: The speed-up over the exact product that the plan's reading and arithmetic allow.
    speedup_limit: float
    #: For a correlation, the constant columns of X and of Y.
    constant_columns_x: tuple[int, ...]
    constant_columns_y: tuple[int, ...]
    #: What the rows were multiplied in: "int8", "int16", "float32" or "float64".
    precision: str
    #: What the tolerance bounds: "entry", "frobenius" or "direction".
    norm: str
    #: No entry errs by more than this times the lengths of its row and column. It may be infinite.
    entry_bound: float
    #: No ``v @ C @ v`` errs by more than this times itself plus ``atol / rtol``. Or infinite.
    direction_bound: float


def settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """A call's `locals()`, made ready for the extension, which picks and checks its options."""
    arguments["rng"] = to_seed(arguments.get("rng"))
    arguments["threads"] = to_threads(arguments["threads"])
    return arguments


def warn(message: str, category: type[Warning]) -> None:
    """Warns at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unless_converged(report: Report) -> None:
    if not report.converged and report.norm == "direction":
        warn(
            "the tolerance could not be shown in every direction, so the matrix is singular or"
            " nearly so: the result is the exact product. Add a ridge of atol / rtol with atol",
            ToleranceWarning,
        )
    elif not report.converged:
        warn(
            "the tolerance is below what rounding allows for this input: the result is the exact"
            f" product, with an error of at most {report.error_bound:.3g}"
            f" (relative: {report.relative_error_bound:.3g}). Raise rtol or atol, or set both to 0",
            ToleranceWarning,
        )


def warn_of_constant_columns(name: str, columns: tuple[int, ...], labels: Any = None) -> None:
    if columns:
        names = ", ".join(str(j) if labels is None else repr(labels[j]) for j in columns[:20])
        more = f" and {len(columns) - 20} more" if len(columns) > 20 else ""
        subject = f"column {names} of {name} is" if len(columns) == 1 else None
        subject = subject or f"columns {names}{more} of {name} are"
        warn(f"{subject} constant, which makes those correlations NaN", ConstantColumnWarning)
