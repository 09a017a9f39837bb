import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import sketchmul as sm

BATCH = 16384  # The rows that a narrow stream works on at once.
STATES = Path(__file__).with_name("states")


def correlated(rows, cols=24, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.standard_normal((cols, cols)))[0] / np.arange(1, cols + 1)[:, None]
    return (rng.standard_normal((rows, cols)) @ mixing).astype(np.float32)


def true_gram(X, center):
    X = X.astype(np.longdouble if X.dtype == np.float64 else np.float64)
    X = (X - X.mean(axis=0) if center else X).astype(np.float64)
    return X.T @ X


def accumulate(X, block=BATCH, **options):
    options = {"rtol": 1e-2, "center": True} | options
    accumulator = sm.GramAccumulator(X.shape[1], norm="frobenius", **options)
    for first in range(0, X.shape[0], block):
        accumulator.update(X[first : first + block])
    return accumulator


def check(accumulator, X, center=True, rtol=1e-2):
    value, report = accumulator.result(return_report=True)
    truth = true_gram(X, center)
    assert np.linalg.norm(value - truth) <= report.error_bound <= rtol * np.linalg.norm(truth)
    assert report.converged
    assert accumulator.rows == len(X)
    return value, report


def hostile_stream(name):
    X = correlated(2 * BATCH + 3000, 16)
    time = np.linspace(0, 1, len(X), dtype=np.float32)[:, None]
    rng = np.random.default_rng(1)
    if name == "drifting mean":
        X += 20 * time * np.sin(9 * time * np.arange(16), dtype=np.float32)
    elif name == "new directions":
        X[BATCH:] = X[BATCH:, ::-1]
    elif name == "one late huge row":
        X[-7] = 500 * rng.standard_normal(16)
    elif name == "fading":
        X *= 10 ** (-6 * time)
    elif name == "heavy tails":
        X *= rng.standard_t(2, (len(X), 1)).astype(np.float32)
    elif name == "equal parallel rows":  # The whole error lies along one direction.
        X = np.outer(rng.choice([-1, 1], len(X)), np.ones(16)).astype(np.float32)
    elif name == "a mean far above the spread":
        X += 1e4
    return X


@pytest.mark.parametrize(
    ("name", "method", "center"),
    [
        ("drifting mean", "deflate", True),
        ("new directions", "deflate", False),
        ("one late huge row", "deflate", True),
        ("one late huge row", "sample", False),
        ("fading", "sample", True),
        ("heavy tails", "deflate", False),
        ("equal parallel rows", "sample", False),
        ("a mean far above the spread", "deflate", True),
    ],
)
def test_the_bound_fails_no_more_often_than_delta(name, method, center):
    X, delta, trials = hostile_stream(name), 0.3, 40
    truth = true_gram(X, center)
    ratios = []
    for seed in range(trials):
        options = {"rtol": 0.2, "delta": delta, "method": method, "center": center, "threads": 1}
        halves = [accumulate(X[:BATCH], rng=seed, stream=0, **options)]
        halves.append(accumulate(X[BATCH:], rng=seed, stream=1, **options))
        value, report = halves[seed % 2].merge(halves[1 - seed % 2]).result(return_report=True)
        assert report.method == method
        assert report.samples < len(X) / 2
        ratios.append(np.linalg.norm(value - truth) / report.error_bound)
    misses = int(np.sum(np.array(ratios) > 1))
    assert scipy.stats.binomtest(misses, trials, delta, alternative="greater").pvalue > 1e-4
    if name == "equal parallel rows":
        # The test has the power to reject a bound that is several times too small.
        misses = int(np.sum(np.array(ratios) > 1 / 8))
        assert scipy.stats.binomtest(misses, trials, delta, alternative="greater").pvalue < 1e-4


@pytest.mark.parametrize(("center", "dtype"), [(True, np.float32), (False, np.float64)])
def test_a_wide_correlated_stream_is_sampled_unasked(center, dtype):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((12000, 3), np.float32) @ rng.standard_normal((3, 640), np.float32)
    X = (X + rng.random(X.shape, np.float32)).astype(dtype)
    truth = np.cov(X.T) * (len(X) - 1) if center else X.T.astype(float) @ X
    value, report = accumulate(X, 7000, center=center, rng=0).result(return_report=True)
    assert np.linalg.norm(value - truth) <= report.error_bound <= 1e-2 * np.linalg.norm(truth)
    assert (report.method, report.passes, value.dtype) == ("deflate", 1, dtype)
    assert report.samples < len(X) / 3
    np.testing.assert_array_equal(value, value.T)
    assert np.linalg.eigvalsh(value.astype(float))[0] > -1e-5 * np.linalg.norm(truth)


