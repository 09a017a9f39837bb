import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from spectra import DEGENERATE, degenerate, topics, with_spectrum

SLOW_DECAY = 1 / np.arange(1, 201) ** 0.5
TALL = with_spectrum(12000, 200, SLOW_DECAY)
METHODS = ["auto", "subspace", "gram"]


def true_values(A):
    return np.linalg.svd(A.astype(np.float64), compute_uv=False)


def assert_orthonormal(U, Vt):
    allowed = 1000 * np.finfo(U.dtype).eps
    assert_allclose(U.T @ U, np.eye(U.shape[1]), atol=allowed)
    assert_allclose(Vt @ Vt.T, np.eye(len(Vt)), atol=allowed)


def assert_accurate(s, truth, accuracy=5e-4):
    assert_allclose(s, truth[: len(s)], rtol=accuracy)
    assert_allclose(norm(s) ** 2, norm(truth[: len(s)]) ** 2, rtol=accuracy)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_vectors_signs_and_error(method, dtype):
    U, s, Vt, report = sm.svd(TALL.astype(dtype), 12, method=method, rng=0, return_report=True)
    assert U.dtype == s.dtype == Vt.dtype == dtype
    assert_accurate(s, SLOW_DECAY)
    assert_orthonormal(U, Vt)
    assert (Vt.max(axis=1) >= -Vt.min(axis=1)).all()
    assert_allclose(report.error, norm(TALL - (U * s) @ Vt), rtol=1e-4)
    assert_allclose(report.relative_error, report.error / norm(TALL), rtol=1e-5)
    assert report.method == ("gram" if method == "auto" else method)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize("kind", ["wide", "flat", "sparse"])
def test_the_accuracy_is_reached(kind, accuracy):
    A = {
        "wide": lambda: with_spectrum(200, 900, SLOW_DECAY),
        "flat": lambda: np.random.default_rng(0).standard_normal((600, 300)),
        "sparse": lambda: topics(2000, 300),
    }[kind]()
    s = sm.svd(A, 10, accuracy=accuracy, rng=1)[1]
    assert_accurate(s, true_values(A.toarray() if kind == "sparse" else A), accuracy)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("large", [30, 1e3, 1e5])
def test_each_vector_is_judged_by_its_own_value(method, dtype, large):
    A = with_spectrum(3000, 150, np.r_[1.25, 1.15, np.linspace(1, 0.7, 148)])
    A = np.c_[large * with_spectrum(3000, 1, [1], seed=1), A].astype(dtype)
    _, values, vectors = np.linalg.svd(A.astype(np.float64), full_matrices=False)
    _, s, Vt = sm.svd(A, 3, method=method, rng=0)
    assert_accurate(s, values)
    # A square that falls short by 1e-3 of itself allows this, given its gap to the next.
    sines = 1 - (Vt * vectors[:3]).sum(axis=1) ** 2
    assert (sines <= 1e-3 / (1 - (values[1:4] / values[:3]) ** 2)).all()


def test_more_accuracy_takes_more_iterations():
    reports = [
        sm.svd(TALL, 12, accuracy=accuracy, method="subspace", rng=0, return_report=True)[3]
        for accuracy in (1e-2, 1e-10)
    ]
    assert reports[0].iterations <= 3 < reports[1].iterations


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_values_that_span_ten_orders_of_magnitude(method, convert):
    values = np.logspace(0, -15, 31)
    A = with_spectrum(2000, 120, values)
    U, s, Vt, report = sm.svd(convert(A), 21, method=method, rng=0, return_report=True)
    assert_allclose(s, values[:21], rtol=1e-4)
    assert_orthonormal(U, Vt)
    error = norm(A - (U * s) @ Vt)
    assert_allclose(error, norm(values[21:]), rtol=1e-3)
    assert_allclose(report.error, error, rtol=0.5)
    assert abs(np.sqrt(abs(np.linalg.eigvalsh(A.T @ A)[-21])) / values[20] - 1) > 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_a_faint_direction_in_one_row_is_not_missed(method, seed):
    A = np.zeros((12000, 101))
    A[1:, :100] = with_spectrum(11999, 100, np.r_[1, 0.5, np.full(98, 1e-5)])
    A[0, 100] = 1e-3
    assert_allclose(sm.svd(A, 3, method=method, rng=seed)[1], [1, 0.5, 1e-3], rtol=1e-2)


