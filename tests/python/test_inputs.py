"""Matrices as people hold them."""

import collections

import anndata
import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import scipy.sparse.linalg
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm

RNG = np.random.default_rng(0)
X = RNG.standard_normal((9, 4)).astype(np.float32)
FLOATS = pa.list_(pa.float32())


@pytest.mark.parametrize(
    "make",
    [
        pd.Series,
        lambda rows: pd.DataFrame({"v": rows}),
        lambda rows: pd.Series(rows, dtype=pd.ArrowDtype(FLOATS)),
        lambda rows: pl.Series(rows, dtype=pl.List(pl.Float32)),
        lambda rows: pl.Series(rows, dtype=pl.Array(pl.Float32, 4)),
        lambda rows: pl.LazyFrame({"v": np.array(rows)}),
        lambda rows: pa.array([[0.0], *rows], FLOATS)[1:],
        lambda rows: pa.chunked_array([rows[:2], rows[2:]], pa.large_list(pa.float32())),
        lambda rows: pa.array([rows[3], *rows], pa.list_(pa.float32(), 4))[1:],
        lambda rows: pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(rows)),
        lambda rows: pa.table(pd.DataFrame({"v": rows}, list("abcdefghi"))),
    ],
)
def test_a_column_of_vectors_is_a_matrix(make):
    column = make(list(X))
    product = sm.matmul(column, X.T)
    assert product.dtype == np.float32
    assert_allclose(product, X @ X.T, atol=1e-5)
    assert sm.Sketch("sign", 3).apply(column).shape == (3, 4)


def test_a_series_of_vectors_names_the_rows():
    column = pd.Series(X.tolist(), list("abcdefghi"))
    assert list(sm.edge_table(sm.neighbors(column, k=1), column).row) == list(column.index)


@pytest.mark.parametrize("make", [pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[1.0, 2.0], [3.0], [4.0, 5.0, 6.0]], "2 in row 0, and 1 in row 1"),
        ([[1.0, 2.0], None], "none in row 1"),
        ([None, [1.0, 2.0]], "none in row 0"),
        ([[1.0, 2.0], [np.nan, 4.0]], "NaN at row 1, column 0"),
        ([["1", "2"], ["3", "4"]], "real numbers"),
    ],
)
def test_a_column_that_is_no_matrix_is_refused(make, rows, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        sm.gram(make(rows))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_vectors_are_never_dropped_for_the_columns_beside_them(make):
    with pytest.raises(TypeError, match="'embedding'.* a column of vectors alone"):
        sm.neighbors(make({"year": list(range(9)), "embedding": X.tolist()}))


@pytest.mark.parametrize("dtype", [ml_dtypes.bfloat16, ml_dtypes.float8_e4m3fn])
@pytest.mark.parametrize("convert", [np.asarray, da.from_array, lambda x: pd.Series(list(x))])
def test_the_narrow_floats_of_ml_dtypes(dtype, convert):
    narrow = X.astype(dtype)
    found = sm.gram(convert(narrow))
    assert found.dtype == np.float32
    assert_allclose(found, narrow.astype(float).T @ narrow.astype(float), atol=1e-5)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("backed", [None, "r"])
def test_an_anndata_is_its_x_with_its_names(convert, backed, tmp_path):
    genes = pd.DataFrame(index=list("wxyz"))
    anndata.AnnData(convert(X), var=genes).write_h5ad(tmp_path / "cells.h5ad")
    cells = anndata.read_h5ad(tmp_path / "cells.h5ad", backed=backed)
    truth = pd.DataFrame(X, columns=genes.index).cov()
    pd.testing.assert_frame_equal(sm.covariance(cells), truth, check_dtype=False, atol=1e-5)
    assert_allclose(sm.gram(cells.X), X.T @ X, atol=1e-5)
    assert_allclose(sm.gram(cells[2:7]), X[2:7].T @ X[2:7], atol=1e-5)


class Bottomless:
    def __len__(self):
        return 3

    def __getitem__(self, key):
        raise AssertionError("it was indexed")


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (Bottomless(), "Bottomless"),
        ([Bottomless()], "Bottomless"),
        ({"a": [1, 2]}, "dict"),
        (iter(X), "iterator"),
        (scipy.sparse.linalg.aslinearoperator(X), "MatrixLinearOperator"),
    ],
)
def test_a_foreign_object_is_refused_by_the_name_of_its_type(value, name):
    with pytest.raises(TypeError, match=f"^A .* of type {name};"):
        sm.svd(value, 1)


