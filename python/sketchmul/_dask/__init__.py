"""Dask arrays as operands. This is imported only once one has been passed."""

from .chunks import Chunks
from .rounds import apply_sketch, with_distant_operands

__all__ = ["Chunks", "apply_sketch", "with_distant_operands"]
