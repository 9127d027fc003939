import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st

import classical
import data
import evaluate
import milac
import unfold
from data import ChannelSettings
from evaluation import timing
from evaluation.real_parts import as_built
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting
from milac import System
from milac.circuit.lossy import lossy_mapping
from milac.circuit.settings import PartSettings
from milac.circuit.wirings import checked_wiring, save_wiring
from tests.helpers import rayleigh, run_main

SMALL = ("--users", 2, "--antennas", 6, "--samples", 2, "--gain", "physical")
VARACTOR = ("--parts", "varactor")
ALONE = ("--methods", "unfolded", "--reference", "none")


@pytest.fixture(autouse=True)
def brief_timings(monkeypatch):
    monkeypatch.setattr(timing, "BUDGET_S", 1e-3)


def evaluated(out, *arguments):
    assert run_main(evaluate, *SMALL, "--out", out, *arguments) == 0
    return json.loads((out / "summary.json").read_text())


def design_of(out, name):
    return dict(np.load(out / "designs" / f"{name}.npz"))


def rows_of(path):
    return [*csv.DictReader(path.read_text().splitlines())]


def test_the_race_is_between_tuners_and_exports_their_circuits(tmp_path):
    asked = ("--part-ohms", 2, "--wiring", "stem", "--export-circuit")
    found = evaluated(tmp_path, *VARACTOR, *asked, "--link", "--link-symbols", 20_000)
    methods, part = found["methods"], milac.Varactor(ohms=2)
    assert [*methods] == ["unfolded", "untrained", "tuned", "tune", "ideal"]
    H, model = design_of(tmp_path, "tune")["H"], unfold.load()
    tuners = {"tune": classical.tune, "unfolded": model.tune, "tuned": model.tuned().tune}
    tuners["untrained"] = model.untrained().tune
    for name, tune in tuners.items():
        expected = tune(H, parts=part, wiring="stem").capacitance
        np.testing.assert_allclose(design_of(tmp_path, name)["capacitance"], expected)
    assert methods["tune"]["ratio"] == 1
    assert methods["ideal"]["ee_mbit_per_j"] == pytest.approx(model.solve(H).ee.mean() / 1e6)

    for row in rows_of(tmp_path / "results.csv")[:8]:
        flows = [float(row[name]) for name in ("radiated_w", "reflected_w", "lost_w")]
        assert min(flows) > 0
        assert sum(flows) == pytest.approx(float(row["transmit_power_w"]))
    assert "Where the power goes" in (tmp_path / "report.html").read_text()
    assert max(abs(row["worst_gap_db"]) for row in found["link"]) < 0.5

    circuit, design = tmp_path / "circuit", design_of(tmp_path, "tune")
    network = skrf.Network(circuit / "tune_0.s8p")
    np.testing.assert_allclose(network.f, [3.45e9, 3.5e9, 3.55e9])
    np.testing.assert_allclose(network.s[1, 2:, :2], design["analog"][0], atol=1e-9)
    count = np.count_nonzero(np.triu(design["capacitance"][0]))
    assert len(rows_of(circuit / "tune_0.csv")) == count
    assert (circuit / "tune_0.cir").read_text().count("\nCtuned_") == count
    assert (circuit / "ideal_0.csv").exists()


def test_each_point_of_a_sweep_has_its_own_parts(tmp_path):
    sweeps = (
        "part_ohms=1,8",
        "control_bits=3",
        "wiring=full",
        "part_tolerance=0,0.1",
        "antennas=4",
    )
    flags = [each for sweep in sweeps for each in ("--sweep", sweep)]
    found = evaluated(tmp_path, *VARACTOR, "--methods", "tune", *flags)["sweeps"]
    ee = {name[6:]: [row["ee_mbit_per_j"] for row in rows] for name, rows in found.items()}
    H = design_of(tmp_path, "tune")["H"]

    def expected(**options):
        return pytest.approx(classical.tune(H, **options).ee.mean() / 1e6)

    assert ee["part_ohms"] == [expected(), expected(parts=milac.Varactor(ohms=8))]
    assert ee["control_bits"] == [expected(control_bits=3)]
    assert ee["wiring"] == [expected(wiring="full")]
    assert ee["part_tolerance"][0] == expected()
    assert ee["part_tolerance"][1] < 0.99 * ee["part_tolerance"][0]
    assert ee["antennas"][0] != expected()


