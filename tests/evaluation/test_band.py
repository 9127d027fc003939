import csv
import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import classical
import evaluate
import milac
from evaluation import imperfections, scheduling
from evaluation.experiments.claims import CONTESTANTS
from evaluation.settings import EvaluationSettings
from evaluation.timing import timings
from milac.architectures import MILAC
from tests.helpers import on_references, rayleigh, run_main

SMALL = ("--users", 2, "--antennas", 6, "--samples", 2, "--gain", "physical")
OWN = """
import numpy as np
import classical
from milac.architectures import MILAC
def honest(H, system):
    design = classical.dinkelbach(H, system)
    design.ee = design.ee * 2
    return design
def narrow(H, system):
    return classical.dinkelbach(H[:, 0], system)
def dispersive(H, system):
    design = classical.dinkelbach(H, system)
    each = np.repeat(design.analog[:, None], H.shape[1], 1)
    return MILAC.score(H, each, design.baseband, system, band=True)
def reflecting(H, system):
    design = classical.dinkelbach(H, system)
    return MILAC.score(H, design.analog / 2, design.baseband, system)
"""


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    monkeypatch.setattr("evaluation.experiments.depth.SLOW_DEPTHS", 2)
    monkeypatch.setattr("classical.tradeoff.BISECTIONS", 14)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "own.py").write_text(OWN)

    def command(*flags, methods="dinkelbach", source=(*SMALL, "--band", 3)):
        methods = methods.replace("own:", f"{tmp_path / 'own.py'}:")
        common = ("--out", tmp_path / "out", "--workers", 1, "--methods", methods)
        return run_main(evaluate, *source, *common, *flags)

    return command


def band(samples=2, subcarriers=3, users=2, antennas=6):
    return 10 * rayleigh(samples * subcarriers, users, antennas).reshape(
        samples, subcarriers, users, antennas
    )


def found(folder):
    return json.loads((folder / "out" / "summary.json").read_text())


def table(folder, name):
    return [*csv.DictReader((folder / "out" / name).read_text().splitlines())]


def test_a_race_over_a_band_writes_designs_circuits_and_a_link(run, tmp_path):
    methods = "unfolded,unfolded-digital-milac,own:honest,dinkelbach"
    flags = ("--design-format", "mat", "--export-circuit", "--link", "--link-symbols", 30_000)
    assert run(*flags, methods=methods) == 0
    summary, designs = found(tmp_path), tmp_path / "out" / "designs"
    ee = {name: row["ee_mbit_per_j"] for name, row in summary["methods"].items()}
    assert ee["honest"] == pytest.approx(ee["dinkelbach"])
    assert summary["channels"]["band"] == 3
    assert 0 < summary["methods"]["unfolded"]["users_served"] <= 2

    saved = np.load(designs / "unfolded.npz")
    rescored = MILAC.score(saved["H"], saved["analog"], saved["baseband"], milac.System())
    assert rescored.ee.mean() / 1e6 == pytest.approx(ee["unfolded"])
    matlab = scipy.io.loadmat(designs / "unfolded.mat")
    np.testing.assert_array_equal(matlab["W"][:, :, 2, 1], saved["W"][1, 2])

    depths = table(tmp_path, "figures/ee_vs_layers.csv")
    for name in ("unfolded", "unfolded-digital-milac"):
        first, last = (float(row["ee_mbit_per_j"]) for row in depths if row["method"] == name)
        assert first < last == pytest.approx(ee[name])
        assert table(tmp_path, f"circuit/{name}_0_baseband.csv")
    assert summary["link"]
    for row in summary["link"]:
        assert row["measured_se"] == pytest.approx(row["model_se"], rel=0.02)
    assert {row["subcarrier"] for row in table(tmp_path, "sweeps/link.csv")} == {"0", "1", "2"}


def test_a_file_keeps_its_convention_over_a_band(run, tmp_path):
    columns = band().swapaxes(-1, -2)
    np.save(tmp_path / "h.npy", columns)
    axes = ("--axes", "samples,subcarriers,antennas,users", "--conjugate")
    assert run(source=("--channels", tmp_path / "h.npy", *axes, "--band", 3)) == 0
    np.testing.assert_allclose(np.load(tmp_path / "out/designs/dinkelbach.npz")["h"], columns)


@pytest.mark.slow
def test_sweeps_demands_a_target_and_the_scheduler_take_a_band(run, tmp_path):
    sweeps = ("band=1,2", "bandwidth_hz=1e7,1e8", "estimation_error_db=-40,10")
    flags = [part for sweep in sweeps for part in ("--sweep", sweep)]
    flags += ["--schedule", "--slots", 3, "--pools", 2, "--target-se", 3]
    assert run(*flags) == 0
    summary = found(tmp_path)
    exact, noisy = (row["ee_mbit_per_j"] for row in summary["sweeps"]["sweep_estimation_error_db"])
    assert noisy < exact
    assert exact == pytest.approx(summary["methods"]["dinkelbach"]["ee_mbit_per_j"], rel=0.01)
    fair, greedy = summary["schedule"]
    assert fair["jain"] > greedy["jain"]
    out_of_reach, met = table(tmp_path, "sweeps/target_se.csv")
    assert float(out_of_reach["highest_se_bit_per_hz"]) < 3 <= float(met["se_bit_per_hz"])


