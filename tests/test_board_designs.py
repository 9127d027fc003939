"""Designs on a board, with every other option, and `--board` in both commands."""

import csv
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
from classical.boards.starts import first_controls
from classical.general import solving
from classical.general.families import OnBoard
from data import ChannelSettings, open_channels
from evaluation.own_problem import ignoring
from milac import Board, ClassB, Problem, System, Uplink, Varactor
from tests.helpers import assert_is_buildable, hard_channels, over_a_band, rayleigh, run_main
from tests.milac.test_measured_parts import FORMS, table
from unfold.sounding.hardware import Hardware
from unfold.sounding.settings import SounderShape

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
H, model, slow = rayleigh(2, 2, 16, (10, 20)), cache(unfold.load), pytest.mark.slow
BOARD = Board.crossbar(2, 16, 3.0)
PROBLEM = Problem(H, board=BOARD)


@slow
@pytest.mark.parametrize("name", ["default", "strong"])
def test_the_reference_results_are_reached_and_scored_alike(name, reference_dir, shared_boards):
    stored = np.load(reference_dir / f"reference/boards/{name}.npz")
    problem = Problem(stored["H"], board=Board.crossbar(4, 64))
    for solve, share in ((classical.solve, 0.995), (model().solve, 0.98)):
        design = solve(problem)
        F = shared_boards.Board(4, 64).mapping(design.capacitance)
        ee = shared_boards.score(stored["H"], F, design.p)[0]
        np.testing.assert_allclose(design.ee / 1e6, ee, 1e-5)
        assert ee.mean() >= share * stored["ee_drawn"].mean()


def test_tuning_with_the_lines_wins_back_what_they_cost():
    design, lumped = model().solve(PROBLEM), model().tune(H)
    assert design.route == "boards" and design.board.fixed == BOARD.fixed
    assert PROBLEM.score(lumped).ee.mean() < 0.7 * lumped.ee.mean()
    assert design.ee.mean() > 0.95 * lumped.ee.mean()


def test_only_a_board_takes_its_layers_and_the_plain_tuner_takes_no_board():
    rated = Problem(H, parts=Varactor(max_volts=1))
    assert model().route_of(rated.checked) == "general"
    assert "tune does not accept: board" in classical.explain(PROBLEM)
    own = model().variant()
    own.general.policy.register_forward_hook(lambda *_: None)
    assert own.route_of(PROBLEM.checked) == "general"


@slow
def test_short_lines_lose_nothing_against_the_lumped_tuning():
    problem = Problem(H, board=Board.crossbar(2, 16, 1e-4))
    assert (classical.solve(problem).ee > 0.9999 * classical.tune(H).ee).all()
    assert (model().solve(problem).ee > 0.9999 * model().tune(H).ee).all()


WITH = {
    "band": {"H": over_a_band(1, 3, 2, 16, (10, 20))},
    "minimum rates": {"min_rates": 5.0, "priorities": [1, 3]},
    "limit": {"parts": Varactor(max_volts=0.3)},
    "bits": {"control_bits": 5},
    "coupling": {"coupling": milac.dipole_coupling(16, 0.3)},
    "amplifier": {"amplifier": ClassB(peak_dbm=15)},
    "covariance": {"error_covariance": 0.5 * np.ones((2, 1, 1)) * np.eye(16)},
    "sleep": {"system": System(sleep_share=0), "present": [True, False]},
    "weight": {"weight": 0.5},
    "finite Q": {"parts": milac.FiniteQ()},
    "built": {"board": BOARD.as_built()},
}
WITH["all"] = {"min_rates": 0.3}
WITH["all"] |= {"H": over_a_band(1, 2, 2, 4, (10, 20)), "coupling": milac.dipole_coupling(4)}
WITH["all"] |= {
    "board": Board.crossbar(2, 4, 9.0).as_built(),
    "parts": Varactor(max_volts=1),
    "amplifier": ClassB(peak_dbm=25),
    "control_bits": 6,
}


@slow
@pytest.mark.parametrize("name", WITH)
def test_it_combines(name):
    problem = replace(PROBLEM, **WITH[name])
    design, checked = model().solve(problem), problem.checked
    truth = design if name == "all" else classical.solve(problem)  # which would take minutes
    for each in (design, truth):
        assert_is_buildable(each, problem.system)
        np.testing.assert_allclose(problem.score(each).ee, each.ee, 1e-9)
        assert each.meets_floor.all() and each.peak_volts.max() <= (checked.part.max_volts or 1e3)
        if checked.bits:
            levels = checked.part.capacitance(checked.part.levels(checked.bits))
            farads = each.board.part_values(each.capacitance)[..., None]
            assert abs(farads / levels - 1).min(-1).max() < 1e-9
    assert design.priority_ee.mean() > 0.9 * truth.priority_ee.mean()
    if name in ("coupling", "amplifier", "built"):
        assert truth.ee.mean() > 1.002 * problem.score(classical.solve(PROBLEM)).ee.mean()


