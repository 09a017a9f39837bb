"""Neighbours and pairs of dense rows, against brute force."""

import os
import re
import signal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.spatial

import sketchmul as sm
from brute_force import (
    KINDS,
    METRICS,
    check_neighbors,
    check_pairs,
    hard_rows,
    needs_a_fast_integer_kernel,
    threshold_for,
)

# Enough to be planned and screened.
ROWS, COLS = 1100, 61


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", KINDS)
def test_hard_inputs_get_the_answer_of_brute_force(kind, metric):
    case = KINDS.index(kind) + METRICS.index(metric)
    X = hard_rows(kind, ROWS, COLS).astype([np.float32, np.float64][case % 2])
    Y = hard_rows(kind, 700, COLS, seed=1).astype(X.dtype) if case % 3 == 0 else None
    if case % 4 < 2:
        check_neighbors(sm.neighbors(X, Y, 7, metric, rng=case), X, Y, 7, metric)
    else:
        wanted = {"count": 300, "absolute": metric != "euclidean" and case % 4 == 2}
        check_pairs(sm.pairs(X, Y, metric=metric, rng=case, **wanted), X, Y, metric, **wanted)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("absolute", [False, True])
def test_a_threshold_finds_every_pair_that_meets_it(metric, absolute):
    absolute = absolute and metric != "euclidean"
    X = hard_rows("few directions", ROWS, COLS).astype(np.float32)
    threshold = threshold_for(X[:300], None, metric, 0.01, absolute)
    found, report = sm.pairs(X, None, threshold, metric, absolute, rng=0, return_report=True)
    check_pairs(found, X, None, metric, threshold, absolute=absolute)
    assert (found.data < 0).any() == absolute
    assert found.nnz <= report.multiplied < report.pairs / 4
    assert report.pairs == ROWS * (ROWS - 1) // 2 >= report.screened > 0.9 * report.pairs


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("rows", "others", "cols"), [(1, 900, 9), (900, 3, 2), (50, 0, 1030)])
def test_short_sides_and_odd_widths(metric, rows, others, cols):
    X = hard_rows("noise", rows, cols).astype(np.float32)
    Y = hard_rows("noise", others, cols, seed=1).astype(np.float32) if others else None
    check_neighbors(sm.neighbors(X, Y, 3, metric), X, Y, 3, metric)
    check_pairs(sm.pairs(X, Y, metric=metric, count=40), X, Y, metric, count=40)


@pytest.mark.parametrize("metric", ["cosine", "dot", "euclidean"])
def test_few_columns_where_boxes_rule_out_most_tiles(metric):
    """The points of a grid, so that the gaps between boxes equal the distances that matter."""
    X = np.stack(np.meshgrid(*[np.arange(-20, 21, dtype=np.float32) + 0.25] * 2), -1).reshape(-1, 2)
    *found, report = sm.neighbors(X, k=5, metric=metric, rng=0, return_report=True)
    check_neighbors(found, X, None, 5, metric)
    assert report.screen == "none" or report.multiplied < report.pairs / 2
    threshold = {"cosine": 0.9999, "dot": 700, "euclidean": 1}[metric]
    found = sm.pairs(X, None, threshold, metric, metric != "euclidean", rng=0)
    check_pairs(found, X, None, metric, threshold, absolute=metric != "euclidean")
    assert metric != "euclidean" or found.nnz == 2 * 41 * 40