def test_floors_are_on_the_mean_rate(run, tmp_path):
    np.save(tmp_path / "H.npy", band() * np.array([1, 0.1])[:, None])
    source = ("--channels", tmp_path / "H.npy", "--band", 3)
    assert run("--min-rates", 1.5, "--priorities", "3,1", "--reference", "none", source=source) == 0
    saved = np.load(tmp_path / "out" / "designs" / "dinkelbach.npz")
    assert saved["meets_floor"].all()
    np.testing.assert_allclose(saved["rates"].min(), 1.5, rtol=1e-3)


def test_only_the_narrowband_digital_milac_pays_for_its_baseband(run, tmp_path):
    flags = ("--sweep", "baseband_w=0,1")
    assert run(*flags, methods="dinkelbach,digital-milac", source=SMALL) == 0
    rows = found(tmp_path)["sweeps"]["sweep_baseband_w"]
    plain, free, plain_again, costly = (row["ee_mbit_per_j"] for row in rows)
    assert costly < plain == plain_again <= free * 1.001


def test_a_design_for_the_band_beats_the_narrowband_one_on_it(run, tmp_path):
    points = ("--claim-bandwidths-hz", 1e8, "--claim-powers-dbm", 30)
    assert run("--band-claims", *points) == 0
    rows = found(tmp_path)["band_claims"]["bandwidth_hz"]
    assert tuple(row["method"] for row in rows) == CONTESTANTS
    assert all(row["delivered_mbit_per_j"] < row["band_mbit_per_j"] for row in rows)


@pytest.mark.parametrize("solve", [classical.dinkelbach, classical.digital, classical.hybrid])
def test_a_flat_band_delivers_the_claim(solve):
    H, system = band(1)[:, 0], milac.System()
    design = solve(H, system)
    held = milac.Problem(np.repeat(H[:, None], 4, 1), system).score(design)
    np.testing.assert_allclose(held.ee, design.ee)


@pytest.mark.parametrize(
    ("flags", "methods", "said"),
    [
        (("--frontier",), "dinkelbach", "--frontier is for one subcarrier"),
        (("--paper",), "dinkelbach", "--paper is for one subcarrier"),
        (("--reference", "proof"), "dinkelbach", "proof is for one subcarrier"),
        (("--sweep", "admittance_bits=4"), "dinkelbach", "--admittance-bits is for one"),
        ((), "rzf", "rzf is for one subcarrier"),
        (("--link", "--link-symbols", 200), "dinkelbach", "at least 300"),
        (("--claim-powers-dbm", 3), "dinkelbach", "only with --band-claims"),
        (("--band-claims", "--estimation-error-db", -9), "dinkelbach", "perfect channels"),
        ((), "own:narrow", "band=True"),
        ((), "own:dispersive", "analog and baseband parts of the shapes"),
        (("--topology", "stem"), "own:reflecting", "orthonormal"),
    ],
)
def test_what_a_band_cannot_do_is_refused_by_name(run, capsys, flags, methods, said):
    assert run(*flags, methods=methods) != 0
    assert said in " ".join(capsys.readouterr().err.split())


def test_claims_need_a_band(run, capsys):
    assert run("--band-claims", source=SMALL) != 0
    assert "needs --band" in capsys.readouterr().err


def test_a_channel_alone_is_timed_with_its_band():
    shapes = set()
    timings(
        lambda H, priorities: shapes.add((H.shape, priorities.shape)), band(), priorities=np.eye(2)
    )
    assert shapes == {((1, 3, 2, 6), (1, 2)), ((2, 3, 2, 6), (2, 2))}


def test_the_estimation_error_follows_a_users_gain_over_the_band():
    H = np.ones((1, 2, 1, 4000)) * np.array([0, 2])[:, None, None]
    error = imperfections.estimate(H, EvaluationSettings(estimation_error_db=0)) - H
    np.testing.assert_allclose((abs(error) ** 2).mean(-1), 2, rtol=0.06)


@settings(max_examples=20, deadline=None)
@given(st.integers(1, 5), st.integers(1, 4))
def test_a_flat_band_is_scheduled_as_one_subcarrier(subcarriers, streams):
    H, rest = rayleigh(3, 6, 8), (np.ones((3, 6)), streams, milac.System())
    flat = scheduling.picked_users(np.repeat(H[:, :, None], subcarriers, 2), *rest)
    for over_band, narrow in zip(flat, scheduling.picked_users(H, *rest), strict=True):
        np.testing.assert_allclose(over_band, narrow)


def test_a_boundary_and_a_target_take_a_band():
    H, system = band(), milac.System()
    ends = classical.boundary(H, system, weights=(0, 0.5, 1))
    assert ends.W.shape == (2, 3, 3, 6, 2)
    assert (np.diff(ends.se) >= 0).all() and (np.diff(ends.ee) <= 0).all()
    target = ends.se[:, [0, 2]].mean(1)
    design, is_met, _ = classical.most_efficient(H, system, target)
    assert is_met.all() and (design.ee > ends.ee[:, 2]).all()
    np.testing.assert_allclose(design.se, target, rtol=1e-3)


@on_references("wideband", "default", "strong")
def test_the_narrowband_design_delivers_the_reference_share(case):
    H = case.H.astype(complex)
    design = classical.best_known(H[:, H.shape[1] // 2])
    delivered = case.scored(milac.Problem(H, case.system).score(design))
    assert delivered.mean() < 0.99 * case.stored["ee_milac"].mean()
    if not case.is_bundled:
        share = {"default": 0.84, "strong": 0.78}[case.name]
        assert 1e6 * delivered.mean() / design.ee.mean() == pytest.approx(share, abs=0.005)
