import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sketchmul as sm
from estimator_checks import relative_error, true_leverage, uneven_operands
from file_support import run_command

A, B = uneven_operands(20, 5000, 30)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("B.npy", B)


@pytest.fixture(params=["1G", "400K"])
def run(request, capfd):
    """Runs a command line with the files in memory, or read in blocks."""
    return lambda line: run_command(capfd, *line.split(), "--json", "--memory", request.param)


def test_sample_writes_the_factors_and_their_product(run):
    np.save("p.npy", np.full(5000, 1 / 5000, np.float32))
    report = run(
        "sample A.npy B.npy --samples 50 --probabilities p.npy -o P.npy --output-c C.npy"
        " --output-r R.csv --output-s S.npz --output-indices i.npy --output-scales s.npy"
    ).report
    indices, scales = np.load("i.npy").astype(int), np.load("s.npy")
    expected = sm.sample_factors(A, B, 50, np.load("p.npy"), rng=report["seed"])
    assert_array_equal(indices, expected.indices)
    assert_allclose(report["beta"], expected.beta)
    assert_allclose(np.load("C.npy"), A[:, indices] * scales)
    assert_allclose(np.loadtxt("R.csv", delimiter=","), scipy.sparse.load_npz("S.npz").T @ B)
    assert relative_error(np.load("P.npy"), expected.C @ expected.R) < 1e-14


def test_sample_of_one_matrix_estimates_its_gram_matrix(run):
    assert run("sample A.npy --transpose-a --samples 50 --seed 1 -o G.npy").code == 0
    assert_allclose(np.load("G.npy"), sm.sample_factors(A, A.T, 50, rng=1).product())


@pytest.mark.parametrize("kind", ["gaussian", "countsketch", "sparse_sign", "hadamard"])
def test_sketch_gives_what_the_library_does(run, kind):
    sketch = sm.Sketch(kind, 40, rng=3)
    assert run(f"sketch B.npy --size 40 --kind {kind} --seed 3 --first-row 9 -o Y.npy").code == 0
    assert relative_error(np.load("Y.npy"), sketch.apply(B, first_row=9)) < 1e-14
    assert run(f"sketch A.npy B.npy --size 40 --kind {kind} --seed 3 -o P.npy").code == 0
    assert relative_error(np.load("P.npy"), sketch.apply(A.T).T @ sketch.apply(B)) < 1e-14


def test_leverage_scores_each_row(run):
    assert run("leverage B.npy --exact -o exact.npy").report["rank"] == 30
    assert_allclose(np.load("exact.npy"), true_leverage(B))
    assert run("leverage B.npy --sketch --seed 0 -o rough.npy").report["exact"] is False
    assert_allclose(np.load("rough.npy"), sm.leverage_scores(B, exact=False, rng=0))


def test_diagnose_reports_figures_plans_and_a_verdict(run):
    report, expected = run("diagnose A.npy B.npy --rtol 0.5 --seed 0").report, sm.diagnose(A, B)
    assert_allclose(report["break_even_samples"], expected.break_even_samples)
    assert [plan["rtol"] for plan in report["plans"]] == [0.5]
    np.save("I.npy", np.eye(50))
    assert "cannot help" in run("diagnose I.npy").report["verdict"]


def test_functions_take_paths():
    np.save("x.npy", B[:, 0])
    sketch = sm.Sketch("sparse_sign", 10, rng=0)
    assert_array_equal(sketch.apply("x.npy"), sketch.apply(B[:, 0]))
    in_blocks = sm.MatrixFile("A.npy", memory=200_000)
    assert_allclose(sm.entry_variance(in_blocks, "B.npy", 5), sm.entry_variance(A, B, 5))
    assert_allclose(sm.leverage_scores(in_blocks), 1)


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("sample A.npy B.npy --samples 0 -o P.npy", 2, "samples must be at least 1"),
        ("sample A.npy B.npy --samples 5 --probabilities best -o P.npy", 2, "one of uniform"),
        ("sample A.npy A.npy --samples 5 -o P.npy", 1, "inner dimensions"),
        ("sketch B.npy -o P.npy", 2, "--size"),
        ("diagnose A.npy --transpose-b", 2, "needs a matrix B"),
    ],
)
def test_mistakes_get_their_exit_code_and_cause(capfd, line, code, cause):
    outcome = run_command(capfd, *line.split())
    assert outcome.code == code
    assert cause in outcome.err
