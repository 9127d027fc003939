"""Every code block of the README and the manual runs as it is printed."""

import importlib
import pkgutil
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import evaluate
import train
import unfold
from benchmarks import results
from benchmarks.blocks import blocks
from classical.calibration import command as calibrating
from milac.support.options import kinds
from scripts import option_tables
from scripts.documented import code_blocks, pages
from tests.helpers import ROOT, compile_latex, rayleigh, run_main
from unfold.sounding.settings import SounderShape

PAGES = pages(ROOT)
COMMANDS = {"milac-train": train, "train.py": train}
COMMANDS |= {"milac-evaluate": evaluate, "evaluate.py": evaluate}
# A target of the Makefile takes minutes, so its commands run on a small problem.
SMALL = {
    "train.py": "--users 2 --antennas 4 --steps 2 --train-samples 64 --validation-samples 2",
    "evaluate.py": "--users 2 --antennas 4 --samples 1",
    "paper": "--users 2 --antennas 16 --samples 1 --methods unfolded --reference none",
}
WRITTEN = {
    "amplifiers": ["doherty/model.pt", "amplifier/sweeps/link.csv"],
    "boards": ["board/model.pt", "biases/circuit/unfolded_0.cir"],
    "cells": ["rounds/model.pt", "cells/figures/ee_vs_rounds.pdf", "cells/figures/cell_map.pdf"],
    "README": ["race-strong/report.html", "pilots/report.html", "paper/report.html"],
    "channels": ["measured/figures/sweep_power_dbm.pdf", "measured/designs/unfolded.mat"],
    "own-comparison": ["traced-report/tables/spread_over_seeds.tex"],
    "own-layer": ["mine/designs/strongest_user.npz", "twice-report/figures/ee_vs_layers.pdf"],
    "own-model": ["changed-report/designs/unaware.npz", "lossy/designs/lossy.npz"],
    "real-parts": ["circuit/circuit/unfolded_0.cir"],
}


def shell_lines(code):
    return [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]


def run_make(arguments):
    """The commands of the target. The tests themselves run in what `install` makes."""
    words = ["make", "--dry-run", "--no-print-directory", "--old-file=.venv/installed", *arguments]
    recipe = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    for line in recipe.replace("\\\n", " ").splitlines():
        if called := re.search(r"/python (\w+\.py) ([^>]*)", line):
            flags = called[2].split()
            small = SMALL.get(flags[0], SMALL[called[1]])
            assert run_main(COMMANDS[called[1]], *flags, *small.split()) == 0
        elif called := re.search(r"benchmarks.results --out \S+ (\w+)", line):
            # tests/test_results.py runs the measuring, on a benchmark that takes no time.
            return {page for page, _ in results.chosen(ROOT, [called[1]])}


def run_shell(words, page, monkeypatch):
    program, *arguments = words
    if program == "make":
        assert run_make(arguments) == ({page} if "results" in arguments else None)
    elif program == "milac-calibrate":
        assert calibrating.main(arguments) == 0
    elif program == "python":
        monkeypatch.setattr(sys, "argv", arguments[1:])
        importlib.import_module(arguments[1]).main()
    elif words != ["source", ".venv/bin/activate"]:
        assert run_main(COMMANDS[program], *arguments) == 0


def check_readme(names):
    assert names["design"].ee.mean() == pytest.approx(names["paper"].ee.mean(), rel=0.01)


def check_channels(names):
    """Sionna's elements come row by row."""
    _, y, z = names["station"].ant_pos.cpu().numpy()[names["order"]].T.reshape(3, 2, 8)
    assert (np.diff(y, axis=1) > 0).all() and (np.diff(z, axis=0) > 0).all()
    assert np.load("uma.npy").shape == (40, 4, 16, 8)


def check_own_layer(names):
    assert names["model"].logits.grad.any()
    assert unfold.load("runs/twice").band.policy.last[:, -1].any()  # the new step has trained


def check_pilots(names):
    assert 0.9 < names["real"].ee.mean() / names["design"].ee.mean() < 1.1


