"""Integers that are too long for float64, which holds every one only up to 2**53."""

from typing import Any, Literal, TypeAlias

import numpy as np

#: What a call must get right in each column. A "rounded" one takes what float64 makes of it.
Need: TypeAlias = Literal["rounded", "values", "differences", "order"]

LONGEST = 2**53


def are_long(numbers: Any) -> bool:
    """Whether an array has integers that float64 may round."""
    if numbers.dtype.kind not in "iu" or numbers.dtype.itemsize < 8 or numbers.size == 0:
        return False
    return int(numbers.max()) > LONGEST or int(numbers.min()) < -LONGEST


def first_rounded(integers: Any) -> int | None:
    """The first that float64 does round."""
    if not are_long(integers):
        return None
    floats = integers.astype(np.float64)
    below_overflow = np.minimum(floats, np.nextafter(float(np.iinfo(integers.dtype).max), 0))
    rounded = integers[below_overflow.astype(integers.dtype) != integers]
    return int(rounded[0]) if len(rounded) else None


def shortened(integers: Any, name: str, need: Need) -> Any:
    """A column as float64, with what the call needs of it intact."""
    if need == "order":
        return np.unique(integers, return_inverse=True)[1].astype(np.float64)
    integers = integers.astype(integers.dtype.newbyteorder("="), copy=False)
    if need == "differences":
        # The median is within a deviation of the mean, so what rounds now is no more than
        # centring would round. Unsigned arithmetic holds any difference.
        middle = np.partition(integers, len(integers) // 2)[len(integers) // 2]
        sizes = (np.maximum(integers, middle) - np.minimum(integers, middle)).view(np.uint64)
        return np.where(integers < middle, -1.0, 1.0) * sizes
    if need == "values" and (rounded := first_rounded(integers)):
        raise ValueError(
            f"{name} has integers beyond 2**53 that float64 would round, such as {rounded};"
            " subtract an offset, or convert it to floats if the last digits do not matter"
        )
    return integers.astype(np.float64)


def is_far_from_zero(matrix: Any) -> bool:
    """Whether a column of an array may vary by so little, beside its size, that float64 hides it.

    One that starts nearer to zero is either not rounded, or spread far wider than the rounding.
    """
    if not isinstance(matrix, np.ndarray) or matrix.dtype.itemsize < 8:
        return False
    return bool((np.abs(matrix[:1].astype(np.float64)) > LONGEST / 2).any())


def offsets(matrix: Any, shifted: Any) -> Any:
    """What the need for "differences" took from each column. It leaves all but arrays alone."""
    if not isinstance(matrix, np.ndarray):
        return np.zeros(matrix.shape[1])
    return np.subtract(matrix[0], shifted[0], dtype=np.float64)
