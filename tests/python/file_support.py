"""What the tests of files and of the command share."""

import json
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from sketchmul.__main__ import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def report(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def run_command(capfd, *arguments):
    """Runs the command in this process. A string may hold several words."""
    capfd.readouterr()
    parts = (a.split() if isinstance(a, str) else [str(a)] for a in arguments)
    code = main([word for part in parts for word in part])
    return Outcome(code, *capfd.readouterr())


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def assert_same(found, expected):
    np.testing.assert_array_equal(dense(found), dense(expected))
    assert found.shape == expected.shape


def random_sparse(rows, cols, seed=0, density=0.2):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rows, cols))
    return scipy.sparse.csr_array(values * (rng.random((rows, cols)) < density))
