"""netCDF, 10x, AnnData, Parquet, Feather and zip, against the libraries that write them."""

import bz2
import io
import lzma
import pickle
import sqlite3
import subprocess
import sys
import tarfile
import threading
import warnings
import zipfile

import anndata
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
import scipy.io
import scipy.sparse

import sketchmul as sm
from file_support import assert_same, dense, random_sparse, run_command

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # About the NumPy that it was built with.
    import netCDF4

MATRIX = np.random.default_rng(0).standard_normal((6, 4))
GENES = ["TP53", "ACTB", "ç", "CD4"]
CELLS = [f"AAAC-{i}" for i in range(6)]


@pytest.mark.parametrize(
    ("dtype", "fill", "attributes"),
    [
        ("i2", -9999, {"scale_factor": 0.01, "add_offset": 273.15}),
        ("i2", None, {"scale_factor": 0.5}),
        ("f4", None, {}),
        ("f4", 1e20, {}),
        ("f8", None, {"missing_value": -1.0}),
        ("i4", None, {"valid_range": np.array([0, 100], "i4"), "add_offset": 270.0}),
        ("i1", -1, {"_Unsigned": "true", "scale_factor": 2.0}),
    ],
)
def test_netcdf_gives_the_values_that_its_own_library_gives(tmp_path, dtype, fill, attributes):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("y", 6), ("x", 4)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        variable = file.createVariable("t", dtype, ("y", "x"), fill_value=fill, zlib=True)
        variable.setncatts(attributes)
        variable[:] = np.ma.masked_array(280 + 3 * MATRIX, np.eye(6, 4, -2))
    with netCDF4.Dataset(path) as file:
        expected = file["t"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).sum() == 4
    np.testing.assert_allclose(sm.load(path, missing="nan"), expected, rtol=1e-15)
    with pytest.raises(ValueError, match="row 2 from 0, column 0: .*missing.*missing=.pairwise"):
        sm.load(path)


@pytest.mark.parametrize(("group", "names"), [("matrix", "features/name"), ("hg19", "gene_names")])
@pytest.mark.parametrize("cells", [6, 4])
def test_10x_genomics_has_cells_as_rows(tmp_path, group, names, cells):
    counts = scipy.sparse.csc_array((3 * MATRIX[:cells].T).astype(np.int32))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for part in ("data", "indices", "indptr", "shape"):
            file.create_dataset(f"{group}/{part}", data=getattr(counts, part), compression="gzip")
        file[f"{group}/barcodes"] = np.array(CELLS[:cells], "S")
        file[f"{group}/{names}"] = np.array([gene.encode() for gene in GENES])
    file = sm.MatrixFile(tmp_path / "a.h5", keep_row_labels=True)
    assert_same(np.array(file), counts.T)
    assert (file.column_names, file.row_labels) == (GENES, CELLS[:cells])


@pytest.mark.filterwarnings("ignore::UserWarning:anndata")
@pytest.mark.parametrize("compression", [None, "lzf"])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("index", [pd.Index, pd.CategoricalIndex])
def test_anndata_as_it_writes_itself(tmp_path, compression, store, index):
    genes = [f"gene {j}" for j in range(400)]
    X = dense(random_sparse(6, 400))
    data = anndata.AnnData(store(X), pd.DataFrame(index=CELLS), pd.DataFrame(index=genes))
    data.raw = data
    data = data[:, :300].copy()
    data.write_h5ad(path := tmp_path / "a.h5ad", compression=compression)
    with h5py.File(path, "a") as file:
        table = pd.DataFrame(index=index(genes[:300]))
        anndata.io.write_elem(file, "var", table, dataset_kwargs={"compression": compression})
    for name, count in (("", 300), (":raw/X", 400)):
        file = sm.MatrixFile(f"{path}{name}", keep_row_labels=True)
        assert_same(np.array(file), X[:, :count])
        assert (file.column_names, file.row_labels) == (genes[:count], CELLS)


