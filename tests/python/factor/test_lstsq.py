import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from spectra import DEGENERATE, degenerate, orthonormal, topics, with_spectrum

EPSILON = np.finfo(np.float64).eps
RNG = np.random.default_rng(0)
A = with_spectrum(3000, 40, np.logspace(0, -3, 40))
B = RNG.standard_normal((3000, 14)) * np.logspace(-6, 6, 14)
both_methods = pytest.mark.parametrize("method", ["direct", "sketch"])


def by_lapack(A, b, ridge=0.0):
    stacked = np.vstack([A, np.sqrt(ridge) * np.eye(A.shape[1])])
    return np.linalg.lstsq(stacked, np.concatenate([b, np.zeros((A.shape[1], *b.shape[1:]))]))[0]


def assert_near(x, truth, rtol):
    assert x.shape == truth.shape
    assert np.all(norm(x - truth, axis=0) <= rtol * norm(truth, axis=0))


def backward_error(A, b, x):
    """Karlson and Waldén's estimate, relative to the Frobenius norm of A."""
    _, s, Vt = np.linalg.svd(A, full_matrices=False)
    r = b - A @ x
    return norm(Vt @ (A.T @ r) / np.hypot(s * norm(x), norm(r))) / norm(s)


@both_methods
@pytest.mark.parametrize("condition", [1, 1e5, 1e10])
@pytest.mark.parametrize("residual", [0, 1e-6, 1])
def test_it_is_as_accurate_as_lapack(method, condition, residual):
    rng = np.random.default_rng(2)
    basis = orthonormal(rng, 4000, 51)
    A = (basis[:, :50] * np.geomspace(1, 1 / condition, 50)) @ orthonormal(rng, 50, 50)
    truth = rng.standard_normal(50)
    b = A @ truth + residual * basis[:, 50]
    x, report = sm.lstsq(A, b, method=method, rng=0, return_report=True)
    assert (report.method, report.rank) == (method, 50)
    assert backward_error(A, b, x) <= 10 * EPSILON
    wedin = EPSILON * condition * (norm(truth) + condition * residual)
    assert norm(x - truth) <= 30 * wedin


@pytest.mark.parametrize(
    ("method", "ridge"),
    [("direct", 0), ("sketch", 0), ("sketch", 1e-3), ("direct", 5), ("cg", 1e-3)],
)
@pytest.mark.parametrize("count", [3, 14])
def test_several_right_hand_sides_with_a_ridge(method, ridge, count):
    b = B[:, :count].copy()
    b[:, 1] = 0
    x, report = sm.lstsq(A, b, ridge, method=method, rng=0, return_report=True)
    assert_near(x, by_lapack(A, b, ridge), 1e-10)
    assert_allclose(report.residual_norm, norm(b - A @ x, axis=0))


@both_methods
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_rank_deficiency_gives_the_shortest_solution(method, convert):
    deficient = with_spectrum(3000, 40, np.logspace(0, -3, 25)) * np.logspace(0, 2, 40)
    deficient[:, 5] = 0
    x, report = sm.lstsq(convert(deficient), B[:, 7], method=method, rng=0, return_report=True)
    assert (report.method, report.rank) == (method, 25)
    assert_near(x, by_lapack(deficient, B[:, 7]), 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_rows_of_very_high_leverage(seed):
    coherent = np.vstack(
        [np.eye(100), 1e-7 * np.random.default_rng(0).standard_normal((2900, 100))]
    )
    x, report = sm.lstsq(coherent, B[:, 7], method="sketch", rng=seed, return_report=True)
    assert report.method == "sketch"
    assert_near(x, by_lapack(coherent, B[:, 7]), 1e-12)


def test_a_sketch_that_loses_a_direction_is_not_trusted():
    sketch = sm.Sketch("sparse_sign", 4 * 3 + 64, rng=0).apply(np.eye(100))
    hidden = np.linalg.svd(sketch)[2][-1]
    matrix = RNG.standard_normal((100, 3))
    matrix[:, 2] = matrix[:, 0] + hidden
    x, report = sm.lstsq(matrix, B[:100, 7], method="sketch", rng=0, return_report=True)
    assert (report.method, report.rank) == ("direct", 3)
    assert_near(x, by_lapack(matrix, B[:100, 7]), 1e-12)


def test_rtol_stops_early():
    b = B[:, 7]
    best, counts = by_lapack(A, b), []
    for rtol in (1e-2, 1e-6, 1e-10):
        x, report = sm.lstsq(A, b, rtol=rtol, method="sketch", rng=0, return_report=True)
        assert norm(A @ (x - best)) <= rtol * norm(b)
        counts.append(report.iterations)
    assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize("method", ["direct", "sketch", "cg"])
@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, scipy.sparse.csr_array])
def test_weights_and_an_intercept(method, convert):
    matrix = topics(3000, 30).toarray()
    matrix[:, 2] += 1e6
    weights = np.random.default_rng(1).integers(0, 4, 3000)
    repeated, b = matrix.repeat(weights, axis=0), B[:, 7].repeat(weights)
    truth = by_lapack(repeated - repeated.mean(axis=0), b - b.mean(), 2.0)
    options = {"center": True, "weights": weights, "method": method, "rng": 0}
    x, report = sm.lstsq(convert(matrix), B[:, 7], 2.0, **options, return_report=True)
    assert_near(x, truth, 1e-9)
    assert_allclose(report.intercept, b.mean() - repeated.mean(axis=0) @ truth)