@needs_a_fast_integer_kernel
def test_boxes_skip_the_tiles_of_clusters_that_lie_apart():
    rng = np.random.default_rng(0)
    X = 100 * rng.standard_normal((8, 16))[rng.integers(8, size=4000)] + rng.standard_normal(
        (4000, 16)
    )
    found, report = sm.pairs(X, None, 3, "euclidean", rng=0, return_report=True)
    assert found.nnz == (scipy.spatial.distance.pdist(X) <= 3).sum() > 0
    # Seven pairs in eight are of different clusters.
    assert report.skipped > report.pairs / 2


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_no_data_values_leave_the_other_distances_alone(dtype, form):
    X = hard_rows("noise", ROWS, 16).astype(dtype)
    expected = sm.neighbors(X[3:], metric="euclidean")
    huge = np.finfo(dtype).max
    filled = np.column_stack([X, np.full(ROWS, -huge, dtype)])
    # Rows 1 and 2 are too far apart for the type, but are not each other's neighbours.
    filled[0, 3], filled[1, 5], filled[2, 5] = np.sqrt(huge) * 4, -huge, huge
    scores, indices = sm.neighbors(form(filled), metric="euclidean")
    assert np.array_equal(indices[3:], expected[1] + 3)
    np.testing.assert_allclose(scores[3:], expected[0], rtol=64 * np.finfo(dtype).eps)
    np.testing.assert_allclose(scores[:3, -1], [np.sqrt(huge) * 4, huge, huge], rtol=1e-6)
    with pytest.raises(ValueError, match="a distance in the answer overflows"):
        sm.neighbors(form(filled[1:3]), k=1, metric="euclidean")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scores_that_fit_are_found_whatever_their_sums_do(dtype, form):
    info = np.finfo(dtype)
    big, tiny = 2.0 ** (info.maxexp - 2), float(info.smallest_subnormal)
    X = np.array(
        [[1, 3 * tiny, 0], [1, 0, 4 * tiny], [big, 0, 0], [0, 6 * tiny, 0], [0, 0, 8 * tiny]], dtype
    )
    scores, indices = sm.neighbors(form(X), k=1, metric="euclidean")
    assert scores[:, 0].tolist() == [5 * tiny, 5 * tiny, big, 10 * tiny, 10 * tiny]
    assert indices[:, 0].tolist() == [1, 0, 0, 4, 3]
    Y = np.array([[8, -7], [-8, -8], [2, 0]], dtype)
    scores, indices = sm.neighbors(form(np.array([[big, big]], dtype)), form(Y), 2, "dot")
    assert (scores.tolist(), indices.tolist()) == ([[2 * big, big]], [[2, 0]])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_perfect_correlation_or_cosine_is_exactly_one(dtype, form):
    counts = np.random.default_rng(0).binomial(3, 0.2, (200, 301)).astype(dtype)
    bits = np.minimum(counts, 1)
    for X, Y, metric, best in [
        (counts, 0.3 * counts, "cosine", 1),
        (counts, 7 * counts + 1, "correlation", 1),
        (counts, 3 - counts, "correlation", -1),
        (bits, 1 - bits, "correlation", -1),
        (counts, counts**3, "spearman", 1),
    ]:
        found = sm.pairs(form(X), form(Y), 1, metric, absolute=True)
        assert found.data.tolist() == [best] * 200


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dtype", [np.int8, np.bool_, np.float16])
def test_narrow_rows_give_the_bits_of_wide_ones(dtype, metric):
    X = (4 * hard_rows("few directions", ROWS, COLS)).clip(0).astype(dtype)
    X[:, :2] = 0, 1
    wide = X.astype(np.float32 if dtype == np.float16 else np.float64)
    for rows in (X, np.asfortranarray(X)):
        np.testing.assert_array_equal(
            sm.neighbors(rows, metric=metric), sm.neighbors(wide, metric=metric)
        )
        np.testing.assert_array_equal(
            sm.neighbors(X[:3], rows, 5, metric), sm.neighbors(wide[:3], wide, 5, metric)
        )


@pytest.mark.parametrize("metric", METRICS)
def test_a_short_side_is_screened_as_the_long_one_streams_past(metric):
    X, Y = (
        hard_rows("few directions", rows, COLS, rows).astype(np.float32) for rows in (400, 2500)
    )
    check_neighbors(sm.neighbors(X, Y, 3, metric, rng=0), X, Y, 3, metric)
    check_neighbors(sm.neighbors(Y, X, 3, metric, rng=0), Y, X, 3, metric)


@pytest.mark.filterwarnings("ignore::sketchmul.UnmatchedRowWarning")
@pytest.mark.parametrize("metric", ["cosine", "dot", "euclidean"])
@pytest.mark.parametrize("form", ["int8 C", "uint8 C", "int8 F", "float32 F", "float64 F"])
def test_one_query_scans_rows_where_they_lie(form, metric):
    dtype, order = form.split()
    Y = (8 * hard_rows("noise", 4101, COLS) + 60 * (dtype == "uint8")).astype(dtype, order=order)
    Y[::40], Y[7] = Y[3], 0
    if Y.dtype.kind == "f":
        # Rows that float32 sums cannot tell apart, and rows that they cannot hold.
        Y[::40] *= 1 + 4 * np.finfo(dtype).eps * np.random.default_rng(0).random((103, COLS))
        Y[3000], Y[3001] = 1e25 * Y[5], 1e-25 * Y[5]
    for x in (Y[3:4], Y[5:6], -Y[3:4]):
        scores, indices, report = sm.neighbors(x, Y, 5, metric, return_report=True)
        wide = np.ascontiguousarray(Y, scores.dtype)
        np.testing.assert_array_equal((scores, indices), sm.neighbors(x, wide, 5, metric))
        best = (
            sm.pairs(x, rows, None, metric, metric != "euclidean", count=9) for rows in (Y, wide)
        )
        np.testing.assert_array_equal(*((found.col, found.data) for found in best))
        assert report.unmatched_y == ((7,) if metric == "cosine" else ())
        assert report.multiplied < report.pairs / 2


