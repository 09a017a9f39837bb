import io
import json
import os
import pty
import resource
import select
import signal
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import sketchmul as sm
from file_support import run_command
from truths import terms, worst_direction, worst_entry

COMMAND = Path(sysconfig.get_path("scripts"), "sketchmul")
RNG = np.random.default_rng(0)
X = RNG.standard_normal((20000, 3)) @ RNG.standard_normal((3, 12)) + RNG.random((20000, 12))
Y = X[:, :4] ** 2


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("X.npy", X)
    np.save("Y.npy", Y)


def as_csv(matrix):
    return "".join(",".join(map(repr, row)) + "\n" for row in matrix.tolist()).encode()


@pytest.mark.parametrize(
    ("arguments", "truth"),
    [
        ("matmul X.npy Y.npy --transpose-a", X.T @ Y),
        ("gram X.npy", X.T @ X),
        ("covariance X.npy --ddof 0", np.cov(X.T, ddof=0)),
        ("covariance X.npy Y.npy", np.cov(X.T, Y.T)[:12, 12:]),
        ("correlation X.npy", np.corrcoef(X.T)),
        ("correlation X.npy Y.npy", np.corrcoef(X.T, Y.T)[:12, 12:]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_products_and_their_reports(capfd, arguments, truth):
    flags = "-o out.npy --rtol 0.1 --norm frobenius --method deflate --seed 5 --json --verify"
    outcome = run_command(capfd, arguments, flags)
    report, error = outcome.report, np.linalg.norm(np.load("out.npy") - truth)
    assert error <= report["error_bound"] <= 0.1 * np.linalg.norm(truth)
    assert report["true_error"] == pytest.approx(error)
    assert report["true_relative_error"] == pytest.approx(error / np.linalg.norm(truth))
    assert report["speedup"] == pytest.approx(report["exact_seconds"] / report["seconds"])
    assert (report["method"], report["seed"], report["converged"]) == ("deflate", 5, True)
    assert (report["inputs"][0]["rows"], report["inputs"][0]["columns"]) == X.shape
    assert outcome.err == ""


@pytest.mark.parametrize(
    ("command", "norm"),
    [
        ("covariance X.npy", "direction"),
        ("gram X.npy", "entry"),
        ("covariance X.npy Z.npy", "entry"),
    ],
)
def test_verify_speaks_of_the_norm_in_use(command, norm, capfd):
    np.save("Z.npy", X[:, ::2] * 1e3)
    flags = f"-o out.npy --rtol 0.1 --norm {norm} --method narrow --seed 5 --json --verify"
    report = run_command(capfd, f"{command} {flags}").report
    operation, *files = command.split()
    left, right = terms(operation, *map(np.load, files))
    error = np.load("out.npy") - left.T @ right
    worst = worst_entry(error, left, right)
    if norm == "direction":
        worst = worst_direction(error, left.T @ right)
    assert (report["norm"], report["method"]) == (norm, "narrow")
    assert report[f"true_{norm}_error"] == pytest.approx(worst, rel=1e-3)
    assert 0 < worst <= report[f"{norm}_bound"] <= 0.1


def test_the_command_and_python_give_the_same_bits(capfd):
    np.save("X32.npy", X.astype(np.float32))
    run_command(capfd, "gram X32.npy -o G.npy --rtol 0.1 --norm frobenius --method sample --seed 1")
    expected = sm.gram(X.astype(np.float32), rtol=0.1, norm="frobenius", method="sample", rng=1)
    np.testing.assert_array_equal(np.load("G.npy"), expected, strict=True)


def test_vectors_multiply_as_in_numpy(capfd):
    np.save("v.npy", X[0])
    np.save("w.npy", X[:, 0])
    for a, b in [("X.npy", "v.npy"), ("w.npy", "X.npy")]:
        assert run_command(capfd, "matmul", a, b, "-o", "out.npy").code == 0
        np.testing.assert_allclose(np.load("out.npy"), np.load(a) @ np.load(b), strict=True)


def test_names_reach_the_result_and_the_report_tells_the_guesses(capfd):
    frame = pd.DataFrame(X[:50, :3], columns=["höhe", "b", "c"]).assign(c=7.0)
    frame.to_csv("table.csv")
    outcome = run_command(capfd, "correlation", "table.csv")
    assert outcome.code == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(outcome.out), index_col=0), frame.corr())
    assert "header on line 1; row names in column 1" in outcome.err
    assert "constant, so their correlations are NaN: 'c'" in outcome.err
    assert "\r" not in outcome.err
    flags = ["-o", "out.npy", "--no-row-names", "--json"]
    described = run_command(capfd, "convert", "table.csv", *flags).report["inputs"][0]
    assert (described["header_line"], described["row_names"], described["columns"]) == (1, False, 4)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("", 2, "choose a subcommand"),
        ("multiply X.npy", 2, "'multiply' is not one of"),
        ("matmul X.npy", 2, "B is required"),
        ("gram X.npy --fast", 2, "--fast"),
        ("gram X.npy --rtol -1", 2, "rtol must be"),
        ("gram X.npy --rtol small", 2, "--rtol takes a number"),
        ("gram X.npy --method guess", 2, "method must be"),
        ("gram X.npy --threads 0", 2, "threads must be"),
        ("gram X.npy --memory lots", 2, "--memory takes a size"),
        ("gram X.npy --json", 2, "name a file"),
        ("gram X.npy -o G.xlsx", 2, "cannot tell the format"),
        ("gram absent.npy", 1, "cannot open absent.npy: No such file"),
        ("gram .", 1, "Is a directory"),
        ("gram absent.npy -o nowhere/G.npy", 1, "cannot write nowhere/G.npy"),
        ("gram nan.npy -o G.npy", 1, "NaN at row 1, column 0 (counting from 0) (X is nan.npy)"),
        ("convert nan.npy G.npy --float32", 1, "X in float32 has an infinity at row 0"),
        ("matmul X.npy Y.npy", 1, "they would fit with --transpose-a"),
        ("matmul X.npy X.npy --transpose-a --transpose-b", 1, "fit without --transpose-a, or"),
        ("matmul X.npy X.npy --transpose-b --memory 1M", 1, "more than --memory allows"),
    ],
)
def test_an_error_is_one_line_and_an_exit_code(capfd, arguments, code, message):
    np.save("nan.npy", [[1e39], [np.nan]])
    outcome = run_command(capfd, arguments)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (code, "", 1)
    assert message in outcome.err
    assert sorted(os.listdir()) == ["X.npy", "Y.npy", "nan.npy"]


