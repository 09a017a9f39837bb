"""A corpus, against brute force and against the plain functions."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import sketchmul as sm
from brute_force import METRICS, check_neighbors, hard_rows, needs_a_fast_integer_kernel

pytestmark = pytest.mark.filterwarnings("ignore::sketchmul.UnmatchedRowWarning")

FORMS = {
    "float32": lambda rows: rows.astype(np.float32),
    "float16": lambda rows: np.asfortranarray(rows, np.float16),
    "int8": lambda rows: (4 * rows).astype(np.int8),
    "sparse": lambda rows: scipy.sparse.csr_array(rows * (abs(rows) > 4)),
}


def rows_with_ties(count, seed=0):
    rows = hard_rows("few directions", count, 40, seed)
    rows[::7] = rows[0]
    rows[5] = 0
    return rows


def assert_same(found, expected):
    if scipy.sparse.issparse(expected):
        assert found.shape == expected.shape
        found, expected = ((side.data, *side.coords) for side in (found, expected))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("form", FORMS)
def test_it_gives_the_bits_of_the_functions_at_any_batch_size(form, metric):
    Y, X = FORMS[form](rows_with_ties(1700)), FORMS[form](rows_with_ties(200, seed=1))
    corpus = sm.Corpus(Y[:0], metric, rng=0)
    for top, end in [(0, 400), (400, 1600), (1600, 1699), (1699, 1700)]:
        corpus.add(Y[top:end])
    assert corpus.shape == Y.shape
    scores, indices = sm.neighbors(X, Y, 9, metric)
    for batch in (slice(0, 1), slice(1, 9), slice(None)):
        assert_same(corpus.neighbors(X[batch], 9), (scores[batch], indices[batch]))
    best = sm.pairs(X, Y, metric=metric, count=300)
    assert_same(corpus.pairs(X, count=300), best)
    assert_same(corpus.pairs(X, best.data[-1]), sm.pairs(X, Y, best.data[-1], metric))
    assert_same(pickle.loads(pickle.dumps(corpus)).neighbors(X, 9), (scores, indices))


@pytest.mark.parametrize("held", FORMS)
def test_queries_and_added_rows_of_another_kind(held):
    Y, X = FORMS[held](rows_with_ties(600)), rows_with_ties(20, seed=1)
    corpus = sm.Corpus(Y)
    for queries in (X, *(form(X) for form in FORMS.values())):
        assert_same(corpus.neighbors(queries), sm.neighbors(queries, Y))
    assert_same(corpus.pairs(X, 0.9, absolute=True), sm.pairs(X, Y, 0.9, "cosine", True))
    whole = Y.toarray() if held == "sparse" else Y
    for rows in (X.astype(np.float32), X + 1e-9, FORMS["sparse"](X)):
        corpus.add(rows)
        whole = np.vstack([whole, rows.toarray() if scipy.sparse.issparse(rows) else rows])
        expected = sm.neighbors(X, scipy.sparse.csr_array(whole) if held == "sparse" else whole)
        assert_same(corpus.neighbors(X), expected)


@pytest.mark.parametrize("form", ["float32", "sparse"])
@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
@pytest.mark.parametrize("count", [0, 3, 150, 1400])
def test_only_allowed_rows_are_found(form, metric, count):
    Y, X = FORMS[form](rows_with_ties(1500)), FORMS[form](rows_with_ties(60, seed=1))
    chosen = np.sort(np.random.default_rng(0).choice(1500, count, replace=False))
    corpus = sm.Corpus(Y, metric)
    scores, indices = corpus.neighbors(X, 5, np.isin(np.arange(1500), chosen))
    assert_same(corpus.neighbors(X, 5, [*chosen[::-1], *chosen[:2]]), (scores, indices))
    assert np.isin(indices, [-1, *chosen]).all()
    assert (indices[:, count:] == -1).all()
    found = corpus.pairs(X, count=100, allowed=chosen)
    assert_same(
        [found.tocsr()[:, chosen].toarray()],
        [sm.pairs(X, Y[chosen], metric=metric, count=100).toarray()],
    )
    if count:
        places = np.where(indices < 0, -1, np.searchsorted(chosen, indices))
        check_neighbors((scores, places), X, Y[chosen], 5, metric)


@pytest.mark.parametrize("form", FORMS)
def test_the_callers_rows_may_change(form):
    Y, X = FORMS[form](rows_with_ties(600)), rows_with_ties(10, seed=1)
    corpus, expected = sm.Corpus(Y), sm.neighbors(X, Y)
    (Y.data if form == "sparse" else Y)[:] = 1
    assert_same(corpus.neighbors(X), expected)


def test_no_data_values_in_a_corpus():
    Y = hard_rows("noise", 700, 20).astype(np.float32)
    Y[:, 0], Y[::50, 3] = 9.97e36, -3e38
    check_neighbors(sm.Corpus(Y, "euclidean").neighbors(Y[:60], 5), Y[:60], Y, 5, "euclidean")


@needs_a_fast_integer_kernel
def test_rows_that_drift_are_screened_as_well_as_the_first():
    first, later = hard_rows("few directions", 6000, 64), 1000 + 50 * hard_rows("noise", 2900, 64)
    corpus = sm.Corpus(first, "euclidean", rng=0)
    corpus.add(later)
    for queries in (first[:100], later[:100]):
        report = corpus.neighbors(queries, 1, return_report=True)[2]
        assert report.multiplied < report.pairs / 10


def test_searches_beside_an_add_see_all_of_it_or_none():
    Y = hard_rows("noise", 2000, 16).astype(np.float32)
    corpus = sm.Corpus(Y[:600])
    possible = {sm.neighbors(Y[-4:], Y[:end])[1].tobytes() for end in range(600, 2001, 100)}

    def work(task):
        if task == 0:
            for top in range(600, 2000, 100):
                corpus.add(Y[top : top + 100])
        return {corpus.neighbors(Y[-4:])[1].tobytes() for _ in range(30)}

    with ThreadPoolExecutor(3) as pool:
        assert set().union(*pool.map(work, range(3))) <= possible
    assert len(corpus) == 2000


def test_columns_are_matched_by_name_and_rows_without_a_score_are_named():
    frame = pd.DataFrame([[1, 0], [0, 0], [0, 2]], list("abc"), list("uv"))
    with pytest.warns(sm.UnmatchedRowWarning, match="row 'b' of Y is zero"):
        corpus = sm.Corpus(frame)
    with pytest.warns(sm.UnmatchedRowWarning, match="row 'b' of the added rows is zero"):
        corpus.add(frame[["v", "u"]])
    assert corpus.unmatched == (1, 4)
    assert corpus.neighbors(pd.Series({"v": 3, "u": 0}), 2)[1].tolist() == [[2, 5]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda c: c.add(np.ones((2, 4))),
            ValueError,
            "have 4 columns, but those of the corpus have 3",
        ),
        (
            lambda c: c.add([[1, 1, 1], [1, np.nan, 1]]),
            ValueError,
            "rows has NaN at row 1, column 1",
        ),
        (lambda c: c.neighbors([1, np.inf, 1], 1, []), ValueError, "X has an infinity"),
        (lambda c: c.neighbors([1, 1], 1), ValueError, "X have 2 columns"),
        (lambda c: c.neighbors([1, 1, 1], 6), ValueError, "k is 6, but Y has only 5 rows"),
        (
            lambda c: c.neighbors([1, 1, 1], 1, [True]),
            ValueError,
            "mask of 1 rows, but the corpus has 5",
        ),
        (lambda c: c.neighbors([1, 1, 1], 1, [5]), ValueError, "allowed has the index 5"),
        (lambda c: c.pairs([1, 1, 1], 0, [0.5]), TypeError, "allowed must be a mask"),
    ],
)
def test_bad_arguments_are_explained_and_change_nothing(call, error, message):
    corpus = sm.Corpus(np.ones((5, 3), np.float32))
    with pytest.raises(error, match=message):
        call(corpus)
    assert corpus.neighbors(np.ones(3, np.float32), 5)[0].dtype == np.float32
    assert len(corpus) == 5


def test_a_threshold_that_would_fill_memory_is_refused_for_the_allowed_rows():
    X = hard_rows("noise", 400_000, 2).astype(np.float32)
    with pytest.raises(MemoryError, match=r"about 8e\+10 pairs"):
        sm.Corpus(X).pairs(X, -1, allowed=np.arange(0, len(X), 2))
