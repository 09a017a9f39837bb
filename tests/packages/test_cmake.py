"""A C++ project that uses the library, installed or fetched."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def build_consumer(checkout, shell, tmp_path):
    def build(*options):
        shutil.copytree(Path(__file__).with_name("consumer"), tmp_path / "consumer")
        shutil.copy(checkout / "examples/eigen.cpp", tmp_path / "consumer")
        shell("cmake", "-GNinja", "-S", "consumer", "-B", "build", *options, cwd=tmp_path)
        shell("cmake", "--build", "build", cwd=tmp_path)
        return tmp_path / "build"

    return build


def test_find_package_after_an_install(checkout, shell, build_consumer, tmp_path):
    shell("cmake", "--preset", "release", "-DCMAKE_CXX_COMPILER=g++", cwd=checkout)
    shell("cmake", "--build", "--preset", "release", cwd=checkout)
    shell("cmake", "--install", "build/release", "--prefix", tmp_path / "first", cwd=checkout)
    # Neither the build nor the first place of the installation may be needed.
    shutil.rmtree(checkout / "build")
    prefix = (tmp_path / "first").rename(tmp_path / "prefix")
    programs = build_consumer(f"-DCMAKE_PREFIX_PATH={prefix}")
    assert "error" in shell(programs / "eigen", cwd=tmp_path)

    x = np.random.default_rng(0).random((2000, 30))
    np.save(tmp_path / "x.npy", x)
    shell(prefix / "bin/sketchmul", "gram", "x.npy", "-o", "command.npy", cwd=tmp_path)
    shell(programs / "gram_of_file", "x.npy", "library.npy", cwd=tmp_path)
    for name in ("command.npy", "library.npy"):
        assert np.linalg.norm(np.load(tmp_path / name) - x.T @ x) <= 1e-2 * np.linalg.norm(x.T @ x)

    # Only this build has its own LZF filter. For strings, h5py does not store the size of a chunk.
    names = [f"gene {j}" for j in range(30)]
    with h5py.File(tmp_path / "x.h5ad", "w") as file:
        file.create_dataset("X", data=x.round(1), compression="lzf")
        file.create_dataset("var/name", data=names, compression="lzf")
        file["var"].attrs["_index"] = "name"
    header, *rows = shell(
        prefix / "bin/sketchmul", "convert", "-q", "x.h5ad", cwd=tmp_path
    ).splitlines()
    assert header.split(",") == names
    assert np.array_equal(np.loadtxt(rows, delimiter=","), x.round(1))


def test_fetch_content_builds_the_core_alone_with_clang(checkout, shell, build_consumer, tmp_path):
    unwanted = ("HDF5", "ZLIB", "CLI11", "FastFloat", "nlohmann_json", "liblzf", "Python")
    programs = build_consumer(
        f"-DSKETCHMUL_REPOSITORY={checkout.as_uri()}",
        "-DCMAKE_CXX_COMPILER=clang++",
        *(f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in unwanted),
    )
    assert "error" in shell(programs / "eigen", cwd=tmp_path)
    assert "hdf5" not in shell("ldd", programs / "eigen", cwd=tmp_path)
