"""A program written against a release keeps working: things are added, never removed."""

import importlib
import re
import shlex
import sys
from functools import partial

import pytest

import evaluate
import train
from scripts import interface
from scripts.documented import code_blocks
from scripts.releases import RELEASES
from tests.helpers import run_main
from tests.promises.release import FOLDERS, read_json

SNAPSHOTS = {commit: read_json(folder / "interface.json") for commit, folder in FOLDERS.items()}
# Defaults that changed because the released one gave a wrong result.
CORRECTED_DEFAULTS = {
    ("classical:Limits", "pgd_steps"): "50 steps left Algorithm 1's Y-subproblem unsolved",
}
RESULTS = {
    "own-channels": ["measured/figures/sweep_power_dbm.pdf", "measured/designs/unfolded.mat"],
    "own-method": ["mine/designs/strongest_user.npz"],
    "own-transmitter": ["lossy/designs/lossy.npz"],
    "own-utility": ["fair/designs/fair.npz"],
    "own-band-layer": ["twice-race/figures/ee_vs_layers.pdf"],
    "own-policy": ["policy-race/figures/ee_vs_layers.pdf"],
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(released, now, corrected=()):
    """How a call that fitted the released parameters could fail, or mean something else."""
    found = []
    for place, (name, (kind, *default)) in enumerate(released.items()):
        if name not in now:
            found.append(f"{name} is gone")
            continue
        new_kind, *new_default = now[name]
        if new_kind != kind and (new_kind != "POSITIONAL_OR_KEYWORD" or kind.startswith("VAR")):
            found.append(f"{name} is now {new_kind}")
        elif kind in (*POSITIONAL, "VAR_POSITIONAL") and [*now].index(name) != place:
            found.append(f"{name} has moved")
        if default and new_default != default and not (new_default and name in corrected):
            found.append(f"{name} has another default")
    for name, (kind, *default) in now.items():
        if name not in released and not default and not kind.startswith("VAR"):
            found.append(f"{name} is new and required")
    return found


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (lambda H, a=1, new=0, *, other=0, b=2: 0, []),
        (lambda H=None, a=1, b=2, **more: 0, []),
        (lambda H, *, b=2: 0, ["a is gone"]),
        (lambda H, new=0, a=1, *, b=2: 0, ["a has moved"]),
        (lambda H, *, a=1, b=2: 0, ["a is now KEYWORD_ONLY"]),
        (lambda H, a=1, *, b=3: 0, ["b has another default"]),
        (lambda H, a, *, b=2: 0, ["a has another default"]),
        (lambda H, a=1, *, b=2, new: 0, ["new is new and required"]),
    ],
)
def test_the_comparison_allows_additions_only(now, expected):
    released = interface.parameters(lambda H, a=1, *, b=2: 0)
    assert breaks(released, interface.parameters(now)) == expected


def each(section):
    """(release, key) for all of a section of the snapshots."""
    return [(commit, key) for commit, own in SNAPSHOTS.items() for key in own.get(section, ())]


@pytest.mark.parametrize(("release", "package"), each("all"))
def test_a_star_import_gives_the_released_names(release, package):
    assert set(SNAPSHOTS[release]["all"][package]) <= set(importlib.import_module(package).__all__)


@pytest.mark.parametrize(("release", "path"), each("modules"))
def test_a_module_is_at_its_path_with_its_public_names(release, path):
    module = importlib.import_module(path)
    assert module.__spec__.origin, "only an empty folder is left"
    for name, address in SNAPSHOTS[release]["modules"][path].items():
        assert getattr(module, name) is interface.resolve(address)


@pytest.mark.parametrize(("release", "address"), each("present"))
def test_a_documented_constant_or_kernel_is_there(release, address):
    module, name = address.split(":")
    assert hasattr(importlib.import_module(module), name)


@pytest.mark.parametrize(("release", "address"), each("names"))
def test_a_name_takes_the_released_calls(release, address):
    released, now = SNAPSHOTS[release]["names"][address], interface.resolve(address)
    corrected = [name for owner, name in CORRECTED_DEFAULTS if owner == address]
    if released["parameters"] is not None:
        assert breaks(released["parameters"], interface.parameters(now), corrected) == []
    assert [f for f in interface.fields(now) if f in released["fields"]] == released["fields"]
    for name, parameters in released["members"].items():
        assert hasattr(now, name) or name in interface.fields(now), name
        if parameters is not None:
            assert breaks(parameters, interface.parameters(getattr(now, name))) == [], name


@pytest.mark.parametrize(("release", "command"), each("flags"))
def test_a_command_takes_the_released_flags(release, command):
    flags, before = interface.flags(command), SNAPSHOTS[release]["flags"][command]
    assert set(before) <= set(flags)
    for flag, released in before.items():
        now = flags[flag]
        assert now["takes_value"] == released["takes_value"], flag
        assert now["default"] == released["default"], flag
        assert now["repeats"] or not released["repeats"], flag
        assert not now["choices"] or set(released["choices"]) <= set(now["choices"]), flag


def blocks(release, page):
    return code_blocks(FOLDERS[release] / "pages" / f"{page}.txt")


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_readmes_example(release):
    exec(dict(blocks(release, "README"))["python"], names := {})
    assert names["design"].ee.mean() == pytest.approx(names["paper"].ee.mean(), rel=0.01)
    assert names["B"].shape == (68, 68)


def released_walk_throughs():
    """Each version of a page once."""
    seen = []
    for commit, release in RELEASES.items():
        for page in release.pages:
            if blocks(commit, page) not in seen:
                seen.append(blocks(commit, page))
                yield commit, page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize(("release", "page"), [*released_walk_throughs()])
def test_a_released_walk_through(release, page, users_folder, monkeypatch, request):
    monkeypatch.syspath_prepend(users_folder)
    for language, code in blocks(release, page):
        if named := re.match(r"# (\w+)\.py\n", code):
            (users_folder / f"{named[1]}.py").write_text(code)
            sys.modules.pop(named[1], None)  # another test's file may have had this name
            request.addfinalizer(partial(sys.modules.pop, named[1], None))
        elif language == "python":
            exec(code, {})
        else:
            program, *arguments = shlex.split(code.replace("\\\n", " "))
            assert run_main(train if "train" in program else evaluate, *arguments) == 0
    assert all((users_folder / "runs" / result).is_file() for result in RESULTS[page])
    if "mine.py:two_steps" in code:
        assert (users_folder / "runs/mine/designs/two_steps.npz").is_file()