def test_one_query_meets_zero_huge_and_tiny_rows():
    Y = hard_rows("noise", 500, COLS).astype(np.float32)
    Y[100], Y[200], Y[300] = 0, 1e30 * Y[0], 1e-30 * Y[0]
    with pytest.warns(sm.UnmatchedRowWarning, match="row 100 of Y"):
        found = sm.neighbors(Y[0], Y, 500)
    check_neighbors(found, Y[:1], Y, 500, "cosine")


@pytest.mark.parametrize(("k", "rows"), [(1, ROWS), (33, ROWS), (299, 300)])
def test_any_k(k, rows):
    X = hard_rows("noise", rows, COLS)
    check_neighbors(sm.neighbors(X, k=k), X, None, k, "cosine")


@pytest.mark.parametrize("metric", ["dot", "euclidean"])
@pytest.mark.parametrize("cols", [1, 7, 15, 16, 17, 520])
@pytest.mark.parametrize("k", [1, 10, 63, 300, 401])
def test_ties_are_broken_by_index_for_any_k_and_width(k, cols, metric):
    rng = np.random.default_rng(0)
    X, Y = (rng.integers(-2, 3, (rows, cols), np.int8) for rows in (60, 401))
    dots = X.astype(np.float64) @ Y.T
    order = -dots if metric == "dot" else np.square(Y, dtype=np.int64).sum(axis=1) - 2 * dots
    expected = np.argsort(order, axis=1, kind="stable")[:, :k]
    for rows in (X, np.float32(X)):
        assert np.array_equal(sm.neighbors(rows, Y.astype(rows.dtype), k, metric)[1], expected)


def test_scores_that_differ_only_in_float64_are_in_order():
    steps = np.random.default_rng(0).permutation(200)
    for scale in (1, 1e200, 1e-200):
        found = sm.neighbors([scale], 1 + 1e-12 * steps[:, None], 150, "dot")[1]
        assert np.array_equal(found[0], np.argsort(-steps)[:150])


def test_a_long_side_is_taken_in_blocks():
    """Its copies in float64 fill two blocks."""
    rng = np.random.default_rng(0)
    short, long = (
        np.asfortranarray(rng.integers(-9, 9, (rows, 300), np.int8)) for rows in (1025, 3500)
    )
    dots = np.float32(short) @ np.float32(long).T
    for X, Y, truth in [(short, long, dots), (long, short, dots.T)]:
        assert np.array_equal(sm.neighbors(X, Y, 1, "dot")[1][:, 0], truth.argmax(axis=1))


def test_a_count_above_the_number_of_pairs_gives_them_all():
    X = hard_rows("noise", 600, 3)
    check_pairs(sm.pairs(X, count=10**15, metric="dot"), X, None, "dot", count=10**15)


@pytest.mark.parametrize("metric", METRICS)
def test_the_answer_is_the_same_for_every_seed_thread_count_and_layout(metric):
    X = hard_rows("near duplicates", 1500, COLS).astype(np.float32)
    X[::3] = hard_rows("few directions", 500, COLS)
    expected = sm.neighbors(X, metric=metric, rng=0, threads=1)
    for seed, rows in enumerate([X, np.asfortranarray(X), X[::-1].copy()[::-1]], 1):
        found = sm.neighbors(rows, metric=metric, rng=seed, threads=seed + 1)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("metric", "best"), [("cosine", 1), ("euclidean", 0), ("spearman", 1)])