@slow
@pytest.mark.parametrize("name", hard_channels())
def test_hard_channels_give_a_finite_design(name):
    channel = hard_channels()[name]
    problem = Problem(channel, board=Board.crossbar(*channel.shape, 5.0))
    design = model().at_depth("boards", 20).solve(problem)
    assert np.isfinite(design.capacitance).all() and (design.ee > 0) == channel.any()


@slow
def test_plain_starts_alone_come_near():
    alone, best = (classical.solve(PROBLEM, fast=fast).ee.mean() for fast in (False, True))
    assert alone > 0.97 * best


def test_a_warm_start_takes_few_layers_and_only_on_the_same_board():
    first, moved = model().solve(PROBLEM), replace(PROBLEM, H=1.01 * H)
    warm = model().solve(moved, start=first)
    assert (warm.iterations <= 12).all() and (warm.ee > moved.score(first).ee * (1 - 1e-9)).all()
    other = replace(PROBLEM, board=Board.crossbar(2, 16, 3.001))
    assert not model().at_depth("boards", 5).solve(other, start=first).drift.any()


def test_the_design_has_slopes_in_the_channel_the_start_and_the_steps():
    layers, gain = model().at_depth("boards", 4), torch.ones((), requires_grad=True)
    layers(replace(PROBLEM, H=gain * torch.tensor(H))).ee.sum().backward()
    for slope in (gain.grad, *(each.grad for each in layers.boards.parameters())):
        assert slope.isfinite().all() and slope.any()


def test_the_untrained_start_is_the_classical_one():
    iteration = model().untrained().boards.iteration
    learned = iteration.family_of(PROBLEM.checked)
    beams, p = torch.tensor(H).mH, torch.ones(2, 2, dtype=torch.double)
    for kind in range(6):
        plain = OnBoard(learned.network).of_beams(beams, p, kind)
        np.testing.assert_allclose(learned.of_beams(beams, p, kind).x.detach(), plain.x)


def test_the_shipped_start_beats_the_plain_one():
    channels = open_channels(ChannelSettings(gain="physical")).draw(8)
    problem = Problem(channels, board=Board.crossbar(4, 64))
    ours, plain = (m.at_depth("boards", 3).solve(problem) for m in (model(), model().untrained()))
    assert ours.ee.mean() > 1.03 * plain.ee.mean()


def test_the_link_agrees():
    design = model().at_depth("boards", 20).solve(PROBLEM)
    link = milac.simulate(design, System(), 20_000)
    np.testing.assert_allclose(link.sinr, design.sinr, 0.1, 1e-3)


@slow
def test_pilots_go_through_the_board(tmp_path):
    board, shape = Board.crossbar(2, 4, 9.0).as_built(), SounderShape(users=2, antennas=4, modes=2)
    sounder, channels, seen = unfold.Sounder(shape, Hardware.on_board(board)), H[..., :4], []
    sounder.probing.controls.data.uniform_(0.6, 2, generator=torch.Generator().manual_seed(0))
    unfold.save_sounder(sounder, tmp_path / "model.pt")
    hear = Uplink(channels, system := System(pilot_dbm=60))
    design = unfold.load_sounder(tmp_path).solve(
        lambda A: hear(seen.append(A) or A), 2, system, min_rates=1
    )
    np.testing.assert_allclose(
        [A[0] for A in seen[:2]], board.mapping(sounder.probing.capacitance), atol=1e-6
    )
    true = Problem(channels, board=board, min_rates=1)
    assert true.score(design).meets_floor.all()
    np.testing.assert_allclose(true.score(design).peak_volts, design.peak_volts, 1e-6)
    assert true.score(design).ee.mean() > 0.85 * model().solve(true).ee.mean()


SMALL = "--users 2 --antennas 4 --gain physical"
SOURCE = open_channels(ChannelSettings(users=2, antennas=4, gain="physical"))
SHORT = "--layers 3 --steps 5 --batch-size 2 --train-samples 8 --validation-samples 1"


