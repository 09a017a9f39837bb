"""Tables of pandas, Polars and Arrow as operands, and masks that must not be lost."""

import decimal
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import sketchmul as sm
from sketchmul.sklearn import PCA, Ridge

COLUMNS = {"a": [1.5, 2, 4, 3, 8], "b": [1, 0, 1, 1, 0], "c": [7, 1, 3, 2, 2]}
VALUES = np.array(list(COLUMNS.values())).T
EXACT = {"rtol": 0}


@pytest.mark.parametrize(
    "kind",
    ["bool", "boolean", "Int64", "UInt8", "Float32", "object", "category", "Sparse[int]"]
    + ["bool[pyarrow]", "int32[pyarrow]", "double[pyarrow]"],
)
def test_any_numeric_column_of_pandas(kind):
    frame = pd.DataFrame(COLUMNS).astype({"b": kind})
    result = sm.covariance(frame, **EXACT)
    assert list(result.index) == list(result.columns) == list(COLUMNS)
    assert_allclose(result, np.cov(VALUES.T))
    assert_allclose(sm.matmul(frame.b, frame.a, **EXACT), 8.5)


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch])
def test_polars_and_arrow(make):
    mixed = {"b": [bool(b) for b in COLUMNS["b"]], "c": list(map(decimal.Decimal, COLUMNS["c"]))}
    table = make(COLUMNS | mixed)
    assert_allclose(sm.covariance(table, **EXACT), np.cov(VALUES.T))
    assert sorted(sm.cur(table, 3, 3).column_names) == list(COLUMNS)
    with pytest.warns(sm.ConstantColumnWarning, match="'same'"):
        sm.correlation(make(COLUMNS | {"same": [1] * 5}))


@pytest.mark.parametrize(
    "make", [pd.Series, pd.array, pd.Index, pl.Series, pa.array, lambda v: pa.chunked_array([v])]
)
def test_a_lone_column_is_a_vector(make):
    column = make([True, False, True, True, False])
    assert sm.matmul(column, VALUES, **EXACT).tolist() == (VALUES[:, 1] @ VALUES).tolist()
    assert_allclose(sm.lstsq(VALUES, column), [0, 1, 0], atol=1e-12)


def test_the_index_that_pandas_puts_in_an_arrow_table_is_not_data():
    table = pa.Table.from_pandas(pd.DataFrame(COLUMNS, index=[9, 4, 7, 1, 3]))
    assert_allclose(sm.gram(table, **EXACT), VALUES.T @ VALUES)


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.table])
def test_narrow_columns_stay_in_float32(convert):
    frame = pd.DataFrame(COLUMNS).astype({"a": "Float32", "b": "bool", "c": "int8"})
    assert sm.gram(convert(frame)).dtype == np.float32
    assert sm.gram(convert(frame.astype({"c": "int64"}))).dtype == np.float64


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_text_and_dates_are_named(make):
    days = pd.date_range("2020-01-01", periods=5).to_numpy()
    with pytest.raises(TypeError, match="not real numbers: 'code' .* 'day' "):
        sm.correlation(make(COLUMNS | {"code": list("12345"), "day": days}))


@pytest.mark.parametrize("kind", ["object", "category"])
def test_text_is_never_parsed(kind):
    with pytest.raises(TypeError, match="'code'"):
        sm.svd(pd.DataFrame(COLUMNS | {"code": list("12345")}).astype({"code": kind}), 1)


@pytest.mark.parametrize(
    "make",
    [pl.DataFrame, pa.table, lambda columns: pd.DataFrame(columns).convert_dtypes()]
    + [
        lambda columns, kind=kind: pd.DataFrame(columns, dtype=kind)
        for kind in (object, "category")
    ],
)
def test_a_null_is_a_gap(make):
    with pytest.raises(ValueError, match="NaN at row 2, column 1"):
        sm.covariance(make(COLUMNS | {"b": [1, 0, None, 1, 0]}))


def test_the_same_labels_in_another_order_are_aligned():
    frame = pd.DataFrame(COLUMNS, index=list("vwxyz"))
    shuffled = frame.loc[list("xzvyw")]
    assert_allclose(sm.correlation(frame, shuffled, **EXACT), frame.corr())
    assert_allclose(sm.matmul(frame.T, shuffled, **EXACT), frame.T @ shuffled)
    assert_allclose(sm.matmul(frame.a, shuffled.c, **EXACT), frame.a @ shuffled.c)
    ones = sm.lstsq(frame[["a"]], shuffled.c, weights=shuffled.b)
    assert_allclose(ones, [(frame.b * frame.a) @ frame.c / ((frame.b * frame.a) @ frame.a)])


MASKED = np.ma.masked_equal(VALUES, 8)


@pytest.mark.parametrize("X", [MASKED, da.from_array(MASKED, 2, asarray=False), list(MASKED)])
@pytest.mark.parametrize(
    "call",
    [
        sm.gram,
        sm.diagnose,
        sm.leverage_scores,
        lambda X: sm.svd(X, 1),
        lambda X: sm.cur(X, 1, 1),
        lambda X: sm.lstsq(X, VALUES),
        lambda X: sm.lstsq(VALUES, X),
        lambda X: sm.lstsq(VALUES, VALUES, weights=X),
        lambda X: sm.sample_factors(VALUES.T, X, 3),
        lambda X: sm.GramAccumulator(3).update(X),
        lambda X: PCA().fit(X),
        lambda X: PCA().fit(VALUES).transform(X),
        lambda X: PCA().fit(VALUES).inverse_transform(X),
        lambda X: Ridge().fit(VALUES, X),
    ],
)
def test_a_mask_is_never_ignored(call, X):
    with pytest.raises(TypeError, match="masked"):
        call(X)


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_frames_of_narrow_integers_stay_narrow_unless_they_have_nulls(library):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 256, (20000, 60)).astype(float)
    X[:, 0], X[:, 1] = X[:, 0] > 100, X[:, 1] - 128
    kinds = ["boolean", "Int8", *["UInt8"] * 58]

    def frame():
        table = pd.DataFrame({str(j): pd.array(X[:, j], kind) for j, kind in enumerate(kinds)})
        convert = {"polars": pl.from_pandas, "arrow": pa.Table.from_pandas}.get(library)
        return convert(table) if convert else table

    whole = frame()
    tracemalloc.start()
    G = sm.gram(whole)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(G, X.T @ X)
    assert peak < X.nbytes / 2
    X[7, 30] = np.nan
    np.testing.assert_allclose(
        sm.covariance(frame(), missing="pairwise"), pd.DataFrame(X).cov(), atol=1e-9
    )