@pytest.mark.parametrize("convert", [collections.deque, memoryview, list, np.ndarray.tolist])
def test_sequences_and_buffers_are_not_foreign(convert):
    assert_allclose(sm.gram(convert(X)), X.T @ X, atol=1e-5)


def test_the_method_of_pandas():
    assert_allclose(sm.correlation(X, method="spearman"), scipy.stats.spearmanr(X)[0], atol=1e-6)
    assert_array_equal(sm.correlation(X, method="pearson"), sm.correlation(X))
    with pytest.raises(ValueError, match="kind must be one of"):
        sm.correlation(X, method="kendall")
    with pytest.raises(ValueError, match="contradicts"):
        sm.correlation(X, method="pearson", kind="spearman")


def test_out_may_be_wider_but_not_narrower():
    square, vector = np.zeros((4, 4)), np.zeros(9)
    assert sm.gram(X, out=square) is square
    assert_array_equal(square, sm.gram(X))
    assert_array_equal(sm.matmul(X, X[0], out=vector), sm.matmul(X, X[0]))
    with pytest.raises(ValueError, match="out"):
        sm.gram(X, out=np.zeros((1, 4)))
    with pytest.raises(TypeError, match="out has dtype float32"):
        sm.gram(X.astype(float), out=square.astype(np.float32))


@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
def test_true_stored_twice_is_true(layout):
    parts = (np.ones(5, bool), [2, 0, 2, 1, 1], [0, 3, 3, 5])
    matrix = scipy.sparse.csr_array(parts)
    matrix = {"csr": matrix, "csc": matrix.T, "coo": matrix.tocoo()}[layout]
    assert_array_equal(sm.matmul(matrix, np.eye(3)), matrix.toarray())
    assert len(matrix.data) == 5


TICKS = RNG.integers(0, 200, (30, 3))
LONG_HOLDERS = [
    np.asarray,
    lambda x: x.astype(np.uint64),
    pd.DataFrame,
    lambda x: pd.DataFrame(x).astype({0: "Int64", 1: object, 2: "int64[pyarrow]"}),
    pl.DataFrame,
    lambda x: pa.table(dict(zip("abc", x.T, strict=True))),
]


@pytest.mark.parametrize("make", LONG_HOLDERS)
def test_the_statistics_of_long_integers_keep_their_last_digits(make):
    stamps = make(TICKS + [2**62, 17 * 10**17, 0])
    found, report = sm.covariance(stamps, return_report=True)
    assert np.linalg.norm(found - np.cov(TICKS.T)) <= report.error_bound + 1e-11
    assert report.relative_error_bound < 1e-12
    assert_allclose(sm.correlation(stamps, kind="spearman"), scipy.stats.spearmanr(TICKS)[0])


def test_long_integers_with_gaps():
    gaps = RNG.random(TICKS.shape) < 0.2
    truth = pd.DataFrame(TICKS).mask(gaps).cov()
    stamps = TICKS - 2**62
    for table in (np.ma.array(stamps, mask=gaps), pd.DataFrame(stamps, dtype="Int64").mask(gaps)):
        assert_allclose(sm.covariance(table, missing="pairwise"), truth)


def test_integers_from_one_end_of_their_range_to_the_other():
    ends = np.array([-(2**63), 2**63 - 1, 2**63 - 2, 5])
    assert_allclose(sm.covariance(ends), ends.astype(float).var(ddof=1))
    assert sm.correlation(ends, [0, 3, 2, 1], kind="spearman") == pytest.approx(1)


@pytest.mark.parametrize("make", [*LONG_HOLDERS, scipy.sparse.coo_array, da.from_array])
@pytest.mark.parametrize("call", [sm.gram, sm.GramAccumulator(3).update])
def test_integers_that_would_be_rounded_are_refused(make, call):
    with pytest.raises(ValueError, match=rf"beyond 2\*\*53 .* such as {2**60 + 1};"):
        call(make(np.array([[2**60, 2**60 + 1, 0], [1, 2, 3]])))


def test_long_integers_that_float64_holds_are_taken():
    assert sm.matmul([1, -1], [2**60 + 1024, 2**60]) == 1024
