"""Each example prints an approximate figure beside the exact one, which are compared here."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.mark.parametrize(
    ("name", "label", "allowed"),
    [
        ("fashion_pca", "explained variance", 5e-4),
        ("kernel_ridge", "test accuracy", 5e-3),
        ("dictionary_cur", "relative error", 0.05),
    ],
)
def test_the_approximate_outcome_is_near_the_exact(
    name, label, allowed, capsys, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    ours, exact = re.search(rf"{label} +([\d.]+) +([\d.]+)", capsys.readouterr().out).groups()
    assert float(ours) == pytest.approx(float(exact), rel=allowed)
    assert (tmp_path / "components.png").exists() == (name == "fashion_pca")
