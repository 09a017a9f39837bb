"""Groups against SciPy's connected components, and distances against its `cdist`."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import sketchmul as sm
from brute_force import KINDS, METRICS, hard_rows, needs_a_fast_integer_kernel, true_scores

pytestmark = pytest.mark.filterwarnings("ignore::sketchmul.UnmatchedRowWarning")

DISTANCES = ["euclidean", "sqeuclidean", "cosine", "correlation"]


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("metric", METRICS)
def test_groups_are_the_components_of_the_pairs(metric, form):
    X = hard_rows("few directions", 1100, 61)
    X[abs(X) < 1] = 0
    X[::4], X[9] = X[0], 0
    scores = true_scores(X, None, metric)
    for share, absolute in [(0.001, False), (0.005, metric != "euclidean")]:
        alike = -scores if metric == "euclidean" else abs(scores) if absolute else scores
        # Halfway between two scores, so that rounding decides nothing.
        values = np.unique(alike[np.isfinite(alike)].round(9))
        cut = values[int((1 - share) * len(values)) :][:2].mean()
        expected = connected_components(alike >= cut)[1]
        labels = sm.groups(form(X), -cut if metric == "euclidean" else cut, metric, absolute)
        assert np.array_equal(labels, expected)
        assert 1 < labels.max() < 1000


def test_rows_that_are_joined_already_are_skipped():
    """Their 2·10⁸ pairs would take 10 GB."""
    X = np.tile(np.float32([[1, 2, 3], [3, 0, -1]]), (10_000, 1))
    labels, report = sm.groups(X[::2], 1, return_report=True)
    assert not labels.any()
    assert report.skipped > 0.9 * report.pairs
    assert np.array_equal(sm.groups(X, 0, "euclidean"), np.arange(len(X)) % 2)


def test_groups_of_few_rows_and_of_no_data_values():
    assert sm.groups(np.ones((0, 3)), 0.5).shape == (0,)
    assert sm.groups([1, 2], 0.5).tolist() == [0]
    X = np.float32([[0, 1], [-3e38, 1], [0, 1.5], [3e38, 1], [-3e38, 0.5], [0, 9]])
    assert sm.groups(X, 0.5, "euclidean").tolist() == [0, 1, 0, 2, 1, 3]
    with pytest.raises(ValueError, match="give a threshold"):
        sm.groups(X, None)


def true_distances(X, Y, metric):
    """`cdist` loses the digits of small angles, which the differences of unit rows keep."""
    X, Y = np.float64(X), np.float64(Y)
    if metric.endswith("euclidean"):
        return cdist(X, Y, metric)
    if metric == "correlation":
        X, Y = (rows - rows.mean(axis=1, keepdims=True) for rows in (X, Y))
    X, Y = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (X, Y))
    return cdist(X, Y, "sqeuclidean") / 2


@pytest.mark.parametrize("metric", DISTANCES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_distance_is_within_its_tolerance(kind, metric):
    dtype = [np.float32, np.float64][(KINDS.index(kind) + DISTANCES.index(metric)) % 2]
    X, Y = (hard_rows(kind, rows, 130, rows).astype(dtype) for rows in (310, 200))
    X[7] = Y[3] = X[200]
    eps = np.finfo(dtype).eps
    for other in (None, Y):
        truth = true_distances(X, X if other is None else Y, metric)
        # Centring rounds a row, as it does the truth's in float64, and so turns it by an ε or two.
        turned = metric == "correlation" or (metric == "cosine" and dtype == np.float64)
        rounding = 256 * eps * truth + turned * 8 * eps * (np.sqrt(truth) + 8 * eps)
        for rtol in (None, 1e-3, 0.1):
            found = sm.distances(X, other, metric, rtol=rtol)
            assert (found.dtype, found.shape) == (dtype, truth.shape)
            assert (abs(found - truth) <= np.maximum(rounding, (rtol or 0) * truth)).all()
            assert found[7, 200 if other is None else 3] == 0
            assert other is not None or (
                np.array_equal(found, found.T) and not found.diagonal().any()
            )


@needs_a_fast_integer_kernel
@pytest.mark.parametrize("metric", DISTANCES)
@pytest.mark.parametrize(
    ("kind", "form"),
    [
        ("noise", np.float32),
        ("far from zero", np.float64),
        ("few directions", np.asfortranarray),
        ("noise", np.float16),
        ("bits", np.int8),
    ],
)
def test_a_tolerance_is_met_mostly_in_integers(kind, form, metric):
    X, Y = (form(hard_rows(kind, rows, 200, rows)) for rows in (400, 300))
    truth = true_distances(X, Y, metric)
    for rtol, screen in [(0.2, "int8"), (2e-3, "int16")]:
        found, report = sm.distances(X, Y, metric, rtol=rtol, return_report=True)
        assert (report.screen, report.screened) == (screen, report.pairs)
        assert report.multiplied < report.pairs / 4
        # Only integers leave errors so far above the input's rounding.
        assert 1e-5 < (abs(found - truth) / truth).max() <= rtol
    assert sm.distances(X, Y, metric, rtol=1e-7, return_report=True)[1].screen == "none"


@pytest.mark.parametrize("metric", DISTANCES)
def test_distances_of_sparse_rows_narrow_rows_and_rows_without_an_angle(metric):
    X = np.random.default_rng(0).binomial(3, 0.1, (70, 20)).astype(np.int8)
    X[:, 0], X[4], X[5], X[6] = 1, 0, 2, X[7]
    with np.errstate(invalid="ignore"):
        truth = cdist(X, X, metric)
    sparse = scipy.sparse.csr_array(X)
    for a, b in [(X, None), (sparse, None), (sparse, X), (np.asfortranarray(X), sparse.tocoo())]:
        np.testing.assert_allclose(sm.distances(a, b, metric), truth, rtol=1e-12, atol=1e-15)
    assert metric != "sqeuclidean" or np.array_equal(sm.distances(X, metric=metric), truth)


@pytest.mark.parametrize("rtol", [None, 0.01])
def test_distances_beside_no_data_values(rtol):
    X = hard_rows("noise", 300, 100).astype(np.float32)
    X[:, 0], X[::40, 3] = 9.97e36, -3e38
    np.testing.assert_allclose(sm.distances(X, rtol=rtol), cdist(X, X), rtol=rtol or 1e-6)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_bad_distances_are_explained(metric):
    X = np.ones((300, 100))
    assert sm.distances(X[:0], X, metric).shape == (0, 300)
    for options, message in [({"rtol": -1}, "rtol must be"), ({"Y": X.T}, "X have 100 columns")]:
        with pytest.raises(ValueError, match=message):
            sm.distances(X, metric=metric, **options)
    X[200, 4] = np.nan
    with pytest.raises(ValueError, match="X has NaN at row 200, column 4"):
        sm.distances(X, metric=metric, rtol=0.01)