def test_copies_tie_exactly_and_come_in_the_order_of_their_indices(metric, best):
    X = np.tile(hard_rows("noise", 5, COLS).astype(np.float32), (300, 1))
    scores, indices = sm.neighbors(X, k=4, metric=metric)
    assert (scores == best).all()
    assert all(
        list(indices[i]) == [j for j in range(i % 5, 25, 5) if j != i][:4] for i in range(99)
    )
    assert sm.pairs(X, threshold=best, metric=metric).nnz == 5 * 300 * 299 // 2


def test_integers_are_scored_exactly_in_float64():
    X = np.random.default_rng(0).integers(-100, 100, (ROWS, COLS), np.int8)
    scores, indices = sm.neighbors(X, X, 5, "dot")
    truth = X.astype(np.int64) @ X.T.astype(np.int64)
    assert scores.dtype == np.float64
    assert np.array_equal(indices, np.argsort(-truth, axis=1, kind="stable")[:, :5])
    assert np.array_equal(scores, np.take_along_axis(truth, indices, 1))


@pytest.mark.parametrize(("dtype", "power"), [(np.float32, 100), (np.float64, 900)])
@pytest.mark.parametrize("metric", ["cosine", "euclidean", "correlation"])
def test_rows_at_either_end_of_the_range(dtype, power, metric):
    X = hard_rows("few directions", ROWS, COLS).astype(dtype)
    scores, indices = sm.neighbors(X, metric=metric)
    for scale in (dtype(2.0**power), dtype(2.0**-power)):
        found = sm.neighbors(X * scale, metric=metric)
        assert np.array_equal(found[1], indices)
        assert np.array_equal(found[0], scores * scale if metric == "euclidean" else scores)


def test_a_row_too_long_for_the_screen_is_still_found():
    X = hard_rows("noise", ROWS, COLS)
    X[[5, 700]] *= 1e100
    X[9] *= 1e-100
    check_neighbors(sm.neighbors(X, metric="dot"), X, None, 10, "dot")


@needs_a_fast_integer_kernel
def test_the_planner_fits_the_screen_to_the_data():
    def plan(X, **options):
        report = sm.neighbors(X.astype(np.float32), rng=0, return_report=True, **options)[2]
        return report.screen, report.directions, report.multiplied / report.pairs

    screen, directions, multiplied = plan(hard_rows("noise", 4000, 256))
    assert (screen, directions) == ("int8", 0)
    assert multiplied < 0.15
    screen, directions, multiplied = plan(hard_rows("few directions", 4000, 256))
    assert 0 < directions <= 32
    assert multiplied < 0.1
    assert plan(np.ones((2000, 256))) == ("none", 0, 1)


@pytest.mark.parametrize(("metric", "word"), [("cosine", "zero"), ("spearman", "constant")])
@pytest.mark.parametrize("rows", [6, ROWS])
def test_rows_without_a_score_are_named_and_match_nothing(metric, word, rows):
    X = hard_rows("noise", rows, COLS)
    X[[1, 4]] = 0 if metric == "cosine" else 0.1
    frame = pd.DataFrame(X, index=[f"gene{i}" for i in range(rows)])
    with pytest.warns(sm.UnmatchedRowWarning, match=f"rows 'gene1', 'gene4' of X are {word}"):
        *found, report = sm.neighbors(frame, k=5, metric=metric, return_report=True)
    check_neighbors(found, X, None, 5, metric)
    assert (report.unmatched_x, report.unmatched_y) == ((1, 4), ())
    with pytest.warns(sm.UnmatchedRowWarning, match=f"row 1 of Y is {word}, and matches nothing"):
        assert sm.pairs(X[5:], X[:2], -1, metric).nnz == rows - 5


def test_names_come_through_in_one_call():
    X = pd.DataFrame([[1, 0], [0, 2], [3, 0.5]], index=["a", "b", "c"], columns=["u", "v"])
    table = sm.edge_table(sm.neighbors(X, k=1, metric="dot"), X)
    assert list(table.columns) == ["row", "neighbor", "score"]
    assert table.to_numpy().tolist() == [["a", "c", 3], ["b", "c", 1], ["c", "a", 3]]
    # Columns are matched by name.
    Y = pd.DataFrame({"v": [10, 0], "u": [0, 1]}, index=["p", "q"])
    found = sm.pairs(X, Y, count=2, metric="dot", return_report=True)
    assert sm.edge_table(found, X, Y).to_numpy().tolist() == [["b", "p", 20], ["c", "p", 5]]
    assert sm.edge_table(found[0], X.to_numpy(), ["x", "y"]).to_numpy().tolist()[0] == [1, "x", 20]
    assert sm.neighbors(X.loc["b", ["v", "u"]].to_numpy()[::-1], X, 1)[1].tolist() == [[1]]
    with pytest.raises(ValueError, match="X names 2 rows, but the result has 3"):
        sm.edge_table(found, Y)


