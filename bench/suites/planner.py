"""Whether "auto" is as fast as the best method that one could have insisted on."""

from collections.abc import Iterator
from typing import Any

from cases import CASES, Case, require_within
from timing import Settings, print_table, race

METHODS = ("auto", "sample", "deflate", "narrow", "compress")
#: A long sum, noise and a short sum. A forced method may take as long as the exact product.
CALLS = ("covariance(fashion)", "gram(gauss)", "matmul(fashion, fashion.T)")


def measure(case: Case, rounds: int) -> Iterator[tuple[Any, ...]]:
    operands = case.operands()
    truth = case.truth(operands)
    tolerances = [(norm, rtol) for norm, rtol in case.tolerances if rtol and norm != "direction"]

    def call(method: str, norm: str, rtol: float) -> Any:
        return lambda seed: case.ours(operands, rtol=rtol, norm=norm, method=method, rng=seed)

    # The exact product does not depend on the tolerance, so it is timed once for all.
    calls = {("exact", "entry", 0.0): call("exact", "entry", 0.0)}
    calls |= {(m, n, t): call(m, n, t) for n, t in tolerances for m in METHODS}
    reports: dict[tuple[str, str, float], Any] = {}

    def check(key: tuple[str, str, float], result: Any) -> None:
        require_within(result[0], truth, key[2] or 1e-4)
        reports[key] = result[1]

    seconds = race(calls, rounds, check)
    for norm, rtol in tolerances:
        forced = {
            m: time
            for (m, n, t), time in seconds.items()
            if (t == 0 or (n, t) == (norm, rtol)) and reports[m, n, t].method == m
        }
        best = min(forced, key=forced.__getitem__)
        auto = "auto", norm, rtol
        yield (
            f"`{case.name}`",
            norm,
            f"{rtol:g}",
            reports[auto].method,
            best,
            seconds[auto] / forced[best],
        )


def run(settings: Settings) -> None:
    cases = [case for case in CASES if case.name in CALLS and settings.wants(case.name)]
    print_table(
        "The planner",
        ["call", "norm", "rtol", '"auto" chose', "fastest forced method", "time of auto over that"],
        (row for c in cases for row in measure(c, settings.rounds)),
    )
