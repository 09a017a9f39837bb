"""Threads, signals and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sketchmul as sm
from truths import correlated

X = correlated(np.random.default_rng(0), 20000, 64).astype(np.float32)


def seeded(seed):
    return sm.gram(X, norm="frobenius", rtol=0.05, method="deflate", rng=seed, threads=2)


def fresh_seed():
    return sm.gram(X[:2], rtol=1e-2, norm="frobenius", return_report=True)[1].seed


def test_calls_from_several_threads_agree_with_calls_from_one():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(seeded, range(12)))
    assert all(np.array_equal(value, seeded(seed)) for seed, value in enumerate(together))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_hang():
    expected = seeded(0)
    fresh_seed()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(seeded, (0,)).get(timeout=60), expected)
        assert pool.apply_async(fresh_seed).get(timeout=60) != fresh_seed()


@pytest.mark.parametrize("width", [256, 3000])
def test_ctrl_c_stops_a_call_that_would_take_minutes(width):
    endless = np.broadcast_to(np.ones(width, np.float32), (10**11 // width, width))
    # The timer's thread can only run if the call has released the GIL.
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sm.gram(endless, rtol=1e-2, norm="frobenius", method="exact")


@pytest.mark.parametrize(
    ("setup", "options", "environment", "started"),
    [
        ("", "threads=1", {}, 0),
        ("", "", {"OMP_NUM_THREADS": "1"}, 0),
        ("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", "", {}, 0),
        ("", "threads=3", {}, 2 if len(os.sched_getaffinity(0)) > 1 else 0),
    ],
)
def test_no_more_threads_start_than_allowed(setup, options, environment, started):
    program = f"""
import os
import numpy as np, sketchmul as sm
{setup}
x = np.ones((20000, 200))
before = len(os.listdir("/proc/self/task"))
sm.gram(x, {options})
print(len(os.listdir("/proc/self/task")) - before)
"""
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | environment)
    assert int(output) == started
