"""Estimators for scikit-learn, which must be installed: `pip install scikit-learn`."""

from ._cur import CURSelector
from ._neighbors import KNeighborsTransformer
from ._pca import PCA
from ._ridge import Ridge

__all__ = ["PCA", "CURSelector", "KNeighborsTransformer", "Ridge"]
