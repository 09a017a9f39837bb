"""Checks on the arguments that many functions share."""

import operator
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

Rng: TypeAlias = "int | np.integer | np.random.Generator | np.random.RandomState | None"


def to_seed(rng: Rng) -> int | None:
    """The seed that `rng` stands for. A generator gives one, and moves on."""
    if rng is None:
        return None
    if isinstance(rng, int | np.integer):
        if not 0 <= int(rng) < 2**64:
            raise ValueError(f"rng must be from 0 to 2**64 - 1, not {rng}")
        return int(rng)
    if isinstance(rng, np.random.Generator | np.random.RandomState):
        return int.from_bytes(rng.bytes(8), "little") >> 11
    raise TypeError(f"rng must be an integer or a NumPy generator, not {type(rng).__name__}")


def to_count(value: int, name: str) -> int:
    """An integer that the extension can take; it checks the range that makes sense."""
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if abs(count) >= 2**63:
        raise ValueError(f"{name} is out of range: {count}")
    return count


def to_float(value: Any, name: str) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def to_threads(threads: int | None) -> int | None:
    return None if threads is None else max(min(to_count(threads, "threads"), 2**30), -(2**30))
