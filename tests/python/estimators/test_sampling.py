import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from estimator_checks import dense, mostly_zero, relative_error, uneven_operands, untidy_sparse

NAMES = ["uniform", "optimal", "left", "right", "leverage"]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 70), st.integers(1, 40)),
    samples=st.integers(1, 150),
    name=st.sampled_from(NAMES),
    dtype=st.sampled_from([np.float32, np.float64]),
    layout=st.sampled_from([np.ascontiguousarray, np.asfortranarray, np.flip]),
)
def test_the_factors_are_what_the_sampling_matrix_selects(shape, samples, name, dtype, layout):
    A, B = (layout(M.astype(dtype)) for M in uneven_operands(*shape))
    f = sm.sample_factors(A, B, samples, name, rng=1)
    tolerance = 20 * np.finfo(dtype).eps
    assert f.C.dtype == f.R.dtype == f.S.dtype == f.product().dtype == dtype
    assert_allclose(f.C, A[:, f.indices] * f.scales, tolerance)
    assert_allclose(f.R, B[f.indices] * f.scales[:, None], tolerance)
    assert_allclose(f.C, A @ f.S, tolerance)
    error = np.linalg.norm(f.product() - f.C.astype(float) @ f.R)
    assert error <= tolerance * np.linalg.norm(f.C) * np.linalg.norm(f.R)


@pytest.mark.parametrize("format", ["csr", "csc", "coo"])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_sparse_operands_give_sparse_factors_and_stay_unchanged(format, index_type):
    A, B = mostly_zero(30, 200), mostly_zero(200, 20, seed=1)
    left, right = untidy_sparse(A, format, index_type), untidy_sparse(B, format, index_type)
    before = pickle.dumps((left, right))
    expected = sm.sample_factors(A, B, 80, rng=0)
    for a, b in [(left, right), (left, B), (A, right)]:
        f = sm.sample_factors(a, b, 80, rng=0)
        assert scipy.sparse.issparse(f.C) == (a is left)
        assert scipy.sparse.issparse(f.R) == (b is right)
        assert_array_equal(f.indices, expected.indices)
        assert_allclose(dense(f.C), expected.C)
        assert relative_error(f.product(), expected.C @ expected.R) < 1e-14
        assert_allclose(sm.entry_variance(a, b, 80), sm.entry_variance(A, B, 80), atol=1e-12)
        assert_allclose(sm.expected_squared_error(a, b, 80), sm.expected_squared_error(A, B, 80))
    assert pickle.dumps((left, right)) == before


def test_a_sparse_operand_too_large_to_be_dense_is_sampled():
    n = 1_000_000
    X = scipy.sparse.diags_array(np.arange(n, dtype=float)).tocsr()
    f = sm.sample_factors(X.T, X, 100, rng=0)
    assert f.C.shape == (n, 100)
    assert_allclose(f.R.data, f.indices * f.scales)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_a_gram_product_is_symmetric(convert):
    X = convert(mostly_zero(500, 90, 0.3))
    f = sm.sample_factors(X.T, X, 300, rng=0)
    G = f.product()
    assert_array_equal(G, G.T)
    assert relative_error(G, dense(f.C @ f.R)) < 1e-14


def test_factors_that_share_memory_cannot_be_written():
    X = uneven_operands()[1]
    with pytest.raises(ValueError, match="read-only"):
        sm.sample_factors(X.T, X, 5).C[0, 0] = 1


def test_the_seed_decides_the_sample_and_the_threads_do_not():
    A, B = uneven_operands(5, 30_000, 5)
    first = sm.sample_factors(A, B, 9000, threads=1)
    again = sm.sample_factors(A, B, 9000, rng=first.report.seed, threads=3)
    assert_array_equal(first.C, again.C)
    assert np.any(first.indices != sm.sample_factors(A, B, 9000).indices)


def test_beta_is_the_least_ratio_to_the_nearest_published_distribution():
    A, B = uneven_operands()
    a, b = np.linalg.norm(A, axis=0), np.linalg.norm(B, axis=1)
    ratios = [(1 / 12 / (w / w.sum())).min() for w in (a * b, a * a, b * b)]
    report = sm.sample_factors(A, B, 5, "uniform").report
    assert_allclose([report.beta, report.optimal_beta], [max(ratios), ratios[0]])
    assert [sm.sample_factors(A, B, 5, name).beta for name in NAMES[1:4]] == [1, 1, 1]
    assert sm.sample_factors(A, B, 5, "left").report.optimal_beta < 1


