"""Side-by-side timing, and the tables that report it."""

import ctypes
import statistics
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True)
class Settings:
    rounds: int = 5
    only: str = ""

    def wants(self, label: str) -> bool:
        return self.only in label


#: Long enough for the idle threads of the call before to stop spinning.
PAUSE = 0.2


def timings(
    calls: Mapping[Name, Callable[[int], Any]],
    rounds: int,
    check: Callable[[Name, Any], None] = lambda name, result: None,
    *,
    pause: float = PAUSE,
    least_seconds: float = 0,
) -> dict[Name, list[float]]:
    """The seconds of each call in each round. They take turns, and get a new seed in each round.

    A call is repeated until it has taken `least_seconds`, and its mean counts. `check` sees its
    last result, off the clock.
    """
    seconds: dict[Name, list[float]] = {name: [] for name in calls}
    for seed in range(rounds):
        for name, call in calls.items():
            time.sleep(pause)
            start = time.perf_counter()
            result, repeats = call(seed), 1
            while (taken := time.perf_counter() - start) < least_seconds:
                del result
                result, repeats = call(seed), repeats + 1
            seconds[name].append(taken / repeats)
            check(name, result)
            del result
    return seconds


def race(
    calls: Mapping[Name, Callable[[int], Any]],
    rounds: int,
    check: Callable[[Name, Any], None] = lambda name, result: None,
) -> dict[Name, float]:
    """The median of each call's `timings`."""
    return {name: statistics.median(times) for name, times in timings(calls, rounds, check).items()}


def memory_of(call: Callable[[], Any]) -> tuple[int, int]:
    """The bytes that a call adds to this process: at their peak, and while its result is held."""

    def status(field: str) -> int:
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024

    trim = ctypes.CDLL(None).malloc_trim  # Or the call would use freed pages unseen.
    trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = status("VmRSS")
    result = call()
    peak = status("VmHWM")
    trim(0)
    held = status("VmRSS")
    del result
    return peak - before, held - before


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it has been measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