@pytest.mark.slow
def test_a_band_combines_with_demands_errors_and_a_finite_q(tmp_path):
    asked = ("--band", 2, "--priorities", "1,2", "--min-rates", 0.1, "--part-tolerance", 0.01)
    asked += ("--estimation-error-db", -20, "--export-circuit", "--link", "--link-symbols", 20_000)
    unfold.save(unfold.load().variant(layers=2), tmp_path / "model.pt")
    asked += ("--checkpoint", tmp_path / "model.pt", "--sweep", "part_q=5,500")
    found = evaluated(tmp_path / "run", "--parts", "finite-q", *ALONE, *asked)
    design = design_of(tmp_path / "run", "unfolded")
    F = lossy_mapping(design["capacitance"], 2, milac.FiniteQ(), frequency_hz=3.525e9)
    np.testing.assert_allclose(design["analog"][:, 1], F, atol=1e-12)
    lossy, good = (row["priority_ee_mbit_per_j"] for row in found["sweeps"]["sweep_part_q"])
    assert lossy < good


def test_the_cache_and_the_folder_know_a_wiring_files_content(tmp_path, capsys):
    file = tmp_path / "wiring.npz"
    asked = (*VARACTOR, "--methods", "tune", "--wiring", file, "--part-tolerance", 0.01)
    for name in ("star", "full"):
        save_wiring(file, wiring := checked_wiring(name, 2, 6), 2)
        evaluated(tmp_path / name, *asked)
        assert ((design_of(tmp_path / name, "tune")["capacitance"] != 0) == wiring).all()
    assert run_main(evaluate, *SMALL, *asked, "--out", tmp_path / "star") != 0
    assert "the wiring's content" in capsys.readouterr().err


def test_the_parts_follow_a_swept_scenarios_carrier(tmp_path):
    folder = shutil.copytree(Path(data.__file__).parent / "scenarios/munich_3p5", tmp_path / "high")
    stored = json.loads((folder / "params.json").read_text())
    stored["rt_params"]["frequency"] = 28e9
    (folder / "params.json").write_text(json.dumps(stored))

    def swept(system):
        groups = (ChannelSettings(), system, EvaluationSettings(), PartSettings(parts="varactor"))
        return Setting(*groups).at_carrier().changed({"scenario": str(folder)}).system.carrier_hz

    assert swept(System()) == 28e9
    with pytest.warns(UserWarning, match="traced at 28 GHz"):
        assert swept(System(carrier_hz=3.5e9)) == 3.5e9


@given(st.floats(0, 1), st.integers(0, 99))
@settings(max_examples=15, deadline=None)
def test_a_built_network_keeps_its_wiring_and_its_range(tolerance, seed):
    design = classical.tune(rayleigh(2, 2, 5))
    built = as_built(design, System(), milac.Varactor(), tolerance, seed)
    C, is_fitted = built.capacitance, design.capacitance != 0
    assert (C.mT == C).all()
    assert ((C != 0) == is_fitted).all()
    assert 0.47 - 1e-9 <= 1e12 * C[is_fitted].min() <= 1e12 * C.max() <= 2.35 + 1e-9
    np.testing.assert_allclose(built.W, lossy_mapping(C, 2) * np.sqrt(design.p)[:, None])


def test_the_tolerance_is_a_relative_standard_error():
    design = classical.tune(rayleigh(6, 2, 24))
    built = as_built(design, System(), milac.Varactor(), 0.01, 0)
    is_inside = (design.capacitance > 0.5e-12) & (design.capacitance < 2.2e-12)
    errors = built.capacitance[is_inside] / design.capacitance[is_inside] - 1
    assert errors.std() == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--part-tolerance", 0.01), "--part-tolerance applies only"),
        (("--sweep", "part_tolerance=0.01"), "--part-tolerance applies only"),
        (("--sweep", "part_ohms=1"), "--part-ohms applies only"),
        (("--methods", "tune"), "only with --parts"),
        ((*VARACTOR, "--sweep", "part_q=10"), "--part-q applies only"),
        ((*VARACTOR, "--sweep", "parts=ideal"), "cannot change parts"),
        ((*VARACTOR, "--sweep", "wiring=star,ring"), "no such file"),
        ((*VARACTOR, "--sweep", "admittance_bits=2"), "--control-bits"),
        ((*VARACTOR, "--wiring", "full", "--sweep", "antennas=512"), "take a sparse one"),
        ((*VARACTOR, "--methods", "digital"), "among --methods"),
        ((*VARACTOR, "--topology", "stem"), "stem"),
        ((*VARACTOR, "--reference", "proof"), "--reference proof"),
        ((*VARACTOR, "--paper"), "--paper"),
        ((*VARACTOR, "--frontier"), "--frontier"),
        ((*VARACTOR, "--schedule"), "--schedule"),
        ((*VARACTOR, "--band", 2, "--band-claims"), "--band-claims"),
        ((*VARACTOR, "--target-se", 3), "--target-se"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(tmp_path, capsys, arguments, named):
    assert run_main(evaluate, *SMALL, "--out", tmp_path / "run", *arguments) != 0
    assert named in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
