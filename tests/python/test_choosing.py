"""What docs/accuracy.md advises gives the exact outcome, in the examples that the page rests on."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# For each example, the advised calls and how far their outcomes may be from the exact one.
ADVICE = {
    "principal_components": {"rtol=0.01": 5e-3},
    "whitening": {"no tolerance": 1e-2, "direction": 0.12, "direction with a ridge": 0.12},
    "frechet_distance": {"no tolerance": 1e-2, "direction": 2e-2},
    "similarity_search": {"neighbors": 2e-4},
    "correlation_network": {"pairs": 2e-4},
}


@pytest.mark.parametrize("name", ADVICE)
def test_the_advised_call_has_the_exact_outcome(name, capsys):
    assert f"examples/choosing/{name}.py" in (ROOT / "docs/accuracy.md").read_text()
    runpy.run_path(str(ROOT / "examples/choosing" / f"{name}.py"))
    printed = capsys.readouterr().out
    for label, allowed in ADVICE[name].items():
        ours, exact = re.search(rf"^{label} +([\d.]+) +([\d.]+)", printed, re.M).groups()
        assert float(ours) == pytest.approx(float(exact), rel=allowed)
