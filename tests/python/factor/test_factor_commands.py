import numpy as np
import pandas as pd
import pytest
from numpy.linalg import pinv
from numpy.testing import assert_allclose, assert_array_equal

from file_support import run_command
from spectra import with_spectrum

A = with_spectrum(4000, 40, 0.7 ** np.arange(40)) + 1
B = np.random.default_rng(0).standard_normal(4000)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("b.npy", B)


@pytest.fixture(params=["1G", "1M"])
def run(request, capfd):
    """Runs a command line with the files in memory, or read in blocks."""
    return lambda line: run_command(capfd, *line.split(), "--json", "--memory", request.param)


def test_svd(run):
    outputs = "-o s.npy --output-u U.npy --output-vt Vt.npy --output-mean m.npy"
    report = run(f"svd A.npy --rank 4 --center --accuracy 1e-12 --seed 0 {outputs}").report
    U, s, Vt, mean = (np.load(f"{name}.npy") for name in ("U", "s", "Vt", "m"))
    assert_allclose(s, np.linalg.svd(A - A.mean(axis=0), compute_uv=False)[:4])
    assert_allclose(report["error"], np.linalg.norm(A - mean - (U * s) @ Vt))


@pytest.mark.parametrize("method", ["direct", "sketch"])
def test_lstsq(run, method):
    np.save("w.npy", np.full(4000, 4.0))
    line = f"lstsq A.npy b.npy --ridge 2 --center --weights w.npy --method {method} -o x.npy"
    report = run(line).report
    centred = A - A.mean(axis=0)
    x = np.linalg.solve(centred.T @ centred + 0.5 * np.eye(40), centred.T @ B)
    assert_allclose(np.load("x.npy"), x)
    assert_allclose(report["intercept"], [B.mean() - A.mean(axis=0) @ x])


def test_cur_names_the_columns_of_a_table(run):
    pd.DataFrame(A).add_prefix("c").to_csv("A.csv", index=False)
    outputs = "--output-c C.csv --output-u U.npy --output-r R.npy"
    report = run(f"cur A.csv --columns 3 --rows 4 --seed 0 {outputs}").report
    C, R = pd.read_csv("C.csv"), np.load("R.npy")
    assert list(C) == report["column_names"] == [f"c{j}" for j in report["column_indices"]]
    assert_allclose(C, A[:, report["column_indices"]])
    assert_array_equal(R, A[report["row_indices"]])
    assert_allclose(np.load("U.npy"), pinv(C) @ A @ pinv(R), rtol=1e-6)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("svd A.npy --rank 1 --rtol 1e-6 -o s.npy", 3),
        ("lstsq A.npy b.npy --method sketch --max-iterations 1 -o x.npy", 3),
        ("svd A.npy -o s.npy", 2),
        ("lstsq A.npy b.npy --ridge -1 -o x.npy", 2),
        ("cur A.npy --columns 41 --rows 1", 2),
        ("lstsq A.npy absent.npy -o x.npy", 1),
    ],
)
def test_exit_codes(run, line, code):
    assert run(line).code == code
