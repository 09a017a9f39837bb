"""Searches of files, and the command."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

import sketchmul as sm
from brute_force import check_pairs, hard_rows
from file_support import random_sparse, run_command

NAMES = ["=SUM(A1)", "b, the second", "Ünï", "007", "flat"]
GENES = [[1, 2, 3, 4], [2, 4, 6, 9], [4, 3, 2, 1], [1, 3, 2, 4], [5, 5, 5, 5]]


@pytest.fixture
def genes(tmp_path):
    path = tmp_path / "genes.csv"
    pd.DataFrame(GENES, NAMES, list("wxyz")).to_csv(path)
    return path


def test_the_command_writes_names_that_are_safe_for_spreadsheets(capfd, genes, tmp_path):
    out = tmp_path / "edges.csv"
    ran = run_command(capfd, "pairs", genes, "--threshold 0.75 --metric spearman --json -o", out)
    assert out.read_text("utf-8-sig").splitlines() == [
        "row,neighbor,score",
        """'=SUM(A1),"b, the second",1.0""",
        """'=SUM(A1),"007",0.8""",
        '"b, the second","007",0.8',
    ]
    assert ran.report["warnings"] == ["row 'flat' of X is constant, and matches nothing"]
    assert [ran.report[key] for key in ("found", "pairs", "multiplied")] == [3, 10, 6]


def test_the_command_labels_groups_across_files(capfd, genes, tmp_path):
    more = tmp_path / "more.csv"
    pd.DataFrame([[8, 6, 4, 2]], ["late"], list("wxyz")).to_csv(more)
    ran = run_command(capfd, "groups", genes, more, "--threshold 0.99 --metric correlation")
    assert [line.rpartition(",")[2] for line in ran.out.splitlines()] == ["group", *"001231"]
    assert ran.out.splitlines()[-1] == "late,1"


def test_the_command_writes_distances_with_names(capfd, genes, tmp_path):
    out = tmp_path / "D.csv"
    assert (
        run_command(capfd, "distances", genes, "--transpose --metric sqeuclidean -o", out).code == 0
    )
    found = pd.read_csv(out, index_col=0)
    assert list(found.index) == list(found.columns) == list("wxyz")
    assert np.array_equal(found, cdist(np.transpose(GENES), np.transpose(GENES), "sqeuclidean"))


def test_python_names_the_rows_of_a_file(genes):
    table = sm.edge_table(sm.neighbors(genes, k=1, metric="euclidean"), genes)
    assert list(table["row"]) == NAMES
    assert table["neighbor"][0] == "007"
    columns = sm.MatrixFile(genes).T
    assert list(sm.edge_table(sm.neighbors(columns, k=1), columns)["row"]) == list("wxyz")


def test_the_command_compares_columns(capfd, genes):
    ran = run_command(capfd, "pairs", genes, "--transpose --count 1 --absolute")
    ((row, neighbor, score),) = (line.split(",") for line in ran.out.splitlines()[1:])
    truth = pd.DataFrame(GENES, columns=list("wxyz")).corr().stack()
    assert float(score) == pytest.approx(truth[row, neighbor])
    assert abs(float(score)) == pytest.approx(truth[truth < 0.9999].abs().max())


