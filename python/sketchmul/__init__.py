"""Matrix products faster than BLAS, to a tolerance that is certified."""

from . import _core
from ._files import load as load
from ._files import save as save
from ._matrix_file import MatrixFile as MatrixFile
from ._product import correlation, covariance, gram, matmul
from ._report import ConstantColumnWarning, Report, ToleranceWarning

__version__: str = _core.version

__all__ = [
    "ConstantColumnWarning",
    "Report",
    "ToleranceWarning",
    "correlation",
    "covariance",
    "gram",
    "matmul",
]
