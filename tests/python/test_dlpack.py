"""Other libraries' tensors go in through DLPack."""

import functools
import importlib
import os

import numpy as np
import pytest

import sketchmul as sm
from sketchmul._operands import as_matrix, to_core

X = np.random.default_rng(0).standard_normal((50, 6)).astype(np.float32)


class Tensor:
    """Offers DLPack and nothing else."""

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.fixture
def torch():
    if os.environ.get("SKETCHMUL_REQUIRE_TORCH"):
        return importlib.import_module("torch")
    return pytest.importorskip("torch", reason="`make test-torch` installs PyTorch and runs this")


def address_that_is_read(tensor):
    return to_core(as_matrix(tensor, "X"), X.dtype).ctypes.data


def test_a_tensor_is_not_copied():
    assert address_that_is_read(Tensor(X[3:, ::2])) == X[3:].ctypes.data
    np.testing.assert_allclose(sm.matmul(Tensor(X.T), Tensor(X)), X.T @ X, atol=1e-4)


def test_pytorch_tensors_are_not_copied(torch):
    x = torch.from_numpy(X)
    for view in (x, x.T, x[5::2, 1:]):
        assert address_that_is_read(view) == view.data_ptr()
        np.testing.assert_allclose(sm.gram(view), (view.T @ view).numpy(), atol=1e-4)
    vector = sm.matmul(x.T, x[:, 0])
    assert vector.shape == (6,)
    np.testing.assert_allclose(vector, X.T @ X[:, 0], atol=1e-4)


def test_pytorch_tensors_that_dlpack_would_refuse_or_misread(torch):
    x = torch.from_numpy(X)
    rounded = x.bfloat16().float().numpy()
    np.testing.assert_allclose(sm.gram(x.bfloat16()), rounded.T @ rounded, atol=1e-4)
    negated = torch.complex(x, x).conj().imag
    np.testing.assert_allclose(sm.matmul(X.T, negated), -X.T @ X, atol=1e-4)
    for unreadable in (x.clone().requires_grad_(), x.to_sparse(), x.to("meta")):
        with pytest.raises(TypeError, match="X cannot be read as an array in main memory"):
            sm.gram(unreadable)


@pytest.mark.parametrize("kind", ["float64", "float16", "bfloat16", "int64", "uint8", "bool"])
def test_every_call_takes_pytorch_tensors_of_every_type(torch, kind):
    x = torch.from_numpy(abs(X) * 9 * (X > -1)).to(getattr(torch, kind))
    same = x.double().numpy()
    close = functools.partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-4)
    close(sm.matmul(x.T, x), same.T @ same)
    close(sm.correlation(x), np.corrcoef(same.T))
    close(sm.gram(x, weights=x[:, 0]), (same.T * same[:, 0]) @ same)
    close(sm.GramAccumulator(6).update(x).result(), same.T @ same)
    close(sm.svd(x, 6)[1], np.linalg.svd(same, compute_uv=False))
    close(sm.lstsq(x[:, 1:], x[:, 0]), np.linalg.lstsq(same[:, 1:], same[:, 0])[0])
    close(sm.neighbors(x, x, k=1, metric="dot")[0][:, 0], (same @ same.T).max(axis=1))
    close(sm.gram(list(x)), same.T @ same)
