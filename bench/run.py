"""Runs the benchmark. Each module in suites/ has a `run(settings)` that prints its tables."""

import argparse
import importlib
import os
import re
from pathlib import Path

import numpy as np
import threadpoolctl

from timing import Settings

SUITES = sorted(file.stem for file in Path(__file__).with_name("suites").glob("[!_]*.py"))


def describe_machine() -> None:
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    features = [f for f in ("avx2", "avx512f", "avx512_vnni", "avx512_bf16") if f in cpu.split()]
    print(f"{model[1] if model else 'unknown processor'}, {len(os.sched_getaffinity(0))} cores,")
    print(f"with {', '.join(features) or 'no x86 vector extension'}; NumPy {np.__version__}")
    for pool in threadpoolctl.threadpool_info():
        kernel = pool.get("architecture")
        print(f"{pool['internal_api']} {pool['version']}: {kernel}, {pool['num_threads']} threads")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each call")
    parser.add_argument("--only", default="", help="only the rows whose name contains this")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no suite is called {', '.join(unknown)}")
    describe_machine()
    for suite in arguments.suites or SUITES:
        importlib.import_module(f"suites.{suite}").run(Settings(arguments.rounds, arguments.only))


if __name__ == "__main__":
    main()
