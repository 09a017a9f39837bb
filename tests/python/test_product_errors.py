"""Bad input to the certified products."""

import numpy as np
import pytest

import sketchmul as sm
from truths import correlated

A = np.ones((3, 4))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sm.matmul(A, A), ValueError, r"A \(3 x 4\) by B \(3 x 4\).*A transposed"),
        (lambda: sm.covariance(A, A.T), ValueError, "X has 3 rows but Y has 4"),
        (lambda: sm.gram(np.ones((2, 2, 2))), ValueError, r"shape \(2, 2, 2\)"),
        (lambda: sm.gram(3.0), ValueError, "must be a matrix"),
        (lambda: sm.matmul(A, None), TypeError, "B is an object of type NoneType"),
        (lambda: sm.gram([[1, 2], [3]]), ValueError, "X is not a matrix"),
        (lambda: sm.gram(A * 1j), TypeError, "complex"),
        (lambda: sm.gram(np.ma.masked_equal(A, 1)), TypeError, "masked"),
        (lambda: sm.gram([["a"]]), TypeError, "dtype"),
        (lambda: sm.gram(A, rtol=-1), ValueError, "rtol must be"),
        (lambda: sm.gram(A, atol=np.nan), ValueError, "atol must be"),
        (lambda: sm.gram(A, rtol="1"), TypeError, "rtol must be"),
        (lambda: sm.gram(A, delta=0), ValueError, "delta must"),
        (lambda: sm.gram(A, delta=1), ValueError, "delta must"),
        (lambda: sm.gram(A, method="fast"), ValueError, "not 'fast'"),
        (lambda: sm.gram(A, threads=0), ValueError, "threads must"),
        (lambda: sm.gram(A, rng=-1), ValueError, "rng must"),
        (lambda: sm.gram(A, rng=0.5), TypeError, "rng must"),
        (lambda: sm.covariance(A, ddof=np.inf), ValueError, "ddof must"),
        (lambda: sm.gram(A, out=np.empty((3, 3))), ValueError, "out is 3 x 3"),
        (lambda: sm.gram(A, out=np.empty((4, 4), "f4")), TypeError, "dtype float32"),
        (lambda: sm.gram(A, out=np.broadcast_to(0.0, (4, 4))), ValueError, "writeable"),
        (lambda: sm.gram(A, out=[]), TypeError, "NumPy array"),
        (lambda: sm.gram(np.broadcast_to(1.0, (2, 10**7))), MemoryError, "10000000 x 10000000"),
        (lambda: sm.gram(np.full((4, 2), 1e30, "f4")), ValueError, "overflows float32"),
    ],
)
def test_the_error_names_the_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_out_may_not_overlap_an_input():
    storage = np.ones((8, 4))
    with pytest.raises(ValueError, match="overlaps an input"):
        sm.gram(storage[:5], out=storage[4:])
    assert np.all(storage == 1)
    assert np.all(sm.gram(storage[:4], out=storage[4:]) == 4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("method", ["exact", "sample", "deflate", "narrow"])
@pytest.mark.parametrize("operation", [sm.gram, sm.covariance, sm.correlation])
@pytest.mark.parametrize("row", [0, 4321])
def test_a_bad_value_is_found_in_a_row_that_no_sample_would_keep(operation, method, bad, row):
    x = correlated(np.random.default_rng(0), 5000, 24, 2).astype(np.float32)
    x[row] = 0
    x[row, 17] = bad
    with pytest.raises(ValueError, match=f"X has .* at row {row}, column 17"):
        operation(x, rtol=0.3, method=method, rng=0)


@pytest.mark.parametrize("method", ["exact", "sample", "deflate", "narrow"])
@pytest.mark.parametrize("inner", [3, 3000])
def test_a_bad_value_is_found_opposite_a_zero_and_leaves_out_alone(method, inner):
    a, b = np.ones((20, inner)), np.ones((inner, 30))
    a[7, 2], b[2] = np.nan, 0
    out = np.full((20, 30), 5.0)
    with pytest.raises(ValueError, match="A has NaN at row 7, column 2"):
        sm.matmul(a, b, method=method, out=out)
    with pytest.raises(ValueError, match="B has NaN at row 2, column 7"):
        sm.matmul(b.T, a.T, method=method)
    assert np.all(out == 5)
