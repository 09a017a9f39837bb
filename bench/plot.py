"""Draws speed-up against tolerance from the table in docs/benchmark.md."""

import re
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent.parent / "docs"


def read_ratios() -> dict[str, dict[str, list[tuple[float, float]]]]:
    """For each norm and call, the rtols and their ratios."""
    table = (
        (DOCS / "benchmark.md").read_text().split("(images/speedup.png)\n\n")[1].split("\n\n")[0]
    )
    header, _, *rows = (re.split(r"\s*\|\s*", row) for row in table.splitlines())
    ratios: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        ratios[row[2]][row[1].strip("`")].append((float(row[3]), float(row[header.index("ratio")])))
    return ratios


if __name__ == "__main__":
    figure, both = plt.subplots(1, 2, figsize=(9, 4.8), sharey=True, layout="constrained")
    titles = {"entry": "every entry (the default)", "frobenius": 'the whole only: norm="frobenius"'}
    colours: dict[str, str] = {}
    for axes, (norm, title) in zip(both, titles.items(), strict=True):
        for name, points in read_ratios()[norm].items():
            if len(points) > 1:
                colour = colours.setdefault(name, f"C{len(colours)}")
                axes.loglog(*zip(*points, strict=True), marker="o", label=name, color=colour)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set(xlabel="rtol", title=title)
        axes.set_yticks([1, 2, 5, 10, 20, 50], labels=["1", "2", "5", "10", "20", "50"])
        axes.invert_xaxis()
    both[0].set(ylabel="speed-up over the fastest exact product")
    lines = {
        line.get_label(): line for axes in both for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(
        handles=list(lines.values()),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize="small",
    )
    figure.savefig(DOCS / "images" / "speedup.png", dpi=110)
