"""The folders keep to the order that docs/contributing.md gives them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_a_folder_includes_only_those_above_it():
    rows = re.findall(r"^\| (`src/.*?) \|", (ROOT / "docs/contributing.md").read_text(), re.M)
    level = {name: i for i, row in enumerate(rows) for name in re.findall(r"src/(\w+)", row)}
    assert set(level) == {folder.name for folder in (ROOT / "src").iterdir()}
    for file in ROOT.glob("src/**/*pp"):
        own = file.relative_to(ROOT).parts[1]
        ceiling = level["source"] if own == "io" else level[own] - 1
        for used in re.findall(r'#include "(\w+)/', file.read_text()):
            assert used in (own, "sketchmul") or level[used] <= ceiling, f"{file} includes {used}"


def test_public_headers_expose_no_dependency():
    for file in ROOT.glob("include/sketchmul/*.hpp"):
        for used in re.findall(r'#include [<"](.*)[>"]', file.read_text()):
            standard = re.fullmatch(r"[a-z_]+", used)
            assert standard or used.startswith("sketchmul/") or file.name == "eigen.hpp", file
