"""Matrix products faster than BLAS, to a tolerance that is certified."""

from . import _core
from ._accumulator import GramAccumulator
from ._corpus import Corpus
from ._cur import Cur, CurReport, cur
from ._diagnose import Diagnosis, ExpectedPlan, diagnose
from ._files import load, save
from ._lstsq import LstsqReport, lstsq
from ._matrix_file import FileWarning, MatrixFile
from ._product import correlation, covariance, gram, matmul
from ._report import ConstantColumnWarning, ConvergenceWarning, Report, ToleranceWarning
from ._sampling import (
    SampledFactors,
    SamplingReport,
    entry_variance,
    expected_squared_error,
    leverage_scores,
    sample_factors,
    samples_needed,
)
from ._search import (
    SearchReport,
    UnmatchedRowWarning,
    distances,
    edge_table,
    groups,
    neighbors,
    pairs,
)
from ._sketch import Sketch
from ._svd import SvdReport, svd

__version__: str = _core.version

__all__ = [
    "ConstantColumnWarning",
    "ConvergenceWarning",
    "Corpus",
    "Cur",
    "CurReport",
    "Diagnosis",
    "ExpectedPlan",
    "FileWarning",
    "GramAccumulator",
    "LstsqReport",
    "MatrixFile",
    "Report",
    "SampledFactors",
    "SamplingReport",
    "SearchReport",
    "Sketch",
    "SvdReport",
    "ToleranceWarning",
    "UnmatchedRowWarning",
    "correlation",
    "covariance",
    "cur",
    "diagnose",
    "distances",
    "edge_table",
    "entry_variance",
    "expected_squared_error",
    "gram",
    "groups",
    "leverage_scores",
    "load",
    "lstsq",
    "matmul",
    "neighbors",
    "pairs",
    "sample_factors",
    "samples_needed",
    "save",
    "svd",
]
