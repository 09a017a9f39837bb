"""Operands meet by label, whatever holds them."""

import pickle

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    RNG.standard_normal((12, 4)) * [1, 3, 9, 27], [f"r{i:02}" for i in range(12)], list("abcd")
)
ROWS_MIXED = FRAME.iloc[RNG.permutation(12)]
COLUMNS_MIXED = FRAME[list("cdba")]
WITH_ROW_LABELS = ["pandas", "arrow", "dask", "anndata", "sparse anndata", "csv"]
HOLDERS = [*WITH_ROW_LABELS, "polars", "lazy polars"]


@pytest.fixture
def held(tmp_path):
    def write(frame):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        frame.to_csv(path)
        return path

    def annotated(frame, convert=np.asarray):
        return anndata.AnnData(convert(frame.to_numpy()), frame[[]], frame.T[[]])

    makers = {
        "pandas": lambda frame: frame,
        "arrow": pa.table,
        "dask": lambda frame: dd.from_pandas(frame, npartitions=2, sort=False),
        "anndata": annotated,
        "sparse anndata": lambda frame: annotated(frame, scipy.sparse.csr_matrix),
        "csv": write,
        "polars": pl.from_pandas,
        "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    }
    return lambda holder, frame: makers[holder](frame)


@pytest.mark.parametrize("holder", WITH_ROW_LABELS)
@pytest.mark.parametrize("partner", ["pandas", "csv"])
def test_rows_meet_by_label(held, holder, partner):
    X, Y = held(partner, FRAME), held(holder, ROWS_MIXED)
    assert_allclose(sm.covariance(X, Y), FRAME.cov())
    assert_allclose(sm.covariance(Y, X), FRAME.cov())
    assert_allclose(sm.matmul(held(partner, FRAME.T), Y), FRAME.T @ FRAME)
    assert_allclose(sm.lstsq(X, Y), np.eye(4), atol=1e-12)
    weights = FRAME.a**2
    assert_allclose(sm.gram(Y, weights=weights), (FRAME.T * weights) @ FRAME)


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("partner", ["pandas", "polars"])
def test_columns_meet_by_label(held, holder, partner):
    X, Y = held(partner, FRAME), held(holder, COLUMNS_MIXED)
    distances, indices = sm.neighbors(X, Y, k=1, metric="euclidean")
    assert_array_equal(indices[:, 0], range(12))
    assert_allclose(distances, 0, atol=1e-12)
    assert sm.neighbors(FRAME.iloc[5], Y, k=1)[1].item() == 5
    assert_allclose(sm.matmul(Y, FRAME.iloc[0]), FRAME @ FRAME.iloc[0])
    with pytest.raises(ValueError, match="overlap only in part: 'a' is only in X"):
        sm.neighbors(X, held(holder, COLUMNS_MIXED.rename(columns={"a": "e"})))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-02-25", periods=12),
        pd.RangeIndex(12),
        pd.MultiIndex.from_product([range(3), list("wxyz")], names=["n", "letter"]),
    ],
)
@pytest.mark.parametrize("holder", ["pandas", "arrow"])
def test_labels_of_any_type(held, index, holder):
    frame = FRAME.set_axis(index)
    assert_allclose(sm.covariance(frame, held(holder, frame.iloc[::-1])), FRAME.cov())


def test_the_levels_of_an_index_are_matched_by_name():
    frame = FRAME.set_axis(pd.MultiIndex.from_product([range(3), range(4)], names=["m", "n"]))
    assert_allclose(sm.covariance(frame, frame.swaplevel().sort_index()), FRAME.cov())


def test_a_file_holds_dates_as_text(held):
    frame = FRAME.set_axis(pd.date_range("2024-02-25", periods=12))
    assert_allclose(sm.covariance(frame, held("csv", frame.iloc[::-1])), FRAME.cov())


@pytest.mark.parametrize("holder", WITH_ROW_LABELS)
@pytest.mark.parametrize("rows", [slice(2, 11), slice(3, None), slice(2, 7), slice(9, None)])
def test_with_gaps_the_labels_are_aligned_as_pandas_aligns_them(held, holder, rows):
    X, Y = FRAME.iloc[:9], FRAME.iloc[rows].iloc[::-1] ** 2
    truth = pd.concat([X, Y], axis=1).corr().iloc[:4, 4:]
    assert_allclose(sm.correlation(X, held(holder, Y), missing="pairwise"), truth)


