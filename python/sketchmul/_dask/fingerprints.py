"""Notices a chunk that is not what it was on an earlier pass."""

import weakref
from typing import Any

import numpy as np

from .. import _core

#: Of an array in memory that has been seen before, only so many rows and columns are read again.
_SAMPLED = 16
#: By where an array lies: the fingerprints of that sample of it, and of all of it.
_seen: dict[tuple[Any, ...], tuple[int, int]] = {}


class ChunkChangedError(ValueError):
    """What was kept of a chunk's terms no longer belongs to them."""


def fingerprint(matrix: Any) -> int:
    """Of the values of a dense or sparse matrix, and of their order."""
    if isinstance(matrix, np.ndarray):
        return _of_array(matrix)
    rows = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
    return hash(tuple(_of_array(part) for part in (rows.data, rows.indices, rows.indptr)))


def _of_array(array: np.ndarray[Any, Any]) -> int:
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    place = (id(owner), array.ctypes.data, array.shape, array.strides, array.dtype)
    sample = _of_bytes(array[tuple(slice(None, None, n // _SAMPLED + 1) for n in array.shape)])
    known = _seen.get(place)
    if known is None:
        weakref.finalize(owner, _seen.pop, place, None)
    if known is None or known[0] != sample:
        known = _seen[place] = (sample, _of_bytes(array))
    return known[1]


def _of_bytes(array: np.ndarray[Any, Any]) -> int:
    return int(_core.cluster.fingerprint(array.ravel("K").view(np.uint8)))