@pytest.fixture
def evaluated(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    monkeypatch.setattr("evaluation.experiments.depth.SLOW_DEPTHS", 1)

    def summary(flags, status=0):
        words = f"{flags} {SMALL} --samples 2 --out {tmp_path / 'e'}".split()
        assert run_main(evaluate, *words) == status
        return status or json.loads((tmp_path / "e/summary.json").read_text())

    return summary


def mean_ee(board, **asked):
    return pytest.approx(
        model().solve(Problem(SOURCE.draw(2), board=board, **asked)).ee.mean() / 1e6
    )


@slow
def test_an_evaluation_compares_sweeps_and_exports(evaluated, tmp_path):
    flags = "--board crossbar --pitch-mm 9 --line-ohms 60 --part-ohms 2 --export-circuit"
    found = evaluated(f"{flags} --methods unfolded,unaware,digital --sweep pitch_mm=4")
    boards = (Board.crossbar(2, 4, mm, line_ohms=60, parts=Varactor(ohms=2)) for mm in (9, 4))
    rows = found["methods"]["unfolded"], found["sweeps"]["sweep_pitch_mm"][0]
    assert [row["ee_mbit_per_j"] for row in rows] == [*map(mean_ee, boards)]
    assert found["methods"]["unaware"]["ratio"] < 0.9 < rows[0]["ratio"]
    assert "Tline0" in (tmp_path / "e/circuit/unfolded_0.cir").read_text()


@slow
def test_files_of_a_layout_and_a_part_give_bias_voltages(evaluated, tmp_path, capsys):
    network, ports = Board.crossbar(2, 4, 9.0).save_layout(tmp_path / "layout", 3.5e9)
    ports.write_text(re.sub("part,.*", "part", ports.read_text()))
    part = table(tmp_path, **FORMS["impedance"])
    flags = f"circuit --board {network} --board-ports {ports} --part-table {part} --reference none"
    found = evaluated(flags := f"{flags} --methods unfolded --part-tolerance 0")
    board = Board.from_touchstone(network, ports, parts=milac.MeasuredPart.from_file(part))
    assert found["methods"]["unfolded"]["ee_mbit_per_j"] == mean_ee(board)
    rows = [*csv.DictReader((tmp_path / "e/circuit/unfolded_0.csv").open())]
    assert [row["part"] for row in rows] == board.part_names and "port" not in rows[0]
    assert all(0 <= float(row["bias_volts"]) <= 12 for row in rows)
    table(tmp_path, **FORMS["series"])
    assert evaluated(flags, 2) and "the part's table" in capsys.readouterr().err
    assert evaluated(flags.replace("unfolded", "unaware"), 2)


@slow
def test_a_saved_board_brings_its_parts_and_takes_a_limit(evaluated, tmp_path):
    (board := Board.crossbar(2, 4, 9.0, parts=Varactor(ohms=3)).as_built()).save(tmp_path / "b.npz")
    found = evaluated(
        f"--board {tmp_path / 'b.npz'} --part-max-volts 0.2 --methods unfolded --reference none"
    )
    limited = Varactor(ohms=3, max_volts=0.2)
    assert found["methods"]["unfolded"]["ee_mbit_per_j"] == mean_ee(board, parts=limited)


@slow
@pytest.mark.parametrize(("flags", "count"), [("--min-rates 1,2", 6), ("--pitch-mm 9", 1)])
def test_a_training_covers_a_range_of_pitches_or_the_given_one(flags, count, tmp_path, monkeypatch):
    pitches, network = set(), Board.network
    monkeypatch.setattr(
        Board, "network", lambda it, *r: pitches.add(it.fixed.pitch_mm) or network(it, *r)
    )
    assert run_main(train, *f"board crossbar {flags} {SMALL} {SHORT} --out {tmp_path}".split()) == 0
    found = unfold.load(tmp_path / "last.ckpt")
    assert found.provenance["trained"] == "boards" and len(pitches) == count
    assert found.boards.table.any() and found.boards.iteration.opener.decoder.any()


@slow
def test_an_estimator_trains_and_is_compared_on_a_board(evaluated, tmp_path, capsys):
    board, out = "--board crossbar --pitch-mm 9", tmp_path / "site"
    words = f"pilots 2 {board} {SMALL} --modes 2 --steps 2 --validation-samples 2 --out {out}"
    assert run_main(train, *words.split()) == 0
    flags = f"pilots --pilot-slots 2 --sounder {out} --methods unfolded"
    assert evaluated(f"{flags} --board crossbar", 2) and "is for other" in capsys.readouterr().err
    (row,) = evaluated(f"{flags} {board}")["pilots"]
    perfect = model().solve(Problem(SOURCE.draw(2), board=Board.crossbar(2, 4, 9.0))).ee.mean()
    assert 0.7 < 1e6 * row["ee_mbit_per_j"] / perfect < 1.05


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        (evaluate, "--board crosbar", "crosbar does not exist; did you mean crossbar"),
        (evaluate, "--pitch-mm 2", "--pitch-mm applies only with --board crossbar"),
        (evaluate, "--board crossbar --board-ports p.csv", "only with a Touchstone file"),
        (evaluate, "--board crossbar --wiring full", "which has its own"),
        (evaluate, "--board crossbar --topology stem", "has its own wiring"),
        (evaluate, "--board crossbar --frontier", "does not combine with --board"),
        (evaluate, "--board crossbar --methods tune", "with --board, --methods takes"),
        (evaluate, "--board crossbar --methods digital", "--board needs unfolded"),
        (evaluate, "--board crossbar --sweep board=b.npz", "cannot change board"),
        (evaluate, "hardware-map --board crossbar", "set by --hardware-map"),
        (evaluate, "--board LAYOUT", "needs --board-ports"),
        (evaluate, "--board SAVED", r"the board is for K, N = \(2, 16\)"),
        (evaluate, "--board SAVED --part-ohms 2", "--part-ohms applies only with --parts varactor"),
        (evaluate, "--board SAVED --parts finite-q", "takes no other parts"),
        (evaluate, "--parts measured", "needs --part-table"),
        (train, "--board SAVED", r"the board is for K, N = \(2, 16\)"),
        (train, "--board crossbar --architecture digital-milac", "a board does not combine"),
        (train, "--board crossbar --choose-wiring", "--board"),
        (train, "--board crossbar --model mlp", "--board has no effect"),
    ],
)
def test_what_does_not_combine_is_refused(command, flags, message, tmp_path, capsys):
    BOARD.save(saved := tmp_path / "b.npz")
    (layout := tmp_path / "layout.s3p").write_text("# GHz S RI R 50")
    words = flags.replace("SAVED", str(saved)).replace("LAYOUT", str(layout)).split()
    assert run_main(command, *words, "--out", tmp_path / "out") == 2
    assert re.search(message, capsys.readouterr().err) and not (tmp_path / "out").exists()


