"""KNeighborsTransformer against its namesake."""

import numpy as np
import pytest
import scipy.sparse
import sklearn.neighbors
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE, Isomap
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sketchmul.sklearn import KNeighborsTransformer

X = make_blobs(200, 20, cluster_std=2, center_box=(-1.5, 1.5), random_state=0)[0]
BOTH = (KNeighborsTransformer, sklearn.neighbors.KNeighborsTransformer)


@parametrize_with_checks([KNeighborsTransformer()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def assert_same_graph(ours, theirs):
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    assert np.array_equal(ours.indptr, theirs.indptr)
    assert np.array_equal(ours.indices, theirs.indices)
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-6)


@pytest.mark.parametrize("metric", ["minkowski", "sqeuclidean", "cosine", "correlation", "l1"])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_graph_is_that_of_scikit_learn(metric, mode, monkeypatch):
    ours, theirs = (kind(metric=metric, mode=mode, n_neighbors=6) for kind in BOTH)
    expected = [theirs.fit_transform(X), theirs.transform(X[:30] + 1), theirs.kneighbors_graph()]
    if metric != "l1":
        monkeypatch.setattr(BOTH[1], "kneighbors", None)
    found = [ours.fit_transform(X), ours.transform(X[:30] + 1), ours.kneighbors_graph()]
    for graphs in zip(found, expected, strict=True):
        assert_same_graph(*graphs)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_sparse_samples(metric):
    rows = scipy.sparse.csr_matrix(X * (np.abs(X) > 1))
    assert_same_graph(*(kind(metric=metric).fit_transform(rows) for kind in BOTH))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_sample_has_the_same_neighbours_in_any_company(metric):
    rows = np.random.default_rng(0).integers(1, 3, (120, 3)).astype(float)
    model = KNeighborsTransformer(metric=metric).fit(rows)
    for whole, part in zip(model.kneighbors(rows), model.kneighbors(rows[1:]), strict=True):
        assert np.array_equal(whole[1:], part)


def test_a_zero_row_is_at_a_cosine_distance_of_one_from_every_other():
    rows = X[:12].copy()
    rows[[2, 7]] = 0
    ours, theirs = (kind(metric="cosine").fit(rows) for kind in BOTH)
    for queries in (None, rows[:5]):
        distances, indices = ours.kneighbors(queries, 9)
        np.testing.assert_allclose(distances, theirs.kneighbors(queries, 9)[0], atol=1e-12)
        assert all(len(set(row)) == 9 and min(row) >= 0 for row in indices)


@pytest.mark.parametrize(
    "last",
    [
        lambda: TSNE(
            metric="precomputed", perplexity=5, init="random", max_iter=250, random_state=0
        ),
        lambda: Isomap(n_neighbors=10, metric="precomputed", eigen_solver="dense"),
        lambda: DBSCAN(eps=8.8, min_samples=3, metric="precomputed"),
    ],
)
def test_it_drops_into_a_pipeline(last):
    def outcome(kind):
        pipeline = make_pipeline(kind(n_neighbors=17), last())
        predicts = isinstance(pipeline[-1], DBSCAN)
        return pipeline.fit_predict(X) if predicts else pipeline.fit_transform(X)

    ours, theirs = map(outcome, BOTH)
    assert len(np.unique(ours)) > 1
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