@pytest.mark.parametrize("matrix", [MATRIX, random_sparse(6, 4)], ids=["dense", "sparse"])
def test_a_saved_h5ad_opens_in_anndata(tmp_path, matrix):
    path = tmp_path / "a.h5ad"
    sm.save(path, matrix, column_names=GENES, row_names=CELLS)
    sm.save(f"{path}:obsm/pca", MATRIX[:, :2])
    sm.save(f"{path}:layers/counts", matrix)
    sm.save(f"{path}:raw/X", MATRIX[:, :3])
    for name, message in (("layers/short", "has 6 entries"), ("other", "no place")):
        with pytest.raises(OSError, match=message):
            sm.save(f"{path}:{name}", MATRIX[:3])
    data = anndata.read_h5ad(path)
    assert (list(data.var_names), list(data.obs_names)) == (GENES, CELLS)
    assert_same(data.X, matrix)
    assert_same(data.layers["counts"], matrix)
    assert_same(data.obsm["pca"], MATRIX[:, :2])
    assert_same(data.raw.X, MATRIX[:, :3])
    sm.save(path, MATRIX[:, 0])
    assert_same(anndata.read_h5ad(path).X, MATRIX[:, :1])


@pytest.mark.parametrize("storage", [{}, {"compression": "gzip", "maxshape": (None, 4)}])
def test_the_newest_hdf5_that_h5py_writes(tmp_path, storage):
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        file.create_dataset("m", data=MATRIX, **storage)
        file.flush()
        with pytest.raises(ValueError, match="open for writing"):
            sm.load(tmp_path / "a.h5")
    assert_same(sm.load(tmp_path / "a.h5"), MATRIX)


def test_hdf5_is_shared_with_h5py_in_other_threads(tmp_path):
    sm.save(tmp_path / "ours.h5", MATRIX)
    theirs = []

    def use_h5py():
        for _ in range(100):
            with h5py.File(tmp_path / "theirs.h5", "w") as file:
                theirs.append(file.create_dataset("m", data=MATRIX, compression="gzip")[:])

    (thread := threading.Thread(target=use_h5py)).start()
    ours = [sm.load(tmp_path / "ours.h5") for _ in range(100)]
    thread.join()
    assert_same(np.array(ours + theirs), np.array([MATRIX] * 200))


def write_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=2)


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_parquet(path, row_group_size=2),
        lambda frame, path: pyarrow.feather.write_feather(frame, path, chunksize=2),
        write_stream,
    ],
    ids=["parquet", "feather", "stream"],
)
def test_parquet_and_feather(tmp_path, capfd, write):
    columns = {
        "id": [1, 2, 3],
        "a.x": np.array([1.5, 2, 4], np.float32),
        "kind": list("xyx"),
        "b": pd.array([1, None, 7], "Int64"),
        "c": [True, False, True],
        "day": pd.date_range("2024-01-01", periods=3),
    }
    frame = pd.DataFrame(columns, index=[10, 5, 7])
    write(frame, path := tmp_path / "a.data")
    with pytest.warns(sm.FileWarning, match="'kind', 'day'|'id'"):
        file = sm.MatrixFile(path, missing="nan", keep_row_labels=True)
    assert_same(np.array(file), np.array([[1.5, 1, 1], [2, np.nan, 0], [4, 7, 1]]))
    assert (file.column_names, file.row_labels) == (["a.x", "b", "c"], ["10", "5", "7"])
    assert sm.load(path, usecols="a.x").dtype == np.float32
    with pytest.raises(ValueError, match="row 1 from 0, column 'b'.*missing=.pairwise"):
        sm.load(path, usecols=["c", "b"])
    outcome = run_command(capfd, "correlation -q --missing pairwise --usecols b,id", path)
    found = pd.read_csv(io.StringIO(outcome.out), index_col=0)
    pd.testing.assert_frame_equal(found, frame[["b", "id"]].corr())
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(ValueError, match=r"a\.data"):
        sm.load(path, missing="nan")


