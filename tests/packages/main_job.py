"""What a user does first, from Python and with the command."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

import sketchmul as sm

assert Path(sm.__file__).is_relative_to(sys.prefix)
rng = np.random.default_rng(0)
x = (rng.standard_normal((30000, 6)) @ rng.standard_normal((6, 400))).astype(np.float32)
expected = np.cov(x, rowvar=False)

value, report = sm.covariance(x, rtol=1e-2, norm="frobenius", rng=0, return_report=True)
assert report.method != "exact"
assert np.linalg.norm(value - expected) <= report.error_bound <= 1e-2 * np.linalg.norm(expected)

sm.save("x.h5", x)
command = Path(sys.executable).with_name("sketchmul")
subprocess.run([command, "covariance", "x.h5", "-o", "c.npz", "--seed", "0"], check=True)
assert np.linalg.norm(sm.load("c.npz") - expected) <= 1e-2 * np.linalg.norm(expected)

with h5py.File("latest.h5", "w", libver="latest") as file:
    file.create_dataset("group/x", data=x[:500], compression="gzip", maxshape=(None, 400))
subprocess.run([command, "convert", "-q", "latest.h5", "latest.npy"], check=True)
assert np.array_equal(np.load("latest.npy"), x[:500])
