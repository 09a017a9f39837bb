"""Searches of Dask arrays."""

import itertools
import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from distributed import Client, LocalCluster, get_task_stream

import sketchmul as sm
from brute_force import METRICS, check_neighbors, hard_rows
from file_support import random_sparse
from sketchmul._dask import search

X = hard_rows("few directions", 400, 20).astype(np.float32)
X[300:] = X[:100]
Y = hard_rows("few directions", 90, 20, seed=1).astype(np.float32)


def entries(pairs):
    return pairs.data, *pairs.coords


@pytest.fixture
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.usefixtures("serial")
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("other", [None, Y])
def test_chunks_give_the_answer_of_the_whole(metric, other):
    x = da.from_array(X, ((3, 0, 197, 200), 11))
    *found, report = sm.neighbors(x, other, 8, metric, return_report=True)
    np.testing.assert_array_equal(found, sm.neighbors(X, other, 8, metric))
    assert report.pairs == report.multiplied == (400 * 399 // 2 if other is None else 400 * 90)
    best = sm.pairs(X, other, None, metric, metric != "euclidean", count=300)
    for wanted in ({"count": 300}, {"threshold": abs(best.data[-1])}):
        found, expected = (
            sm.pairs(rows, other, metric=metric, absolute=metric != "euclidean", **wanted)
            for rows in (x, X)
        )
        np.testing.assert_array_equal(entries(found), entries(expected))


@pytest.mark.usefixtures("serial")
def test_sparse_chunks_and_rows_without_a_score():
    rows = random_sparse(200, 50, density=0.08).toarray()
    rows[~rows.any(axis=1), 0] = 1
    rows[150] = 0
    x = da.from_array(rows, (20, -1)).map_blocks(scipy.sparse.csr_array)
    with pytest.warns(sm.UnmatchedRowWarning, match="row 150 of X is zero"):
        check_neighbors(sm.neighbors(x, k=60), rows, None, 60, "cosine")


@pytest.mark.usefixtures("serial")
def test_errors_speak_of_the_whole_array():
    x = da.from_array(X, (100, -1))
    with pytest.raises(ValueError, match="k is 400, but X has only 400 rows"):
        sm.neighbors(x, k=400)
    x[333, 5] = np.nan
    with pytest.raises(ValueError, match="X has NaN at row 333, column 5"):
        sm.neighbors(x)
    many = da.random.default_rng(0).standard_normal((10**6, 3), chunks=(250_000, -1))
    with pytest.raises(MemoryError, match=r"about 2.5e\+11 pairs .* would fit"):
        sm.pairs(many, threshold=0, metric="cosine", rng=0)


@pytest.mark.usefixtures("serial")
@pytest.mark.parametrize("chunks", [400, (3, 0, 197, 200), 40])
def test_groups_join_across_chunks(chunks):
    labels = sm.groups(da.from_array(X, (chunks, -1)), 0.9)
    assert np.array_equal(labels, sm.groups(X, 0.9))
    assert 10 < labels.max() < 290


def test_pairs_that_outgrow_a_workers_memory_are_refused(tmp_path):
    x = da.from_array(hard_rows("noise", 8000, 4), (4000, -1))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="500MB", **options) as cluster,
        Client(cluster),
    ):
        with pytest.raises(MemoryError, match=r"about 3.2e\+07 pairs"):
            sm.pairs(x, threshold=-1)
        assert sm.pairs(x, count=10).nnz == 10


def test_answers_merge_on_the_workers(client):
    with get_task_stream(client) as tasks:
        found = sm.neighbors(da.from_array(X, (100, -1)))
    np.testing.assert_array_equal(found, sm.neighbors(X))
    ran = [str(task["key"]) for task in tasks.data]
    assert [sum(name in key for key in ran) for name in ("_compare", "_merge")] == [10, 4]


def dying_once(marker):
    """Chunks of X. The sixth to be made kills its worker, whose earlier work is lost."""

    def make(rows):
        for made in itertools.count():
            try:
                (marker / str(made)).touch(exist_ok=False)
                break
            except FileExistsError:
                pass
        if made == 5:
            os.kill(os.getpid(), signal.SIGKILL)
        return rows

    return da.from_array(X, (50, -1)).map_blocks(make, meta=X[:0])


def test_a_killed_worker_changes_nothing(client, tmp_path):
    found = sm.neighbors(dying_once(tmp_path))
    assert len(list(tmp_path.iterdir())) > 8
    np.testing.assert_array_equal(found, sm.neighbors(X))


@pytest.mark.usefixtures("serial")
def test_a_chunk_that_comes_back_in_another_order_is_noticed(monkeypatch):
    compare, calls = search._compare, itertools.count()

    def with_x_made_again(job, x, y):
        rows = x.rows[::-1] if next(calls) == 3 else x.rows
        return compare(job, search._read(job, x.name, rows, x.first, x.count), y)

    monkeypatch.setattr(search, "_compare", with_x_made_again)
    with pytest.raises(ValueError, match="came back different"):
        sm.neighbors(da.from_array(X, (100, -1)), da.from_array(Y, (45, -1)))
