"""Dask arrays on a cluster of separate processes."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import wait

import sketchmul as sm
from sketchmul._dask import rounds
from truths import truth

ROWS, WIDTH, CHUNKS = 3000, 80, 8


def data():
    """Made by the workers from seeds, so that a lost chunk can be made again."""
    noise = da.random.default_rng(0).standard_normal((ROWS * CHUNKS, WIDTH), chunks=(ROWS, -1))
    return noise * 0.7 ** np.arange(WIDTH) + 1


def covariance(x, **options):
    return sm.covariance(
        x,
        norm="frobenius",
        rng=3,
        return_report=True,
        **({"rtol": 1e-2, "method": "deflate"} | options),
    )


@pytest.fixture(autouse=True)
def one_arithmetic(monkeypatch):
    monkeypatch.setenv("SKETCHMUL_NARROW", "off")


@pytest.fixture
def replies(monkeypatch):
    """The bytes that each round brought to the caller. `replies.before` runs ahead of each."""

    class Replies(list):
        def before(self):
            pass

    sizes, run = Replies(), rounds._Rounds.__call__

    def watched(*arguments):
        sizes.before()
        reply = run(*arguments)
        sizes.append(reply.nbytes)
        return reply

    monkeypatch.setattr(rounds._Rounds, "__call__", watched)
    return sizes


def test_a_cluster_draws_the_sample_that_local_threads_draw(client):
    x = data()
    value, report = covariance(x)
    with dask.config.set(scheduler="threads"):
        local, local_report = covariance(x.rechunk((7001, -1)))
    assert np.linalg.norm(value - truth("covariance", x.compute())) <= report.error_bound
    assert (report.method, report.samples) == ("deflate", local_report.samples)
    np.testing.assert_allclose(value, local, atol=1e-9)


@pytest.mark.parametrize("method", ["deflate", "exact"])
def test_the_input_stays_with_the_workers(client, replies, method):
    x = data().persist()
    covariance(x, method=method)
    assert 0 < sum(replies) < x.nbytes / 20


def test_workers_start_no_threads(client):
    x = data().persist()

    def threads():
        return len(os.listdir("/proc/self/task"))

    sm.gram(x[:10], rtol=1e-2, norm="frobenius")
    wait(client.map(np.sum, range(8), pure=False))
    client.run(lambda: __import__("sketchmul") and None)
    before = client.run(threads)
    covariance(x, threads=4)
    covariance(x, threads=4, method="exact")
    sm.Sketch("countsketch", 64).apply(x, threads=4)
    # Dask may add one thread of its own, to unpack messages.
    assert all(after <= before[worker] + 1 for worker, after in client.run(threads).items())


def test_an_error_in_one_chunk_names_its_row(client):
    x = data()
    x[17123, 5] = np.inf
    with pytest.raises(ValueError, match="X has an infinity at row 17123, column 5"):
        covariance(x)


def test_a_killed_worker_changes_nothing(client, replies):
    x = data().persist()
    expected, calm = covariance(x)
    rounds_before_the_sample = 2 * len(replies) - 1
    killed = []

    def kill_a_worker_that_holds_weights():
        if len(replies) == rounds_before_the_sample:
            held = client.has_what()
            worker = max(held, key=lambda name: sum("state" in str(key) for key in held[name]))
            killed.append(client.run(os.getpid)[worker])
            os.kill(killed[0], signal.SIGKILL)

    replies.before = kill_a_worker_that_holds_weights
    value, report = covariance(x)
    assert killed
    assert np.linalg.norm(value - truth("covariance", x.compute())) <= report.error_bound
    # A chunk that was counted twice, or not at all, would change the sample.
    assert (report.samples, report.error_bound) == (calm.samples, calm.error_bound)
    assert np.array_equal(value, expected)
