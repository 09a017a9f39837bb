"""No output destroys data, results are whole and keep their names, and names stay text."""

import io
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import sketchmul as sm
from file_support import assert_same, run_command

FRAME = pd.DataFrame(
    np.random.default_rng(0).standard_normal((24, 3)),
    index=[f"site{i}" for i in range(24)],
    columns=["salt", "sand", "silt"],
)
X = FRAME.to_numpy()


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("soil.csv")


def folder():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def assert_refused(capfd, line, cause):
    before = folder()
    outcome = run_command(capfd, line)
    assert (outcome.code, folder()) == (2, before)
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gram soil.csv -o ./soil.csv", "would replace the input"),
        ("convert soil.csv soft.csv", "would replace the input"),
        ("leverage soft.csv -o hard.csv", "would replace the input"),
        ("gram soil.csv --weights w.npy -o w.npy", "would replace the input w.npy"),
        ("gram so*l.csv -o soil.csv", "would replace the input"),
        ("neighbors w.npy soil.csv -o soil.csv", "would replace the input"),
        ("cur soil.csv --rows 2 --columns 2 --output-r soil.csv", "would replace the input"),
        ("sample soil.csv --samples 3 --probabilities w.npy --output-s w.npy", "would replace"),
        ("svd soil.csv --rank 1 -o new.npy --output-u ./new.npy", "two results"),
        ("svd soil.csv --rank 1 -o new.npy --output-u dangling.npy", "two results"),
        ("svd soil.csv --rank 1 -o new.h5:/a --output-u new.h5:a", "two results"),
        ("svd soil.csv --rank 1 -o new.npz:a --output-u new.npz", "two results"),
        ("svd soil.csv --rank 1 --output-u -", "two results would go to standard output"),
    ],
)
def test_an_output_is_neither_an_input_nor_another_output(capfd, line, cause):
    np.save("w.npy", np.full(24, 1 / 24))
    os.symlink("soil.csv", "soft.csv")
    os.link("soil.csv", "hard.csv")
    os.symlink("new.npy", "dangling.npy")
    assert_refused(capfd, line, cause)


@pytest.mark.parametrize("name", ["d.h5", "d.npz", "d.safetensors"])
def test_the_other_matrices_of_a_file_are_kept(capfd, name):
    sm.save(f"{name}:a", X)
    assert_refused(capfd, f"gram {name} -o {name}:a", "would replace the input")
    sm.save(f"{name}:b", X[:5])
    assert_refused(capfd, f"gram {name}:a -o {name}", "would replace the input")
    assert_refused(capfd, f"gram {name}:a -o {name}:a", "would replace the input")
    assert_refused(capfd, f"gram soil.csv -o {name}", "would erase 'a', 'b'")
    assert run_command(capfd, f"svd {name}:a --rank 3 -o {name}:s --output-u {name}:u").code == 0
    np.testing.assert_allclose(sm.load(f"{name}:s"), np.linalg.svd(X)[1])
    assert_same(sm.load(f"{name}:b"), X[:5])


@pytest.mark.parametrize("name", ["r.h5", "r.h5ad", "r.npz", "r.safetensors"])
def test_a_result_replaces_an_earlier_one(capfd, name):
    sm.save(name, scipy.sparse.csr_array(X))
    for _ in range(2):
        assert run_command(capfd, "gram soil.csv -o", name).code == 0
    np.testing.assert_allclose(sm.load(name), X.T @ X)


def test_a_new_file_gets_the_permissions_of_the_umask():
    before = os.umask(0o027)
    sm.save("new.csv.gz", X)
    os.umask(before)
    assert os.stat("new.csv.gz").st_mode & 0o777 == 0o640
    assert sorted(os.listdir()) == ["new.csv.gz", "soil.csv"]


def test_the_text_report_has_every_digit_and_item(capfd):
    np.save("y.npy", X @ [1, 2, 3] + 98765.4321012)
    for line, key in [
        ("lstsq soil.csv y.npy --center -o x.npy", "intercept"),
        ("cur soil.csv --columns 3 --rows 20 --seed 0", "row_indices"),
    ]:
        shown = re.search(key.replace("_", " ") + " +(.*)", run_command(capfd, line).err)[1]
        whole = run_command(capfd, line, "--json").report[key]
        assert [float(word) for word in shown.split(", ")] == whole


@pytest.mark.parametrize(
    "line",
    [
        "convert soil.csv",
        "gram soil.csv --transpose",
        "matmul soil.csv soil.csv --transpose-b",
        "leverage soil.csv",
        "svd soil.csv --rank 2 -o s.npy --output-u -",
        "cur soil.csv --rows 2 --columns 2 --output-c -",
        "sample soil.csv soil.csv --transpose-b --samples 4",
        "sketch soil.csv soil.csv --transpose-b --size 16",
    ],
)
def test_the_names_of_rows_reach_the_result(capfd, line):
    result = pd.read_csv(io.StringIO(run_command(capfd, line).out), index_col=0)
    assert list(result.index) == list(FRAME.index)


def test_a_whole_number_may_start_with_zero(capfd):
    assert run_command(capfd, "gram soil.csv -o g.npy --seed 010 --json").report["seed"] == 10
    assert run_command(capfd, "gram soil.csv --seed -1").code == 2


def test_convert_keeps_gaps(capfd):
    holed = FRAME.mask(FRAME > 1)
    holed.to_csv("holed.csv")
    assert run_command(capfd, "convert holed.csv holed.npy").code == 0
    assert_same(np.load("holed.npy"), holed.to_numpy())