def test_neither_blocks_nor_layout_nor_threads_change_the_sample():
    X = correlated(2 * BATCH + 500)
    options = {"rtol": 0.05, "method": "deflate", "rng": 3, "stream": 0}
    value, report = check(accumulate(X, **options), X, rtol=0.05)
    for data, block, threads in [
        (X, len(X), 1),
        (X, 777, 3),
        (np.asfortranarray(X), BATCH + 1, None),
        (scipy.sparse.csr_array(X), 20000, None),
    ]:
        other = accumulate(data, block, threads=threads, **options).result(return_report=True)
        assert other[1].samples == report.samples
        assert np.linalg.norm(other[0] - value) < 1e-5 * np.linalg.norm(value)
    assert not np.array_equal(accumulate(X, **options | {"stream": 1}).result(), value)


def test_float64_keeps_its_digits_under_a_huge_mean():
    X = correlated(2 * BATCH + 5, 4).astype(np.float64) + 1e9
    X[BATCH:] += 3
    _, report = check(accumulate(X, rtol=1e-11), X, rtol=1e-11)
    assert report.method == "exact"


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_extreme_scales(scale):
    X = correlated(BATCH + 5, 4).astype(np.float64)
    value, report = accumulate(X * scale, method="deflate").result(return_report=True)
    error = np.linalg.norm(value / scale**2 - true_gram(X, True))
    assert error <= report.error_bound / scale**2 < 1e-2 * np.linalg.norm(true_gram(X, True))


def test_no_rows_one_row_and_zeros():
    accumulator = sm.GramAccumulator(3, rtol=1e-2, norm="frobenius", center=False, method="deflate")
    np.testing.assert_array_equal(accumulator.result(), np.zeros((3, 3)))
    accumulator.update(np.empty((0, 3))).update(np.zeros((BATCH, 3)))
    np.testing.assert_array_equal(accumulator.result(), np.zeros((3, 3)))
    np.testing.assert_array_equal(accumulator.update([1, 2, 3]).result()[2], [3, 6, 9])


def test_one_float64_block_makes_the_result_float64():
    X = correlated(300)
    accumulator = sm.GramAccumulator(24, rtol=1e-2, center=True, norm="frobenius").update(X[:100])
    assert accumulator.result().dtype == np.float32
    accumulator.merge(
        sm.GramAccumulator(24, rtol=1e-2, center=True, norm="frobenius").update(
            X[100:200].astype(np.float64)
        )
    )
    assert check(accumulator.update(X[200:]), X)[0].dtype == np.float64


def test_a_miss_is_reported_with_a_true_bound():
    X = correlated(BATCH)
    options = {"rtol": 0, "atol": 1000.0, "method": "sample", "center": False, "rng": 0}
    total = sm.GramAccumulator(24, norm="frobenius", **options)
    for stream in range(30):  # Each part takes its share of atol as if it were alone.
        total.merge(accumulate(X, stream=stream, **options))
    with pytest.warns(sm.ToleranceWarning, match="missed"):
        value, report = total.result(return_report=True)
    assert not report.converged
    assert np.linalg.norm(value - 30 * true_gram(X, False)) <= report.error_bound


def test_merge_refuses_a_shared_stream_however_it_got_there():
    a, b, c = (
        sm.GramAccumulator(2, rtol=1e-2, center=True, norm="frobenius", rng=0).update(np.eye(2))
        for _ in range(3)
    )
    a.merge(b)
    c.merge(pickle.loads(pickle.dumps(b)))
    for other in (
        a,
        b,
        c,
        copy.deepcopy(a),
        sm.GramAccumulator(2, rtol=1e-2, center=True, norm="frobenius", stream=a.stream),
    ):
        with pytest.raises(ValueError, match="in both"):
            a.merge(other)
    with pytest.raises(ValueError, match="2 and 3 columns"):
        a.merge(sm.GramAccumulator(3, rtol=1e-2, center=True, norm="frobenius"))
    with pytest.raises(ValueError, match="centres"):
        a.merge(sm.GramAccumulator(2, rtol=1e-2, norm="frobenius", center=False))
    assert a.rows == 4


@pytest.mark.parametrize("row", [5, BATCH + 5, 2 * BATCH + 5])
def test_a_bad_block_is_named_and_leaves_no_trace(row):
    X = correlated(2 * BATCH + 200, 4)
    options = {"method": "deflate", "rng": 0, "stream": 0}
    accumulator = sm.GramAccumulator(4, norm="frobenius", **options).update(X[:100])
    bad = X[100:].copy()
    bad[row, 2] = np.nan
    with pytest.raises(ValueError, match=f"NaN at row {row}, column 2"):
        accumulator.update(bad)
    with pytest.raises(ValueError, match="3 columns"):
        accumulator.update(X[:, :3])
    clean = sm.GramAccumulator(4, norm="frobenius", **options).update(X[:100])
    np.testing.assert_array_equal(
        accumulator.update(X[100:]).result(), clean.update(X[100:]).result()
    )


