import csv
import json

import numpy as np
import pytest
import scipy.io
import skrf

import classical
import evaluate
import milac
import unfold
from evaluation.experiments.paper.findings import findings
from evaluation.experiments.paper.published import COUNTERPARTS, published, published_point
from evaluation.imperfections import estimate
from evaluation.settings import EvaluationSettings
from milac import System
from tests.helpers import hard_channels, rayleigh, run_main

SMALL = ("--samples", 3, "--antennas", 8, "--users", 2, "--reference", "none")


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)


def run(out, *arguments):
    assert run_main(evaluate, *arguments, "--out", out) == 0
    return json.loads((out / "summary.json").read_text())


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_gives_every_method_the_same_draws(tmp_path):
    sweeps = ("--sweep", "power-dbm=20,0", "--sweep", "topology=full,stem")
    found = run(tmp_path, *SMALL, "--methods", "unfolded,digital", *sweeps)["sweeps"]
    H = np.load(tmp_path / "designs/digital.npz")["H"]
    solvers = {"unfolded": unfold.load().solve, "digital": classical.digital}
    for name in ("power_dbm", "topology"):
        assert len(found[f"sweep_{name}"]) == 4
        for row in found[f"sweep_{name}"]:
            expected = solvers[row["method"]](H, System(**{name: row[name]})).ee.mean() / 1e6
            assert row["ee_mbit_per_j"] == pytest.approx(expected)


def test_an_estimate_is_designed_on_and_the_truth_is_scored(tmp_path):
    run(tmp_path, *SMALL, "--methods", "unfolded", "--estimation-error-db", -5)
    stored = np.load(tmp_path / "designs/unfolded.npz")
    guess = estimate(stored["H"], EvaluationSettings(estimation_error_db=-5))
    np.testing.assert_allclose(stored["W"], unfold.load().solve(guess).W)
    ee = [float(row["ee_mbit_per_j"]) for row in table(tmp_path / "results.csv")]
    np.testing.assert_allclose(
        ee, milac.score(stored["H"], stored["W"], stored["p"], System()).ee / 1e6
    )


def test_the_estimation_error_has_its_stated_size():
    H = rayleigh(200, 4, 64)
    error = estimate(H, EvaluationSettings(estimation_error_db=-10)) - H
    assert ((abs(error) ** 2).sum(-1) / (abs(H) ** 2).sum(-1)).mean() == pytest.approx(
        0.1, rel=0.02
    )


def test_the_admittance_sweep_shows_rounding_the_search_and_no_levels(tmp_path):
    rows = run(tmp_path, *SMALL, "--methods", "unfolded", "--sweep", "admittance_bits=2")["sweeps"]
    ee = {row["method"]: row["ee_mbit_per_j"] for row in rows["sweep_admittance_bits"]}
    assert ee["unfolded rounded"] < ee["unfolded"] < ee["unfolded continuous"]
    H = np.load(tmp_path / "designs/unfolded.npz")["H"]
    assert ee["unfolded continuous"] == pytest.approx(
        unfold.load().solve(H, System(drive_w=17.5e-6)).ee.mean() / 1e6
    )


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_the_exported_circuit_is_the_design(tmp_path, topology):
    run(
        tmp_path,
        *SMALL,
        "--gain",
        "physical",
        "--methods",
        "unfolded",
        "--export-circuit",
        "--topology",
        topology,
    )
    network = skrf.Network(tmp_path / "circuit/unfolded_0.s10p")
    assert network.is_reciprocal(1e-9) and network.is_lossless(1e-9)
    assert (network.f[0], network.z0[0, 0]) == (3.5e9, 50)
    stored = np.load(tmp_path / "designs/unfolded.npz")
    W = network.s[0, 2:, :2] * np.sqrt(stored["p"][0])
    turns = np.exp(1j * np.angle((W.conj() * stored["W"][0]).sum(0)))
    np.testing.assert_allclose(W * turns, stored["W"][0], atol=1e-9)

    rows, Y, omega = (
        table(tmp_path / "circuit/unfolded_0.csv"),
        np.zeros((11, 11), complex),
        7e9 * np.pi,
    )
    needed = abs(milac.components(network.y[0].imag)) > 1e-9
    assert len(rows) == np.triu(needed).sum() <= milac.power.admittance_count(2, 8, topology)
    for row in rows:  # nodal analysis from the capacitors and inductors, with node 0 as ground
        a, b = int(row["port"]), int(row["other_port"])
        y = (
            1j * omega * float(row["capacitance_f"])
            if row["capacitance_f"]
            else 1 / (1j * omega * float(row["inductance_h"]))
        )
        Y[[a, b, a, b], [a, b, b, a]] += [y, y, -y, -y]
    np.testing.assert_allclose(skrf.network.y2s(Y[None, 1:, 1:]), network.s, atol=1e-7)


