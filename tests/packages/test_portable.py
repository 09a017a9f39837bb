"""The wheels of `make wheel`, on the oldest and the newest of what they claim to run with."""

import os
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

SCRIPTS = Path(__file__).parents[2] / "scripts"
NEWEST = ["pandas"]
OLDEST = ["numpy==1.26.0", "scipy==1.11.4", "h5py==3.10.0", "pandas==2.1.1"]
# The first releases that have wheels for that Python
OLDEST_FOR_3_14 = ["numpy==2.3.2", "pandas==2.3.3"]


@pytest.fixture
def install(shell, new_environment, wheels):
    def install_for(version, libraries):
        python = shell(SCRIPTS / "conda-python", version, cwd=SCRIPTS).splitlines()[-1]
        environment = new_environment(python)
        only_ours = ["--no-index", "--no-deps", "--find-links", wheels[0].parent]
        environment.install(*only_ours, "sketchmul")
        environment.install("--only-binary=:all:", "sketchmul", *libraries)
        return environment

    return install_for


def test_the_tags(wheels):
    tags = [file.stem.split("-")[2:] for file in wheels]
    assert [tag[:2] for tag in tags] == [["cp310", "cp310"], ["cp311", "cp311"], ["cp312", "abi3"]]
    assert all("manylinux_2_28" in tag[2] for tag in tags)


@pytest.mark.parametrize(
    ("version", "libraries"),
    [
        ("3.10", OLDEST),
        ("3.10", NEWEST),
        ("3.12", OLDEST),
        ("3.14", OLDEST_FOR_3_14),
        ("3.14", NEWEST),
    ],
    ids=lambda value: value if isinstance(value, str) else "new" if value is NEWEST else "old",
)
def test_old_and_new_pythons_and_libraries(install, version, libraries):
    environment = install(version, libraries)
    environment.run_job()
    environment.run_job("frames_job")


def test_a_python_for_which_h5py_has_no_wheel(install):
    environment = install("3.15", NEWEST)
    environment.run_job("frames_job")
    with pytest.raises(AssertionError, match="pip install h5py"):
        environment.execute("import sketchmul; sketchmul.save('a.h5', [[1.0]])")


def test_it_runs_on_glibc_2_28(install, shell):
    environment = install("3.12", OLDEST)
    tools = environment.python.resolve().parents[2]
    (glibc,) = tools.glob("wheel/*-conda-linux-gnu/sysroot/lib64")
    path = os.pathsep.join(map(str, [glibc, tools / "wheel/lib"]))
    program = "import os; assert os.confstr('CS_GNU_LIBC_VERSION') == 'glibc 2.28'\n"
    program += Path(__file__).with_name("frames_job.py").read_text()
    program += "sm.save('sparse.h5ad', sparse); assert (sm.load('sparse.h5ad') != sparse).nnz == 0"
    loader = [glibc / "ld-2.28.so", "--library-path", path]
    shell(*loader, environment.python, "-c", program, cwd=environment.folder)
