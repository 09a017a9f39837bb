"""The manual's blocks run as pasted, its links lead somewhere, and its reference is whole."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sketchmul as sm
import sketchmul.sklearn
from file_support import run_command

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^ *```(.*)\n((?s:.*?))^ *```$", re.M)
# A shell block is left out only if each of its lines installs or builds.
INSTALLS = re.compile(r"((make|cmake|pip install|scripts/install-packages)\b.*\n)+")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def blocks(page):
    """The language, first line and code of each block that can be run."""
    text = page.read_text()
    for fence in FENCE.finditer(text):
        language, code = fence.groups()
        if language not in ("cpp", "cmake") and not INSTALLS.fullmatch(code):
            yield language, text.count("\n", 0, fence.start(2)), code


def prose(page):
    return FENCE.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([page for page in PAGES if any(blocks(page))])
def test_the_blocks_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for language, line, code in blocks(page):
        assert language in ("python", "sh"), f"{page.name}:{line} cannot be run"
        if language == "python":
            # The blank lines make a traceback point into the page.
            exec(compile("\n" * line + code, page, "exec"), names)
        else:
            subprocess.run(["bash", "-euxo", "pipefail", "-c", code], check=True)


@each(PAGES)
def test_the_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"


def test_the_reference_has_every_name_subcommand_and_flag(capfd):
    listing = run_command(capfd, "--help").out.split("Subcommands:")[1].split("\n\n")[0]
    subcommands = re.findall(r"^  (\w+)", listing, re.M)
    assert "matmul" in subcommands
    helps = "".join(run_command(capfd, name, "--help").out for name in subcommands)
    flags = re.findall(r"--\w[\w-]*", helps)
    headers = [file.name for file in ROOT.glob("include/sketchmul/*.hpp")]

    reference = prose(ROOT / "docs/reference.md")
    quoted = set(re.findall(r"[\w.-]+", " ".join(re.findall(r"`([^`]*)`", reference))))
    assert {*sm.__all__, *sketchmul.sklearn.__all__, *flags, *headers} - quoted == set()
    assert [name for name in subcommands if f"\n| `{name} " not in reference] == []
