"""Exact search and distances, against faiss, scikit-learn, NumPy, SciPy and sparse_dot_topn."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import model_workloads
import search_peers as peers
import sketchmul as sm
import workloads
from timing import Settings, memory_of, print_table, timings

K, ROWS = 10, 32768
#: A peer's time is in proportion to its queries, so it is timed on at most these and scaled up.
PEER_QUERIES = 2048
OURS = "sketchmul"
#: A quicker call is timed as a run of many.
LEAST_SECONDS = 0.05
#: A peer that is so many times slower than another in the first round is not timed again.
OUTCLASSED = 2

Row = list[object]
#: A call, and the share of the task that it does.
Peer = tuple[Callable[[int], Any], float]


def centred_fashion() -> Any:
    images = workloads.fashion()[:ROWS]
    return images - images.mean(axis=0)


def noise() -> Any:
    return np.random.default_rng(0).standard_normal((ROWS, 384), np.float32)


def described(report: Any) -> str:
    directions = f", {report.directions} directions" if report.directions else ""
    return f"{report.screen}{directions}; {report.multiplied / max(report.pairs, 1):.2%} multiplied"


def against(
    label: str, ours: Callable[[int], Any], theirs: dict[str, Peer], rounds: int
) -> tuple[Row, dict[str, Any]]:
    """A row of the table, and each call's last result."""
    results: dict[str, Any] = {}
    calls = {name: call for name, (call, _) in theirs.items()}
    timed = partial(timings, check=results.__setitem__, least_seconds=LEAST_SECONDS)
    times = timed(calls | {OURS: ours}, 1)
    first = {name: times[name][0] / share for name, (_, share) in theirs.items()}
    close = {name: calls[name] for name in calls if first[name] < OUTCLASSED * min(first.values())}
    for name, taken in timed(close | {OURS: lambda seed: ours(seed + 1)}, rounds - 1).items():
        times[name] += taken
    seconds = {name: statistics.median(taken) for name, taken in times.items()}
    whole = {name: seconds[name] / share for name, (_, share) in theirs.items()}
    listed = ", ".join(f"{name} {taken:.3g}" for name, taken in whole.items())
    ratio = min(whole.values()) / seconds[OURS]
    return [label, listed, seconds[OURS], ratio, described(results[OURS][-1])], results


def dense_neighbors(label: str, X: Any, rounds: int) -> Row:
    unit = peers.unit_rows(X)

    def peer(find: Callable[[Any, int, int], Any], queries: int) -> Peer:
        return lambda seed: find(unit, queries, K), queries / len(X)

    row, results = against(
        label,
        lambda seed: sm.neighbors(X, k=K, rng=seed, progress=False, return_report=True),
        {
            "faiss": peer(peers.faiss_neighbors, PEER_QUERIES),
            "NumPy": peer(peers.numpy_neighbors, peers.BLOCK),
            "scikit-learn": peer(peers.sklearn_neighbors, peers.BLOCK),
        },
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0][: peers.BLOCK], results["NumPy"][:, 1:], atol=1e-5)
    return row


def correlated_pairs(label: str, rounds: int) -> Row:
    X = np.ascontiguousarray(workloads.fourier()[:, :60])
    unit = peers.unit_rows(X - X.mean(axis=1, keepdims=True))
    row, results = against(
        label,
        lambda seed: sm.pairs(X, threshold=0.95, rng=seed, progress=False, return_report=True),
        {"NumPy": (lambda seed: peers.numpy_pairs(unit, 0.95), 1)},
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0].nnz, results["NumPy"], rtol=1e-4)
    return row


def sparse_neighbors(label: str, rounds: int) -> Row:
    X = workloads.tfidf()[:30000]
    transposed = X.T.tocsr()
    row, results = against(
        label,
        lambda seed: sm.neighbors(X, k=K, metric="dot", progress=False, return_report=True),
        {
            "sparse_dot_topn": (
                lambda seed: peers.sparse_neighbors(X, transposed, PEER_QUERIES, K),
                PEER_QUERIES / X.shape[0],
            )
        },
        rounds,
    )
    theirs = np.sort(results["sparse_dot_topn"][:256].toarray(), axis=1)[:, ::-1][:, 1 : K + 1]
    np.testing.assert_allclose(results[OURS][0][:256], theirs, atol=1e-5)
    return row


def main_rows(settings: Settings) -> Iterator[Row]:
    dense: dict[str, Callable[[], Any]] = {
        "sentences": model_workloads.sentences,
        "fashion": centred_fashion,
        "noise": noise,
        "every 16th of patches": lambda: workloads.patches()[::16].copy(),
    }
    for name, make in dense.items():
        if settings.wants(label := f"10 neighbours, {name}"):
            yield dense_neighbors(label, make(), settings.rounds)
    if settings.wants(label := "correlations above 0.95, fourier"):
        yield correlated_pairs(label, settings.rounds)
    if settings.wants(label := "10 neighbours, tfidf"):
        yield sparse_neighbors(label, settings.rounds)
    if settings.wants(label := "groups, 30,000 images with 4,000 copies of one"):
        yield groups_row(label, settings.rounds)
    for rtol in (0, 1e-3):
        if settings.wants(label := f"distances, 6,000 x 6,000 images, rtol {rtol}"):
            yield distances_row(label, rtol, settings.rounds)


