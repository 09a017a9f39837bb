"""What the certified products return."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sketchmul as sm
from truths import correlated, truth

METHODS = ["exact", "sample", "deflate", "narrow"]
SYMMETRIC = ["gram", "covariance", "correlation"]


@pytest.fixture(scope="module")
def tall():
    return (correlated(np.random.default_rng(0), 20000, 70) + 0.05).astype(np.float32)


def relative_error(value, expected):
    return np.linalg.norm(value - expected) / np.linalg.norm(expected)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.sampled_from(["matmul", "covariance", "correlation"]),
    st.tuples(st.integers(3, 3000), st.integers(1, 40), st.integers(1, 40)),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from(METHODS),
    st.tuples(*[st.sampled_from("CF")] * 2),
    st.booleans(),
)
def test_any_shape_order_and_method(operation, sizes, dtype, method, orders, crossed):
    n, m, p = sizes
    both = correlated(np.random.default_rng(n), n, m + p, 2) + 1
    x, y = (np.array(a, dtype, order=o) for a, o in zip(np.hsplit(both, [m]), orders, strict=True))
    operands = (x.T, y) if operation == "matmul" else (x, y) if crossed else (x,)
    before = [operand.copy() for operand in operands]
    value, report = getattr(sm, operation)(
        *operands, rtol=0.2, norm="frobenius", delta=1e-6, method=method, rng=m, return_report=True
    )
    expected = truth(operation, *operands)
    assert value.dtype == dtype
    assert relative_error(value, expected) <= report.relative_error_bound <= 0.2
    assert np.linalg.norm(value - expected) <= report.error_bound
    assert all(np.array_equal(a, b) for a, b in zip(operands, before, strict=True))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("operation", SYMMETRIC)
def test_symmetric_and_semidefinite(tall, operation, method):
    # Dependent columns leave no room for a negative eigenvalue to hide.
    x = np.hstack([tall, tall[:, :20] - tall[:, 20:40]]).astype(np.float64)
    value, report = getattr(sm, operation)(
        x, rtol=0.2, norm="frobenius", method=method, rng=1, return_report=True
    )
    assert report.method == method
    assert np.array_equal(value, value.T)
    eigenvalues = np.linalg.eigvalsh(value)
    assert eigenvalues[0] >= -len(value) * np.finfo(np.float32).eps * eigenvalues[-1]
    if operation == "correlation":
        assert np.all(np.diag(value) == 1)
        assert np.abs(value).max() <= 1


@pytest.mark.parametrize("method", METHODS)
def test_constant_columns_are_named_and_contained(tall, method):
    x = tall.copy()
    x[:, 3], x[:, 60] = 0.1, 0
    with pytest.warns(sm.ConstantColumnWarning, match="columns 3, 60 of X"):
        value, report = sm.correlation(
            x, norm="frobenius", rtol=0.2, method=method, rng=0, return_report=True
        )
    live = np.setdiff1d(np.arange(70), [3, 60])
    assert report.method == method
    assert report.constant_columns_x == (3, 60)
    assert np.isnan(value).sum() == 70**2 - 68**2
    assert relative_error(value[np.ix_(live, live)], truth("correlation", x[:, live])) <= 0.2
    with pytest.warns(sm.ConstantColumnWarning, match="column 1 of Y"):
        cross = sm.correlation(tall, x[:, 2:5], norm="frobenius", rtol=0.2, method=method)
    assert np.array_equal(np.isnan(cross), np.tile([False, True, False], (70, 1)))


def test_a_column_that_differs_once_is_not_constant(tall):
    x = tall[:, :3].copy()
    x[:, 1] = 1
    x[12345, 1] = np.nextafter(np.float32(1), np.float32(2))
    assert relative_error(sm.correlation(x, rtol=0), truth("correlation", x)) < 1e-5


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_correlation_does_not_depend_on_scale(tall, scale):
    x = tall[:500].astype(np.float64)
    assert relative_error(sm.correlation(x * scale, rtol=0), truth("correlation", x)) < 1e-13


def test_covariance_matches_numpy_for_any_ddof(tall):
    x = tall[:100].astype(np.float64)
    for ddof in (0, 1, 2.5):
        np.testing.assert_allclose(
            sm.covariance(x, ddof=ddof, rtol=0), np.cov(x.T) * 99 / (100 - ddof), atol=1e-14
        )


def test_a_misleading_rough_mean_is_corrected():
    x = np.random.default_rng(0).standard_normal((64000, 4)).astype(np.float32)
    x[::1000] += 1000
    value, report = sm.covariance(
        x, norm="frobenius", rtol=1e-4, method="exact", return_report=True
    )
    assert report.passes == 2
    assert relative_error(value, truth("covariance", x)) <= 1e-5


def test_an_absolute_tolerance_alone(tall):
    expected = truth("gram", tall)
    atol = 0.02 * np.linalg.norm(expected)
    value, report = sm.gram(
        tall, norm="frobenius", rtol=0, atol=atol, method="deflate", rng=0, return_report=True
    )
    assert report.method == "deflate"
    assert np.linalg.norm(value - expected) <= report.error_bound <= atol


def test_an_unreachable_tolerance_gives_the_exact_product_and_a_warning(tall):
    cancelling = (np.vstack([tall, tall]).T, np.vstack([tall, -tall]))
    for call, operands, rtol in [(sm.gram, (tall,), 1e-9), (sm.matmul, cancelling, 1e-2)]:
        with pytest.warns(sm.ToleranceWarning) as caught:
            value, report = call(
                *operands, norm="frobenius", rtol=rtol, method="deflate", return_report=True
            )
        assert caught[0].filename == __file__
        assert (report.method, report.converged) == ("exact", False)
        expected = truth(call.__name__, *operands)
        error, plain = (np.linalg.norm(x - expected) for x in (value, call(*operands, rtol=0)))
        assert error <= min(plain + 1e-12, report.error_bound)


def test_a_product_that_underflows_is_not_called_converged():
    x = np.full((10, 2), 1e-30, np.float32)
    with pytest.warns(sm.ToleranceWarning):
        _, report = sm.gram(x, rtol=1e-2, norm="frobenius", return_report=True)
    assert report.error_bound >= np.linalg.norm(truth("gram", x)) * (1 - 1e-6)


def test_a_second_sample_keeps_the_promise_when_the_norm_was_overestimated():
    rng = np.random.default_rng(0)
    x = np.abs(rng.standard_normal((200000, 8)))
    y = x.copy()
    y[::2000] *= -1000  # Rare heavy terms cancel half of what the pilot sees.
    value, report = sm.matmul(
        x.T, y, norm="frobenius", rtol=0.1, method="sample", rng=1, return_report=True
    )
    assert report.method == "sample"
    assert relative_error(value, x.T @ y) <= report.relative_error_bound <= 0.1


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_the_call_at_any_thread_count(tall, method):
    def run(**options):
        return sm.covariance(
            tall, norm="frobenius", rtol=0.1, method=method, return_report=True, **options
        )

    value, report = run(threads=2)
    assert np.array_equal(run(threads=2, rng=report.seed)[0], value)
    other, alone = run(threads=1, rng=report.seed)
    assert (alone.samples, alone.directions) == (report.samples, report.directions)
    assert relative_error(other, value) < (1e-2 if method == "narrow" else 1e-5)
    assert run()[1].seed != report.seed
    assert run(rng=np.random.default_rng(3))[1].seed == run(rng=np.random.default_rng(3))[1].seed


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((0, 3), (3, 2)),
        ((2, 0), (0, 3)),
        ((2, 3), (3, 0)),
        ((3,), (3,)),
        ((2, 3), (3,)),
        ((3,), (3, 4)),
    ],
)
def test_empty_matrices_and_vectors_follow_numpy(left, right):
    a, b = (np.arange(np.prod(shape), dtype=float).reshape(shape) for shape in (left, right))
    value = sm.matmul(a, b, rtol=1e-2, norm="frobenius")
    assert np.shape(value) == np.shape(a @ b)
    assert np.array_equal(value, a @ b)


@pytest.mark.parametrize("method", METHODS)
def test_all_zero_input(method):
    zeros = np.zeros((3000, 20), np.float32)
    for value in (
        sm.gram(zeros, rtol=1e-2, norm="frobenius", method=method),
        sm.covariance(zeros + 5, rtol=1e-2, norm="frobenius", method=method),
        sm.matmul(zeros.T, zeros + 1, rtol=1e-2, norm="frobenius", method=method),
    ):
        assert np.array_equal(value, np.zeros((20, 20)))


def test_vectors_and_too_few_rows():
    x = [1.0, 2.0, 4.0]
    assert sm.gram(x, rtol=1e-2, norm="frobenius") == 21
    assert sm.covariance(x, rtol=1e-2, norm="frobenius") == pytest.approx(np.cov(x))
    assert sm.correlation(x, [3, 2, 0], rtol=1e-2, norm="frobenius") == pytest.approx(-1)
    assert np.array_equal(sm.gram(np.empty((0, 2)), rtol=1e-2, norm="frobenius"), np.zeros((2, 2)))
    for rows in (0, 1):
        with pytest.warns(RuntimeWarning, match="is NaN"):
            assert (
                np.isnan(sm.covariance(np.ones((rows, 2)), rtol=1e-2, norm="frobenius")).sum() == 4
            )
        with pytest.warns(sm.ConstantColumnWarning):
            assert (
                np.isnan(sm.correlation(np.ones((rows, 2)), rtol=1e-2, norm="frobenius")).sum() == 4
            )


@pytest.mark.parametrize(
    ("left", "right", "result"),
    [
        ("f4", "f4", "f4"),
        ("f2", "f4", "f4"),
        ("f4", "f8", "f8"),
        ("i1", "?", "f8"),
        (">f4", "f4", "f4"),
    ],
)
def test_types(left, right, result):
    a = np.full((2, 300), 100).astype(left)
    value = sm.matmul(a, np.ones((300, 2), right), rtol=1e-2, norm="frobenius")
    assert value.dtype == result
    assert np.all(value == 30000)


@pytest.mark.parametrize("shape", [(5, 400, 3), (40, 4, 30)])
def test_out_with_any_strides(shape):
    rng = np.random.default_rng(0)
    m, n, p = shape
    a, b = rng.standard_normal((m, n)), rng.standard_normal((n, p))
    for out in (np.empty((m, p)), np.empty((p, m)).T, np.empty((2 * m, 3 * p))[::-2, ::3]):
        assert sm.matmul(a, b, rtol=1e-2, norm="frobenius", out=out) is out
        np.testing.assert_allclose(out, a @ b, atol=1e-12)
    vector = np.empty(m)
    np.testing.assert_allclose(
        sm.matmul(a, b[:, 0], rtol=1e-2, norm="frobenius", out=vector), a @ b[:, 0], atol=1e-12
    )


@pytest.mark.parametrize("shape", [(20000, 40, 7), (7, 40, 20000), (900, 3000, 1)])
def test_thin_products(shape):
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal(size, np.float32) for size in (shape[:2], shape[1:]))
    value, report = sm.matmul(a, b, rtol=0, return_report=True)
    assert relative_error(value, truth("matmul", a, b)) <= report.relative_error_bound < 1e-3
    b[-1, -1] = np.nan
    with pytest.raises(ValueError, match=f"B has NaN at row {shape[1] - 1}, column {shape[2] - 1}"):
        sm.matmul(a, b, rtol=1e-2, norm="frobenius")


def test_data_frames_keep_their_labels(tall):
    frame = pd.DataFrame(tall[:300, :3], columns=["a", "b", "c"])
    pd.testing.assert_frame_equal(
        sm.covariance(frame, rtol=1e-2, norm="frobenius"), frame.cov(), check_dtype=False, atol=1e-7
    )
    with pytest.warns(sm.ConstantColumnWarning, match="column 'd' of X"):
        value = sm.correlation(frame.assign(d=1.0), rtol=1e-2, norm="frobenius")
    pd.testing.assert_frame_equal(value, frame.assign(d=1.0).corr())


def test_more_than_two_billion_elements():
    # Overlapping windows give 2³¹ and more entries without the memory.
    n, d = 2**23 + 1000, 256
    series = np.zeros(n + d - 1, np.float32)
    series[[5000, n - 300]] = 1, 2
    x = np.lib.stride_tricks.sliding_window_view(series, d)
    value, report = sm.gram(x, rtol=1e-2, norm="frobenius", method="sample", return_report=True)
    assert x.size > 2**31
    assert report.method == "sample"
    np.testing.assert_allclose(value, 5 * np.eye(d), atol=1e-5)