@pytest.mark.parametrize("call", [sm.covariance, sm.lstsq, lambda X, Y: sm.gram(X, weights=Y.a**2)])
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (range(1, 10), "'r00' is only in [AX]"),
        (range(12), "'r09' is only in (Y|b|weights)"),
        ([0, 0, *range(2, 9)], "repeats 'r00'"),
    ],
)
def test_labels_that_do_not_pair_off_are_refused(call, rows, cause):
    with pytest.raises(ValueError, match=cause):
        call(FRAME.iloc[:9], FRAME.iloc[list(rows)])


def test_labels_may_repeat_if_both_sides_have_the_same():
    frame = FRAME.set_axis(list("xyz") * 4)
    assert_allclose(sm.covariance(frame, frame.copy()), FRAME.cov())


@pytest.mark.parametrize("missing", ["raise", "pairwise"])
def test_labels_meet_mere_numbering_by_position_with_a_warning(missing):
    with pytest.warns(UserWarning, match="labels of X and Y") as caught:
        found = sm.covariance(FRAME.a, FRAME.c.reset_index(drop=True), missing=missing)
    assert_allclose(found, FRAME.a.cov(FRAME.c))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("center", [False, True])
def test_the_blocks_of_a_stream_meet_by_label(held, holder, center, tmp_path):
    total = sm.GramAccumulator(4, center=center).update(FRAME[:3])
    total.update(held(holder, COLUMNS_MIXED[3:5]))
    total = pickle.loads(pickle.dumps(total)).update(COLUMNS_MIXED.iloc[5])
    total.save(tmp_path / "state")
    total = sm.GramAccumulator.load(tmp_path / "state").update(COLUMNS_MIXED[6:8])
    total.merge(sm.GramAccumulator(4, center=center).update(held(holder, COLUMNS_MIXED[8:])))
    with pytest.raises(ValueError, match="'d' is only in the accumulator"):
        total.update(FRAME.rename(columns={"d": "e"}))
    centred = FRAME - center * FRAME.mean()
    assert_allclose(total.result(), centred.T @ centred)


def test_an_empty_accumulator_takes_the_names_of_one_that_is_merged_in():
    total = sm.GramAccumulator(4).merge(sm.GramAccumulator(4).update(FRAME[:6]))
    assert_allclose(total.update(COLUMNS_MIXED[6:]).result(), FRAME.T @ FRAME)


def test_damaged_names_in_a_state_are_noticed(tmp_path):
    path = tmp_path / "state"
    sm.GramAccumulator(4).update(FRAME).save(path)
    path.write_bytes(path.read_bytes().replace(b'"a", "b"', b'"b", "a"'))
    with pytest.raises(ValueError, match="names of its columns are damaged"):
        sm.GramAccumulator.load(path)


@pytest.mark.parametrize("other", [None, "itself"])
def test_each_axis_of_a_result_has_an_index_of_its_own(other):
    frame = FRAME.copy()
    result = sm.covariance(frame, frame if other else None)
    result.index.name = "from"
    assert result.columns.name is frame.columns.name is None


def test_a_frame_against_a_series_gives_a_series():
    truth = FRAME.corrwith(FRAME.b)
    pd.testing.assert_series_equal(sm.correlation(FRAME, ROWS_MIXED.b), truth)
    pd.testing.assert_series_equal(sm.correlation(ROWS_MIXED.b, FRAME), truth)


@pytest.mark.parametrize("holder", WITH_ROW_LABELS)
def test_results_name_the_rows(held, holder):
    X = held(holder, ROWS_MIXED)
    assert list(sm.edge_table(sm.neighbors(X, k=1), X).row) == list(ROWS_MIXED.index)
    found = sm.cur(X, 2, 3, rng=0)
    assert found.row_names == list(ROWS_MIXED.index[found.row_indices])


@pytest.mark.parametrize("levels", [["never", "often", "always"], [30, 10, 20]])
@pytest.mark.parametrize("holder", ["pandas", "arrow", "polars"])
def test_ordered_categories_are_ranked_in_their_order(levels, holder):
    codes = np.array([0, 2, 1, 1, -1, 0, 2, 2, 1, 0, 0, 1])
    frame = FRAME.assign(d=pd.Categorical.from_codes(codes, levels, ordered=True))
    truth = FRAME.assign(d=np.where(codes < 0, np.nan, codes)).corr("spearman")
    if holder == "polars":
        names = list(map(str, levels))
        column = pl.Series("d", [names[c] if c >= 0 else None for c in codes], pl.Enum(names))
        frame = pl.from_pandas(FRAME).with_columns(column)
    table = pa.table(frame) if holder == "arrow" else frame
    assert_allclose(sm.correlation(table, kind="spearman", missing="pairwise"), truth)