def test_a_bands_start_on_a_flat_channel_does_not_choose_among_the_minimum_rates(monkeypatch):
    """The band's solver does that, once without them and once with them."""
    calls, admitted = [], solving.admitted
    monkeypatch.setattr(solving, "admitted", lambda *given: calls.append(1) or admitted(*given))
    problem = Problem(over_a_band(1, 2, 2, 4), board=Board.crossbar(2, 4), min_rates=6.5)
    assert not model().at_depth("boards", 5).solve(problem).meets_floor.all()
    assert len(calls) == 2


def test_a_function_may_take_the_openers_place():
    layers, calls = model().at_depth("boards", 2), []
    del layers.boards.iteration.opener
    layers.boards.iteration.opener = lambda *given: calls.append(1) or first_controls(*given)
    assert layers.solve(PROBLEM).ee.all() and calls


@pytest.mark.parametrize("halves", [1, 2])
def test_lossless_lines_of_half_a_wavelength_are_the_limit_of_others(halves):
    pitch_mm, part = halves * 299_792_458 / 3.5e6 / 2.8**0.5 / 2, Varactor(max_volts=0.55)
    exact, near = (
        Problem(H[..., :6], board=Board.crossbar(2, 6, each, loss_db_per_m=0, parts=part))
        for each in (pitch_mm, pitch_mm * (1 + 1e-7))
    )
    design = model().at_depth("boards", 20).solve(exact)
    assert design.peak_volts.max() <= 0.55
    np.testing.assert_allclose(design.ee, near.score(design).ee, rtol=1e-4)


@pytest.mark.parametrize("amplifier", [None, ClassB(peak_dbm=10)])
@pytest.mark.parametrize("is_rescaled", [False, True])
def test_a_design_that_ignores_the_lines_keeps_to_the_rating(is_rescaled, amplifier):
    board = Board.crossbar(2, 6, 4.0, parts=Varactor(max_volts=0.3))
    design = ignoring(Problem(rayleigh(4, 2, 6), board=board, amplifier=amplifier), is_rescaled)
    assert 0.28 < design.peak_volts.max() <= 0.3
