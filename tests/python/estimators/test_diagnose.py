import numpy as np
import pytest
import scipy.sparse
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sketchmul as sm
from estimator_checks import mostly_zero, uneven_operands
from truths import correlated


def stable_rank(X):
    squares = np.linalg.eigvalsh(X.T @ X)
    return squares.sum() / squares[-1]


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("scale", [1, 1e-150, 1e100])
def test_the_figures_of_narrow_operands_are_exact(convert, scale):
    A, B = uneven_operands(10, 700, 20)
    found = sm.diagnose(convert(A * scale), convert(B * scale), rng=0)
    w = np.linalg.norm(A, axis=0) * np.linalg.norm(B, axis=1)
    uniform, optimal = (sm.expected_squared_error(A, B, 1, p) for p in ("uniform", "optimal"))
    assert found.terms == 700
    assert_allclose(found.effective_terms, w.sum() ** 2 / (w @ w))
    assert_allclose(found.top_share, np.sort(w)[-7:].sum() / w.sum())
    assert_allclose([found.stable_rank, found.stable_rank_b], [stable_rank(A.T), stable_rank(B)])
    assert_allclose(found.break_even_samples, (w.sum() / np.linalg.norm(A @ B)) ** 2)
    assert_allclose(found.optimal_gain, uniform / optimal)
    samples, errors = found.curves["optimal"]
    assert_allclose(errors, np.sqrt(optimal / samples) / np.linalg.norm(A @ B))


@pytest.mark.parametrize(
    "X", [correlated(np.random.default_rng(0), 4000, 200, 0.7), np.abs(mostly_zero(4000, 200))]
)
@pytest.mark.parametrize("convert", [np.float32, scipy.sparse.csr_array])
def test_the_figures_of_wide_operands_are_close(X, convert):
    found = sm.diagnose(convert(X), rng=0)
    assert found.stable_rank_b is None
    assert 0.999 <= found.stable_rank / stable_rank(X) < 1.1
    assert_allclose(found.break_even_samples, (np.sum(X**2) / np.linalg.norm(X.T @ X)) ** 2, 0.1)


@pytest.mark.parametrize("identity", [np.eye(5), np.eye(300), scipy.sparse.eye_array(3000)])
def test_sampling_cannot_help_the_identity(identity):
    for found in (sm.diagnose(identity), sm.diagnose(identity, identity)):
        assert_allclose([found.break_even_samples, found.stable_rank], identity.shape[0])
        assert_allclose(found.optimal_gain, 1)
        assert found.verdict.startswith("Sampling cannot help")
        assert found.verdict in str(found)
        assert not {plan.method for plan in found.plans} & {"sample", "deflate"}


@pytest.mark.parametrize("norm", ["frobenius", "entry", "direction"])
def test_the_plan_foreseen_is_the_plan_taken(norm):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30_000, 6), np.float32) @ rng.standard_normal((6, 800), np.float32)
    X += rng.random(X.shape, np.float32) - 0.5
    found = sm.diagnose(X, rtols=[1e-2, 1e-7], norm=norm, rng=0)
    loose, tight = found.plans
    assert loose.method == sm.gram(X, norm=norm, rtol=1e-2, rng=0, return_report=True)[1].method
    assert (tight.method, tight.samples, tight.speedup) == ("exact", 30_000, 1)
    assert found.norm == norm
    assert norm in str(found)
    if norm == "frobenius":
        assert loose.speedup > 1
        assert found.verdict.startswith("Sampling pays down to rtol=0.01")


def test_the_plot_has_a_falling_line_for_each_method():
    found = sm.diagnose(correlated(np.random.default_rng(0), 3000, 100), rng=0)
    lines = {line.get_label(): line for line in found.plot(Figure().subplots()).lines}
    for method in ("uniform", "optimal", "sketch", "sample", "deflate"):
        assert np.all(np.diff(lines[method].get_ydata()) < 0)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (400, 30)])
def test_a_matrix_of_zeros_has_nothing_to_sample(shape):
    assert "nothing to sample" in sm.diagnose(np.zeros(shape)).verdict


def test_bad_input_is_refused_with_its_cause():
    X = np.ones((2000, 3))
    with pytest.raises(ValueError, match="rtol must be"):
        sm.diagnose(X, rtols=[-1])
    with pytest.raises(ValueError, match="inner dimensions"):
        sm.diagnose(X, X)
    for row in (1, 0):
        X[row, 2] = np.nan
        with pytest.raises(ValueError, match=f"A has NaN at row {row}, column 2"):
            sm.diagnose(X)


@pytest.mark.parametrize("width", [3, 30])
def test_a_term_whose_squares_vanish_keeps_its_weight(width):
    A, B = np.ones((width, 100), np.float32), np.zeros((100, width), np.float32)
    A[:, 0], B[:2] = 1e-25, [[1], [1e-25]]
    assert sm.diagnose(A, B, rng=0).effective_terms == pytest.approx(2)
