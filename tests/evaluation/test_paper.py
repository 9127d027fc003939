"""`--paper` from end to end, and the verdicts on the boundaries."""

import csv
import json

import numpy as np
import pytest

import classical
import evaluate
from data import ChannelSettings, open_channels
from evaluation.experiments.paper.boundary_findings import Ends, Panel, boundary_findings
from evaluation.experiments.paper.published import published
from tests.helpers import run_main


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Every sweep and panel of the paper, on one channel of two users."""
    folder = tmp_path_factory.mktemp("paper")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("evaluation.timing.BUDGET_S", 0.01)
        patch.setattr("evaluation.experiments.paper.convergence.TIMED_CHANNELS", {64: 1, 256: 1})
        arguments = ("--paper", "--samples", 1, "--users", 2, "--reference", "none")
        assert run_main(evaluate, *arguments, "--out", folder) == 0
    return folder


def figure_rows(out, name):
    with (out / "figures" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def reported(out, key):
    rows = json.loads((out / "summary.json").read_text(encoding="utf-8"))[key]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(row["Finding"].replace("'", "&#39;") in page for row in rows)
    return {row["Finding"]: row for row in rows}


@pytest.mark.slow
def test_each_result_is_written(out):
    names = [f"paper_{sweep}" for sweep in published()["sweeps"]]
    names += ["paper_frontier_power_dbm", "paper_frontier_antennas", "power_breakdown"]
    for name in (*names, "convergence", "scene_layout", "coverage"):
        endings = {path.suffix for path in (out / "figures").glob(f"{name}.*")}
        assert endings == {".pdf", ".png", ".csv"}
    assert len(timed := figure_rows(out, "runtime")) == 12
    beside_the_papers = {row["method"] for row in timed if row["paper_seconds"]}
    assert beside_the_papers == {"published", "digital", "hybrid-fc", "hybrid-sc"}
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "[558.0]" in page
    assert "munich_3p5 stores no buildings" in page


@pytest.mark.slow
def test_the_findings_come_from_the_solves(out):
    found, H = reported(out, "findings"), open_channels(ChannelSettings(users=2)).draw(1, "test", 0)
    assert len(found) == 6
    ratio = classical.dinkelbach(H).ee[0] / classical.digital(H).ee[0]
    row = found["MiLAC's EE over digital's at the default point (within 15%)"]
    assert float(row["Ours"]) == pytest.approx(ratio, abs=0.006)
    assert found["MiLAC has the highest EE from 10 to 40 dBm"]["Holds"] == "yes"


@pytest.mark.slow
def test_the_boundary_findings_come_from_the_plotted_curves(out):
    found = reported(out, "boundary_findings")
    assert len(found) == 23
    curve = [
        row
        for row in figure_rows(out, "paper_frontier_power_dbm")
        if (row["method"], row["power_dbm"]) == ("sca", "30")
    ]
    for symbol, column, paper, rounding in (
        ("ΔSE", "se_bit_per_hz", "4.58", 0.005),
        ("ΔEE", "ee_mbit_per_j", "680", 0.5),
    ):
        row = found[f"{symbol} of milac at 30 dBm (within 15%)"]
        span = np.ptp([float(point[column]) for point in curve])
        assert (row["Paper"], float(row["Ours"])) == (paper, pytest.approx(span, abs=rounding))
    bound = found["SCA's EE end over Dinkelbach's EE, in the worst panel"]
    assert float(bound["Ours"]) == pytest.approx(1, abs=0.01)


def panels_like_the_papers():
    """Its stated spans, with plausible values where it states none."""

    def panel(milac, digital, sub, full, se_span=4.58):
        ends = {
            "milac": Ends(3.6, 850, 3.6 + se_span, 850 - milac),
            "digital": Ends(6.9, 200, 9.9, 200 - digital),
            "hybrid-sc": Ends(5, 150, 8, 150 - sub),
            "hybrid-fc": Ends(7, 95, 9, 95 - full),
        }
        return Panel(ends, 849)

    budgets = {20: panel(146, 0, 1, 0, 1.09), 30: panel(680, 41, 91, 9), 40: panel(764, 90, 99, 50)}
    sizes = {16: panel(441, 99, 99, 50), 64: panel(710, 41, 91, 9), 256: panel(195, 1, 9, 0)}
    return {"power_dbm": budgets, "antennas": sizes}


def failing(panels):
    return [row["Finding"] for row in boundary_findings(panels) if row["Holds"] == "no"]


def test_the_papers_own_boundaries_bear_out_every_finding():
    assert failing(panels_like_the_papers()) == []


@pytest.mark.parametrize(
    ("sweep", "value", "name", "change", "claim"),
    [
        ("power_dbm", 20, "digital", {"lowest_ee": 180}, "Non-trivial boundaries at 20 dBm"),
        ("antennas", 16, "digital", {"highest_ee": 600}, "Widest ΔEE at N = 16, 64, 256"),
        ("antennas", 64, "digital", {"lowest_ee": 100}, "Order of ΔEE"),
        ("power_dbm", 40, "milac", {"lowest_ee": 180}, "MiLAC's ΔEE grows with the budget"),
        ("antennas", 256, "milac", {"lowest_ee": 50}, "MiLAC's ΔEE grows to N = 64"),
        ("power_dbm", 30, "digital", {"highest_se": 12}, "Digital's SE lead"),
        ("power_dbm", 30, "digital", {"highest_se": 8}, "Digital's SE lead"),
        ("antennas", 16, "milac", {"highest_ee": 845}, "SCA's EE end"),
        ("power_dbm", 20, "milac", {"highest_se": 5}, "ΔSE of milac at 20 dBm"),
    ],
)
def test_a_boundary_that_differs_fails_its_finding(sweep, value, name, change, claim):
    panels = panels_like_the_papers()
    ends = panels[sweep][value].ends
    ends[name] = ends[name]._replace(**change)
    assert any(finding.startswith(claim) for finding in failing(panels))
