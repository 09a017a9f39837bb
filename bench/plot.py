"""Draws speed-up against tolerance from the table in docs/benchmark.md."""

import re
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent.parent / "docs"


def read_ratios() -> dict[str, list[tuple[float, float]]]:
    table = (
        (DOCS / "benchmark.md").read_text().split("(images/speedup.png)\n\n")[1].split("\n\n")[0]
    )
    header, _, *rows = (re.split(r"\s*\|\s*", row) for row in table.splitlines())
    ratios = defaultdict(list)
    for row in rows:
        ratios[row[1].strip("`")].append((float(row[2]), float(row[header.index("ratio")])))
    return {name: p for name, p in ratios.items() if len(p) > 1 and "float64" not in name}


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for name, points in read_ratios().items():
        axes.loglog(*zip(*points, strict=True), marker="o", label=name)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(xlabel="rtol", ylabel="speed-up over the fastest exact product")
    axes.set_yticks([0.5, 1, 2, 5, 10, 20, 50], labels=["0.5", "1", "2", "5", "10", "20", "50"])
    axes.invert_xaxis()
    axes.legend(frameon=False, fontsize="small")
    figure.savefig(DOCS / "images" / "speedup.png", dpi=110)
