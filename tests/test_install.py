"""Installing, and living beside a user's own `data`."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the Makefile needs a POSIX shell")
CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*arguments, cwd=None, **variables):
    return subprocess.run(
        arguments, cwd=cwd, env=CLEAN | variables, capture_output=True, text=True, timeout=400
    )


def test_an_editable_install_wins_over_a_plain_data_folder(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    for name in ("milac", "data"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", "train.py", "evaluate.py"):
        shutil.copy(ROOT / name, source)
    venv.create(environment)
    packages = sysconfig.get_path("purelib", "venv", {"base": str(environment)})
    Path(packages, "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python = environment / "bin/python"
    flags = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed")
    installed = run(python, "-m", "pip", "install", *flags, "-e", source, cwd=tmp_path)
    assert installed.returncode == 0, installed.stderr

    (tmp_path / "project/data").mkdir(parents=True)
    code = "import data, milac; print(data.__file__)"
    result = run(python, "-c", code, cwd=tmp_path / "project")
    assert (result.stdout.strip(), result.stderr) == (str(source / "data/__init__.py"), "")


SOLVE = """
import numpy as np
import classical, milac, unfold
print(unfold.load().solve(10 * np.eye(2, 4), milac.System()).ee > 0)
"""
OTHERS = """
for name in ("train", "evaluate", "evaluation.run"):
    try:
        __import__(name)
    except ImportError as error:
        print(error)
"""


@pytest.mark.parametrize(("theirs", "solves"), [("data.py", True), ("data/__init__.py", False)])
def test_a_users_own_data_module_is_named_and_never_run(tmp_path, theirs, solves):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("raise SystemExit('their module ran')")
    result = run(sys.executable, "-c", SOLVE * solves + OTHERS, cwd=tmp_path, PYTHONPATH=str(ROOT))
    assert result.returncode == 0, result.stderr
    lines, clash = result.stdout.splitlines(), f"{tmp_path / theirs} shadows"
    assert lines[:-3] == ["True"] * solves
    assert [line.startswith(clash) for line in lines[-3:]] == [True] * 3
    assert result.stderr.count(clash) == 1


def install(folder, python="3.11", has_pin=True, **variables):
    """The exit status of the install script, and what it asks of a stand-in for pip."""
    (folder / "bin").mkdir()
    refusal = "" if has_pin else 'case "$*" in *torch==*) exit 1;; esac'
    for name, body in (("python", f"echo {python}"), ("pip", f'echo "$*"\n{refusal}')):
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / "bin" / name).chmod(0o755)
    variables = {"TORCH_INDEX": "", "PINNED_TORCH": ""} | variables
    result = run(ROOT / "scripts/install.sh", folder, "project", **variables)
    return result.returncode, [line.removeprefix("install ") for line in result.stdout.splitlines()]


PIN, PINNED_PROJECT = "torch==2.13.0", f"-c {ROOT / 'constraints.txt'} project"


@pytest.mark.parametrize(
    ("machine", "status", "calls"),
    [
        ({}, 0, [PIN, PINNED_PROJECT]),
        ({"python": "3.13"}, 0, [PIN, "project"]),
        ({"python": "3.14"}, 1, []),
        ({"has_pin": False}, 0, [PIN, "torch>=2.10,<3", "project"]),
        ({"has_pin": False, "PINNED_TORCH": "1"}, 1, [PIN]),
        ({"TORCH_INDEX": "cpu-index"}, 0, [f"--index-url cpu-index {PIN}", PINNED_PROJECT]),
    ],
)
def test_the_install_takes_the_pins_where_it_can(tmp_path, machine, status, calls):
    assert install(tmp_path, **machine) == (status, calls)