def groups_row(label: str, rounds: int) -> Row:
    import faiss

    threshold, rng = 0.99, np.random.default_rng(0)
    X = peers.unit_rows(workloads.fashion()[:30000])
    X[rng.choice(len(X), 4000, replace=False)] = X[0]
    index = faiss.IndexFlatIP(X.shape[1])
    index.add(X)
    row, results = against(
        label,
        lambda seed: sm.groups(X, threshold, rng=seed, progress=False, return_report=True),
        {
            "faiss and SciPy": (
                lambda seed: peers.faiss_groups(index, X[:PEER_QUERIES], threshold),
                PEER_QUERIES / len(X),
            )
        },
        rounds,
    )
    # Each of their groups lies within one of ours, but for pairs that rounding decides.
    theirs = results["faiss and SciPy"]
    assert len(np.unique([theirs, results[OURS][0]], axis=1).T) <= theirs.max() + 3
    return row


def distances_row(label: str, rtol: float, rounds: int) -> Row:
    from sklearn.metrics import pairwise_distances

    X, Y = np.split(workloads.fashion()[:12000], 2)
    row, results = against(
        label,
        lambda seed: sm.distances(X, Y, rtol=rtol, progress=False, return_report=True),
        {"scikit-learn": (lambda seed: pairwise_distances(X, Y), 1)},
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0], results["scikit-learn"], rtol=rtol + 1e-5)
    return row


def held_out_sentences() -> tuple[Any, Any]:
    """1,000 queries, and the other sentences."""
    rows = model_workloads.sentences()
    is_query = np.isin(np.arange(len(rows)), np.arange(1000) * 32)
    return rows[is_query], rows[~is_query]


def corpus_rows(settings: Settings) -> Iterator[Row]:
    import faiss

    queries, Y = held_out_sentences()
    corpus, index = sm.Corpus(Y, "dot", rng=0), faiss.IndexFlatIP(Y.shape[1])
    index.add(Y)
    allowed = np.random.default_rng(0).random(len(Y)) < 0.1
    bitmap = np.packbits(allowed, bitorder="little")
    selector = faiss.IDSelectorBitmap(len(bitmap), faiss.swig_ptr(bitmap))
    selecting = faiss.SearchParameters()
    selecting.sel = selector

    def row(label: str, X: Any, mask: Any) -> Row:
        parameters = None if mask is None else selecting
        theirs: dict[str, Peer] = {"faiss": (lambda seed: index.search(X, K, params=parameters), 1)}
        if mask is None:
            theirs["NumPy"] = (lambda seed: peers.numpy_best(X, Y, K), 1)
        found, results = against(
            label,
            lambda seed: corpus.neighbors(X, K, mask, progress=False, return_report=True),
            theirs,
            settings.rounds,
        )
        np.testing.assert_allclose(results[OURS][0], results["faiss"][0], atol=1e-5)
        return found

    for count in (1, 8, 64, 1000):
        if settings.wants(label := f"Corpus, {count:,} at a time"):
            yield row(label, queries[:count], None)
    if settings.wants(label := "Corpus, 8 at a time, a tenth of the rows allowed"):
        yield row(label, queries[:8], allowed)
    if settings.wants(label := "Corpus, building it, against 200 single queries"):
        calls = {
            "faiss": lambda seed: index.search(queries[:1], K),
            OURS: lambda seed: sm.Corpus(Y, "dot", rng=seed),
        }
        built: dict[str, Any] = {}
        seconds = timings(calls, settings.rounds, built.__setitem__, least_seconds=LEAST_SECONDS)
        assert built[OURS].shape == Y.shape
        found = built[OURS].neighbors(queries[:64], K)[0]
        np.testing.assert_allclose(found, index.search(queries[:64], K)[0], atol=1e-5)
        theirs, ours = 200 * statistics.median(seconds["faiss"]), statistics.median(seconds[OURS])
        beside = memory_of(lambda: sm.Corpus(Y, "dot", rng=0))[1] / Y.nbytes - 1
        yield [label, f"faiss {theirs:.3g}", ours, theirs / ours, f"{beside:.0%} beside its rows"]