def test_the_command_agrees_with_python_in_every_kind_of_output(capfd, tmp_path):
    X, Y = (hard_rows("noise", rows, 9, rows).astype(np.float32) for rows in (20, 100_001))
    X[0] = Y[100_000]
    np.save(tmp_path / "X.npy", X)
    np.save(tmp_path / "Y.npy", Y)
    expected = sm.edge_table(sm.neighbors(X, Y, 3, "euclidean"))
    inputs = (tmp_path / "X.npy", tmp_path / "Y.npy", "-k 3 --metric euclidean -o")
    for name in ("found.tsv.gz", "found.npy"):
        assert run_command(capfd, "neighbors", *inputs, tmp_path / name).code == 0
    assert np.array_equal(np.load(tmp_path / "found.npy"), expected)
    table = pd.read_csv(tmp_path / "found.tsv.gz", sep="\t", dtype={"score": np.float32})
    pd.testing.assert_frame_equal(table, expected)
    assert b"\n0\t100000\t0.0\n" in gzip.decompress((tmp_path / "found.tsv.gz").read_bytes())


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("pairs", 2, "either --threshold or --count"),
        ("pairs --count 1 --threshold 1", 2, "not both"),
        ("neighbors -k 5", 2, "k is 5, but X has only 5 rows"),
        ("neighbors --metric manhattan", 2, "metric must be one of"),
    ],
)
def test_the_command_explains_bad_usage(capfd, genes, tmp_path, arguments, code, message):
    ran = run_command(capfd, arguments, genes, "-o", tmp_path / "out.csv")
    assert (ran.code, message in ran.err) == (code, True)
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(("metric", "order"), [("correlation", "C"), ("euclidean", "F")])
def test_a_file_larger_than_memory_goes_block_against_block(tmp_path, metric, order):
    """The least workspace is 32 MB, which holds two blocks of about 1,000 such rows."""
    X = hard_rows("few directions", 2500, 2000)
    np.save(tmp_path / "X.npy", np.asarray(X, order=order))
    file = sm.MatrixFile(tmp_path / "X.npy", memory=2**20)
    np.testing.assert_array_equal(sm.neighbors(file, metric=metric), sm.neighbors(X, metric=metric))
    threshold = {"correlation": 0.97, "euclidean": 35}[metric]
    labels = sm.groups(file, threshold, metric)
    assert np.array_equal(labels, sm.groups(X, threshold, metric))
    assert 0 < labels.max() < len(X) - 100
    found, expected = (sm.pairs(X[:300], Y, metric=metric, count=500) for Y in (file, X))
    np.testing.assert_array_equal((found.data, *found.coords), (expected.data, *expected.coords))


def test_a_sparse_file_larger_than_memory_stays_sparse(tmp_path):
    X = scipy.sparse.random_array((12_000, 2000), density=0.01, format="csr", rng=0)
    scipy.sparse.save_npz(tmp_path / "X.npz", X, compressed=False)
    file = sm.MatrixFile(tmp_path / "X.npz", memory=2**20)
    *found, report = sm.neighbors(file, metric="correlation", return_report=True)
    assert report.screen == "sparse"
    np.testing.assert_array_equal(found, sm.neighbors(X, metric="correlation"))


@pytest.mark.parametrize(("metric", "threshold"), [("correlation", 0.3), ("euclidean", 4)])
@pytest.mark.parametrize("memory", ["1M", "3M"])
def test_the_threshold_that_a_refusal_names_does_fit(capfd, tmp_path, metric, threshold, memory):
    X = random_sparse(1000, 10, density=1).toarray()
    np.save(tmp_path / "X.npy", X)
    out = tmp_path / "out.npy"
    start = ("pairs", tmp_path / "X.npy", "-o", out, f"--metric {metric} --memory {memory}")
    refused = run_command(capfd, *start, f"--threshold {threshold}")
    assert (refused.code, out.exists()) == (1, False)
    foreseen, fitting = re.search(r"about (\S+) pairs.* of (\S+) would fit", refused.err).groups()
    assert float(foreseen) == pytest.approx(sm.pairs(X, None, threshold, metric).nnz, rel=0.06)
    assert run_command(capfd, *start, f"--threshold {fitting}").code == 0
    rows, cols, scores = np.load(out).T
    found = scipy.sparse.coo_array((scores, (rows.astype(int), cols.astype(int))), (1000, 1000))
    check_pairs(found, X, None, metric, float(fitting))
    assert found.nnz > 5000


def test_no_threshold_is_named_when_none_would_fit(capfd, tmp_path):
    np.save(tmp_path / "X.npy", np.ones((1000, 3)))
    ran = run_command(
        capfd, "pairs", tmp_path / "X.npy", "--metric cosine --threshold 0 --memory 1M"
    )
    assert "no threshold would fit" in ran.err