def test_updates_from_several_threads():
    X = correlated(3 * BATCH)
    accumulator = sm.GramAccumulator(24, rtol=1e-2, center=True, norm="frobenius")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(accumulator.update, np.array_split(X, 20)))
    check(accumulator, X)


def test_save_and_resume(tmp_path):
    X = correlated(3 * BATCH)
    first = accumulate(X[:20000], rtol=0.05, method="deflate", rng=0)
    first.save(tmp_path / "state")
    resumed = sm.GramAccumulator.load(tmp_path / "state")
    assert resumed.stream == first.stream
    np.testing.assert_array_equal(resumed.result(), first.result())
    _, report = check(resumed.update(X[20000:]), X, rtol=0.05)
    assert report.samples < len(X) / 2


@pytest.mark.parametrize(
    ("version", "norm", "method"), [(1, "frobenius", "deflate"), (2, "entry", "narrow")]
)
def test_the_state_of_each_version_resumes_under_its_norm(version, norm, method):
    """Each was saved after the first 20,000 of these rows, with rtol=0.05 and stream=7."""
    X = np.sin(np.outer(np.arange(30000), [1, 2, 3, 1.001])) * [4, 1, 1, 4] + [1, 2, 3, 4]
    resumed = sm.GramAccumulator.load(STATES / f"version{version}.state")
    assert resumed.stream == 7
    assert check(resumed, X[:20000], rtol=0.05)[1].method == method
    report = check(resumed.update(X[20000:]), X, rtol=0.05)[1]
    assert report.norm == norm
    assert (0 < report.entry_bound <= 0.05) == (norm == "entry")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda state: state[:-8], "length"),
        (lambda state: state[:50], "truncated"),
        (lambda state: state[:-20] + bytes([state[-20] ^ 1]) + state[-19:], "damaged"),
        (lambda state: state[:8] + b"\x03" + state[9:], "version 3"),
        (lambda state: state[:16] + (10**8).to_bytes(8, "little") + state[24:], "length"),
        (lambda state: b"1,2\n", "not a saved state"),
    ],
)
def test_a_damaged_state_is_refused(tmp_path, damage, message):
    (tmp_path / "state").write_bytes(damage((STATES / "version1.state").read_bytes()))
    with pytest.raises(ValueError, match=message):
        sm.GramAccumulator.load(tmp_path / "state")


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_long_and_short_blocks_of_counts_with_a_look_after_each(form, center):
    X = np.random.default_rng(0).random((2000, 150)) < 0.01
    total = sm.GramAccumulator(150, center=center)
    for first, end in [(0, 10), (10, 900), (900, 950), (950, 2000)]:
        value, report = total.update(form(X[first:end])).result(return_report=True)
        truth = true_gram(X[:end].astype(float), center)
        assert np.linalg.norm(value - truth) <= report.error_bound < 1e-9 * np.linalg.norm(truth)
        assert total.rows == end


@pytest.mark.parametrize("name", ["noise", "few values", "sorted", "heavy tails"])
@pytest.mark.parametrize("center", [False, True])
def test_large_samples_are_multiplied_in_integers(name, center, monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "int8")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2 * BATCH, 96), np.float32)
    X += 2 * rng.standard_normal((len(X), 1), np.float32)
    if name == "few values":
        X = np.round(X)
    elif name == "sorted":
        X = X[np.argsort(X[:, 0])]
    elif name == "heavy tails":
        X *= rng.standard_t(6, (len(X), 1)).astype(np.float32)
    options = {"rtol": 0.04, "delta": 1e-9, "method": "deflate", "center": center, "rng": 0}
    _, report = check(accumulate(X, stream=0, **options), X, center, 0.04)
    assert (report.method, report.precision) == ("deflate", "int8")
    assert report.samples < len(X) / 2


def test_unrelated_parts_keep_the_tolerance_with_a_share_of_it_each():
    X = np.kron(np.eye(9, dtype=np.float32), correlated(2048, 16))
    total = sm.GramAccumulator(X.shape[1], rtol=0.03, norm="frobenius", stream=9)
    for i, part in enumerate(np.split(X, 9)):
        total.merge(accumulate(part, rtol=0.01, method="narrow", center=False, stream=i, rng=0))
    assert check(total, X, False, 0.03)[1].method == "narrow"
