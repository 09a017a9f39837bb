import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("topic", ["sampling", "sketches", "leverage"])
def test_the_manual_shows_each_example_and_it_runs(topic):
    example = ROOT / "examples" / f"{topic}.py"
    code = example.read_text().split("\n", 2)[2]
    assert code in (ROOT / "docs" / "sampling.md").read_text()
    runpy.run_path(str(example))