LONG = {
    "a.npy": np.save,
    "b.npy": lambda path, values: np.save(path, values.astype(">u8")),
    "a.npz": lambda path, values: scipy.sparse.save_npz(path, scipy.sparse.csr_array(values)),
    "a.parquet": lambda path, values: pd.DataFrame(values, columns=["t", "v"]).to_parquet(path),
    "b.parquet": lambda path, values: pd.DataFrame({"v": list(values)}).to_parquet(path),
}


@pytest.mark.parametrize("name", LONG)
def test_nothing_is_computed_from_integers_that_would_be_rounded(capfd, name):
    values = np.array([[2**60, 1], [2**60 + 1024, 2], [2**60 + 1, 4]])
    LONG[name](name, values[:2])
    assert sm.covariance(name)[0, 0] == 1024**2 / 2
    LONG[name](name, values)
    with pytest.raises(ValueError, match=f"{2**60 + 1}, which float64 would round"):
        sm.covariance(name)
    assert run_command(capfd, "convert", name).code == 1
    assert_same(sm.load(name), values.astype(float))


@pytest.mark.parametrize(
    ("value", "header"),
    [
        (pl.from_pandas(FRAME), "salt,sand,silt"),
        (pa.Table.from_pandas(FRAME), ",salt,sand,silt\nsite0,"),
        (FRAME["sand"], ",sand\nsite0,"),
        ("soil.csv", ",salt,sand,silt\nsite0,"),
    ],
    ids=["polars", "arrow", "series", "path"],
)
def test_save_keeps_names(value, header):
    sm.save("out.csv", value)
    assert Path("out.csv").read_text().startswith(header)


def test_names_send_no_control_character_to_a_terminal():
    Path("odd.csv").write_text(",a\x1b[2J,b\x9b2J,c\nr\x07,1,2,5\ns,2,2,1\nt,4,2,0\n")
    lines = ["correlation odd.csv", "cur odd.csv --rows 3 --columns 3", "gram odd.csv:\x1b[2J"]
    program = f"from sketchmul.__main__ import main\nfor a in {lines!r}: main(a.split(' '))"
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", program], stdout=terminal, stderr=terminal, check=True)
    shown = os.read(screen, 4096).decode().replace("\r\x1b[K", "")
    os.close(screen)
    os.close(terminal)
    assert shown.count("a [2J") == 3
    assert not re.search("[\x07\x1b\x9b]", shown)


def link(file, target):
    file["X"] = h5py.ExternalLink(target, "X")


def link_on_the_way(file, target):
    file["group"] = h5py.ExternalLink(target, "/")
    file["X"] = h5py.SoftLink("/group/X")


def raw_storage(file, target):
    target = str(Path(file.filename).parent / target)
    with h5py.File(target) as source:
        place = (target, source["X"].id.get_offset(), X.nbytes)
    file.create_dataset("X", X.shape, X.dtype, external=[place])


def virtual(file, target, name="X"):
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    layout[:] = h5py.VirtualSource(target, name, X.shape)
    file.create_virtual_dataset("X", layout)


def virtual_over_a_link(file, target):
    file["hidden"] = h5py.ExternalLink(target, "X")
    virtual(file, ".", "hidden")


@pytest.mark.parametrize(
    "refer", [link, link_on_the_way, raw_storage, virtual, virtual_over_a_link]
)
def test_hdf5_reads_only_files_in_its_own_folder(tmp_path, refer):
    os.mkdir("inbox")
    for name in ("private.h5", "inbox/part.h5"):
        sm.save(name, X)
    os.symlink("../private.h5", "inbox/link.h5")
    for target in ("part.h5", "../private.h5", str(tmp_path / "private.h5"), "link.h5"):
        with h5py.File("inbox/main.h5", "w") as file:
            refer(file, target)
        if target == "part.h5":
            assert_same(sm.load("inbox/main.h5:X"), X)
            continue
        with pytest.raises(ValueError, match="not a file in its folder"):
            sm.load("inbox/main.h5:X")


@pytest.mark.parametrize("locking", [False, True, "best-effort"])
def test_hdf5_is_read_while_h5py_has_it_open(locking):
    sm.save("a.h5", X)
    with h5py.File("a.h5", "r", locking=locking):
        assert_same(sm.load("a.h5"), X)


@pytest.mark.parametrize("layout", [scipy.sparse.csr_array, scipy.sparse.csc_array])
def test_a_boolean_that_is_stored_twice_is_one(layout):
    matrix = layout(([True, True, False, True], [1, 1, 0, 0], [0, 3, 4]), shape=(2, 2))
    scipy.sparse.save_npz("a.npz", matrix)
    assert_same(sm.load("a.npz"), matrix.toarray())


def test_deep_json_is_refused_with_its_limit():
    header = b'{"a":' + b"[" * 100_000
    Path("a.safetensors").write_bytes(len(header).to_bytes(8, "little") + header)
    with pytest.raises(ValueError, match="limit of 16 levels"):
        sm.load("a.safetensors")


def test_bytes_after_the_last_gzip_member_are_not_dropped():
    sm.save("a.csv.gz", X)
    Path("a.csv.gz").write_bytes(Path("a.csv.gz").read_bytes() + b"1,2,3\n")
    with pytest.raises(ValueError, match="damaged"):
        sm.load("a.csv.gz")