def test_parquet_without_pyarrow_says_what_to_install(tmp_path):
    pd.DataFrame({"a": [1.0]}).to_parquet(tmp_path / "a.parquet")
    hide = "import sys; sys.modules['pyarrow'] = None"
    program = f"{hide}; from sketchmul.__main__ import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "gram", tmp_path / "a.parquet"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.endswith("Parquet format, which needs pyarrow: pip install pyarrow\n")


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zipped_table(tmp_path, method):
    frame = pd.DataFrame(np.tile(MATRIX, (3000, 1)), columns=GENES)
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("data/a.csv", frame.to_csv())
        for name in ("data/", "README.txt", "__MACOSX/data/._a.csv"):
            archive.writestr(name, "")
    assert_same(sm.load(path), frame.to_numpy())
    with zipfile.ZipFile(path, "a", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("b.csv", "1,2\n")
    assert sm.MatrixFile(f"{path}:data/a.csv").column_names == GENES
    for name, message in (("", "choose one"), (":b.csv", "another method than deflate")):
        with pytest.raises(ValueError, match=message):
            sm.load(f"{path}{name}")


def test_saving_into_a_compressed_archive_keeps_its_members(tmp_path):
    np.savez_compressed(path := tmp_path / "a.npz", zeros=np.zeros((300, 300)), é=MATRIX)
    sm.save(f"{path}:ü", MATRIX.T)
    with np.load(path) as archive:
        assert archive.zip.testzip() is None
        assert_same(archive["é"], archive["ü"].T)
    assert_same(sm.load(f"{path}:zeros"), np.zeros((300, 300)))


def write_tar(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def write_sqlite(path):
    connection = sqlite3.connect(path)
    connection.execute("create table t (a)")
    connection.close()


FRAME = pd.DataFrame(MATRIX, columns=list("abcd"))
FOREIGN = {
    "bzip2": lambda path: path.write_bytes(bz2.compress(b"1,2\n", 1)),
    "xz": lambda path: path.write_bytes(lzma.compress(b"1,2\n")),
    "tar": write_tar,
    "SQLite": write_sqlite,
    "pickle": lambda path: path.write_bytes(pickle.dumps(MATRIX, 2)),
    "MATLAB": lambda path: scipy.io.savemat(str(path), {"a": MATRIX}, appendmat=False),
    "netCDF-3": lambda path: netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC").close(),
    "Stata": lambda path: FRAME.to_stata(path, version=118),
    "JSON": lambda path: FRAME.to_json(path, orient="values"),
    "JSON ": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "HTML": FRAME.to_html,
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_refused_with_a_list_of_those_that_are_read(tmp_path, name):
    FOREIGN[name](tmp_path / "data")
    with pytest.raises(
        ValueError, match="data: it is in none of the formats that are read: a table"
    ):
        sm.load(tmp_path / "data")


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc", "coo"])
def test_columns_are_chosen_in_any_format(tmp_path, layout):
    matrix = random_sparse(5000, 7).astype(np.float32)
    if layout in "CF":
        np.savez(path := tmp_path / "a.npz", matrix.toarray(layout))
    else:
        scipy.sparse.save_npz(path := tmp_path / "a.npz", matrix.asformat(layout))
    assert_same(sm.load(path, usecols=[5, 0, -1]), matrix[:, [5, 0, 6]])
    assert_same(sm.load(path, drop=2), matrix[:, [0, 1, 3, 4, 5, 6]])
    with pytest.raises(ValueError, match="no names"):
        sm.load(path, drop="a")


def test_dropping_from_a_huge_width_keeps_to_the_memory_allowed(tmp_path):
    path = tmp_path / "wide.mtx"
    path.write_text("%%MatrixMarket matrix coordinate real general\n2 500000000 1\n2 8 1.5\n")
    with pytest.raises(MemoryError, match="500000000 columns.*`usecols`"):
        sm.MatrixFile(path, drop=[0], memory=10**9)
    assert sm.load(path, usecols=[7]).toarray().tolist() == [[0], [1.5]]
