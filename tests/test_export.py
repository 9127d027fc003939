"""The exported parts: their carrier, and that each is a part."""

import csv
import json

import numpy as np
import pytest
import skrf
import yaml
from hypothesis import given, strategies

import evaluate
import milac
import train
import unfold
from milac.circuit.export import OPEN_TOLERANCE, fitted_parts
from milac.circuit.network import assembled
from tests.data.test_their_scenarios import write_scenario
from tests.helpers import run_main

EXPORT = ("--methods", "unfolded", "--reference", "none", "--samples", 2, "--export-circuit")


@pytest.fixture
def at_28_ghz(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    path = write_scenario(tmp_path / "town_28") / "params.json"
    params = json.loads(path.read_text())
    params["rt_params"]["frequency"] = 28e9
    path.write_text(json.dumps(params))
    return ("--scenario", path.parent, "--users", 2, "--antennas", 4, "--out", tmp_path / "out")


def assert_exported_at(folder, carrier_hz):
    assert skrf.Network(folder / "circuit/unfolded_0.s6p").f[0] == carrier_hz
    assert yaml.safe_load((folder / "settings.yaml").read_text())["carrier_hz"] == carrier_hz
    omega = 2 * np.pi * carrier_hz
    rows = [*csv.DictReader((folder / "circuit/unfolded_0.csv").read_text().splitlines())]
    assert rows
    for row in rows:
        farads, henries = row["capacitance_f"], row["inductance_h"]
        siemens = omega * float(farads) if farads else -1 / (omega * float(henries))
        assert siemens == pytest.approx(float(row["susceptance_s"]))
        assert abs(siemens) > 1e-10


def test_a_scenario_brings_its_carrier_even_to_a_first_format_run(at_28_ghz, tmp_path):
    out = tmp_path / "out"
    assert run_main(evaluate, *EXPORT, *at_28_ghz) == 0
    assert_exported_at(out, 28e9)

    identity = json.loads((out / "run.json").read_text())["identity"] | {"carrier_hz": 3.5e9}
    (out / "run.json").write_text(json.dumps({"format_version": 1, "identity": identity}))
    (out / "settings.yaml").write_text("carrier_hz: 3500000000.0")
    assert run_main(evaluate, *EXPORT, *at_28_ghz, "--carrier-hz", 5e9, "--resume") == 2
    assert run_main(evaluate, *EXPORT, *at_28_ghz, "--resume") == 0
    assert_exported_at(out, 28e9)


def test_a_given_carrier_wins_even_at_the_default_value(at_28_ghz, tmp_path, capsys):
    assert milac.System().carrier_hz == 3.5e9
    assert run_main(evaluate, *EXPORT, *at_28_ghz, "--carrier-hz", 3.5e9) == 0
    assert "traced at 28 GHz" in capsys.readouterr().err
    assert_exported_at(tmp_path / "out", 3.5e9)
    assert run_main(evaluate, *EXPORT, *at_28_ghz) == 2
    assert "carrier_hz was 3500000000.0" in capsys.readouterr().err


def test_training_takes_the_scenarios_carrier(at_28_ghz, tmp_path):
    small = ("--steps", 1, "--layers", 2, "--train-samples", 8, "--validation-samples", 2)
    assert run_main(train, *at_28_ghz, *small, "--mixture", "fixed", "--no-tradeoff") == 0
    assert unfold.load(tmp_path / "out").provenance["settings"]["carrier_hz"] == 28e9


@given(strategies.integers(0, 10**6), strategies.integers(2, 40))
def test_open_circuits_are_no_parts_and_leave_the_network_as_it_was(seed, ports):
    random = np.random.default_rng(seed)
    values = np.triu(
        random.choice([-1, 1], (ports, ports)) * 10 ** random.uniform(-30, -1, (ports, ports))
    )
    B = assembled(values + np.triu(values, 1).T)
    fitted = fitted_parts(B)
    assert (abs(fitted[fitted != 0]) >= 1e-10).all()
    error = milac.scattering_matrix(assembled(fitted)) - milac.scattering_matrix(B)
    assert abs(error).max() <= OPEN_TOLERANCE