@both_methods
def test_float32(method):
    matrix, b = A.astype(np.float32), B[:, 7].astype(np.float32)
    x = sm.lstsq(matrix, b, method=method, rng=0)
    assert x.dtype == np.float32
    assert_near(x, by_lapack(matrix, b), 1e3 * np.finfo(np.float32).eps)


def test_the_method_follows_the_shape():
    def method(matrix, **options):
        b = np.ones(matrix.shape[0])
        return sm.lstsq(matrix, b, **options, rng=0, return_report=True)[1].method

    assert method(A) == method(A.T, method="sketch") == "direct"
    assert method(topics(8000, 300)) == "sketch"
    assert method(scipy.sparse.eye_array(50_000), ridge=1) == "cg"


@both_methods
@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_degenerate_data(method, name, center, convert):
    matrix, b = degenerate(500, 20)[name], B[:500, 7]
    shifted = matrix - matrix[0] if center else matrix
    truth = by_lapack(shifted - center * shifted.mean(axis=0), b)
    assert_near(sm.lstsq(convert(matrix), b, center=center, method=method, rng=0), truth, 1e-10)


@both_methods
@pytest.mark.parametrize("scale", [1e-200, 1e-60, 1e60, 1e200])
def test_any_scale(method, scale):
    x = sm.lstsq(A * scale, B[:, 7] * scale, method=method, rng=0)
    assert_near(x, by_lapack(A, B[:, 7]), 1e-10)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 60),
    st.integers(1, 30),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from(["auto", "sketch"]),
    st.booleans(),
)
def test_any_shape_agrees_with_lapack(rows, cols, ridge, method, sparse):
    matrix = topics(rows, cols)
    x = sm.lstsq(matrix if sparse else matrix.toarray(), B[:rows, 7], ridge, method=method, rng=0)
    assert_near(x, by_lapack(matrix.toarray(), B[:rows, 7], ridge), 1e-8)


def test_a_seed_repeats_the_result():
    x, report = sm.lstsq(A, B, method="sketch", return_report=True)
    assert_array_equal(x, sm.lstsq(A, B, method="sketch", rng=report.seed))


def test_failing_to_converge_is_reported():
    with pytest.warns(sm.ConvergenceWarning, match="did not converge in 2 iterations"):
        report = sm.lstsq(A, B, method="sketch", max_iterations=2, return_report=True)[1]
    assert not report.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": np.ones(5)}, "A has 6 rows, but b has 5"),
        ({"b": np.r_[1, np.inf, 1, 1, 1, 1]}, "b has an infinity at row 1"),
        ({"A": np.ones((6, 0))}, "A is empty"),
        ({"A": np.full((6, 1), 1e-200), "b": np.full(6, 1e200)}, "the solution overflows"),
        ({"ridge": -1}, "ridge must be finite and at least 0, not -1"),
        ({"rtol": np.nan}, "rtol must be"),
        ({"weights": np.ones(5)}, "there are 5 weights"),
        ({"weights": -np.ones(6)}, "each weight must be"),
        ({"weights": np.zeros(6)}, "all zero"),
        ({"method": "cg"}, "needs a ridge"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sm.lstsq(**{"A": np.ones((6, 4)), "b": np.ones(6)} | options)


@pytest.mark.parametrize("method", ["direct", "sketch", "cg"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("shape", [(300, 20), (20, 300)])
def test_a_nan_is_named(method, center, shape):
    matrix = np.ones(shape)
    matrix[13, 7] = np.nan
    with pytest.raises(ValueError, match="A has NaN at row 13, column 7"):
        sm.lstsq(matrix, np.ones(shape[0]), 1.0, center=center, method=method)
