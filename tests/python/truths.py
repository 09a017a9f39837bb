"""Float64 truths that share no code with the library."""

import numpy as np
import scipy.linalg


def terms(operation, *operands):
    """The two tall float64 matrices whose product `left.T @ right` the operation is."""
    sides = [np.asarray(operand, np.float64) for operand in operands]
    if operation == "matmul":
        return sides[0].T, sides[1]
    if operation != "gram":
        # NumPy sums pairwise only along contiguous numbers.
        sides = [np.asfortranarray(side) for side in sides]
        sides = [side - side.mean(axis=0) for side in sides]
        sides = [side - side.mean(axis=0) for side in sides]
    if operation == "covariance":
        sides = [side / np.sqrt(len(side) - 1) for side in sides]
    if operation == "correlation":
        sides = [side / np.linalg.norm(side, axis=0) for side in sides]
    return sides[0], sides[-1]


def truth(operation, *operands):
    left, right = terms(operation, *operands)
    return left.T @ right


def lengths(columns):
    largest = float(np.abs(columns).max()) or 1.0
    return largest * np.linalg.norm(columns / np.float64(largest), axis=0)


def worst_entry(error, left, right):
    """Over the lengths of the two sides' columns. An error beside a length of 0 is infinite."""
    left, right = lengths(left), lengths(right)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.max(np.abs(error) / left[:, None] / right, where=error != 0, initial=0)


def worst_direction(error, gram, ridge=0.0):
    """The largest |v @ error @ v| over v @ gram @ v plus the ridge."""
    ridged = gram + ridge * np.eye(len(gram))
    scales = np.outer(*2 * [np.diag(ridged) ** -0.5])
    return np.abs(scipy.linalg.eigvalsh(error * scales, ridged * scales)).max()


def correlated(rng, rows, cols, decay=1.0):
    """Normal rows whose principal deviations fall as a power."""
    rotation = np.linalg.qr(rng.standard_normal((cols, cols)))[0]
    deviations = np.arange(1.0, cols + 1) ** -decay
    return rng.standard_normal((rows, cols)) @ (deviations[:, None] * rotation)
