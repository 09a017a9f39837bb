"""Builds from source, by pip."""

import subprocess
import sys
import tarfile

import pytest

# As deep in the project as the other builds, which lets ccache find their objects.
BUILD_FOLDER = "-Cbuild-dir=build/pip"


@pytest.mark.slow
def test_the_source_distribution(checkout, shell, new_environment, tmp_path):
    shell(sys.executable, "-m", "build", "--sdist", "-o", tmp_path, checkout, cwd=tmp_path)
    (archive,) = tmp_path.glob("*.tar.gz")
    with tarfile.open(archive) as files:
        assert not [name for name in files.getnames() if "/build/" in name or ".venv" in name]
    environment = new_environment()
    environment.install(BUILD_FOLDER, archive)
    environment.run_job()


@pytest.mark.slow
def test_a_git_address(checkout, new_environment):
    environment = new_environment()
    environment.install(BUILD_FOLDER, f"git+{checkout.as_uri()}")
    environment.run_job()


def test_missing_dependencies_give_one_message_with_the_install_line(checkout, tmp_path):
    hidden = [f"-Ccmake.define.CMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("hwy", "HDF5")]
    pip = [sys.executable, "-m", "pip", "wheel", "--no-build-isolation", "--no-deps"]
    done = subprocess.run([*pip, *hidden, checkout], cwd=tmp_path, capture_output=True, text=True)
    output = done.stdout + done.stderr
    assert done.returncode != 0
    assert output.count("CMake Error") == 1
    assert "sudo apt-get install libhwy-dev libhdf5-dev\n" in output
