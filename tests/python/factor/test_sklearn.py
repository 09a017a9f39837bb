import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
import sklearn.decomposition
import sklearn.linear_model
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sketchmul.sklearn import PCA, CURSelector, Ridge
from spectra import topics

X = topics(600, 70).toarray()
Y = X @ np.random.default_rng(0).standard_normal((70, 3)) + 5


@parametrize_with_checks([PCA(), Ridge(), CURSelector()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def assert_same_attributes(ours, theirs, names):
    for name in names.split():
        found, expected = getattr(ours, name), getattr(theirs, name)
        assert np.shape(found) == np.shape(expected), name
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("n_components", [5, 0.6, None])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_pca_means_what_that_of_scikit_learn_does(n_components, convert):
    ours = PCA(n_components, whiten=True, accuracy=0, random_state=0).fit(convert(X))
    theirs = sklearn.decomposition.PCA(n_components, whiten=True, svd_solver="full").fit(X)
    names = """components_ explained_variance_ explained_variance_ratio_ singular_values_ mean_
        n_components_ n_samples_ noise_variance_ n_features_in_"""
    assert_same_attributes(ours, theirs, names)
    scores = ours.transform(convert(X))
    assert_allclose(scores, theirs.transform(X), atol=1e-5)
    assert_allclose(ours.inverse_transform(scores), theirs.inverse_transform(scores), atol=1e-5)
    assert_allclose(ours.score(X), theirs.score(X))


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y[:, 0], {}),
        (Y[:, :1], {}),
        (Y, {"alpha": np.array([0.1, 30, 0.1])}),
        (Y, {"fit_intercept": False}),
    ],
)
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_ridge_means_what_that_of_scikit_learn_does(y, options, convert):
    weights = np.linspace(0.5, 2, len(X))
    ours = Ridge(**options).fit(convert(X), y, weights)
    theirs = sklearn.linear_model.Ridge(**options).fit(X, y, weights)
    assert_same_attributes(ours, theirs, "coef_ intercept_")
    assert_allclose(ours.predict(convert(X)), theirs.predict(X))


def test_a_pipeline_keeps_the_names_of_a_data_frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(1e-3 * rng.standard_normal((200, 6)), columns=list("abcdef"))
    frame[["b", "d", "e"]] = rng.standard_normal((200, 3))
    pipeline = make_pipeline(CURSelector(3, random_state=0), PCA(3), Ridge(1e-9))
    pipeline.set_output(transform="pandas").fit(frame, frame.b - frame.e)
    assert list(pipeline[0].get_feature_names_out()) == ["b", "d", "e"]
    assert list(pipeline[:2].transform(frame).columns) == ["pca0", "pca1", "pca2"]
    assert_allclose(pipeline.predict(frame), frame.b - frame.e, atol=1e-8)


def test_pca_of_constant_data_is_finite():
    pca = PCA(2).fit(np.full((50, 4), 0.1))
    assert not pca.explained_variance_ratio_.any()
    assert_allclose(pca.transform(np.full((1, 4), 0.1)), 0, atol=1e-15)


@pytest.mark.parametrize("estimator", [PCA(71), PCA("all"), Ridge(-1), CURSelector(71)])
def test_bad_parameters(estimator):
    with pytest.raises(ValueError, match="(n_components|alpha|n_features_to_select).* must be"):
        estimator.fit(X, Y)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(PCA, sklearn.decomposition.PCA), (Ridge, sklearn.linear_model.Ridge)]
)
def test_every_argument_of_the_namesake_is_taken(ours, theirs):
    assert set(inspect.signature(theirs).parameters) <= set(ours().get_params())


@pytest.mark.parametrize(
    "options",
    [{"svd_solver": solver} for solver in ("full", "covariance_eigh", "arpack")]
    + [{"svd_solver": "randomized", "iterated_power": 50}],
)
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_an_exact_solver_gives_exact_components(options, convert):
    flat = np.random.default_rng(0).standard_normal((1300, 200))
    truth = sklearn.decomposition.PCA(3, svd_solver="full").fit(flat).components_
    assert_allclose(PCA(3, **options).fit(convert(flat)).components_, truth, atol=1e-11)


@pytest.mark.parametrize(
    ("shape", "n_components", "convert"),
    [
        ((2600, 100), 3, np.asarray),
        ((480, 500), 3, np.asarray),
        ((900, 300), 0.03, np.asarray),
        ((900, 300), 3, scipy.sparse.csr_array),
    ],
)
def test_pca_is_exact_wherever_its_namesake_is(shape, n_components, convert):
    flat = convert(np.random.default_rng(0).standard_normal(shape))
    truth = sklearn.decomposition.PCA(n_components).fit(flat).components_
    assert_allclose(PCA(n_components).fit(flat).components_, truth, atol=1e-10)


def test_an_accuracy_that_is_given_is_obeyed():
    flat = np.random.default_rng(0).standard_normal((2600, 100))
    exact, rough = (PCA(3, accuracy=a, method="subspace").fit(flat) for a in (None, 0.01))
    assert 2 * rough.n_iter_ < exact.n_iter_


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_mle_finds_the_dimension(noise, dtype):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((400, 3)) @ rng.standard_normal((3, 10))
    pca = PCA("mle").fit((data + noise * rng.standard_normal(data.shape)).astype(dtype))
    assert pca.components_.shape == (3, 10)
    assert_allclose(pca.noise_variance_, noise**2, rtol=0.1, atol=1e-10)


@pytest.mark.parametrize("convert", [np.asarray, np.float32, scipy.sparse.csr_array])
def test_positive_coefficients(convert):
    stacked = np.vstack([X - X.mean(axis=0), np.eye(70)])
    truth = scipy.optimize.nnls(stacked, np.r_[Y[:, 0] - Y[:, 0].mean(), np.zeros(70)])[0]
    ridge = Ridge(positive=True).fit(convert(X), Y[:, 0])
    assert ridge.coef_.dtype == convert(X).dtype
    assert_allclose(ridge.coef_, truth, atol=1e-4)


def test_a_solver_that_factorises_ignores_the_tolerance():
    truth = sklearn.linear_model.Ridge().fit(X, Y).coef_
    rough = {"tol": 0.1, "method": "sketch", "random_state": 0}
    assert_allclose(Ridge(solver="cholesky", **rough).fit(X, Y).coef_, truth, atol=1e-10)
    assert abs(Ridge(solver="lsqr", **rough).fit(X, Y).coef_ - truth).max() > 1e-4


@pytest.mark.parametrize("estimator", [PCA(svd_solver="qr"), Ridge(solver="qr")])
def test_an_unknown_solver_is_refused(estimator):
    with pytest.raises(ValueError, match="solver' parameter"):
        estimator.fit(X, Y)


@pytest.mark.parametrize(("kind", "newer"), [(PCA, "svd_solver"), (Ridge, "solver")])
def test_a_pickle_from_before_a_parameter_existed_opens(kind, newer):
    estimator = kind()
    delattr(estimator, newer)
    assert pickle.loads(pickle.dumps(estimator)).get_params() == kind().get_params()