@pytest.mark.parametrize("rtol", [0.5, 1e-2, 1e-5, 1e-10])
def test_a_tolerance_gets_the_least_rank_that_meets_it(rtol):
    values = 0.8 ** np.arange(150)
    A = with_spectrum(900, 400, values)
    U, s, Vt = sm.svd(A, rtol=rtol, rng=0)
    assert norm(A - (U * s) @ Vt) <= rtol * norm(A)
    assert len(s) == next(k for k in range(150) if norm(values[k:]) <= rtol * norm(values))


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, scipy.sparse.csc_array])
def test_centring_survives_a_large_mean(convert):
    A = topics(3000, 150).toarray().astype(np.float32)
    A[:, 3] += 1e4
    centred = A - A.mean(axis=0, dtype=np.float64)
    U, s, Vt, report = sm.svd(convert(A), 8, center=True, rng=0, return_report=True)
    assert_accurate(s, true_values(centred))
    assert_allclose(report.mean, A.mean(axis=0, dtype=np.float64), rtol=1e-5)
    assert_allclose(report.error, norm(centred - (U * s) @ Vt), rtol=1e-4)


def test_centring_keeps_sparse_input_sparse():
    size = 200_000
    A = scipy.sparse.diags_array(np.r_[900.0, 800, np.ones(size - 2)]).astype(np.float32)
    assert_allclose(sm.svd(A, 2, center=True, rng=0)[1], [900, 800], rtol=1e-3)


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("convert", [np.float32, np.float64, scipy.sparse.csr_array])
def test_degenerate_data(name, center, convert):
    A = degenerate(500, 80)[name]
    U, s, Vt, report = sm.svd(convert(A), 6, center=center, rng=0, return_report=True)
    allowed = 100 * np.finfo(s.dtype).eps * norm(A)
    assert norm(A - center * A.mean(axis=0) - (U * s) @ Vt) <= allowed
    assert report.error <= allowed
    assert_orthonormal(U, Vt)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("scale", [np.float32(1e-30), np.float32(1e30), 1e-250, 1e250])
def test_any_scale(convert, scale):
    A = with_spectrum(300, 200, SLOW_DECAY).astype(type(scale)) * scale
    assert_accurate(sm.svd(convert(A), 4, rng=0)[1] / scale, SLOW_DECAY)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 70), st.integers(1, 70), st.booleans(), st.booleans(), st.data())
def test_any_shape_agrees_with_lapack(rows, cols, center, sparse, data):
    rank = data.draw(st.integers(1, min(rows, cols)))
    A = topics(rows, cols).toarray()
    operand = scipy.sparse.coo_array(A) if sparse else A
    s = sm.svd(operand, rank, center=center, accuracy=1e-12, rng=0)[1]
    assert_allclose(s, true_values(A - center * A.mean(axis=0))[:rank], atol=1e-8)


def test_a_seed_repeats_the_result():
    first = sm.svd(TALL, 5, method="subspace", threads=2, return_report=True)
    again = sm.svd(TALL, 5, method="subspace", threads=2, rng=first[3].seed)
    assert_array_equal(first[0], again[0])
    alone = sm.svd(TALL, 5, method="subspace", threads=1, rng=first[3].seed)
    assert_allclose(first[2], alone[2], atol=1e-10)


@pytest.mark.parametrize(
    ("options", "missed"),
    [({"max_iterations": 1, "accuracy": 1e-9}, "its accuracy"), ({"rtol": 0.01}, "rtol")],
)
def test_failing_to_converge_is_reported(options, missed):
    with pytest.warns(sm.ConvergenceWarning, match=missed):
        U, _, Vt, report = sm.svd(TALL, 5, method="subspace", rng=0, return_report=True, **options)
    assert not report.converged
    assert_orthonormal(U, Vt)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 5}, "rank must be from 1 to 4 for a 6 x 4 matrix, not 5"),
        ({"rank": 0}, "rank must be"),
        ({}, "needs a rank or an rtol"),
        ({"rtol": np.nan}, "rtol must be"),
        ({"rank": 1, "accuracy": -1}, "accuracy must be"),
        ({"rank": 1, "max_iterations": 0}, "max_iterations must be"),
        ({"rank": 1, "method": "lanczos"}, "method must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sm.svd(np.ones((6, 4)), **options)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_named(center, convert, value):
    A = np.ones((300, 40))
    A[123, 7] = value
    with pytest.raises(ValueError, match="A has .* at row 123, column 7"):
        sm.svd(convert(A), 3, center=center)
