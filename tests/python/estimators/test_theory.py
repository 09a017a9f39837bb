import math

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import sketchmul as sm
from estimator_checks import FALSE_ALARM, has_mean, true_leverage, uneven_operands, within_rate

NAMES = ["uniform", "optimal", "left", "right", "leverage", "given"]


def distribution(name, A, B):
    """The argument that asks for a distribution, and its probabilities by the book."""
    a, b = np.linalg.norm(A, axis=0), np.linalg.norm(B, axis=1)
    weights = {
        "uniform": np.ones(len(B)),
        "optimal": a * b,
        "left": a * a,
        "right": b * b,
        "leverage": true_leverage(A.T) / min(A.shape) + true_leverage(B) / min(B.shape),
        "given": np.arange(len(B)) + 2.0,
    }[name]
    p = weights / weights.sum()
    return (p if name == "given" else name), p


@pytest.mark.parametrize("name", NAMES)
def test_every_possible_sample_together_has_the_stated_moments(name):
    A, B = np.array([[1.0, -2, 1], [3, 1, 2]]), np.array([[2.0, 1], [-1, 3], [1, -1]])
    argument, p = distribution(name, A, B)
    products = {}
    for seed in range(5000):
        f = sm.sample_factors(A, B, 2, argument, rng=seed)
        products[tuple(f.indices)] = f.product()
        if len(products) == 9:
            break
    assert_allclose(sum(p[i] * p[j] * C for (i, j), C in products.items()), A @ B, 1e-12)
    variance = sum(p[i] * p[j] * (C - A @ B) ** 2 for (i, j), C in products.items())
    assert_allclose(sm.entry_variance(A, B, 2, argument), variance, 1e-12)
    assert_allclose(sm.expected_squared_error(A, B, 2, argument), variance.sum(), 1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_draws_are_independent_and_follow_their_probabilities(name):
    A, B = uneven_operands()
    argument, p = distribution(name, A, B)
    indices = sm.sample_factors(A, B, 200_000, argument, rng=0).indices
    pairs = np.bincount(12 * indices[::2] + indices[1::2], minlength=144)
    assert scipy.stats.chisquare(pairs, np.outer(p, p).ravel() * 100_000).pvalue > FALSE_ALARM


def moments_match(estimates, A, B, samples, probabilities):
    squares = (np.array(estimates) - A @ B) ** 2
    return (
        has_mean(estimates, A @ B),
        has_mean(squares, sm.entry_variance(A, B, samples, probabilities)),
        has_mean(squares.sum(axis=(1, 2)), sm.expected_squared_error(A, B, samples, probabilities)),
    )


@pytest.mark.parametrize("name", NAMES)
def test_moments_over_many_seeds_match_the_formulas(name):
    A, B = uneven_operands()
    argument, _ = distribution(name, A, B)
    estimates = [sm.sample_factors(A, B, 20, argument, rng=s).product() for s in range(1500)]
    assert moments_match(estimates, A, B, 20, argument) == (True, True, True)


def test_the_same_checks_catch_broken_estimators():
    A, B = uneven_operands()
    drawn = [sm.sample_factors(A, B, 20, rng=seed) for seed in range(1500)]
    scaled_as_if_uniform = [A[:, f.indices] @ B[f.indices] * 12 / 20 for f in drawn]
    half_the_sample = [2 * f.C[:, :10] @ f.R[:10] for f in drawn]
    assert not moments_match(scaled_as_if_uniform, A, B, 20, "optimal")[0]
    assert moments_match(half_the_sample, A, B, 20, "optimal") == (True, False, False)


def test_optimal_probabilities_have_the_least_error():
    A, B = uneven_operands()
    errors = {n: sm.expected_squared_error(A, B, 7, distribution(n, A, B)[0]) for n in NAMES}
    assert min(errors, key=errors.get) == "optimal"


def test_sample_counts_are_those_of_the_table():
    assert sm.samples_needed(0.1, bound="expectation") == 100
    assert sm.samples_needed(0.1, 0.01, 0.5, "markov") == 20_000
    assert sm.samples_needed(0.5, math.exp(-1), 0.5, "mcdiarmid") == 200
    spectral = sm.samples_needed(0.5, 0.25, 0.5, "spectral", stable_rank=2)
    assert spectral == math.ceil(1536 * math.log(3072))


def errors_over_norms(A, B, samples, name, seeds):
    products = (sm.sample_factors(A, B, samples, name, rng=s).product() for s in range(seeds))
    errors = np.array([np.linalg.norm(C - A @ B) for C in products])
    return errors / (np.linalg.norm(A) * np.linalg.norm(B))


@pytest.mark.parametrize("name", ["optimal", "uniform"])
@pytest.mark.parametrize("bound", ["expectation", "markov", "mcdiarmid"])
def test_each_frobenius_bound_holds_at_its_rate(bound, name):
    # Orthogonal terms make the product small beside the norms, which is the bounds' worst case.
    A = np.diag(np.linspace(1, 2, 30))
    report = sm.sample_factors(A, A, 1, name).report
    samples = sm.samples_needed(0.2, 0.1, report.optimal_beta, bound)

    def holds(count):
        errors = errors_over_norms(A, A, count, name, 200)
        if bound == "expectation":
            return errors.mean() <= 0.2
        return within_rate((errors > 0.2).sum(), 200, 0.1)

    assert holds(samples)
    assert not holds(sm.samples_needed(math.sqrt(0.2), bound="expectation"))


def spectral_failures(X, samples, probabilities, epsilon):
    """How many of 40 sampled Gram matrices are off by more than epsilon, relatively."""
    G = X.T @ X
    products = (
        sm.sample_factors(X.T, X, samples, probabilities, rng=s).product() for s in range(40)
    )
    return sum(np.linalg.norm(C - G, 2) > epsilon * np.linalg.norm(G, 2) for C in products)


def test_the_spectral_bound_holds_at_its_rate():
    X = uneven_operands(1, 400, 6)[1]
    rank = (np.linalg.norm(X) / np.linalg.norm(X, 2)) ** 2
    samples = sm.samples_needed(0.5, 0.01, bound="spectral", stable_rank=rank)
    assert within_rate(spectral_failures(X, samples, "optimal", 0.5), 40, 0.01)
    assert not within_rate(spectral_failures(X, 3, "optimal", 0.5), 40, 0.01)


def test_leverage_samples_embed_the_subspace_where_other_samples_do_not():
    X = np.random.default_rng(0).standard_normal((30_000, 3))
    X[:, 2] = 0
    X[17, 2] = 1e-3
    basis = np.linalg.qr(X)[0]
    samples = sm.samples_needed(0.5, 0.01, bound="spectral", stable_rank=3)

    def failures(name):
        sampled = (sm.sample_factors(X.T, X, samples, name, rng=s).S.T @ basis for s in range(12))
        return sum(np.linalg.norm(np.eye(3) - U.T @ U, 2) > 0.5 for U in sampled)

    assert within_rate(failures("leverage"), 12, 0.01)
    assert not within_rate(failures("optimal"), 12, 0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"epsilon": 0}, "epsilon must be positive"),
        ({"epsilon": math.nan}, "epsilon must be positive"),
        ({"epsilon": 1e-12}, "beyond 64 bits"),
        ({"delta": 1}, "delta must be between 0 and 1"),
        ({"beta": 1.5}, "beta must be above 0 and at most 1"),
        ({"bound": "chernoff"}, "one of expectation, markov"),
        ({"bound": "spectral"}, "needs stable_rank"),
        ({"bound": "spectral", "stable_rank": 0.5}, "stable_rank must be"),
        ({"bound": "spectral", "stable_rank": 2, "epsilon": 1}, "below 1"),
    ],
)
def test_a_goal_out_of_range_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        sm.samples_needed(**{"epsilon": 0.1, **change})
