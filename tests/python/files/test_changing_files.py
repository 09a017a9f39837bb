"""A file that changes under a call gives an error, and never a wrong result or a crash."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
import scipy.sparse

import sketchmul as sm
from file_support import assert_same, random_sparse, run_command

X = np.random.default_rng(0).standard_normal((3000, 8))
CHANGED = "was (changed|cut short) while in use"


def write_hdf5(path, matrix, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", data=matrix, **options)


IN_PLACE = {
    "rows.npy": np.save,
    "columns.npy": lambda path, matrix: np.save(path, np.asfortranarray(matrix)),
    "swapped.npy": lambda path, matrix: np.save(path, matrix.astype(">f8")),
    "tensor.safetensors": sm.save,
    "plain.h5": write_hdf5,
    "sparse.h5": lambda path, matrix: sm.save(path, scipy.sparse.csr_array(matrix)),
}
DECODED = {
    "table.csv": sm.save,
    "table.csv.gz": sm.save,
    "arrays.npz": np.savez_compressed,
    "chunked.h5": lambda path, matrix: write_hdf5(path, matrix, compression="gzip"),
}


def flip_a_bit(path):
    """The least that can change, with the size and the time of modification as they were."""
    before = path.stat()
    time.sleep(0.012)  # Longer than a tick of the coarsest clock that Linux stamps files with.
    with open(path, "r+b") as file:
        place = before.st_size - 5000
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, place)[0] ^ 1]), place)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def cut_short(path):
    os.truncate(path, 3000)


@pytest.mark.parametrize("change", [flip_a_bit, cut_short])
@pytest.mark.parametrize("memory", [1000, None])
@pytest.mark.parametrize("name", IN_PLACE)
def test_a_change_between_opening_and_the_call(tmp_path, name, memory, change):
    IN_PLACE[name](tmp_path / name, X)
    file = sm.MatrixFile(tmp_path / name, memory=memory)
    change(tmp_path / name)
    for call in (sm.gram, np.array, lambda file: sm.save(tmp_path / "copy.npy", file)):
        with pytest.raises(OSError, match=CHANGED):
            call(file)
    assert not (tmp_path / "copy.npy").exists()


@pytest.mark.parametrize("name", DECODED)
def test_a_decoded_file_stays_as_it_was_when_opened(tmp_path, name):
    DECODED[name](tmp_path / name, X)
    file = sm.MatrixFile(tmp_path / name, memory=500_000)
    cut_short(tmp_path / name)
    np.testing.assert_allclose(sm.gram(file, rtol=0), X.T @ X)


def test_a_file_may_be_replaced_or_deleted(tmp_path):
    np.save(tmp_path / "X.npy", X)
    file = sm.MatrixFile(tmp_path / "X.npy")
    sm.save(tmp_path / "X.npy", sm.gram(file, rtol=1e-2, norm="frobenius"))
    assert_same(np.array(file), X)


def test_a_write_through_a_mapping_whose_pages_were_already_dirty(tmp_path):
    mapped = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", X.dtype, X.shape)
    mapped[:] = X
    file = sm.MatrixFile(tmp_path / "X.npy")
    mapped[:] = X[::-1]
    with pytest.raises(OSError, match=CHANGED):
        sm.gram(file, rtol=1e-2, norm="frobenius")


@contextmanager
def during_the_call(change):
    """Python runs a signal's handler when a call reports its progress, 50 ms after it starts."""
    previous = signal.signal(signal.SIGALRM, lambda *_: change())
    signal.setitimer(signal.ITIMER_REAL, 0.02)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "X.npy"
    np.save(path, np.random.default_rng(0).standard_normal((3000, 1500)))
    return path


CALLS = {
    "gram": lambda file: sm.gram(file, rtol=0, threads=1),
    "by columns": lambda file: sm.gram(file.T, rtol=0, threads=1),
    "svd": lambda file: sm.svd(file, 100, threads=1),
    "lstsq": lambda file: sm.lstsq(file, np.ones(3000), threads=1),
    "leverage": lambda file: sm.leverage_scores(file, threads=1),
}


@pytest.mark.parametrize("change", [flip_a_bit, cut_short])
@pytest.mark.parametrize("call", CALLS)
def test_a_change_during_a_call(tmp_path, large, call, change):
    path = shutil.copy(large, tmp_path / "X.npy")
    file = sm.MatrixFile(path)
    with pytest.raises(OSError, match=CHANGED), during_the_call(lambda: change(path)):  # noqa: PT012
        for _ in range(20):  # On a fast machine, one call may end before the signal comes.
            CALLS[call](file)


def test_sparse_indices_that_change_are_not_trusted(tmp_path):
    sm.save(tmp_path / "X.h5", random_sparse(300, 40))
    file = sm.MatrixFile(tmp_path / "X.h5", memory=1000)
    with h5py.File(tmp_path / "X.h5", "r+") as stored:
        stored["X/indices"][:] = 2**40
    with pytest.raises(OSError, match=CHANGED):
        sm.gram(file, rtol=1e-2, norm="frobenius")


def test_the_command_reports_a_change_and_writes_nothing(tmp_path, capfd):
    """The second input is a pipe, whose writer acts once the first has been opened."""
    np.save(tmp_path / "X.npy", X)
    os.mkfifo(tmp_path / "Y.csv")

    def feed():
        with open(tmp_path / "Y.csv", "w") as pipe:
            cut_short(tmp_path / "X.npy")
            np.savetxt(pipe, X)

    with ThreadPoolExecutor() as pool:
        pool.submit(feed)
        paths = tmp_path / "X.npy", tmp_path / "Y.csv"
        outcome = run_command(capfd, "covariance", *paths, "-o", tmp_path / "C.npy")
    assert outcome.code == 1
    assert "X.npy was cut short while in use" in outcome.err
    assert not (tmp_path / "C.npy").exists()