def test_an_unreachable_tolerance_gives_the_result_and_code_3(capfd):
    outcome = run_command(capfd, "gram X.npy -o G.npy --rtol 1e-18 --quiet")
    assert outcome.code == 3
    assert outcome.err.startswith("sketchmul: warning: the tolerance was not reached")
    np.testing.assert_allclose(np.load("G.npy"), X.T @ X)


def test_every_subcommand_has_help_with_examples(capfd):
    listing = run_command(capfd, "--help").out.split("Subcommands:")[1].split("Examples:")[0]
    names = [line.split()[0] for line in listing.splitlines() if line[2:3].strip()]
    assert {"matmul", "gram", "covariance", "correlation", "convert"} <= set(names)
    for name in names:
        assert f"sketchmul {name} " in run_command(capfd, name, "--help").out.split("Examples:")[1]
    assert run_command(capfd, "--version").out == f"sketchmul {sm.__version__}\n"


@pytest.mark.parametrize(
    ("name", "truth", "passes"),
    [("gram", X.T @ X, 1), ("covariance", np.cov(X.T), 1), ("correlation", np.corrcoef(X.T), 2)],
    ids=["gram", "covariance", "correlation"],
)
def test_a_pipe_as_input(name, truth, passes):
    flags = [
        "-",
        "-o",
        "out.npy",
        "--rtol",
        "0.1",
        "--norm",
        "frobenius",
        "--method",
        "deflate",
        "--seed",
        "0",
        "--json",
    ]
    done = subprocess.run([COMMAND, name, *flags], input=as_csv(X), capture_output=True, check=True)
    report = json.loads(done.stdout)
    assert (report["method"], report["passes"], done.stderr) == ("deflate", passes, b"")
    error = np.linalg.norm(np.load("out.npy") - truth)
    assert error <= report["error_bound"] <= 0.1 * np.linalg.norm(truth)


