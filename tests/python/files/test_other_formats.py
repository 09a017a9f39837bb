"""Matrix Market, svmlight, IDX, safetensors and HDF5, against the libraries that write them."""

import gzip
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import safetensors.numpy
import scipy.io
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

import sketchmul as sm
from file_support import assert_same, dense, random_sparse

SAMPLES = Path(__file__).parents[4] / "shared" / "formats"
MATRIX = np.random.default_rng(0).standard_normal((6, 4))


@pytest.mark.skipif(not SAMPLES.is_dir(), reason=f"no files of other programs in {SAMPLES}")
def test_files_of_other_programs():
    lines = (SAMPLES / "expected.tsv").read_text().splitlines()[1:]
    assert lines
    for name, *expected in (line.split("\t") for line in lines):
        if expected == ["error"]:
            with pytest.raises(ValueError, match=Path(name).name):
                sm.load(SAMPLES / name)
            continue
        matrix = dense(sm.load(SAMPLES / name)).astype(float)
        i, j = np.indices(matrix.shape) + 1
        found = [*matrix.shape, np.linalg.norm(matrix), (i * j * j * matrix).sum()]
        assert found == pytest.approx([float(x) for x in expected], rel=1e-9), name


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("field", ["real", "integer"])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.coo_array])
def test_matrix_market_from_scipy(tmp_path, symmetry, field, store):
    matrix = 10 * dense(random_sparse(7, 7, density=0.5))
    matrix = matrix.astype(int) if field == "integer" else matrix
    mirror = {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry]
    matrix = store(matrix + mirror * matrix.T)
    scipy.io.mmwrite(tmp_path / "a.mtx", matrix, symmetry=symmetry, field=field, precision=17)
    loaded = sm.load(tmp_path / "a.mtx")
    assert scipy.sparse.issparse(loaded) == scipy.sparse.issparse(matrix)
    assert_same(loaded, matrix)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["a.mtx", "a.mtx.gz"])
@pytest.mark.parametrize("matrix", [MATRIX, random_sparse(8, 5)])
def test_matrix_market_to_scipy(tmp_path, name, matrix):
    sm.save(tmp_path / name, matrix)
    assert_same(scipy.io.mmread(tmp_path / name), matrix)


