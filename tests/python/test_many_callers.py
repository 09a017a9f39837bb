"""More threads at once than OpenBLAS has buffers for, as on a machine with many cores."""

import subprocess
import sys

PROGRAM = """
import threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import sketchmul as sm

callers = 40
a, b = np.ones((512, 4096)), np.full((4096, 512), 0.5)
start = threading.Barrier(callers)

def multiply(_):
    start.wait()
    return bool((sm.matmul(a, b, rtol=0, threads=8) == 2048).all())

with ThreadPoolExecutor(callers) as pool:
    assert all(pool.map(multiply, range(callers)))
"""


def test_openblas_does_not_run_out_of_buffers():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    # OpenBLAS prints a warning when its table overflows.
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
