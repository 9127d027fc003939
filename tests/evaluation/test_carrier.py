"""A carrier that was not given stays so, through copies and saved settings."""

import copy
import json
import pickle
import shutil
from dataclasses import asdict, replace

import pytest
import yaml

import evaluate
import train
from milac import System
from tests.helpers import ROOT, run_main
from tests.promises.release import read_json


@pytest.mark.parametrize(
    "twin",
    [
        copy.copy,
        copy.deepcopy,
        lambda system: pickle.loads(pickle.dumps(system)),
        lambda system: replace(pickle.loads(pickle.dumps(system)), dac_bits=4),
    ],
)
@pytest.mark.parametrize("given", [{}, {"carrier_hz": 3.5e9}, {"carrier_hz": 28e9}])
def test_a_copy_knows_whether_its_carrier_was_given(twin, given):
    found = twin(system := System(power_dbm=20, **given))
    assert found.is_carrier_given == bool(given)
    assert (found, hash(found)) == (system, hash(system))
    assert yaml.safe_load(yaml.safe_dump(asdict(found))) == asdict(system)


@pytest.fixture
def at_28_ghz(tmp_path, monkeypatch):
    """The folder `high`, with the bundled scenario at 28 GHz."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("evaluation.experiments.race.plot_depth", lambda *_: None)
    path = shutil.copytree(ROOT / "data/scenarios/munich_3p5", tmp_path / "high") / "params.json"
    stored = read_json(path)
    stored["rt_params"]["frequency"] = 28e9
    path.write_text(json.dumps(stored))


def swept_ee(out, flags):
    assert run_main(evaluate, *flags.split(), "--out", out) == 0
    return read_json(f"{out}/summary.json")["sweeps"]["sweep_scenario"][0]["ee_mbit_per_j"]


def test_a_sweep_over_scenarios_repeats_from_its_settings(at_28_ghz, tmp_path, capsys):
    followed = swept_ee(
        "run",
        "--parts varactor --part-shunt-h 1e-9 --users 2 --antennas 4 --samples 2 "
        "--methods unfolded --reference none --sweep scenario=high",
    )
    assert swept_ee("run", "--config run/settings.yaml --resume") == followed
    held = swept_ee("held", "--config run/settings.yaml --carrier-hz 3.5e9")
    assert held != pytest.approx(followed, rel=0.01)
    assert swept_ee("held", "--config held/settings.yaml --resume") == held
    assert run_main(evaluate, "--config", "held/settings.yaml", "--out", "run") == 2

    for name in ("settings.yaml", "run.json"):  # as a release wrote them
        text = (path := tmp_path / "run" / name).read_text()
        path.write_text("".join(x for x in text.splitlines(True) if "assumed_carrier" not in x))
    assert "does not record" not in capsys.readouterr().err
    assert swept_ee("run", "--config run/settings.yaml --resume") == followed
    assert "does not record" in capsys.readouterr().err


def test_a_trainings_settings_follow_another_scenario_unless_edited(at_28_ghz, tmp_path):
    def carrier(out, flags):
        assert run_main(train, *flags.split(), "--out", out) == 0
        return read_json(f"{out}/run.json")["identity"]["carrier_hz"]

    search = "--choose-wiring --parts varactor --users 1 --antennas 2 --wiring-samples 1"
    assert carrier("run", search) == 3.5e9
    assert carrier("moved", "--config run/settings.yaml --scenario high") == 28e9
    saved = yaml.safe_load((tmp_path / "run/settings.yaml").read_text())
    (tmp_path / "edited.yaml").write_text(yaml.safe_dump(saved | {"carrier_hz": 3.51e9}))
    assert carrier("edited", "--config edited.yaml") == 3.51e9