def test_matrix_market_patterns_and_duplicates(tmp_path):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\r\n%\r\n2 2 3\r\n2 1\r\n2 1\r\n2 2"
    (tmp_path / "a.txt").write_bytes(text.encode("utf-16"))
    assert_same(sm.load(tmp_path / "a.txt"), np.array([[0, 2], [2, 1]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate complex general\n1 1 1\n1 1 1 0\n", "complex"),
        ("coordinate real general\n2 2 1\n1 1 1 0\n", "line 3: .*extra field"),
        ("coordinate real general\n2 2 1\n0 1 1\n", "line 3, column 1: .*not from 1 to 2"),
        ("coordinate real general\n2 2 1\n1 1 1,5\n", "line 3, column 3"),
        ("coordinate real general\n2 2 2\n1 1 1\n", "truncated"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "more entries"),
        ("coordinate real general\n9 9 999999999999\n", "more than the file can hold"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "diagonal"),
        ("coordinate real symmetric\n2 3 0\n", "square"),
        ("array real general\n1000000 1000000\n1\n", "more than the file can hold"),
        ("array real general\n2 1\n1\nnan\n", "line 4, column 1: a value is missing"),
    ],
)
def test_bad_matrix_market(tmp_path, text, message):
    (tmp_path / "a.mtx").write_text("%%MatrixMarket matrix " + text)
    with pytest.raises(ValueError, match=message):
        sm.load(tmp_path / "a.mtx")


@pytest.mark.parametrize("zero_based", [True, False])
@pytest.mark.parametrize("extras", [{}, {"comment": "hello", "query_id": np.arange(8)}])
def test_svmlight(tmp_path, zero_based, extras):
    matrix = np.round(dense(random_sparse(8, 5, density=0.6)), 6)
    matrix[0] = 0
    labels = np.arange(8) - 2.5
    path = tmp_path / "data"
    dump_svmlight_file(matrix, labels, str(path), zero_based=zero_based, **extras)
    assert_same(sm.load(path), matrix)
    assert_same(sm.load(f"{path}:labels"), labels)
    path.write_bytes(path.read_bytes() + b"1 2:x\n")
    with pytest.raises(ValueError, match="column 2: 'x' is not a number"):
        sm.load(path)


@pytest.mark.parametrize(
    ("code", "dtype"), [(8, "u1"), (9, "i1"), (11, ">i2"), (12, ">i4"), (13, ">f4"), (14, ">f8")]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_idx(tmp_path, code, dtype, pack):
    images = (np.arange(24).reshape(2, 3, 4) - 5).astype(dtype)
    whole = bytes([0, 0, code, 3]) + np.array(images.shape, ">u4").tobytes() + images.tobytes()
    (tmp_path / "images").write_bytes(pack(whole))
    assert_same(sm.load(tmp_path / "images"), images.reshape(2, 12))
    (tmp_path / "images").write_bytes(pack(whole[:-1]))
    with pytest.raises(ValueError, match="truncated"):
        sm.load(tmp_path / "images")


def test_safetensors(tmp_path):
    path = tmp_path / "a.safetensors"
    tensors = {
        f"layer.{t}": (9 * abs(MATRIX)).astype(t) for t in ["f2", "f4", "f8", "i8", "u1", "?"]
    }
    safetensors.numpy.save_file(tensors, path, metadata={"by": "a test"})
    for name, tensor in tensors.items():
        assert_same(sm.load(f"{path}:{name}"), tensor)
    with pytest.raises(ValueError, match="choose one"):
        sm.load(path)
    sm.save(f"{path}:layer.f2", MATRIX.T)
    saved = safetensors.numpy.load_file(path)
    assert saved.keys() == tensors.keys()
    for name, tensor in (tensors | {"layer.f2": MATRIX.T}).items():
        assert_same(saved[name], tensor)


def write_tensor(path, data, **fields):
    tensor = {"dtype": "BF16", "shape": [1, 2], "data_offsets": [0, 4]} | fields
    header = json.dumps({"w": tensor}).encode()
    path.write_bytes(len(header).to_bytes(8, "little") + header + data)


def test_bfloat16(tmp_path):
    write_tensor(tmp_path / "w", b"\xc0\x3f\x49\xc0")
    assert_same(sm.load(tmp_path / "w"), np.array([[1.5, -3.140625]]))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"data_offsets": [0, 2**40]}, "truncated"),
        ({"data_offsets": [4, 0]}, "data_offsets"),
        ({"shape": [2, 2]}, "needs 8"),
        ({"shape": [-1, 2]}, "shape"),
        ({"dtype": "F4"}, "not supported"),
        ({"shape": json.loads("[" * 50 + "]" * 50)}, "too deeply"),
    ],
)
def test_bad_safetensors(tmp_path, fields, message):
    write_tensor(tmp_path / "w", bytes(4), **fields)
    with pytest.raises(ValueError, match=message):
        sm.load(tmp_path / "w")


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "f8", "i2", ">u4", "?"])
@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_hdf5_datasets(tmp_path, dtype, compression):
    matrix = np.tile(9 * abs(MATRIX), (20, 3)).astype(dtype)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        file.create_dataset("group/m", data=matrix, compression=compression)
        file["title"] = "not a matrix"
    assert_same(sm.load(f"{tmp_path}/a.h5:/group/m"), matrix)
    assert_same(sm.load(tmp_path / "a.h5"), matrix)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_anndata(tmp_path, layout):
    matrix = random_sparse(7, 3).asformat(layout)
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        for part in ("data", "indices", "indptr"):
            file[f"X/{part}"] = getattr(matrix, part)
        file["X"].attrs.update({"encoding-type": f"{layout}_matrix", "shape": matrix.shape})
        file["obsm/pca"] = MATRIX
        file["var/gene"] = ["a", "b", "ç"]
        file["var"].attrs["_index"] = "gene"
    assert_same(sm.load(tmp_path / "a.h5ad"), matrix)
    assert sm.MatrixFile(tmp_path / "a.h5ad").column_names == ["a", "b", "ç"]


def test_saving_a_dataset_keeps_the_others(tmp_path):
    path, sparse = tmp_path / "a.h5", random_sparse(5, 4)
    sm.save(f"{path}:/deep/first", np.eye(2))
    sm.save(f"{path}:/deep/first", MATRIX)
    sm.save(f"{path}:second", sparse)
    with pytest.raises(OSError, match="group, which would be lost"):
        sm.save(f"{path}:deep", MATRIX)
    with h5py.File(path) as file:
        assert_same(file["deep/first"][:], MATRIX)
        parts = tuple(file["second"][part][:] for part in ("data", "indices", "indptr"))
        assert_same(scipy.sparse.csr_array(parts, tuple(file["second"].attrs["shape"])), sparse)


def test_bad_hdf5(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file.update({"a": MATRIX, "g/b": MATRIX, "z": 1j * MATRIX})
        file.create_dataset("hollow", (10**7, 10**7), "f8", chunks=(10, 10))
    for suffix, message in [("", "choose one"), (":c", "'/a', '/g/b'"), (":z", "complex")]:
        with pytest.raises(ValueError, match=message):
            sm.load(f"{path}{suffix}")
    with pytest.raises(MemoryError, match="fit neither"):
        sm.load(f"{path}:hollow")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        sm.load(f"{path}:a")
