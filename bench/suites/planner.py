"""Whether "auto" is as fast as the best method that one could have insisted on."""

from collections.abc import Iterator
from typing import Any

from cases import CASES, Case, require_within
from timing import Settings, print_table, race

METHODS = ("auto", "sample", "deflate", "narrow", "compress")


def measure(case: Case, rounds: int) -> Iterator[tuple[Any, ...]]:
    operands = case.operands()
    truth = case.truth(operands)

    def call(method: str, rtol: float) -> Any:
        return lambda seed: case.ours(operands, rtol=rtol, method=method, rng=seed)

    # The exact product does not depend on the tolerance, so it is timed once for all.
    calls = {("exact", 0.0): call("exact", 0.0)}
    calls |= {(m, t): call(m, t) for t in case.tolerances for m in METHODS}
    reports: dict[tuple[str, float], Any] = {}

    def check(key: tuple[str, float], result: Any) -> None:
        require_within(result[0], truth, key[1] or min(case.tolerances))
        reports[key] = result[1]

    seconds = race(calls, rounds, check)
    for rtol in case.tolerances:
        forced = {
            m: time
            for (m, t), time in seconds.items()
            if t in (rtol, 0) and reports[m, t].method == m
        }
        best = min(forced, key=forced.__getitem__)
        auto = seconds["auto", rtol]
        yield f"`{case.name}`", f"{rtol:g}", reports["auto", rtol].method, best, auto / forced[best]


def run(settings: Settings) -> None:
    cases = [case for case in CASES if min(case.tolerances) > 0 and settings.wants(case.name)]
    print_table(
        "The planner",
        ["call", "rtol", '"auto" chose', "fastest forced method", "time of auto over that"],
        (row for c in cases for row in measure(c, settings.rounds)),
    )
