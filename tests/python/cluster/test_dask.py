"""Dask arrays on Dask's local threads."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import sketchmul as sm
from truths import correlated, truth

RNG = np.random.default_rng(0)
X = (correlated(RNG, 12000, 60) + 3).astype(np.float32)
Y = (X[:, :45] * 2 + RNG.standard_normal((12000, 45))).astype(np.float32)
S = sp.random_array((12000, 300), density=0.004, format="csr", rng=RNG)
UNEVEN = (1, 0, 4000, 17, 0, 7000, 982)
CALLS = {
    "gram": lambda x, y: (x,),
    "matmul": lambda x, y: (x.T, y),
    "covariance": lambda x, y: (x,),
    "cross covariance": lambda x, y: (x, y),
    "correlation": lambda x, y: (x,),
    "cross correlation": lambda x, y: (x, y),
}


def by_rows(matrix, rows=UNEVEN):
    return da.from_array(matrix, (rows, -1), asarray=False)


def certified(name, operands, originals, **options):
    operation = name.split()[-1]
    options = {"rtol": 1e-2, "norm": "frobenius"} | options
    value, report = getattr(sm, operation)(*operands, rng=1, return_report=True, **options)
    expected = truth(operation, *originals)
    assert type(value) is np.ndarray
    assert np.linalg.norm(value - expected) <= report.error_bound
    assert report.error_bound <= options["rtol"] * np.linalg.norm(expected)
    return value, report


@pytest.mark.parametrize("method", ["exact", "sample", "deflate", "narrow", "deflate int8"])
@pytest.mark.parametrize("name", CALLS)
def test_every_product_and_method(name, method, monkeypatch):
    method, _, narrow = method.partition(" ")
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8" if narrow or method == "narrow" else "off")
    operands = CALLS[name](by_rows(X), by_rows(Y, 5000))
    _, report = certified(name, operands, CALLS[name](X, Y), rtol=0.2, method=method)
    assert report.method == method
    assert report.precision == ("int8" if narrow or method == "narrow" else "float32")


@pytest.mark.parametrize("name", ["gram", "matmul", "correlation"])
def test_the_sample_does_not_depend_on_the_chunks(name, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "off")
    x, y = X.astype(np.float64), Y.astype(np.float64)
    (first, report), *others = [
        certified(
            name, CALLS[name](by_rows(x, r), by_rows(y, r)), CALLS[name](x, y), method="deflate"
        )
        for r in (12000, UNEVEN, 190)
    ]
    assert 0 < report.samples < len(x)
    for value, other in others:
        assert other.samples == report.samples
        assert np.linalg.norm(value - first) <= 1e-6 * report.error_bound


@pytest.mark.parametrize("rows", [UNEVEN, 25])
@pytest.mark.parametrize("name", CALLS)
def test_sparse_chunks(name, rows):
    matrix = sp.hstack([S, X[:, :1]], format="csr")[: 12000 if rows == UNEVEN else 500]
    dense = Y[: matrix.shape[0]]
    matrix = matrix[:, np.flatnonzero(matrix.sum(axis=0))]
    operands = CALLS[name](by_rows(matrix, rows), by_rows(dense, rows))
    certified(name, operands, CALLS[name](matrix.toarray(), dense), rtol=1e-9)


def test_sparse_chunks_can_be_sampled_and_split_along_the_columns():
    blocks = da.from_array(S.toarray(), (5000, 100)).map_blocks(sp.csr_array)
    _, report = certified("gram", [blocks], [S.toarray()], rtol=0.3, method="sample")
    assert report.method == "sample"


def test_chunks_that_are_smaller_than_the_result():
    certified(
        "matmul", [da.from_array(X[:700], (-1, 7)), X[:500].T], [X[:700], X[:500].T], rtol=1e-4
    )


def test_rechunking_and_sizing_count_as_passes():
    def passes(array, original=X):
        return certified("gram", [array], [original], method="exact")[1].passes

    chunked = by_rows(X, 3000)
    unknown = chunked[chunked[:, 0] > 3]
    assert passes(chunked) == 1
    assert passes(da.from_array(X, (5000, 16))) == 2
    assert passes(unknown, X[X[:, 0] > 3]) == 2
    assert np.isnan(unknown.shape[0])


def test_the_passes_are_those_that_were_made():
    reads = []

    def watched(block):
        reads.append(len(block))
        return block

    lazy = by_rows(X, 1000).map_blocks(watched, meta=X[:0])
    _, report = certified("covariance", [lazy], [X], method="deflate")
    assert report.passes == sum(reads) / len(X) == 4


def test_the_product_of_an_array_with_itself_is_symmetric():
    x = by_rows(X)
    value, _ = certified("matmul", [x.T, x], [X.T, X], method="deflate")
    assert np.array_equal(value, value.T)


def test_vectors_integers_and_out():
    counts = RNG.integers(0, 9, (500, 6))
    x = by_rows(counts, 120)
    out = np.empty(6)
    assert sm.matmul(x.T, x[:, 0], rtol=1e-2, norm="frobenius", out=out) is out
    assert np.array_equal(out, counts.T @ counts[:, 0])
    assert (
        sm.matmul(x[:, 1], counts[:, 2], rtol=1e-2, norm="frobenius") == counts[:, 1] @ counts[:, 2]
    )


def test_empty_arrays():
    assert np.array_equal(sm.gram(da.zeros((0, 3)), rtol=1e-2, norm="frobenius"), np.zeros((3, 3)))
    assert sm.gram(da.zeros((5, 0)), rtol=1e-2, norm="frobenius").shape == (0, 0)
    with pytest.warns(RuntimeWarning, match="1 rows"):
        assert np.isnan(sm.covariance(da.ones((1, 3)), rtol=1e-2, norm="frobenius")).all()


def test_a_constant_column_is_named():
    with pytest.warns(sm.ConstantColumnWarning, match="column 60 of X"):
        value = sm.correlation(by_rows(np.c_[X, np.full(len(X), 0.1)]), rtol=1e-2, norm="frobenius")
    assert np.isnan(value[60]).all()


@pytest.mark.parametrize("kind", ["gaussian", "sign", "countsketch", "sparse_sign", "hadamard"])
def test_a_sketch_is_that_of_the_whole(kind):
    sketch = sm.Sketch(kind, 32, rng=0)
    for matrix in (X.astype(np.float64), S):
        expected = sketch.apply(matrix, first_row=5)
        np.testing.assert_allclose(sketch.apply(by_rows(matrix), first_row=5), expected, atol=1e-9)


@pytest.mark.parametrize("rows", [UNEVEN, 20])
@pytest.mark.parametrize("call", [sm.gram, sm.correlation, sm.Sketch("sign", 4).apply])
def test_a_bad_value_is_reported_with_its_row(call, rows):
    bad = X[: 12000 if rows == UNEVEN else 200].copy()
    bad[-30, 7] = np.nan
    with pytest.raises(ValueError, match=f"X has NaN at row {len(bad) - 30}, column 7"):
        call(by_rows(bad, rows))


def test_bad_operands():
    x = by_rows(X)
    with pytest.raises(ValueError, match="12000 rows but Y has 11999"):
        sm.covariance(x, x[1:], rtol=1e-2, norm="frobenius")
    with pytest.raises(TypeError, match="complex"):
        sm.gram(x * 1j, rtol=1e-2, norm="frobenius")
    with pytest.raises(ValueError, match="rtol"):
        sm.gram(x, norm="frobenius", rtol=-1)
    liar = da.from_delayed(dask.delayed(np.ones)((9, 60)), (10, 60), float)
    with pytest.raises(ValueError, match=r"rows 12000 to 12009 has shape \(9, 60\)"):
        sm.gram(da.concatenate([x, liar]), rtol=1e-2, norm="frobenius")
    with pytest.raises(TypeError, match="rows 0 to 99 is a masked array"):
        sm.gram(da.ma.masked_less(by_rows(X[:100], 100), 0), rtol=1e-2, norm="frobenius")