@pytest.mark.parametrize("probabilities", ["optimal", "uniform"])
def test_a_stream_is_sampled_by_weight_in_one_pass(probabilities):
    rows, samples = Y * np.linspace(0, 2, len(Y))[:, None], 30000
    rows[-3] *= 50
    weights = (rows**2).sum(axis=1) if probabilities == "optimal" else np.ones(len(rows))
    p = weights / weights.sum()
    flags = f"- --samples {samples} --probabilities {probabilities} --seed 0"
    flags += " --output-r R.npy --output-indices i.npy"
    subprocess.run([COMMAND, "sample", *flags.split()], input=as_csv(rows), check=True)
    drawn = np.load("i.npy").astype(int)
    np.testing.assert_allclose(np.load("R.npy"), rows[drawn] / np.sqrt(samples * p[drawn, None]))
    # Pairs of draws over stretches of the stream, which tests their independence too.
    shares = p.reshape(5, -1).sum(axis=1)
    stretch = drawn // (len(rows) // 5)
    counts = np.bincount(5 * stretch[::2] + stretch[1::2], minlength=25)
    for count, share in zip(counts, np.outer(shares, shares).ravel(), strict=True):
        assert scipy.stats.binomtest(count, samples // 2, share).pvalue > 1e-4 / 25
    assert scipy.stats.binomtest(np.sum(drawn == len(rows) - 3), samples, p[-3]).pvalue > 1e-4


def test_a_pipe_in_another_format():
    data = Path("Y.npy").read_bytes()
    done = subprocess.run([COMMAND, "gram", "-"], input=data, capture_output=True, check=True)
    np.testing.assert_allclose(np.loadtxt(io.BytesIO(done.stdout), delimiter=","), Y.T @ Y)


@pytest.mark.parametrize("name", ["old.npy", "old.npz", "old.h5", "old.csv.gz"])
def test_a_full_disk_leaves_the_old_file_whole(capfd, name):
    Path(name).write_bytes(b"precious")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        outcome = run_command(capfd, "convert", "X.npy", name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.code == 1
    assert f"cannot write {name}" in outcome.err
    assert Path(name).read_bytes() == b"precious"
    assert sorted(os.listdir()) == ["X.npy", "Y.npy", name]


def test_a_terminal_shows_progress_and_ctrl_c_leaves_the_old_file_whole():
    Path("old.npy").write_bytes(b"precious")
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [COMMAND, "gram", "-", "-o", "old.npy"],
        stdin=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert select.select([screen], [], [], 60)[0]
        assert b"reading" in os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(screen)
    os.close(terminal)
    assert Path("old.npy").read_bytes() == b"precious"
    assert sorted(os.listdir()) == ["X.npy", "Y.npy", "old.npy"]


def test_replacing_a_file_keeps_its_link_and_mode(capfd):
    os.chmod("Y.npy", 0o640)
    os.symlink("Y.npy", "link.npy")
    assert run_command(capfd, "convert X.npy link.npy --transpose --float32").code == 0
    assert Path("link.npy").is_symlink()
    assert os.stat("Y.npy").st_mode & 0o777 == 0o640
    np.testing.assert_array_equal(np.load("Y.npy"), X.T.astype(np.float32), strict=True)