def test_the_link_and_a_target_are_reported(tmp_path):
    found = run(
        tmp_path,
        *SMALL,
        "--gain",
        "physical",
        "--methods",
        "unfolded,rzf",
        "--link-bits",
        "2,4",
        "--target-se",
        9,
    )
    assert len(found["link"]) == 4
    assert all(abs(row["worst_gap_db"]) < 0.1 for row in found["link"])
    rows = table(tmp_path / "sweeps/target_se.csv")
    assert len(rows) == 3
    assert all((row["is_met"] == "True") == (float(row["se_bit_per_hz"]) >= 9) for row in rows)


@pytest.mark.slow
def test_a_second_frontier_takes_sca_from_the_cache(tmp_path, monkeypatch):
    arguments = (
        "--samples",
        1,
        "--users",
        1,
        "--antennas",
        4,
        "--methods",
        "unfolded",
        "--frontier",
    )
    first = run(tmp_path / "a", *arguments)["frontier"]
    assert first["unfolded"]["lowest_ratio"] > 0.995
    drawn = {row["method"] for row in table(tmp_path / "a/figures/frontier.csv")}
    assert drawn == {"sca", "unfolded", "digital", "hybrid-fc", "hybrid-sc"}
    monkeypatch.setattr("classical.convex.sca.ascend", lambda *_: pytest.fail("SCA ran again"))
    assert run(tmp_path / "b", *arguments)["frontier"]["sca"] == first["sca"]


def test_the_published_points_are_the_references(reference_dir):
    rows = table(reference_dir / "reference/paper_figures.csv")
    assert len(rows) == 156
    for row in rows:
        point = published_point(
            row["sweep"], float(row["value"]), row["architecture"].replace("milac", "dinkelbach")
        )
        assert point == {
            f"paper_{name}": float(row[name])
            for name in ("ee_mbit_per_j", "se_bit_per_hz")
            if row[name]
        }


@pytest.mark.parametrize(("milac_factor", "holding"), [(1, 6), (0.2, 1)])
def test_a_finding_holds_only_when_the_curves_bear_it_out(milac_factor, holding):
    def row(sweep, value, method):
        ee = published_point(sweep, value, method)["paper_ee_mbit_per_j"]
        return {
            sweep: value,
            "method": method,
            "ee_mbit_per_j": ee * (milac_factor if method == "dinkelbach" else 1),
        }

    sweeps = {
        name: [row(name, value, method) for value in sweep["values"] for method in COUNTERPARTS]
        for name, sweep in published()["sweeps"].items()
    }
    assert sum(finding["Holds"] == "yes" for finding in findings(sweeps)) == holding


def test_designs_go_to_matlab_with_samples_last_and_names_stay_text(tmp_path):
    name = "<b>$x^$.npy"
    np.save(tmp_path / name, rayleigh(5))
    run(
        tmp_path / "out",
        "--channels",
        tmp_path / name,
        "--methods",
        "unfolded",
        "--design-format",
        "mat",
    )
    stored = scipy.io.loadmat(tmp_path / "out/designs/unfolded.mat")
    np.testing.assert_array_equal(stored["W"][..., 3], unfold.load().solve(rayleigh(5)[3]).W)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;$x^$.npy" in page
    assert "<b>" not in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zero channel", "one user and antenna"])
def test_one_degenerate_channel_still_makes_a_report(tmp_path, name):
    np.save(tmp_path / "H.npy", hard_channels()[name])
    found = run(tmp_path / "out", "--channels", tmp_path / "H.npy", "--link", "--export-circuit")
    assert found["methods"]["unfolded"]["ratio"] == pytest.approx(1, abs=1e-3)


def test_a_users_method_cannot_win_with_an_infeasible_design(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "import milac, unfold\n"
        "def louder(H, system):\n"
        "    design = unfold.load().solve(H, system)\n"
        "    return milac.score(H, 2 * design.W, design.p, system)\n"
    )
    assert (
        run_main(
            evaluate, *SMALL, "--methods", f"{tmp_path}/mine.py:louder", "--out", tmp_path / "out"
        )
        == 2
    )
    assert "louder is infeasible" in capsys.readouterr().err
