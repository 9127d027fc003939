"""--coupling, --part-max-volts and --hardware-map."""

import json

import numpy as np
import pytest

import classical
import evaluate
import milac
import train
import unfold
from data import ChannelSettings, open_channels
from evaluation.standings import hardware
from tests.helpers import run_main

SIZE = ("--users", 2, "--antennas", 8, "--gain", "physical")
H = open_channels(ChannelSettings(users=2, antennas=8, gain="physical")).draw(4)
OWN = "import classical\ndef own(H, system):\n    return classical.digital(H, system)\n"
pytestmark = pytest.mark.usefixtures("brief_timing")


@pytest.fixture
def brief_timing(monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)


def ran(out, *flags):
    assert run_main(evaluate, *SIZE, "--samples", 4, *flags, "--out", out) == 0
    return json.loads((out / "summary.json").read_text())


def test_the_coupling_reaches_every_method_the_sweep_and_the_export(tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    methods = f"unfolded,best,digital,gnn,{tmp_path / 'mine.py'}:own"
    flags = ("--coupling", "dipoles", "--sweep", "spacing=0.2,0.5", "--export-circuit")
    summary = ran(tmp_path / "e", "--methods", methods, *flags)
    ee = {name: row["ee_mbit_per_j"] for name, row in summary["methods"].items()}
    digital = classical.digital(H, coupling=milac.dipole_coupling(8)).ee.mean() / 1e6
    assert ee["digital"] == pytest.approx(digital) and ee["own"] == pytest.approx(digital)
    assert 0.9 * ee["best"] < ee["gnn"] < ee["best"]
    swept = {
        (r["spacing"], r["method"]): r["ee_mbit_per_j"] for r in summary["sweeps"]["sweep_spacing"]
    }
    assert swept[0.5, "best"] == ee["best"]
    assert all(swept[0.2, f"{name} unaware"] < swept[0.2, name] for name in ee)
    assert np.load(tmp_path / "e" / "designs" / "best.npz")["coupling"].shape == (8, 8)


@pytest.mark.slow
def test_real_parts_report_their_voltages_and_warn_once(tmp_path, capsys):
    flags = (
        "--parts",
        "varactor",
        "--methods",
        "unfolded",
        "--reference",
        "none",
        "--export-circuit",
    )
    ran(tmp_path / "free", *flags, "--site-w", 50)
    assert capsys.readouterr().err.count("drives a varactor") == 1
    ran(tmp_path / "held", *flags, "--part-max-volts", 0.5, "--coupling", "dipoles", "--samples", 1)
    assert "drives a varactor" not in capsys.readouterr().err
    rows = np.genfromtxt(
        tmp_path / "held" / "circuit" / "unfolded_0.csv", delimiter=",", names=True
    )
    assert 0 < rows["peak_volts"].max() <= 0.5 and np.ptp(rows["bias_volts"]) > 1


@pytest.mark.slow
def test_the_coupling_reaches_the_boundary_the_target_and_the_scheduler(tmp_path):
    S, model = milac.dipole_coupling(8), unfold.load()
    flags = "--methods unfolded --reference none --frontier --frontier-samples 1 --target-se 9"
    flags = *flags.split(), "--schedule", "--slots", 2, "--pools", 2
    coupled, isolated = (
        ran(out := tmp_path / "a", *flags, "--coupling", "dipoles"),
        ran(tmp_path / "b", *flags),
    )

    def column(name, method):
        rows = np.genfromtxt(out / "sweeps" / f"{name}.csv", None, delimiter=",", names=True)
        return 1e6 * rows["ee_mbit_per_j"][rows["method"] == method]

    best = classical.best_known(H[0], coupling=S).ee
    assert abs(best / classical.best_known(H[0]).ee - 1) > 0.005
    for method in ("sca", "unfolded"):
        assert column("frontier", method)[0] == pytest.approx(best, 1e-3)
    target = classical.most_efficient(H, None, 9, model.solve, coupling=S).design
    np.testing.assert_allclose(column("target_se", "unfolded"), target.ee, 1e-6)
    ee = [each["schedule"][0]["ee_mbit_per_j"] for each in (coupled, isolated)]
    assert 1e-4 < abs(ee[0] / ee[1] - 1) < 0.2


@pytest.mark.slow
def test_the_coupling_reaches_the_claims_for_a_band(tmp_path):
    flags = "--band 2 --band-claims --claim-bandwidths-hz 1e8 --claim-powers-dbm 30 --samples 2"
    summary = ran(tmp_path, *flags.split(), "--coupling", "dipoles", "--methods", "best")
    row = summary["band_claims"]["power_dbm"][0]
    assert row["band_mbit_per_j"] == pytest.approx(summary["methods"]["best"]["ee_mbit_per_j"])
    wide = open_channels(ChannelSettings(users=2, antennas=8, gain="physical", band=2)).draw(2)
    narrow = classical.best_known(wide[:, 1], coupling=milac.dipole_coupling(8))
    held = [milac.score(wide[:, m], narrow.W, narrow.p, milac.System()).ee for m in range(2)]
    assert row["delivered_mbit_per_j"] == pytest.approx(np.mean(held) / 1e6)


@pytest.mark.slow
def test_a_sounder_trains_and_races_behind_the_array_against_lossy_shifters(tmp_path):
    array = ("--coupling", "dipoles", "--spacing", 0.3, "--slots", 1)
    brief = ("--steps", 4, "--modes", 16, "--train-samples", 400, "--validation-samples", 8)
    assert run_main(train, *SIZE, *array, *brief, "--out", tmp_path / "s") == 0
    flags = (*array, "--sounder", tmp_path / "s", "--methods", "unfolded,sweep,digital,hybrid-sc")
    rows = ran(tmp_path / "e", *flags, "--shifter-loss-db", 3, "--samples", 20)["pilots"]
    assert all((95 if row["slots"] > 1 else 30) < row["percent"] < 100.5 for row in rows)


@pytest.mark.slow
def test_the_map_optimises_each_cell_and_names_its_winner(tmp_path, monkeypatch):
    axes = {
        "SHIFTER_LOSSES_DB": (0.0, 3.0),
        "DRIVES_W": (35e-6,),
        "PART_OHMS": (None, 2.5),
        "SITES_W": (0.0, 5.0),
    }
    for name, values in axes.items():
        monkeypatch.setattr(f"evaluation.standings.chart.{name}", values)
    grid = [
        f
        for f in hardware.GRID
        if all(v in each for v, each in zip(f, axes.values(), strict=False))
    ]
    monkeypatch.setattr("evaluation.experiments.standings.GRID", grid)
    summary = ran(tmp_path, "--hardware-map")
    known, net = (
        dict(zip(grid, summary[name], strict=True))
        for name in ("hardware_map", "hardware_map_from_pilots")
    )
    system, row = (
        milac.System(shifter_loss_db=3, phase_shifter_w=35e-6, site_w=5),
        known[hardware.Figures(3, part_ohms=2.5, site_w=5)],
    )
    assert row["hybrid-sc_mbit_per_j"] == pytest.approx(
        classical.hybrid(H, system, "sc").ee.mean() / 1e6
    )
    assert row["milac_mbit_per_j"] == pytest.approx(
        unfold.load().tune(H, system, milac.Varactor(ohms=2.5)).ee.mean() / 1e6
    )
    assert (known[hardware.Figures()]["winner"], row["winner"]) == ("milac", "digital")
    for figures in grid:
        assert 0.7 < net[figures]["milac_mbit_per_j"] / known[figures]["milac_mbit_per_j"] < 1


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        (evaluate, "--coupling patches", 'takes "dipoles" or a Touchstone file'),
        (evaluate, "--coupling dipoles --paper", "--paper is for isolated antennas"),
        (evaluate, "--coupling dipoles --reference proof", "is for isolated antennas"),
        (evaluate, "--coupling dipoles --array-rows 2", "is one row"),
        (evaluate, "--channels H.npy --spacing 0.3", "--spacing applies only with"),
        (evaluate, "--hardware-map --site-w 1", "--site-w is set by --hardware-map"),
        (evaluate, "--hardware-map --min-rates 1", "does not combine with --hardware-map"),
        (evaluate, "--hardware-map --band 4", "does not combine with --hardware-map"),
        (evaluate, "--parts finite-q --part-max-volts 1", "only with --parts varactor"),
        (train, "--coupling dipoles", "it needs --slots"),
        (train, "--shifter-loss-db 3", "the hybrid baselines"),
        (train, "--parts varactor --part-max-volts 1", "train without a limit"),
        (train, "--slots 1 --parts varactor --coupling dipoles", "takes no coupling"),
    ],
)
def test_what_does_not_combine_is_refused(command, flags, message, tmp_path, capsys):
    assert run_main(command, *flags.split(), "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