ONES = np.ones((5, 3))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: sm.neighbors(ONES, k=5),
            ValueError,
            "k is 5, but X has only 5 rows, and a row is",
        ),
        (lambda: sm.neighbors(ONES, ONES, 6), ValueError, "k is 6, but Y has only 5 rows"),
        (lambda: sm.neighbors(ONES, k=0), ValueError, "k must be at least 1"),
        (lambda: sm.neighbors(ONES, k=1.5), TypeError, "k must be an integer"),
        (
            lambda: sm.neighbors(ONES, ONES.T, 1),
            ValueError,
            "X have 3 columns and those of Y have 5",
        ),
        (lambda: sm.neighbors(ONES, k=1, metric="l1"), ValueError, "metric must be one of cosine"),
        (lambda: sm.neighbors(ONES, k=1, metric=len), TypeError, "metric must be a string"),
        (lambda: sm.pairs(ONES), ValueError, "either a threshold or a count$"),
        (lambda: sm.pairs(ONES, threshold=1, count=1), ValueError, "not both"),
        (lambda: sm.pairs(ONES, count=0), ValueError, "count must be at least 1"),
        (lambda: sm.pairs(ONES, threshold=np.nan), ValueError, "not NaN"),
        (lambda: sm.pairs(ONES, None, -1, "euclidean"), ValueError, "cannot be negative"),
        (lambda: sm.pairs(ONES, None, 1, "euclidean", True), ValueError, "has no sign"),
        (lambda: sm.neighbors(ONES * 1e200, k=1, metric="dot"), ValueError, "overflows float64"),
        (
            lambda: sm.neighbors(np.broadcast_to(1.0, (10**8, 1)), k=10**7),
            MemoryError,
            "finding 1e\\+15 neighbours takes",
        ),
    ],
)
def test_bad_arguments_are_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "an infinity")])
def test_a_value_that_is_not_finite_is_located(metric, value, word):
    good = hard_rows("noise", ROWS, COLS)
    bad = good.copy()
    bad[1033, 7] = value
    for name, X, Y in [
        ("X", bad, None),
        ("Y", good, bad),
        ("Y", good[0], bad),
        ("Y", good[:0], bad),
    ]:
        with pytest.raises(ValueError, match=f"{name} has {word} at row 1033, column 7"):
            sm.neighbors(X, Y, metric=metric)
        with pytest.raises(ValueError, match=f"{name} has {word} at row 1033, column 7"):
            sm.pairs(X, Y, 0.99, metric)


def test_empty_input_gives_an_empty_answer():
    assert sm.neighbors(ONES[:0], ONES, 2)[0].shape == (0, 2)
    assert sm.pairs(ONES[:1], count=3).shape == (1, 1)
    assert sm.neighbors(np.ones((300, 0)), k=2, metric="euclidean")[1][0].tolist() == [1, 2]


def test_a_threshold_that_would_fill_memory_is_refused_with_a_forecast():
    # On a circle, the share of pairs above a cosine is its angle over π.
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 300_000)
    X = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    with pytest.raises(MemoryError) as refusal:
        sm.pairs(X, threshold=0.99, metric="cosine", rng=0)
    pattern = (
        r"about (\S+) pairs meet the threshold 0.99, but memory holds (\S+); a threshold of (\S+)"
    )
    foreseen, room, fitting = map(float, re.match(pattern, str(refusal.value)).groups())
    pairs = len(X) ** 2 / 2
    assert foreseen == pytest.approx(pairs * np.arccos(0.99) / np.pi, rel=0.1)
    assert pairs * np.arccos(fitting) / np.pi < room


def test_progress_is_told_and_ctrl_c_stops_the_call():
    X = np.random.default_rng(0).standard_normal((400_000, 16), np.float32)
    seen = []

    def interrupt_once_under_way(stage, fraction):
        seen.append((stage, fraction))
        if stage == "comparing" and fraction > 0:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        sm.neighbors(X, progress=interrupt_once_under_way)
    assert 0 < seen[-1][1] < 0.5