def unprepared_rows(settings: Settings) -> Iterator[Row]:
    """Calls that have one short side, and so cannot repay much preparation."""
    import faiss

    queries, Y = held_out_sentences()
    images, words = workloads.fashion(), workloads.tfidf()
    centres, dense_words = (
        images[::235].copy(),
        words[:5000].toarray().reshape(50, 100, -1).mean(axis=1),
    )
    by_columns, halves = np.asfortranarray(Y), Y.astype(np.float16)
    whole, whole_query = (
        np.round(rows * 400).clip(-127, 127).astype(np.int8) for rows in (Y, queries[:1])
    )

    def quantized(kind: int, rows: Any, query: Any) -> Callable[[], Any]:
        index = faiss.IndexScalarQuantizer(rows.shape[1], kind, faiss.METRIC_INNER_PRODUCT)
        index.add(rows.astype(np.float32))
        return lambda: index.search(query.astype(np.float32), K)

    def sklearn_best() -> Any:
        from sklearn.metrics import pairwise_distances_argmin

        return pairwise_distances_argmin(words, dense_words)

    kinds = faiss.ScalarQuantizer
    cases: dict[str, tuple[Any, Any, int, sm._search.Metric, str, Callable[[], Any]]] = {
        "one query, column-major": (
            queries[:1],
            by_columns,
            K,
            "dot",
            "NumPy",
            lambda: peers.numpy_best(queries[:1], by_columns, K),
        ),
        "one query, float16": (
            queries[:1],
            halves,
            K,
            "dot",
            "faiss",
            quantized(kinds.QT_fp16, halves, queries[:1]),
        ),
        "one query, int8": (
            whole_query,
            whole,
            K,
            "dot",
            "faiss",
            quantized(kinds.QT_8bit_direct_signed, whole, whole_query),
        ),
        "64 queries": (
            queries[:64],
            Y,
            K,
            "dot",
            "faiss",
            lambda: peers.faiss_knn(queries[:64], Y, K),
        ),
        "256 queries": (
            queries[:256],
            Y,
            K,
            "dot",
            "faiss",
            lambda: peers.faiss_knn(queries[:256], Y, K),
        ),
        "fashion, the nearest of 256 centres": (
            images,
            centres,
            1,
            "euclidean",
            "faiss",
            lambda: peers.faiss_knn(images, centres, 1, "euclidean"),
        ),
        "one sparse query, tfidf": (
            words[:1],
            words,
            K,
            "dot",
            "SciPy",
            lambda: peers.obvious_neighbors(words[:1], words, K, "dot"),
        ),
        "tfidf, the nearest of 50 dense rows": (
            words,
            dense_words,
            1,
            "euclidean",
            "scikit-learn",
            sklearn_best,
        ),
    }

    def row(label: str) -> Row:
        X, rows, k, metric, name, peer = cases[label]
        return against(
            label,
            lambda seed: sm.neighbors(
                X, rows, k, metric, rng=seed, progress=False, return_report=True
            ),
            {name: (lambda seed: peer(), 1)},
            settings.rounds,
        )[0]

    return map(row, filter(settings.wants, cases))


def hard_inputs() -> dict[str, tuple[Any, Any, int]]:
    """Queries, the rows to choose from, and k. Two matrices, so symmetry saves nothing."""
    rng = np.random.default_rng(0)
    rows = noise()[:8192]
    centres = rows[rng.integers(8, size=len(rows))]
    inputs = {
        "clusters of near-duplicates": (peers.unit_rows(centres + 1e-3 * rows), K),
        "lengths from 1e-3 to 1e3": (rows * 10 ** rng.uniform(-3, 3, (len(rows), 1)), K),
        "a thousand copies of each row": (centres, K),
        "all rows equal": (np.ones_like(rows), K),
        "k = 1,000": (rows, 1000),
    }
    hard = {name: (X[:2048].astype("f"), X.astype("f"), k) for name, (X, k) in inputs.items()}
    many = peers.unit_rows(rng.standard_normal((2**18, 384), np.float32))
    return hard | {"one query, 262,144 rows": (many[:1], many, K)}


def hard_row(label: str, X: Any, Y: Any, k: int, rounds: int) -> Row:
    row, results = against(
        label,
        lambda seed: sm.neighbors(X, Y, k, "dot", rng=seed, progress=False, return_report=True),
        {"NumPy": (lambda seed: peers.numpy_best(X, Y, k), 1)},
        rounds,
    )
    np.testing.assert_allclose(results[OURS][0], results["NumPy"][0], rtol=1e-4)
    return row


def hard_rows(settings: Settings) -> Iterator[Row]:
    for label, (X, Y, k) in hard_inputs().items():
        if settings.wants(label):
            yield hard_row(label, X, Y, k, settings.rounds)


def run(settings: Settings) -> None:
    rows = workloads.noise(64, 64)
    peers.faiss_knn(rows, rows, K)  # Loads faiss off the clock.
    header = ["task", "their seconds", "ours", "speed-up over the fastest", "screen"]
    print_table("The largest entries, exactly", header, main_rows(settings))
    print_table("A corpus of sentences, prepared once", header, corpus_rows(settings))
    print_table("One short side, with nothing prepared", header, unprepared_rows(settings))
    print_table("Hard on a screen: 2,048 queries in 8,192 rows of 384", header, hard_rows(settings))
