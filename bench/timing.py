"""Side-by-side timing, and the tables that report it."""

import statistics
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True)
class Settings:
    rounds: int = 5
    only: str = ""

    def wants(self, label: str) -> bool:
        return self.only in label


def race(
    calls: Mapping[Name, Callable[[int], Any]],
    rounds: int,
    check: Callable[[Name, Any], None] = lambda name, result: None,
) -> dict[Name, float]:
    """The median seconds of each call. They take turns, and get a new seed in each round.

    `check` sees every result, off the clock.
    """
    seconds: dict[Name, list[float]] = {name: [] for name in calls}
    for seed in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            result = call(seed)
            seconds[name].append(time.perf_counter() - start)
            check(name, result)
            del result
    return {name: statistics.median(times) for name, times in seconds.items()}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it has been measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