CHECKS = {
    "README": check_readme,
    "channels": check_channels,
    "own-layer": check_own_layer,
    "pilots": check_pilots,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("page", [*filter(code_blocks, PAGES)], ids=lambda page: page.name)
def test_every_code_block_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    monkeypatch.setattr("evaluation.experiments.paper.convergence.TIMED_CHANNELS", {64: 1})
    plt.switch_backend("agg")
    names = {}
    for language, code in code_blocks(page):
        if named := re.match(r"# ((\w+)\.(?:py|yaml))\n", code):
            Path(named[1]).write_text(code)
            sys.modules.pop(named[2], None)  # another test's file may have had this name
            request.addfinalizer(lambda name=named[2]: sys.modules.pop(name, None))
        elif language == "sh":
            for words in shell_lines(code):
                run_shell(words, page, monkeypatch)
        elif language == "latex":
            compile_latex(code, tmp_path)
        else:
            assert language == "python"
            exec(code, names)
    assert all((tmp_path / "runs" / file).is_file() for file in WRITTEN.get(page.stem, ()))
    CHECKS.get(page.stem, print)(names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_an_example_and_no_block_that_the_tests_would_miss(page):
    assert page.read_text().count("```") == 2 * len(code_blocks(page))
    assert code_blocks(page) or page.stem == "api"


def test_the_manual_is_short():
    """A new kind of hardware may add one short page, and one of results."""
    words = {page.stem: len(page.read_text().split()) for page in PAGES[1:]}
    assert words.pop("amplifiers") <= 1_000
    assert words.pop("boards") + words.pop("results-boards") <= 2_200
    assert words.pop("cells") + words.pop("results-cells") <= 2_000
    assert words.pop("results-transmitter") <= 1_000
    assert len(words) <= 24 and sum(words.values()) <= 20_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_prose_has_the_fields_words_and_no_past_release(page):
    text = page.read_text()
    prose = re.sub(r"```.*?```|`[^`]*`|<!--.*?-->|\]\(.*?\)|runs/\S+|::: \S+", "", text, flags=re.S)
    private = r"floors?|races?|contestants?|sounders?|hears?|aim(s|ed)?|laws?|tuned constants|stock"
    assert not re.search(rf"\b({private})\b", prose, re.I)
    assert page.stem == "upgrade" or not re.search("ad4039b|2f22100|74baf35", text)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * ("subcommands" in n))
        for n in option_tables.TABLES
    ],
)
def test_the_tables_of_what_combines_are_current(name):
    (written,) = (blocks(page)[name] for page in PAGES if name in blocks(page))
    assert written == option_tables.TABLES[name](), "run python -m scripts.option_tables"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_names_in_the_source_and_the_manual_lead_somewhere():
    packages = "classical|unfold|milac|evaluation"
    files = [
        *PAGES,
        *(path for name in packages.split("|") for path in (ROOT / name).rglob("*.py")),
    ]
    names = {n for p in files for n in re.findall(rf"`((?:{packages})\.[\w.]+)`", p.read_text())}
    assert len(names) > 20
    for name in names:
        pkgutil.resolve_name(name)


def test_the_manuals_flags_exist():
    groups = [*evaluate.GROUPS.values(), *train.GROUPS.values(), *calibrating.GROUPS.values()]
    known = {name for group in groups for name in kinds(group)} | {"help", "help_all", "config"}
    for page in PAGES:
        for flag in re.findall(r"`--(?:no-)?([a-z-]+[a-z])[` ]", page.read_text()):
            assert flag.replace("-", "_") in known, page


@pytest.mark.parametrize(
    "page", ["docs/own-layer.md", "tests/promises/released/74baf35/pages/own-policy.txt"]
)
def test_the_guides_policy_serves_the_papers_layers(page):
    (code,) = (code for _, code in code_blocks(ROOT / page) if "class Perceptron" in code)
    exec(code, names := {})
    model, H = unfold.UnfoldedSolver(), rayleigh()
    plain = model.solve(H).ee
    model.paper.policy = names["Perceptron"](model.paper.iteration.steps, 20)
    assert model.solve(H).ee == pytest.approx(plain, rel=1e-6)


def test_the_table_of_features_fits_the_layers():
    lines = (ROOT / "docs/own-layer.md").read_text().partition("## Features")[2].splitlines()
    model, sounder = unfold.UnfoldedSolver(), unfold.Sounder(SounderShape(modes=1))
    for name in ("paper", "floors", "band", "general", "layers"):
        row = next(line for line in lines if re.match(rf"\|[^|]*`{name}`", line))
        *_, features, steps, _ = row.split("|")
        own = getattr(sounder if name == "layers" else model, name).iteration.steps
        assert features.count(";") + 1 == own.features
        assert re.findall("`(.*?)`", steps) == [*own.names]
