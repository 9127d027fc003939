"""Folders, weights and imports of an earlier release."""

import json
import shutil
import subprocess
import sys

import pytest
import torch

import evaluate
import unfold
from evaluation.run import WEIGHTS_INPUT, weights_fingerprint
from tests.helpers import ROOT, run_main, shaken_model
from tests.promises.release import FIRST, read_json
from unfold.storage import stored_form

SMALL = ("--samples", 2, "--users", 2, "--antennas", 4, "--methods", "unfolded")


@pytest.fixture
def resume(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    common = (*SMALL, "--reference", "none", "--resume", "--out", tmp_path / "out")
    return lambda *flags: run_main(evaluate, *common, *flags)


def test_a_setting_that_the_record_lacks_must_be_at_its_default(resume, tmp_path, capsys):
    assert resume() == 0
    record = read_json(tmp_path / "out/run.json")
    del record["identity"]["dac_bits"]
    (tmp_path / "out/run.json").write_text(json.dumps(record))
    assert resume("--dac-bits", 2) == 2
    assert "dac_bits was 4 and is now 2" in capsys.readouterr().err
    assert resume() == 0


@pytest.mark.slow
def test_new_shipped_weights_are_announced_once(resume, tmp_path, monkeypatch, capsys):
    assert resume() == 0
    unfold.save(shaken_model(), tmp_path / "new.pt")
    for module in ("unfold.storage", "evaluation.run"):
        monkeypatch.setattr(f"{module}.SHIPPED", tmp_path / "new.pt")
    assert resume("--seed", 1) == 2
    assert resume() == resume() == 0
    assert capsys.readouterr().err.count("shipped weights have changed") == 1


def test_other_weights_under_the_same_checkpoint_are_refused(resume, tmp_path, capsys):
    path = shutil.copy(FIRST / "trained.pt", tmp_path)
    assert resume("--checkpoint", path) == 0
    unfold.save(shaken_model(), path)
    assert resume("--checkpoint", path) == 2
    assert WEIGHTS_INPUT in capsys.readouterr().err


def test_released_weights_keep_their_fingerprint():
    recorded = read_json(FIRST / "default-evaluation/run.json")["identity"][WEIGHTS_INPUT]
    assert weights_fingerprint(FIRST / "shipped.pt") == recorded


def test_a_later_format_is_fingerprinted_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("unfold.storage.WEIGHTS_FORMAT", 2)
    model, found = shaken_model(), set()
    for value in (0.0, 1.0, 1.0):
        model.extra = torch.nn.ParameterList([torch.tensor(value)])
        torch.save(stored_form(model), tmp_path / "model.pt")
        found.add(weights_fingerprint(tmp_path))
    assert len(found) == 2


def test_a_split_module_finds_its_names_in_each_home():
    from evaluation.hardware import export_circuits, fitted_parts, simulate_links

    from evaluation.report import Report

    assert [
        each.__module__ for each in (export_circuits, simulate_links, fitted_parts, Report)
    ] == [
        "evaluation.experiments.circuit",
        "evaluation.experiments.link",
        "milac.circuit.export",
        "evaluation.report.page",
    ]


def test_a_submodule_is_not_looked_for_in_its_packages_new_home():
    code = "import sys; from evaluation.report import plots; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "evaluation.report.plots" in loaded
    assert "evaluation.report.page" not in loaded
