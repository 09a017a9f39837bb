"""How the audit judges runs. A few seeds can tell little at a usual delta, so some run at one so
small that a single miss is a fault."""

import os

from scipy.stats import binom

SEEDS = int(os.environ.get("SKETCHMUL_AUDIT_SEEDS", 4))
DELTA = 0.1
TINY_DELTA = 1e-9
# The chance that a sound library fails one binomial test.
SIGNIFICANCE = 1e-4


def deltas(seeds):
    """The delta of each of so many runs. A quarter are tiny, and the first always is."""
    return [DELTA if seed % 4 else TINY_DELTA for seed in range(seeds)]


def is_credible(misses, delta=DELTA):
    """Whether runs at this delta could miss so often."""
    return binom.sf(sum(misses) - 1, len(misses), delta) > SIGNIFICANCE


def assert_bounds_hold(outcomes):
    """For the (delta, error, bound) of runs, of which at least one must allow no miss."""
    misses = {}
    for delta, error, bound in outcomes:
        misses.setdefault(delta, []).append(not error <= bound)
    assert TINY_DELTA in misses
    for delta, missed in misses.items():
        assert is_credible(missed, delta), f"{sum(missed)} of {len(missed)} missed at {delta=}"
