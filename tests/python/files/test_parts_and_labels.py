"""Files that are matched by name, files that are joined, and files of vectors."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import sketchmul as sm
from file_support import assert_same, random_sparse, run_command

RNG = np.random.default_rng(0)
ROWS = [f"r{i}" for i in range(30)]
A = pd.DataFrame(RNG.standard_normal((30, 3)), ROWS, ["a", "b", "c"])
B = pd.DataFrame(RNG.standard_normal((30, 2)), ROWS, ["y", "z"])
VECTORS = RNG.standard_normal((7, 5)).astype(np.float32)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A.to_csv("A.csv")


def table(capfd, line):
    outcome = run_command(capfd, line)
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), index_col=0)


@pytest.mark.parametrize("name", ["B.csv", "B.h5ad", "sparse.h5ad"])
def test_rows_are_matched_by_name(capfd, name):
    shuffled = B.sample(frac=1, random_state=0)
    values = scipy.sparse.csr_array(shuffled) if name == "sparse.h5ad" else shuffled
    sm.save(name, values, row_names=shuffled.index, column_names=shuffled.columns)
    truth = A.join(B).cov().loc[A.columns, B.columns]
    pd.testing.assert_frame_equal(table(capfd, f"covariance A.csv {name}"), truth)
    assert_allclose(sm.covariance("A.csv", name), truth)
    assert_allclose(sm.covariance(sm.MatrixFile("A.csv"), sm.MatrixFile(name, memory=500)), truth)
    assert_allclose(sm.matmul(sm.MatrixFile("A.csv").T, name), A.T @ B)
    assert_allclose(table(capfd, f"matmul A.csv {name} --transpose-a"), A.T @ B)
    assert_allclose(table(capfd, f"lstsq A.csv {name}"), np.linalg.lstsq(A, B)[0])

    sm.save("less.csv", A[3:])
    assert "only one of them has 'r" in run_command(capfd, "covariance less.csv", name).err
    truth = A[3:].join(B, how="outer").corr().loc[A.columns, B.columns]
    assert_allclose(table(capfd, f"correlation less.csv {name} --missing pairwise"), truth)
    assert_allclose(table(capfd, f"correlation {name} less.csv --missing pairwise"), truth.T)
    assert_allclose(sm.correlation("less.csv", name, missing="pairwise"), truth)


def test_columns_and_weights_are_matched_by_name(capfd):
    A[["c", "a", "b"]].to_csv("turned.csv")
    assert list(table(capfd, "neighbors A.csv turned.csv -k 1")["neighbor"]) == ROWS
    assert_allclose(table(capfd, "matmul A.csv turned.csv --transpose-b"), A @ A.T)
    weights = pd.Series(np.arange(30.0), ROWS, name="w")
    weights[::-1].to_csv("w.csv")
    assert_allclose(table(capfd, "gram A.csv --weights w.csv"), A.T @ A.mul(weights, axis=0))


def test_names_that_cannot_be_matched(capfd):
    B.set_axis([f"s{i}" for i in range(30)]).to_csv("other.csv")
    assert "paired by position" in run_command(capfd, "covariance A.csv other.csv").err
    B.set_axis([*ROWS[1:], "r1"]).to_csv("twice.csv")
    outcome = run_command(capfd, "covariance A.csv twice.csv --row-names")
    assert (outcome.code, "'r1' repeats" in outcome.err) == (1, True)


def test_files_with_the_same_columns_are_one_matrix(capfd):
    A[:10].to_csv("part-0.csv")
    A[10:12][["c", "b", "a"]].to_parquet("part-1.parquet")
    A[:0].to_parquet("part-2.parquet")
    A[12:].to_csv("part-3.csv.gz")
    parts = sorted(Path().glob("part-*"))
    file = sm.MatrixFile(parts, keep_row_labels=True, memory=500)
    assert (file.row_labels, file.column_names) == (ROWS, list(A))
    assert_same(np.array(file), A.to_numpy())
    assert_allclose(sm.covariance(parts), A.cov())
    assert_allclose(table(capfd, "covariance part-*"), A.cov())
    assert_allclose(table(capfd, "gram " + " ".join(map(str, parts))), A.T @ A)
    for other, cause in [(B, "need the same columns"), (A[["a", "b"]], "only one of them has 'c'")]:
        other.to_csv("odd.csv")
        with pytest.raises(ValueError, match=cause):
            sm.load([*parts, "odd.csv"])


def test_parts_take_the_widest_type():
    parts = [VECTORS, np.asfortranarray(VECTORS), VECTORS.astype(float) / 3, np.ones((2, 5), "i2")]
    for i, part in enumerate(parts):
        np.save(f"{i}.npy", part)
    for count in (2, 4):
        found = sm.load([f"{i}.npy" for i in range(count)])
        np.testing.assert_array_equal(found, np.vstack(parts[:count]), strict=True)


def test_sparse_parts_stay_sparse():
    parts = [random_sparse(9, 6, seed).astype(np.float32) for seed in range(2)]
    scipy.sparse.save_npz("0.npz", parts[0])
    scipy.sparse.save_npz("1.npz", parts[1].tocsc())
    found = sm.load(["0.npz", "1.npz"])
    assert (scipy.sparse.issparse(found), found.dtype) == (True, np.float32)
    assert_same(found, scipy.sparse.vstack(parts))


@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
@pytest.mark.parametrize(
    "column",
    [
        pa.array(list(VECTORS)),
        pa.array(list(VECTORS), pa.large_list(pa.float32())),
        pa.array(list(VECTORS), pa.list_(pa.float32(), 5)),
        pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS),
    ],
    ids=["list", "large", "fixed", "tensor"],
)
def test_a_column_of_vectors_is_the_matrix(write, column):
    tokens = [list(range(i)) for i in range(7)]
    write(pa.table({"doc": ROWS[:7], "year": range(7), "tokens": tokens, "vec": column}), "e.data")
    with pytest.warns(sm.FileWarning, match="'year', 'tokens'.*beside the column of vectors"):
        file = sm.MatrixFile("e.data", keep_row_labels=True)
    np.testing.assert_array_equal(np.array(file), VECTORS, strict=True)
    assert file.row_labels == ROWS[:7]
    assert_same(sm.load("e.data", usecols=["vec", "year"]), np.c_[VECTORS, range(7)])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (
            {"u": [[1.0], [2.0]], "v": [[1.0], [2.0]]},
            r"vectors \('u', 'v'\); choose with `usecols`",
        ),
        ({"n": [1.0, 2.0], "v": [[1.0, 2.0], [3.0]]}, "row 1 from 0 has 1.*pass drop='v'"),
        ({"v": [None, [1.0, 2.0]]}, r"row 0 from 0, column 'v\[0\]': a value is missing"),
    ],
)
def test_vectors_that_are_no_matrix(columns, cause):
    pyarrow.parquet.write_table(pa.table(columns), "e.parquet")
    with pytest.raises(ValueError, match=cause):
        sm.load("e.parquet")


@pytest.mark.parametrize(
    ("name", "dtype"), [("a.fvecs", "<f4"), ("a.ivecs", "<i4"), ("a.bvecs", "u1")]
)
def test_vecs_files(name, dtype):
    values = np.abs(VECTORS * 50).astype(dtype)
    data = b"".join((5).to_bytes(4, "little") + row.tobytes() for row in values)
    Path(name + ".gz").write_bytes(gzip.compress(data))
    assert_same(sm.load(name + ".gz"), values)
    for damaged, cause in [
        (data[:-1], "ends inside row 6"),
        (data + b"\x02\0\0\0", "row 7 from 0 has 2 numbers"),
        (b"\xff" * 8, "the limit is"),
    ]:
        Path(name).write_bytes(damaged)
        with pytest.raises(ValueError, match=cause):
            sm.load(name)
