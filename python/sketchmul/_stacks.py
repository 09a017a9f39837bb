"""Stacks of matrices in `matmul`, broadcast as NumPy does."""

from typing import Any

import numpy as np

from . import _core
from ._integers import first_rounded, shortened
from ._operands import FLOAT32, MatrixLike, as_numbers, check_out, working_dtype
from ._report import Report, warn_unless_converged


def is_stack(value: MatrixLike) -> bool:
    axes = 0
    while isinstance(value, list | tuple) and value and axes <= 2:
        value, axes = value[0], axes + 1
    # The type is asked, since a lazy table would take an attribute for a column.
    return hasattr(type(value), "ndim") and axes + value.ndim > 2 or axes > 2


def multiply_stacks(A: MatrixLike, B: MatrixLike, options: dict[str, Any]) -> Any:
    a, b = _as_array(A, "A"), _as_array(B, "B")
    left, right = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    axes = left.shape[:-2]
    if axes != right.shape[:-2]:
        try:
            axes = np.broadcast_shapes(axes, right.shape[:-2])
        except ValueError:
            raise ValueError(
                f"the stacks of A {a.shape} and B {b.shape} cannot be broadcast together"
            ) from None
        left, right = (np.broadcast_to(side, axes + side.shape[-2:]) for side in (left, right))
    # As in NumPy, a vector gives the result no axis.
    shape = axes + a.shape[-2:-1] + b.shape[1:][-1:]
    dtype, out, wanted = working_dtype(a, b), options["out"], options["return_report"]
    if out is not None:
        check_out(out, dtype)
        if out.shape != shape:
            raise ValueError(f"out has shape {out.shape}, but the result has {shape}")
    value, fields = _core.product.multiply_stacks(left, right, dtype == FLOAT32, options, wanted)
    result = value.reshape(shape)
    if out is not None:
        out[...] = result
        result = out
    if fields is None:
        return result
    warn_unless_converged(report := Report(**fields))
    return (result, report) if wanted else result


def _as_array(value: MatrixLike, name: str) -> Any:
    array = as_numbers(value, name, need="values")
    if not isinstance(array, np.ndarray):
        raise TypeError(f"beside a stack of matrices, {name} must be a dense array in memory")
    if array.ndim == 0:
        raise ValueError(f"{name} must be a matrix, but has shape ()")
    if rounded := first_rounded(array):
        shortened(np.array([rounded]), name, "values")
    if array.dtype.isnative and array.flags.aligned:
        return array
    return array.astype(array.dtype.newbyteorder("="))
