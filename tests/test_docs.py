"""The walk-throughs and the README's example run as they are printed."""

import pkgutil
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import evaluate
import train
import unfold
from tests.helpers import ROOT, compile_latex, rayleigh, run_main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"milac-train": train, "milac-evaluate": evaluate}
RESULTS = {
    "own-comparison": "runs/traced-report/tables/spread_over_seeds.tex",
    "own-band-layer": "runs/twice-race/figures/ee_vs_layers.pdf",
    "own-policy": "runs/policy-race/figures/ee_vs_layers.pdf",
    "own-channels": "runs/measured/figures/sweep_power_dbm.pdf",
    "own-model": "runs/changed-race/designs/unaware.npz",
    "own-method": "runs/mine/designs/strongest_user.npz",
    "own-transmitter": "runs/lossy/designs/lossy.npz",
    "own-utility": "runs/fair/designs/fair.npz",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/own-*.md")), ids=lambda page: page.name)
def test_a_walk_through(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S):
        if language == "latex":
            compile_latex(code, tmp_path)
        elif language == "sh":
            program, *arguments = shlex.split(code.replace("\\\n", " "))
            assert run_main(COMMANDS[program], *arguments) == 0
        elif named := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / named[1]).write_text(code)
            sys.modules.pop(Path(named[1]).stem, None)  # another test's file may have had this name
        else:
            exec(code, {})
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)
    assert [*tmp_path.glob(RESULTS.get(page.stem, "runs/*/report.html"))]


def test_the_example_with_pilots():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/pilots.md").read_text(), re.S)
    exec(code, found := {})
    assert 0.9 < found["real"].ee.mean() / found["design"].ee.mean() < 1.1


@pytest.mark.slow
def test_the_example_with_rf_hardware():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/rf-hardware.md").read_text(), re.S)
    exec(code, found := {})
    assert 0.9 < found["real"].peak_volts.max() <= 1 and found["B"].shape == (2, 68, 68)


def test_the_readmes_example():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    exec(code, names := {})
    assert names["design"].ee.mean() == pytest.approx(names["paper"].ee.mean(), rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_names_in_the_source_lead_somewhere():
    packages = "classical|unfold|milac|evaluation"
    sources = [path for name in packages.split("|") for path in (ROOT / name).rglob("*.py")]
    names = {n for p in sources for n in re.findall(rf"`((?:{packages})\.[\w.]+)`", p.read_text())}
    assert len(names) > 20
    for name in names:
        pkgutil.resolve_name(name)


@pytest.mark.parametrize(
    "page", ["docs/own-policy.md", "tests/promises/released/74baf35/pages/own-policy.txt"]
)
def test_the_guides_policy_serves_the_papers_layers(page):
    exec(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)[0], names := {})
    model, H = unfold.UnfoldedSolver(), rayleigh()
    plain = model.solve(H).ee
    model.paper.policy = names["Perceptron"](model.paper.iteration.steps, 20)
    assert model.solve(H).ee == pytest.approx(plain, rel=1e-6)


def test_the_table_of_features_fits_the_layers():
    lines = (ROOT / "docs/layers.md").read_text().partition("## Features and steps")[2].splitlines()
    for name in ("paper", "floors", "band", "general"):
        *_, features, steps, _ = next(n for n in lines if re.match(rf"\|[^|]*`{name}`", n)).split(
            "|"
        )
        own = getattr(unfold.UnfoldedSolver(), name).iteration.steps
        assert (features.count(";") + 1, re.findall("`(.*?)`", steps)) == (
            own.features,
            [*own.names],
        )


@pytest.mark.slow
def test_the_recipe_for_sionna_counts_the_elements_row_by_row(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/own-3gpp.md").read_text(), re.S)
    exec(code, names := {})
    _, y, z = names["station"].ant_pos.cpu().numpy()[names["order"]].T.reshape(3, 2, 8)
    assert (np.diff(y, axis=1) > 0).all() and (np.diff(z, axis=0) > 0).all()
    assert np.load("uma.npy").shape == (40, 4, 16, 8)
