import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from estimator_checks import mostly_zero, true_leverage, untidy_sparse

DTYPES = [np.float32, np.float64]


def heavy_tailed(rows, cols, rank=None):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, rank or cols)) * rng.standard_t(2, (rows, 1))
    return X @ rng.standard_normal((rank, cols)) if rank else X


def worst_factor(scores, truth):
    return max((scores / truth).max(), (truth / scores).max())


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("rows", "cols", "rank"),
    [(1, 1, None), (40_000, 5, None), (1100, 400, None), (500, 40, 7), (20, 90, None), (30, 90, 4)],
)
def test_exact_scores_match_the_svd(rows, cols, rank, dtype):
    X = heavy_tailed(rows, cols, rank).astype(dtype)
    scores = sm.leverage_scores(X)
    assert scores.dtype == dtype
    assert_allclose(scores, true_leverage(X, rank), 1e-4 if dtype == np.float32 else 1e-9)
    assert_array_equal(sm.leverage_scores(X, exact=True, threads=1), scores)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("rows", "cols", "rank"), [(9000, 8, None), (9000, 60, 9), (4000, 300, None)]
)
def test_approximate_scores_are_within_a_factor_of_two(rows, cols, rank, dtype):
    X = heavy_tailed(rows, cols, rank).astype(dtype)
    truth = true_leverage(X, rank)
    for seed in range(3):
        scores = sm.leverage_scores(X, exact=False, rng=seed)
        assert 1.001 < worst_factor(scores, truth) < 2
        assert scores.max() <= 1


def test_rows_that_each_own_a_direction_are_found():
    # The hardest case for a sparse sketch: such rows must not collide.
    X = 1e-4 * heavy_tailed(4000, 300)
    X[:300] = np.eye(300)
    truth = true_leverage(X)
    assert all(worst_factor(sm.leverage_scores(X, False, rng=seed), truth) < 2 for seed in range(5))


@pytest.mark.parametrize("exact", [True, False])
def test_scores_depend_on_the_column_space_alone(exact):
    X = heavy_tailed(3000, 6)
    rotation = np.linalg.qr(heavy_tailed(6, 6))[0]
    variants = [
        X * np.logspace(-200, 200, 6),
        X * np.logspace(0, -10, 6) @ rotation,
        np.asfortranarray(np.hstack([X, np.zeros((3000, 1)), X[:, :2]])),
    ]
    for variant in variants:
        scores = sm.leverage_scores(variant, exact, rng=0)
        assert worst_factor(scores, true_leverage(X)) < (1.001 if exact else 2)


@pytest.mark.parametrize("format", ["csr", "csc", "coo"])
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("shape", [(3000, 20), (20, 300)])
def test_sparse_input_gives_the_same_scores(format, exact, shape):
    X = mostly_zero(*shape)
    scores = sm.leverage_scores(untidy_sparse(X, format), exact, rng=0)
    assert_allclose(scores, sm.leverage_scores(X, exact, rng=0), 1e-10)
    assert_array_equal(scores == 0, ~X.any(axis=1))


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (3000, 0), (3000, 4), (2, 5)])
def test_rank_zero_gives_zero_scores(shape, exact):
    assert_array_equal(sm.leverage_scores(np.zeros(shape), exact), np.zeros(shape[0]))


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csc_array])
def test_a_bad_value_is_located(exact, convert):
    X = heavy_tailed(3000, 4)
    X[2500, 3] = -np.inf
    with pytest.raises(ValueError, match="X has an infinity at row 2500, column 3"):
        sm.leverage_scores(convert(X), exact)
