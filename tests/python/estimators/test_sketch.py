import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from estimator_checks import (
    FALSE_ALARM,
    has_mean,
    mostly_zero,
    relative_error,
    uneven_operands,
    untidy_sparse,
)

KINDS = ["gaussian", "sign", "countsketch", "sparse_sign", "hadamard"]


def explicit(sketch, rows, first_row=0):
    """S itself. A sparse identity takes a path that uses none of the fast transforms."""
    return sketch.apply(scipy.sparse.eye_array(rows), first_row=first_row).T


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    shape=st.tuples(st.integers(1, 700), st.sampled_from([1, 7, 16, 100, 272, 300])),
    size=st.integers(1, 300),
    first_row=st.sampled_from([0, 61, 2**40 - 3]),
    dtype=st.sampled_from([np.float32, np.float64]),
    layout=st.sampled_from([np.ascontiguousarray, np.asfortranarray, np.flip]),
)
def test_every_matrix_meets_the_same_s(kind, shape, size, first_row, dtype, layout):
    X = layout(np.random.default_rng(0).standard_normal(shape).astype(dtype))
    sketch = sm.Sketch(kind, size, rng=5)
    S = explicit(sketch, len(X), first_row)
    result = sketch.apply(X, first_row=first_row)
    assert result.dtype == dtype
    allowance = 4 * np.finfo(dtype).eps * np.linalg.norm(S) * np.linalg.norm(X)
    assert np.linalg.norm(result - S.T @ X) <= allowance


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_add_up_and_threads_change_nothing(kind):
    X = np.random.default_rng(0).standard_normal((270_000 if kind != "gaussian" else 30_000, 3))
    sketch = sm.Sketch(kind, 16, rng=0)
    whole = sketch.apply(X, threads=1)
    parts = sum(sketch.apply(X[k : k + 9999], first_row=k) for k in range(0, len(X), 9999))
    assert relative_error(parts, whole) < 1e-13
    assert relative_error(sketch.apply(X, threads=3), whole) < 1e-13
    assert relative_error(sketch.apply(scipy.sparse.csr_array(X)), whole) < 1e-13


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("format", ["csr", "csc", "coo"])
def test_products_of_sparse_and_dense_operands(kind, format):
    A, B = mostly_zero(30, 200), mostly_zero(200, 20, seed=1)
    sketch = sm.Sketch(kind, 50, rng=0)
    S = explicit(sketch, 200)
    assert relative_error(sketch.matmul(untidy_sparse(A, format), B), A @ S @ S.T @ B) < 1e-14
    assert relative_error(sketch.matmul(A, untidy_sparse(B, format)), A @ S @ S.T @ B) < 1e-14
    assert relative_error(sketch.matmul(B.T, B), B.T @ S @ S.T @ B) < 1e-14


@pytest.mark.parametrize("cols", [1024, 1030])
def test_a_large_sparse_sign_sketch_of_wide_rows(cols):
    X = np.random.default_rng(0).standard_normal((300, cols + 1), np.float32)[:, 1:]
    sketch = sm.Sketch("sparse_sign", 4500, rng=0)
    for matrix in (X, X.copy()):
        assert relative_error(sketch.apply(matrix), explicit(sketch, 300).T @ X) < 1e-6


@pytest.mark.parametrize("rows", [256, 200])
def test_hadamard_columns_are_signed_rows_of_the_explicit_matrix(rows):
    S = sm.Sketch("hadamard", 3000, rng=0).apply(np.eye(rows)).T * np.sqrt(3000)
    assert_allclose(np.abs(S), 1)
    # Dividing by one column removes the random signs, and leaves rows of the Hadamard matrix.
    matches = scipy.linalg.hadamard(256)[:, :rows] @ (S / S[:, :1])
    assert_allclose(matches.max(axis=0), rows)
    counts = np.bincount(matches.argmax(axis=0), minlength=256)
    assert scipy.stats.chisquare(counts).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("kind", "nonzeros"), [("countsketch", 1), ("sparse_sign", 3)])
def test_sparse_kinds_have_one_entry_in_each_run_of_columns(kind, nonzeros):
    S = explicit(sm.Sketch(kind, 12, nonzeros=nonzeros, rng=0), 6000)
    assert_array_equal(np.count_nonzero(S.reshape(6000, nonzeros, -1), axis=2), 1)
    assert_allclose(np.abs(S[S != 0]), nonzeros**-0.5)
    counts = np.concatenate([(S > 0).sum(axis=0), (S < 0).sum(axis=0)])
    assert scipy.stats.chisquare(counts).pvalue > FALSE_ALARM


def test_dense_kinds_have_their_distributions():
    gaussian = explicit(sm.Sketch("gaussian", 400, rng=0), 50) * 20
    assert scipy.stats.kstest(gaussian.ravel(), "norm").pvalue > FALSE_ALARM
    signs = explicit(sm.Sketch("sign", 400, rng=0), 50) * 20
    assert_allclose(np.abs(signs), 1)
    assert np.unique(signs, axis=1).shape == signs.shape


@pytest.mark.parametrize("kind", KINDS)
def test_moments_over_many_seeds_match_the_formulas(kind):
    A, B = uneven_operands(3, 5, 4)
    estimates = np.array([sm.Sketch(kind, 16, rng=seed).matmul(A, B) for seed in range(4000)])
    squares = (estimates - A @ B) ** 2
    gaussian = (np.outer((A**2).sum(axis=1), (B**2).sum(axis=0)) + (A @ B) ** 2) / 16
    signs = gaussian - 2 * A**2 @ B**2 / 16
    right, wrong = (gaussian, signs) if kind == "gaussian" else (signs, gaussian)
    assert has_mean(estimates, A @ B)
    assert has_mean(squares, right)
    assert has_mean(squares.sum(axis=(1, 2)), right.sum())
    assert not has_mean(1.1 * estimates, A @ B)
    assert not has_mean(squares.sum(axis=(1, 2)), wrong.sum())


def test_a_sketch_without_a_seed_keeps_the_one_it_drew():
    sketch, x = sm.Sketch("sparse_sign", 9, nonzeros=2), np.arange(50)
    assert sketch.apply(x).shape == (9,)
    for copy in (pickle.loads(pickle.dumps(sketch)), eval(repr(sketch), {"Sketch": sm.Sketch})):
        assert_array_equal(copy.apply(x), sketch.apply(x))
    assert sm.Sketch("sparse_sign", 9).seed != sketch.seed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_empty_and_bad_values(kind, convert):
    sketch = sm.Sketch(kind, 4, rng=0)
    assert_array_equal(sketch.apply(convert(np.ones((0, 3)))), np.zeros((4, 3)))
    assert sketch.apply(convert(np.ones((3, 0)))).shape == (4, 0)
    X = np.full((500, 3), 3e38, np.float32)
    with pytest.raises(ValueError, match="overflows"):
        sketch.apply(convert(X))
    X[7, 1] = np.nan
    with pytest.raises(ValueError, match="X has NaN at row 7, column 1"):
        sketch.apply(convert(X))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sm.Sketch("fourier", 4), "one of gaussian, sign"),
        (lambda: sm.Sketch("sign", 0), "size must be at least 1"),
        (lambda: sm.Sketch("sparse_sign", 4, nonzeros=5), "nonzeros must be from 1 to the size"),
        (lambda: sm.Sketch("sign", 4, nonzeros=2), "not for sign"),
        (lambda: sm.Sketch("sign", 4).apply(np.eye(2), first_row=-1), "first_row"),
        (lambda: sm.Sketch("sign", 4).matmul(np.eye(2), np.eye(3)), "inner dimensions"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