@pytest.mark.parametrize("probabilities", ["uniform", np.full(12, 1 / 12)])
def test_without_the_check_only_the_sampled_terms_are_read(probabilities):
    A, B = uneven_operands()
    expected = sm.sample_factors(A, B, 4, probabilities, rng=0)
    B[np.setdiff1d(np.arange(12), expected.indices)] = np.nan
    f = sm.sample_factors(A, B, 4, probabilities, rng=0, check=False)
    assert_array_equal(f.R, expected.R)
    assert f.beta is None
    with pytest.raises(ValueError, match="B has NaN"):
        sm.sample_factors(A, B, 4, probabilities, rng=0)
    with pytest.raises(ValueError, match="B has NaN"):
        sm.sample_factors(A, B, 100, probabilities, rng=0, check=False)


def test_zero_terms_are_never_drawn_by_weight():
    A, B = uneven_operands()
    A[:, [0, 5]] = 0
    B[[7, 11]] = 0
    assert set(sm.sample_factors(A, B, 5000, rng=0).indices) == set(range(12)) - {0, 5, 7, 11}
    assert np.isfinite(sm.entry_variance(A, B, 5)).all()


@pytest.mark.parametrize("name", NAMES)
def test_a_zero_operand_gives_a_zero_product(name):
    A, B = np.zeros((3, 12)), uneven_operands()[1]
    assert not sm.sample_factors(A, B, 5, name).product().any()
    assert sm.expected_squared_error(A, B, 5, name) == 0


@pytest.mark.parametrize(("dtype", "scale"), [(np.float32, 2.0**90), (np.float64, 2.0**700)])
def test_weights_survive_squares_that_overflow_or_vanish(dtype, scale):
    A, B = (M.astype(dtype) for M in uneven_operands())
    expected = sm.sample_factors(A, B, 50, rng=0)
    for a, b in [(A * scale, B / scale), (A / scale, B / scale), (A * scale, B * scale)]:
        assert_allclose(sm.sample_factors(a, b, 50, rng=0).scales, expected.scales, 1e-5)
    with pytest.raises(ValueError, match="overflows"):
        sm.sample_factors(A * scale, B * scale, 50).product()


def test_probabilities_are_judged_by_the_rounding_of_their_own_type():
    A, B = uneven_operands()
    single = np.full(12, 1 / 12, np.float32)
    assert_allclose(sm.sample_factors(A, B, 3, single).scales, 2, 1e-15)
    with pytest.raises(ValueError, match="sum to one"):
        sm.sample_factors(A, B, 3, single.astype(np.float64))


@pytest.mark.parametrize("call", [sm.sample_factors, sm.expected_squared_error, sm.entry_variance])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"probabilities": [0.5, 0.75, -0.25]}, "probability 2 is negative"),
        ({"probabilities": [0.5, np.nan, 0.5]}, "probability 1 is not finite"),
        ({"probabilities": [0.5, 0.5]}, "length 2, but the product has 3 terms"),
        ({"probabilities": [0.5, 0.25, 0.125]}, "sum to 0.875"),
        ({"probabilities": [0.5, 0, 0.5]}, "term 1 is not, which would bias"),
        ({"probabilities": np.ones((3, 1)) / 3}, "must be a vector"),
        ({"probabilities": "best"}, "one of uniform, optimal"),
        ({"samples": 0}, "samples must be at least 1"),
        ({"B": np.ones((4, 2))}, "A is 2 x 3 and B is 4 x 2"),
        ({"A": [[1, 1, np.inf], [1, 1, 1]]}, "A has an infinity at row 0, column 2"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, change, cause):
    with pytest.raises(ValueError, match=cause):
        call(**{"A": np.ones((2, 3)), "B": np.ones((3, 2)), "samples": 2, **change})


def test_a_sparse_index_out_of_range_is_refused():
    B = scipy.sparse.csr_array(np.eye(3))
    B.indices[1] = 3
    with pytest.raises(ValueError, match="column index 3, out of range"):
        sm.sample_factors(np.eye(3), B, 2)


def test_impossible_sizes_are_refused():
    with pytest.raises(ValueError, match="no terms to draw"):
        sm.sample_factors(np.ones((2, 0)), np.ones((0, 2)), 2)
    with pytest.raises(MemoryError):
        sm.sample_factors(np.eye(2), np.eye(2), 2**60)
