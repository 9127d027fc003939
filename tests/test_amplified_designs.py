"""Designs for real amplifiers, their size, and `--amplifier` in both commands."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

import classical
import evaluate
import milac
import train
import unfold
from benchmarks.laws import UNFOLDED
from data import ChannelSettings, open_channels
from evaluation.standings import hardware
from milac import ClassB, Doherty, Problem, System
from milac.design import concatenate
from tests.helpers import assert_is_buildable, over_a_band, rayleigh, run_main
from tests.milac.test_measured_amplifiers import SWEEP, written

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
H, model, slow = rayleigh(2, 2, 5, (15, 30)), cache(unfold.load), pytest.mark.slow


@slow
@pytest.mark.parametrize("name", ["default", "strong"])
def test_the_reference_results_are_reached_and_scored_alike(name, reference_dir, shared_amplifiers):
    stored = np.load(reference_dir / f"reference/amplifiers/{name}.npz")
    channels = stored["H"]
    for peak_dbm, best in zip(stored["peak_dbm"], stored["ee_milac"], strict=True):
        problem = Problem(channels, amplifier=ClassB(peak_dbm=peak_dbm))
        for solve, share in ((classical.solve, 0.998), (model().solve, 0.99)):
            design = solve(problem)
            ee = shared_amplifiers.score_milac(channels, design.W, design.p, peak_dbm)[0]
            np.testing.assert_allclose(design.ee / 1e6, ee, 1e-5)
            assert ee.mean() >= share * best.mean()
    peak_dbm, best = stored["digital_peak_dbm"][1], stored["ee_digital"][1]
    problem = Problem(channels, architecture="digital", amplifier=ClassB(peak_dbm=peak_dbm))
    design = classical.solve(problem)
    ee = shared_amplifiers.score_digital(channels, design.W, peak_dbm)[0]
    np.testing.assert_allclose(design.ee / 1e6, ee, 1e-5)
    assert ee.mean() >= 0.995 * best.mean()


WITH = {
    "alone": (H, {}, "amplifiers"),
    "floors, band, coupling": (
        over_a_band(1, 2, 2, 5, (15, 30)),
        {"min_rates": 1.0, "coupling": milac.dipole_coupling(5, 0.3)},
        "amplifiers",
    ),
    "rated parts, floors": (
        rayleigh(24, 2, 12, (20, 25)),
        {"parts": milac.Varactor(max_volts=0.5), "min_rates": 0.5},
        "general",
    ),
    "digital, floors": (H, {"architecture": "digital", "min_rates": [2.0, 0]}, "general"),
    "hybrid": (H, {"architecture": "hybrid-sc", "system": System(shifter_loss_db=3)}, "general"),
}


@pytest.mark.parametrize("name", [n if n == "alone" else pytest.param(n, marks=slow) for n in WITH])
def test_a_design_for_the_amplifiers_beats_the_one_that_ignores_them(name):
    channels, asked, route = WITH[name]
    problem = Problem(channels, amplifier=Doherty(peak_dbm=14, smoothness=3), **asked)
    design, unaware = model().solve(problem), model().solve(Problem(channels, **asked))
    unaware, best = problem.score(unaware), classical.solve(problem)
    assert design.route == route and design.meets_floor.all() and best.meets_floor.all()
    assert ((design.ee > unaware.ee) | ~unaware.meets_floor.all(-1)).all()
    assert (design.ee > (1 - UNFOLDED) * best.ee).all()
    np.testing.assert_allclose(problem.score(design).ee, design.ee, 1e-8)
    assert_is_buildable(design, problem.system)
    assert design.peak_volts is None or design.peak_volts.max() <= 0.5


def test_oversized_amplifiers_leave_out_the_right_user():
    channel = np.diag(10 ** (np.array([22.4, 21.9, 32.6]) / 20))
    problem = Problem(channel, System(site_w=0.14), amplifier=ClassB(peak_dbm=42.3))
    sets = [[0, 1, 1], [1, 0, 1], [0, 0, 1], [1, 1, 1]]
    best = max(model().solve(replace(problem, present=np.array(s, bool))).ee for s in sets)
    assert model().solve(problem).ee > 0.9999 * best


def test_a_start_far_in_saturation_is_left():
    design = (
        model().at_depth("amplifiers", 3).solve(Problem(100 * H, amplifier=ClassB(peak_dbm=-20)))
    )
    assert (design.p.sum(-1) < 5e-5).all()


@slow
def test_small_amplifiers_bring_in_a_user_whom_linear_ones_leave_out():
    stock = Problem(H[1], wiring="star")
    design = classical.solve(replace(stock, amplifier=Doherty(peak_dbm=14, smoothness=3)))
    assert classical.solve(stock).rates.min() < 1e-6 and design.rates.min() > 0.5


def test_the_shipped_layers_beat_untrained_ones_over_the_sizes():
    channels = open_channels(ChannelSettings(gain="physical", antennas=16)).draw(16)
    trained, plain = model().at_depth("amplifiers", 6), model().at_depth("amplifiers", 6)
    plain.amplifiers.table.data.zero_()
    problems = [Problem(channels, amplifier=ClassB(peak_dbm=dbm)) for dbm in (12, 22, 40)]
    ours, theirs = (concatenate([*map(each.solve, problems)]).ee for each in (trained, plain))
    assert (ours / theirs).mean() > 1.0005


def test_the_ee_of_the_layers_has_the_slope_of_the_model():
    problem, layers = Problem(H, amplifier=ClassB(peak_dbm=14)), model().at_depth("amplifiers", 15)
    gain = torch.ones((), dtype=torch.double, requires_grad=True)
    layers(replace(problem, H=gain * torch.tensor(H))).ee.sum().backward()
    low, high = (layers.solve(replace(problem, H=g * H)).ee.sum() for g in (0.99, 1.01))
    assert gain.grad.item() == pytest.approx((high - low) / 0.02, rel=0.02)
    assert layers.amplifiers.table.grad.isfinite().all() and layers.amplifiers.table.grad.any()


def test_a_users_own_code_takes_the_general_layers():
    problem, own = Problem(H, amplifier=ClassB(peak_dbm=20)), model().variant()
    mine = Problem(H, amplifier=type("Mine", (ClassB,), {})(peak_dbm=20))
    assert "amplifiers does not accept: own amplifier" in own.explain(mine)
    assert own.route_of(problem.checked) == "amplifiers"
    own.general.policy.register_forward_hook(lambda *_: None)
    assert own.route_of(problem.checked) == "general"
    assert "amplifiers does not accept: own general layers" in own.explain(problem)


@slow
@pytest.mark.parametrize("architecture", ["digital", "digital-milac"])
def test_chains_that_switch_off_leave_the_others_their_share_of_the_peak(architecture):
    """One user is dark and the other has two antennas, so a smaller transmitter is the best."""
    channel, system = H[:1] * [[1], [0]] * [0, 1, 0, 1, 0], System(sleep_share=0)
    asked = {"architecture": architecture, "amplifier": ClassB(peak_dbm=15)}
    design = model().solve(problem := Problem(channel, system, **asked))
    np.testing.assert_allclose(problem.score(design).ee, design.ee, 1e-8)
    awake = abs(design.W if design.baseband is None else design.baseband).any(-1)
    chains, left = awake.size, int(awake.sum())
    assert left < chains
    asked["amplifier"] = ClassB(peak_dbm=15 + 10 * np.log10(left / chains))
    small = channel[:, :1, awake[0] if architecture == "digital" else slice(None)]
    static_w = milac.static_power(system, 2, 5, architecture).total
    static_w -= (chains - left) * milac.power.sleep_saving(system)
    site_w = static_w - milac.static_power(system, *small.shape[1:], architecture).total
    due = model().solve(Problem(small, System(site_w=max(site_w, 0)), **asked))
    np.testing.assert_allclose(design.ee, due.ee, 1e-3)


def test_the_best_size_is_the_top_of_a_sweep():
    def ee(peak_dbm):
        return model().solve(Problem(H, amplifier=Doherty(peak_dbm=peak_dbm))).ee.mean()

    sizing = classical.best_size(Problem(H), Doherty(), model().solve)
    assert type(sizing.amplifier) is Doherty and sizing.values[1] == ee(sizing.peaks_dbm[1])
    assert ee(sizing.peak_dbm - 1) < ee(sizing.peak_dbm) > ee(sizing.peak_dbm + 1)
    for arguments, message in (
        ((Problem(H),), "needs an amplifier with a peak"),
        ((Problem(H, weight=0.5), ClassB()), "takes no weight"),
        ((H, ClassB()), "takes a milac.Problem"),
    ):
        with pytest.raises(ValueError, match=message):
            classical.best_size(*arguments)


def test_the_best_size_follows_a_users_utility():
    class Greedy(milac.Utility):
        def value(self, rates, total_w, priorities):
            return rates.sum(-1) ** 3 / total_w

    problem, solve = Problem(H[:1], utility=Greedy()), model().at_depth("general", 20).solve
    sizing = classical.best_size(problem, ClassB(), solve)
    design = solve(replace(problem, amplifier=ClassB(peak_dbm=sizing.peaks_dbm[0])))
    assert sizing.values[0] == pytest.approx((design.se**3 / design.total_power).mean())
    assert sizing.peak_dbm > classical.best_size(Problem(H[:1]), ClassB(), solve).peak_dbm + 3


def test_the_sizes_share_their_starts_and_later_calls_do_not(monkeypatch):
    calls, routed = [], classical.routes.routed
    monkeypatch.setattr("classical.routes.routed", lambda own: calls.append(own) or routed(own))
    problem, solve = Problem(H, architecture="digital"), model().at_depth("general", 2).solve
    sizing, shared = classical.best_size(problem, ClassB(), solve), len(calls)
    for peak_dbm, value in zip(sizing.peaks_dbm, sizing.values, strict=True):
        assert solve(replace(problem, amplifier=ClassB(peak_dbm=peak_dbm))).ee.mean() == value
    assert 0 < shared <= (len(calls) - shared) / 2


@slow
def test_minimum_rates_come_before_the_ee_in_the_choice_of_a_size():
    free = Problem(H[:1], amplifier=ClassB(peak_dbm=0))
    problem, solve = replace(free, min_rates=5.0), model().solve
    sized, unasked = (classical.best_size(each, solve=solve) for each in (problem, free))
    assert solve(replace(problem, amplifier=sized.amplifier)).meets_floor.all()
    assert not solve(replace(problem, amplifier=unasked.amplifier)).meets_floor.all()


SMALL = "--users 2 --antennas 4 --gain physical --workers 1"


@pytest.fixture
def evaluated(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    for module in ("sizes", "standings.contest"):
        monkeypatch.setattr(f"evaluation.{module}.SIZING_CHANNELS", 2)

    def summary(flags):
        assert (
            run_main(evaluate, *f"{flags} {SMALL} --samples 2".split(), "--out", tmp_path / "e")
            == 0
        )
        return json.loads((tmp_path / "e/summary.json").read_text())

    return summary


SOURCE = open_channels(ChannelSettings(users=2, antennas=4, gain="physical"))


@slow
def test_an_evaluation_sizes_each_architecture_on_training_users(evaluated):
    flags = (
        "--methods unfolded,digital --reference none --sweep isolator_db=3 --link --priorities 1,2"
    )
    found = evaluated(f"--amplifier doherty {flags} --link-symbols 2000 --link-constellation 16qam")
    assert found["peaks_dbm"]["milac"] != found["peaks_dbm"]["digital"]
    training = Problem(SOURCE.draw(None, "train")[:2], priorities=[1, 2])
    amplifier = classical.best_size(training, Doherty(), model().solve).amplifier
    assert found["peaks_dbm"]["milac"] == amplifier.peak_dbm
    for row, db in (
        (found["methods"]["unfolded"], 0),
        (found["sweeps"]["sweep_isolator_db"][0], 3),
    ):
        problem = replace(training, H=SOURCE.draw(2), amplifier=replace(amplifier, isolator_db=db))
        assert row["ee_mbit_per_j"] == pytest.approx(model().solve(problem).ee.mean() / 1e6)
    assert 0 < found["link"][0]["median_evm_percent"] < 50


@slow
def test_a_measured_file_serves_real_parts_and_is_part_of_the_run(evaluated, tmp_path, capsys):
    file = written(tmp_path, SWEEP)
    flags = f"circuit --amplifier {file} --parts varactor --methods unfolded --reference none"
    found = evaluated(flags)
    problem = Problem(
        SOURCE.draw(2), wiring="star", amplifier=milac.MeasuredAmplifier.from_file(file)
    )
    ee = model().solve(problem).ee.mean() / 1e6
    assert found["methods"]["unfolded"]["ee_mbit_per_j"] == pytest.approx(ee)
    assert "memory effects" in (tmp_path / "e/report.html").read_text()
    written(tmp_path, SWEEP | {"dc_w": SWEEP["dc_w"] + 1})
    assert run_main(evaluate, *f"{flags} {SMALL} --samples 2".split(), "--out", tmp_path / "e") == 2
    assert "the amplifier's file" in capsys.readouterr().err


@slow
def test_the_map_gives_each_architecture_its_size(evaluated, monkeypatch):
    cell, standings = hardware.Figures(3.0, isolator_db=1), "evaluation.experiments.standings"
    monkeypatch.setattr(f"{standings}.GRID", [cell])
    monkeypatch.setattr(f"{standings}.ON_A_BOARD", cell._replace(part_ohms=1.0, pitch_mm=9.0))
    monkeypatch.setattr(f"{standings}.DEPARTURES", {"One": cell})
    monkeypatch.setattr(f"{standings}.NAMED", {"paper": hardware.NAMED["paper"], "one": (cell, "")})
    monkeypatch.setattr(f"{standings}.CONTENDERS", ("milac", "digital"))
    monkeypatch.setattr("evaluation.standings.contest.CONTENDERS", ("milac", "digital"))
    monkeypatch.setattr(f"{standings}._at_each_gain", lambda _, own: {"physical": own})
    for name, axis in (("SHIFTER_LOSSES_DB", 3.0), ("DRIVES_W", 35e-6)):
        monkeypatch.setattr(f"evaluation.standings.chart.{name}", (axis,))
    monkeypatch.setattr("evaluation.standings.chart.Figures", lambda *_: cell)
    found, test_users = evaluated("hardware-map --amplifier class-b"), SOURCE.draw(2)
    (row,), (net,) = found["hardware_map"], found["hardware_map_from_pilots"]
    for name, system, db in (("milac", System(), 1), ("digital", System(sleep_share=0), 0)):
        amplifier = ClassB(peak_dbm=row[f"{name}_peak_dbm"], isolator_db=db)
        design = model().solve(Problem(test_users, system, architecture=name, amplifier=amplifier))
        assert row[f"{name}_mbit_per_j"] == pytest.approx(design.ee.mean() / 1e6)
        assert 0.7 < net[f"{name}_mbit_per_j"] / row[f"{name}_mbit_per_j"] < 1
    on_board = found["board"]["physical"]["Lead"]
    own = {"amplifier": ClassB(peak_dbm=on_board["milac_peak_dbm"], isolator_db=1)}
    design = model().solve(Problem(test_users, board=milac.Board.crossbar(2, 4, 9.0), **own))
    assert on_board["milac_mbit_per_j"] == pytest.approx(design.ee.mean() / 1e6)
    paper = found["named_hardware"]["paper"]["known"]
    assert paper["milac_mbit_per_j"] == pytest.approx(model().solve(test_users).ee.mean() / 1e6)
    off = found["switching"]["One"]["physical"]
    assert off == found["sized_hardware"][0]["all_switch_off"]
    assert off["milac_mbit_per_j"] > found["departures"]["One"]["physical"]["milac_mbit_per_j"]


@slow
@pytest.mark.parametrize(
    ("flags", "trained"), [("", "amplifiers"), ("--parts varactor", "general")]
)
def test_a_training_covers_a_range_of_sizes(flags, trained, tmp_path, monkeypatch):
    peaks, at = set(), ClassB.at
    monkeypatch.setattr(ClassB, "at", lambda it, system: peaks.add(it.peak_dbm) or at(it, system))
    short = "--layers 3 --steps 3 --batch-size 2 --train-samples 8 --validation-samples 1"
    assert (
        run_main(train, *f"amplifier rapp {flags} {SMALL} {short}".split(), "--out", tmp_path) == 0
    )
    found = unfold.load(tmp_path / "last.ckpt")
    assert found.provenance["trained"] == trained and getattr(found, trained).table.any()
    assert len(peaks) == 5 and 10 <= min(peaks) < max(peaks) <= 42


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        (evaluate, "--amplifier class-c", "class-c does not exist.*class-b"),
        (evaluate, "--peak-dbm 20", "--peak-dbm applies only with --amplifier"),
        (evaluate, "--sweep peak_dbm=10,20", "--peak-dbm applies only with --amplifier"),
        (evaluate, "--amplifier rapp --doherty-backoff-db 9", "only with a Doherty"),
        (evaluate, "--amplifier rapp --efficiency-curve doherty", "only with a file"),
        (evaluate, "--amplifier rapp --pa-efficiency 0.5", "an efficiency of its own"),
        (evaluate, "--amplifier rapp --methods mrt", "with --amplifier, --methods takes"),
        (evaluate, "--amplifier rapp --frontier", "does not combine with --amplifier"),
        (evaluate, "--amplifier rapp --sweep admittance_bits=2", "cannot change admittance_bits"),
        (evaluate, "pilots --amplifier rapp", "--amplifier does not combine"),
        (evaluate, "hardware-map --amplifier rapp --peak-dbm 20", "set by --hardware-map"),
        (evaluate, "hardware-map --map-parts switching", "only with --amplifier"),
        (evaluate, "--map-parts grid", "only with --hardware-map"),
        (evaluate, "--link-constellation qpsk", "applies only with --link"),
        (evaluate, "link --link-oversampling 4", "applies only with --amplifier"),
        (evaluate, "link --band 2 --link-subcarriers 4", "does not combine with --band"),
        (train, "--amplifier rapp --slots 1", "only the unfolded layers"),
        (train, "--amplifier rapp --pa-efficiency 0.5", "an efficiency of its own"),
        (train, "--amplifier rapp --loss supervised", "is for the paper's problem"),
    ],
)
def test_what_does_not_combine_is_refused(command, flags, message, tmp_path, capsys):
    assert run_main(command, *flags.split(), "--out", tmp_path / "out") == 2
    assert re.search(message, capsys.readouterr().err) and not (tmp_path / "out").exists()
