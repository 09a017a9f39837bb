"""Neighbours and pairs of sparse rows, against brute force."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

import sketchmul as sm
from brute_force import METRICS, check_neighbors, check_pairs, threshold_for
from file_support import random_sparse

pytestmark = pytest.mark.filterwarnings("ignore::sketchmul.UnmatchedRowWarning")


def sparse_rows(kind, rows, seed=0):
    if kind == "nearly empty":
        return random_sparse(rows, 400, seed, 0.005)
    if kind == "bits":
        return (random_sparse(rows, 30, seed, 0.1) != 0).astype(np.float32)
    if kind == "full rows far from zero":
        return scipy.sparse.csr_array(random_sparse(rows, 12, seed, 0.3).toarray() + 1e6)
    return random_sparse(rows, 40, seed, 0.3).astype(np.float32)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", ["nearly empty", "bits", "full rows far from zero", "usual"])
def test_sparse_rows_get_the_answer_of_brute_force(kind, metric):
    X = sparse_rows(kind, 150)
    for Y in (None, sparse_rows(kind, 110, seed=1)):
        for k in (4, 100):
            check_neighbors(sm.neighbors(X, Y, k, metric), X, Y, k, metric)
        for absolute in {False, metric != "euclidean"}:
            found = sm.pairs(X, Y, None, metric, absolute, count=900)
            check_pairs(found, X, Y, metric, count=900, absolute=absolute)
            threshold = threshold_for(X, Y, metric, 0.2, absolute)
            found = sm.pairs(X, Y, threshold, metric, absolute)
            check_pairs(found, X, Y, metric, threshold, absolute=absolute)


@pytest.mark.parametrize("metric", METRICS)
def test_sparse_goes_with_dense_and_with_any_format(metric):
    X, Y = random_sparse(60, 20), random_sparse(70, 20, seed=1)
    for a, b in [(X.tocoo(), Y.toarray()), (X.toarray(), Y.tocsc())]:
        check_neighbors(sm.neighbors(a, b, 5, metric), X, Y, 5, metric)


@pytest.mark.parametrize("metric", METRICS)
def test_a_few_rows_meet_many_that_are_unsorted_and_have_repeats(metric):
    rng = np.random.default_rng(0)
    entries = (
        rng.integers(1, 4, 6000).astype(float),
        rng.integers(30, size=6000),
        np.arange(0, 6001, 4),
    )
    many, few = scipy.sparse.csr_array(entries, (1500, 30)), random_sparse(3, 30, density=0.2)
    check_neighbors(sm.neighbors(few, many, 900, metric), few, many, 900, metric)
    check_neighbors(sm.neighbors(many, few, 2, metric), many, few, 2, metric)


def test_rows_that_share_no_column_tie_in_the_order_of_their_indices():
    scores, indices = sm.neighbors(scipy.sparse.eye_array(50).tocsr(), k=3)
    assert (scores == 0).all()
    assert indices[[0, 2, 49]].tolist() == [[1, 2, 3], [0, 1, 3], [0, 1, 2]]


def test_near_copies_keep_the_digits_of_their_distance():
    X = scipy.sparse.csr_array([[1e8, 0, 1.0], [1e8, 0, 1.001], [0, 5, 0]])
    assert sm.neighbors(X, k=1, metric="euclidean")[0][0, 0] == pytest.approx(1e-3, rel=1e-10)


@pytest.mark.parametrize("metric", METRICS)
def test_the_work_follows_the_nonzeros(metric):
    """All the 2·10¹⁰ pairs, or all the columns, would take far too long."""
    rows, cols = 200_000, 2**40
    columns = np.repeat(np.arange(rows // 2), 2) * 1009
    X = scipy.sparse.coo_array((np.ones(rows), (np.arange(rows), columns)), (rows, cols))
    _, indices, report = sm.neighbors(X, k=2, metric=metric, return_report=True)
    assert np.array_equal(indices[:, 0], np.arange(rows) ^ 1)
    assert (indices[2:, 1] == 0).all()
    assert (report.screen, report.screened) == ("sparse", rows // 2)


def test_a_value_that_is_not_finite_is_located():
    X = random_sparse(30, 8).tolil()
    X[11, 3] = np.inf
    with pytest.raises(ValueError, match="X has an infinity at row 11, column 3"):
        sm.neighbors(X)


def test_the_example_finds_the_near_duplicates_of_the_dictionary(capsys):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/dictionary_duplicates.py"))
    X, found = example["X"], example["found"]
    truth = scipy.sparse.triu(X[:1500] @ X.T >= 0.9, 1)
    assert truth.nnz > 0
    assert ((found.tocsr()[:1500] != 0) != truth).nnz == 0
    assert np.array_equal(example["labels"], connected_components(found, directed=False)[1])
    assert f"{found.nnz} of 199,990,000 pairs" in capsys.readouterr().out


@pytest.mark.parametrize("metric", ["cosine", "dot", "euclidean"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_few_queries_scan_rows_that_are_unsorted_and_have_repeats(dtype, metric):
    rng = np.random.default_rng(0)
    columns, values = rng.integers(39, size=(1500, 4)), rng.standard_normal((1500, 4)).astype(dtype)
    columns[::9], values[::9], values[5], values[6] = [3, 2, 1, 0], [1, -2, 3, 4], 0, 1e30
    # Copies of the first row in another order, and one whose repeats cancel to a short row.
    columns[::18], values[::18] = [0, 1, 2, 3], [4, 3, -2, 1]
    columns[1400], values[1400] = [7, 39, 7, 39], [64, 0.5, -64, 0.5]
    Y = scipy.sparse.csr_array((values.ravel(), columns.ravel(), np.arange(0, 6001, 4)), (1500, 40))
    X = np.zeros((60, 40), dtype)
    X[0, :4], X[1, 39], X[2:] = [4, 3, -2, 1], 1, rng.standard_normal((58, 40))
    scores, indices, report = sm.neighbors(X[:3], Y, 7, metric, return_report=True)
    check_neighbors((scores, indices), X[:3], Y.toarray(), 7, metric)
    assert report.unmatched_y == ((5,) if metric == "cosine" else ())
    for ours, among_many in zip((scores, indices), sm.neighbors(X, Y, 7, metric), strict=True):
        np.testing.assert_array_equal(ours, among_many[:3])
    for absolute in {False, metric != "euclidean"}:
        found = sm.pairs(X[:3], Y, None, metric, absolute, count=200)
        expected = sm.pairs(
            X,
            Y,
            found.data[-1] * (np.sign(found.data[-1]) if absolute else 1),
            metric,
            absolute,
        )
        np.testing.assert_array_equal(found.col, expected.col[expected.row < 3][:200])
    Y.data[5000] = np.nan
    with pytest.raises(ValueError, match="Y has NaN at row 1250"):
        sm.neighbors(X[:1], Y, 7, metric)
