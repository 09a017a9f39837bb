"""Each package is installed and used outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MAKEFLAGS")}
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


class Environment:
    """A virtual environment that starts empty."""

    def __init__(self, folder, python):
        self.folder = folder
        self.base = python
        self.python = folder / "env/bin/python"
        run(python, "-m", "venv", "--without-pip", "env", cwd=folder)

    def install(self, *arguments):
        pip = [self.base, "-m", "pip", "--python", self.python]
        run(*pip, "install", "-q", "--no-compile", *arguments, cwd=self.folder)

    def execute(self, program):
        return run(self.python, "-c", program, cwd=self.folder)

    def run_job(self, name="main_job"):
        self.execute(Path(__file__).with_name(f"{name}.py").read_text())


@pytest.fixture(scope="session")
def shell():
    return run


@pytest.fixture(scope="session")
def new_environment(tmp_path_factory):
    return lambda python=sys.executable: Environment(tmp_path_factory.mktemp("environment"), python)


@pytest.fixture(scope="session")
def wheels():
    return sorted((ROOT / os.environ.get("SKETCHMUL_WHEELS", "dist")).glob("sketchmul-*.whl"))


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """A repository of the files that Git does not ignore, as they are now."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    run("git", "init", "-q", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-qm", "Copy", cwd=folder)
    return folder
