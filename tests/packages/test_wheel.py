"""The wheel for this Python, in dist/ or in the folder that SKETCHMUL_WHEELS names."""

import json
import re
import zipfile
from pathlib import Path

import pytest
from packaging.tags import sys_tags
from packaging.utils import parse_wheel_filename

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
assert abs(sm.gram([[1.0] * 300] * 500, rtol=1e-2, method="narrow", rng=0) - 500).mean() < 5
sm.save("b.h5", [[2.5]])
assert sm.load("b.h5")[0, 0] == 2.5
"""


@pytest.fixture(scope="module")
def wheel(wheels):
    (file,) = [file for file in wheels if parse_wheel_filename(file.name)[3] & set(sys_tags())]
    return file


@pytest.fixture(scope="module")
def installed(wheel, new_environment):
    environment = new_environment()
    environment.install(wheel)
    return environment


def test_the_main_job(installed):
    installed.run_job()


def test_only_the_c_and_cpp_runtimes_come_from_the_system(installed):
    program = "import subprocess, sketchmul._core as c; subprocess.run(['ldd', c.__file__])"
    linked = dict(re.findall(r"(\S+) => (\S+)", installed.execute(program)))
    inside = {name for name, file in linked.items() if Path(file).is_relative_to(installed.folder)}
    for name in ("openblas", "gomp"):
        assert any(name in library for library in inside), name
    for name in set(linked) - inside:
        assert re.match(r"lib(c|m|z|dl|rt|pthread|gcc_s|stdc\+\+)\.so", name), name


def test_it_carries_only_libraries_for_arithmetic(wheel):
    wanted = r"_core|lib(scipy_openblas|gfortran|quadmath|gomp|hwy|fmt)\b"
    libraries = [Path(name).name for name in zipfile.ZipFile(wheel).namelist() if ".so" in name]
    assert libraries
    assert not [name for name in libraries if not re.match(wanted, name)]


def test_types_docstrings_and_licences(installed, wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {"sketchmul/py.typed", "sketchmul/_core.pyi"} <= set(names)
    for library in ("gomp", "hwy", "boost", "nanobind"):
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
