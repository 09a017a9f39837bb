"""Matrix products faster than BLAS, to a tolerance that is certified."""

from . import _core

__version__: str = _core.version
