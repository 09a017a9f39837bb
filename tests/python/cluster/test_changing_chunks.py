"""Dask arrays whose chunks are not the same on each pass."""

import itertools

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import sketchmul as sm
from truths import correlated, truth

X = (correlated(np.random.default_rng(0), 12000, 60, 2) + 1).astype(np.float32)


def reordered(block):
    return block[np.random.default_rng().permutation(block.shape[0])]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("operation", ["gram", "covariance", "correlation"])
def test_rows_in_a_new_order_on_each_pass_get_a_right_answer(operation, sparse):
    held = da.from_array(sp.csr_array(X) if sparse else X, (3000, -1), asarray=False)
    shuffled = held.map_blocks(reordered, meta=held._meta)
    call = getattr(sm, operation)
    value, report = call(
        shuffled, norm="frobenius", rtol=0.05, method="deflate", rng=1, return_report=True
    )
    assert report.method == "deflate"
    assert np.linalg.norm(value - truth(operation, X)) <= report.error_bound


def test_one_changed_number_is_noticed():
    reads = itertools.count()

    def drifting(block):
        block = block.copy()
        block[1234, 7] += 1e-3 * next(reads)
        return block

    def passes(change):
        array = da.from_array(X, (3000, -1)).map_blocks(change, meta=X[:0])
        return sm.gram(
            array, rtol=1e-2, norm="frobenius", method="deflate", rng=1, return_report=True
        )[1].passes

    assert passes(drifting) > passes(np.copy)


def test_chunks_that_change_even_when_held_are_refused(monkeypatch):
    monkeypatch.setattr("sketchmul._dask.Chunks.hold", lambda *_, **__: None)
    shuffled = da.from_array(X, (3000, -1)).map_blocks(reordered, meta=X[:0])
    with pytest.raises(ValueError, match="a chunk of X changed while it was in use"):
        sm.gram(shuffled, rtol=1e-2, norm="frobenius", method="deflate")
