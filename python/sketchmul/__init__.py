"""Matrix products faster than BLAS, to a tolerance that is certified."""

from . import _core
from ._accumulator import GramAccumulator
from ._diagnose import Diagnosis, ExpectedPlan, diagnose
from ._files import load, save
from ._leverage import leverage_scores
from ._matrix_file import MatrixFile
from ._product import correlation, covariance, gram, matmul
from ._report import ConstantColumnWarning, Report, ToleranceWarning
from ._sampling import (
    SampledFactors,
    SamplingReport,
    entry_variance,
    expected_squared_error,
    sample_factors,
    samples_needed,
)
from ._sketch import Sketch

__version__: str = _core.version

__all__ = [
    "ConstantColumnWarning",
    "Diagnosis",
    "ExpectedPlan",
    "GramAccumulator",
    "MatrixFile",
    "Report",
    "SampledFactors",
    "SamplingReport",
    "Sketch",
    "ToleranceWarning",
    "correlation",
    "covariance",
    "diagnose",
    "entry_variance",
    "expected_squared_error",
    "gram",
    "leverage_scores",
    "load",
    "matmul",
    "sample_factors",
    "samples_needed",
    "save",
]
