"""Files as operands. A small `memory` makes an ordinary file larger than memory."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sketchmul as sm
from file_support import assert_same, dense, random_sparse

RNG = np.random.default_rng(0)
X = np.rint(30 * RNG.standard_normal((6000, 3)) @ RNG.standard_normal((3, 21)))
X += RNG.integers(0, 9, X.shape)
OPTIONS = {"rtol": 0.05, "norm": "frobenius", "method": "deflate", "rng": 0, "return_report": True}


def write_chunked(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", data=X, chunks=(100, 7), compression="gzip")


WRITERS = {
    "rows.npy": lambda path: np.save(path, X),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(X)),
    "integers.npy": lambda path: np.save(path, np.asfortranarray(X, ">i2")),
    "stored.npz": lambda path: np.savez(path, X),
    "table.csv.gz": lambda path: np.savetxt(path, X, "%d", ","),
    "chunked.h5": write_chunked,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_streamed_file_gives_the_sample_that_memory_does(tmp_path, name):
    WRITERS[name](tmp_path / name)
    file = sm.MatrixFile(tmp_path / name, memory=100_000)
    for product, operands, truth in [
        (sm.covariance, [file], np.cov(X.T)),
        (sm.correlation, [file], np.corrcoef(X.T)),
        (sm.matmul, [file.T, X[:, :9] ** 2], X.T @ X[:, :9] ** 2),
    ]:
        value, report = product(*operands, **OPTIONS)
        assert np.linalg.norm(value - truth) <= report.error_bound <= 0.05 * np.linalg.norm(truth)
        _, in_memory = product(*map(np.array, operands), **OPTIONS)
        assert (report.method, report.passes) == ("deflate", in_memory.passes)
        assert report.samples == in_memory.samples
    assert_same(sm.gram(file, rtol=0), X.T @ X)
    assert_same(sm.matmul(file, np.eye(21), rtol=0), X)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "mtx"])
def test_a_sparse_file_is_streamed_along_either_axis(tmp_path, layout):
    matrix = random_sparse(300, 40)
    path = tmp_path / ("a.mtx" if layout == "mtx" else "a.npz")
    if layout == "mtx":
        scipy.io.mmwrite(path, matrix, precision=17)
    else:
        scipy.sparse.save_npz(path, matrix.asformat(layout), compressed=False)
    for file in (sm.MatrixFile(path, memory=20_000), sm.MatrixFile(path)):
        np.testing.assert_allclose(sm.gram(file, rtol=0), dense(matrix.T @ matrix), atol=1e-12)
        np.testing.assert_allclose(sm.gram(file.T, rtol=0), dense(matrix @ matrix.T), atol=1e-12)


def test_samples_and_sketches_of_a_streamed_file(tmp_path):
    np.save(tmp_path / "X.npy", X)
    file = sm.MatrixFile(tmp_path / "X.npy", memory=1000)
    assert_same(
        sm.sample_factors(file.T, file, 50, rng=0).R, sm.sample_factors(X.T, X, 50, rng=0).R
    )
    sketch = sm.Sketch("sparse_sign", size=40, rng=0)
    np.testing.assert_allclose(sketch.apply(file), sketch.apply(X), atol=1e-8)


def test_the_plan_keeps_no_more_for_each_row_than_memory_allows(tmp_path):
    rows = 2**20 + 1000  # Four float64 for each are just over the least workspace, of 32 MiB.
    np.save(tmp_path / "X.npy", np.resize((X[:, :4] // 4).astype(np.int8), (rows, 4)))
    directions = [
        sm.gram(
            sm.MatrixFile(tmp_path / "X.npy", memory=memory),
            **OPTIONS | {"rtol": 3e-3},
        )[1].directions
        for memory in (1000, None)
    ]
    assert directions == [1, 2]


def test_paths_stand_for_arrays(tmp_path):
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    np.save(tmp_path / "v.npy", X[0])
    assert sm.gram(tmp_path / "X.npy", rtol=1e-2, norm="frobenius").dtype == np.float32
    assert_same(sm.matmul(str(tmp_path / "X.npy"), tmp_path / "v.npy", rtol=0), X @ X[0])
    with pytest.raises(FileNotFoundError, match="absent.npy"):
        sm.gram(tmp_path / "absent.npy", rtol=1e-2, norm="frobenius")


def test_a_nan_in_a_streamed_file_is_found(tmp_path):
    bad = X.copy()
    bad[4321, 7] = np.nan
    np.save(tmp_path / "X.npy", bad)
    with pytest.raises(ValueError, match="NaN at row 4321, column 7"):
        sm.gram(sm.MatrixFile(tmp_path / "X.npy", memory=1000), **OPTIONS)


@pytest.mark.parametrize("memory", [1000, None])
def test_a_file_that_shrinks_after_it_was_opened_is_an_error(tmp_path, memory):
    np.save(tmp_path / "X.npy", X)
    file = sm.MatrixFile(tmp_path / "X.npy", memory=memory)
    np.save(tmp_path / "X.npy", X[:10])
    with pytest.raises(OSError, match="cut short"):
        sm.gram(file, rtol=1e-2, norm="frobenius")
