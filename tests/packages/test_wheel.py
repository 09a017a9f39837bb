"""The wheel that `make wheel` has left in dist/."""

import json
import re
import zipfile
from pathlib import Path

import pytest

# Each library does some work of its own as soon as it has been imported, and again at the end.
NEIGHBOURS = {
    "numpy": "import numpy; assert (numpy.ones((300, 300)) @ numpy.ones((300, 300)) == 300).all()",
    "scipy": "import scipy.linalg as s; assert abs(s.svdvals(s.hadamard(256)) - 16).max() < 1e-9",
    "h5py": "import h5py; f = h5py.File('a.h5', 'w'); f['a'] = [[1.5]]; f.close()",
    "torch": "import torch; assert (torch.ones(400, 400) @ torch.ones(400, 400) == 400).all()",
}
OURS = """
import sketchmul as sm
assert (sm.gram([[1.0] * 300] * 500, rtol=0) == 500).all()
assert abs(sm.gram([[1.0] * 300] * 500, method="narrow", rng=0) - 500).mean() < 5
sm.save("b.h5", [[2.5]])
assert sm.load("b.h5")[0, 0] == 2.5
"""


@pytest.fixture(scope="module")
def wheel():
    (file,) = Path(__file__).parents[2].glob("dist/*.whl")
    return file


@pytest.fixture(scope="module")
def installed(wheel, new_environment):
    environment = new_environment()
    environment.install(wheel)
    return environment


def test_the_main_job(installed):
    installed.run_main_job()


def test_only_the_c_and_cpp_runtimes_come_from_the_system(installed):
    maps = installed.execute(
        "import numpy\nbefore = set(open('/proc/self/maps'))\n"
        + OURS
        + "print(*set(open('/proc/self/maps')) - before)"
    )
    libraries = {Path(name) for name in re.findall(r"/\S+\.so[.\d]*$", maps, re.M)}
    inside = {file for file in libraries if file.is_relative_to(installed.folder)}
    for name in ("openblas", "dnnl", "hwy", "hdf5", "gomp"):
        assert any(name in file.name for file in inside), name
    for file in libraries - inside:
        assert re.match(r"lib(c|m|z|dl|resolv|gcc_s|stdc\+\+)\.so|.*\.cpython-", file.name), file


def test_types_docstrings_and_licences(installed, wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {"sketchmul/py.typed", "sketchmul/_core.pyi"} <= set(names)
    for library in ("hdf5", "dnnl", "hwy", "boost"):
        assert any(library in name.partition("/licenses/")[2] for name in names), library
    undocumented = (
        "import sketchmul as sm; print(*[n for n in sm.__all__ if not vars(sm)[n].__doc__])"
    )
    assert not installed.execute(undocumented).strip()


def test_threadpoolctl_limits_it(installed):
    installed.install("threadpoolctl")
    program = """
import json, os, numpy as np, sketchmul as sm, threadpoolctl
x = np.ones((4000, 400))
def threads_started(limit):
    before = len(os.listdir("/proc/self/task"))
    with threadpoolctl.threadpool_limits(limit, "openmp"):
        sm.gram(x, rtol=0)
    return len(os.listdir("/proc/self/task")) - before
print(json.dumps([threads_started(1), threads_started(3), len(os.sched_getaffinity(0))]))
"""
    for_one, for_three, cores = json.loads(installed.execute(program))
    assert for_one == 0
    assert for_three == (2 if cores > 1 else 0)


@pytest.mark.parametrize(
    "names",
    [["scipy", "h5py"], pytest.param(list(NEIGHBOURS), marks=pytest.mark.slow)],
    ids="-".join,
)
def test_any_order_of_import(installed, names):
    installed.install(*names)
    for order in (names, names[::-1]):
        for place in range(len(order) + 1):
            steps = [NEIGHBOURS[name] for name in order]
            steps.insert(place, OURS)
            installed.execute("\n".join(2 * steps))


@pytest.mark.slow
def test_the_dask_extra_is_all_the_set_up(installed, wheel):
    installed.install(f"{wheel}[dask]")
    installed.execute(
        "import dask.array as da, distributed, sketchmul as sm\n"
        "assert (sm.gram(da.ones((900, 5), chunks=(100, 5))) == 900).all()"
    )
