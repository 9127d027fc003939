"""Absent users get no power, and the solvers choose which RF chains sleep."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import classical
import data
import evaluate
import milac
import unfold
from milac import Problem, System
from milac.architectures import BUILT_IN
from tests.helpers import assert_is_buildable, hard_channels, over_a_band, rayleigh, run_main

H = rayleigh(3, 3, 6, (5, 35))
PRESENT = np.array([[1, 0, 1], [1, 1, 1], [0, 0, 0]], bool)
ASLEEP = System(sleep_share=0.1)
CHAIN_W = 2 * 14e-3 + 2 * 0.3e-3 + 3e-3 + 2 * (1.5e-5 * 16 + 9e-12 * 100e6 * 4)  # Table I
MODEL = unfold.load()


class Weak(milac.Amplifier):
    efficiency = 0.1


HARDWARE = {
    "plain": {},
    "band": {"H": over_a_band(3, 2, 3, 6)},
    "floors": {"min_rates": 0.3, "priorities": [1, 2, 1]},
    "coupling": {"coupling": milac.dipole_coupling(6, 0.3)},
    "stages": {"amplifier": Weak(), "error_covariance": np.eye(6) * np.ones((3, 1, 1))},
    "weights": {"weight": [0, 0.5]},
    "parts": {"wiring": "star", "control_bits": 6},
    "stem": {"topology": "stem"},
}
CASES = [
    pytest.param(kind, name, marks=[pytest.mark.slow] * ("milac" not in kind and name != "plain"))
    for kind, name in itertools.product(BUILT_IN, HARDWARE)
    if {"parts": kind == "milac", "stem": "milac" in kind}.get(name, True)
]


def solved(problem):
    return (MODEL if "milac" in problem.architecture else classical).solve(problem)


def idle_chains(design):
    if design.architecture == "milac" and design.baseband is None:
        return (design.p == 0).sum(-1)
    D = design.W if design.baseband is None else design.baseband
    return (~D.any((-3, -1) if design.is_wideband else -1)).sum(-1)


@pytest.mark.parametrize(("architecture", "hardware"), CASES)
def test_absent_users_and_sleep_combine_with_the_rest(architecture, hardware):
    own = {"H": H, "architecture": architecture, "present": PRESENT} | HARDWARE[hardware]
    system = System(topology=own.pop("topology", "full"))
    awake, asleep = (Problem(system=replace(system, sleep_share=s), **own) for s in (None, 0.1))
    designs = solved(awake), solved(asleep)
    for design in designs:
        assert not design.p.swapaxes(1, -1)[~PRESENT].any()
        assert_is_buildable(design, system)
    before, after = (each[:, 0] if hardware == "weights" else each for each in designs)
    assert (after.meets_floor.sum(-1) >= before.meets_floor.sum(-1)).all()
    assert before.meets_floor[~PRESENT].all()
    assert (after.priority_ee >= 0.999 * before.priority_ee).all()
    np.testing.assert_allclose(asleep.score(after).ee, after.ee)
    saved_w = awake.score(after).total_power - after.total_power
    np.testing.assert_allclose(saved_w, 0.9 * CHAIN_W * idle_chains(after), atol=1e-9)
    assert saved_w.sum() > 0


@given(
    strategies.integers(0, 10**6), strategies.lists(strategies.booleans(), min_size=4, max_size=4)
)
def test_absent_users_cost_only_their_hardware_whatever_their_rows_hold(seed, present):
    channel, present = rayleigh(1, 4, 8, seed=seed)[0], np.array(present)
    design = MODEL.solve(np.where(present[:, None], channel, np.nan), present=present)
    assert not design.p[~present].any() and not design.W[:, ~present].any()
    batch = MODEL.solve(channel[None], present=present)[0]
    for name in ("W", "p", "ee", "total_power", "H"):
        np.testing.assert_allclose(getattr(design, name), getattr(batch, name), 1e-9, 1e-12)
    if count := present.sum():
        spare_w = [milac.static_power(System(), users, 8).total for users in (4, count)]
        fewer = MODEL.solve(channel[present], System(site_w=spare_w[0] - spare_w[1]))
        assert design.ee == pytest.approx(fewer.ee, rel=2e-3)


@pytest.mark.parametrize("solve", [MODEL.solve, classical.dinkelbach, classical.best_known])
def test_the_chains_are_those_of_an_exhaustive_search(solve):
    channels, best = rayleigh(20, 4, 8, (5, 35)), 0
    static_w = milac.static_power(System(), 4, 8).total
    for count in range(1, 5):
        more_w = (
            static_w - (4 - count) * 0.9 * CHAIN_W - milac.static_power(System(), count, 8).total
        )
        for users in itertools.combinations(range(4), count):
            system = System(site_w=max(more_w, 0))
            best = np.maximum(best, classical.best_known(channels[:, users], system).ee)
    design = solve(channels, ASLEEP)
    assert 0.997 * best.mean() < design.ee.mean() and (design.ee < 1.001 * best).all()
    assert len({*idle_chains(design)}) > 1


@pytest.mark.parametrize("name", hard_channels())
@pytest.mark.parametrize("architecture", ["milac", "digital-milac"])
def test_degenerate_channels_sleep_in_a_stem(name, architecture):
    system = replace(ASLEEP, topology="stem")
    design = MODEL.solve(hard_channels()[name], system, architecture=architecture)
    awake = MODEL.solve(design.H, System(topology="stem"), architecture=architecture)
    assert design.ee >= 0.999 * awake.ee and np.isfinite(milac.susceptance(design, "stem")).all()


@pytest.mark.parametrize("architecture", ["milac", "digital-milac"])
@pytest.mark.parametrize("min_rates", [0, [0.5, 0]])
def test_the_only_user_who_is_present_has_no_priority(architecture, min_rates):
    asked = {"priorities": [0, 1], "min_rates": min_rates, "present": [True, False]}
    design = MODEL.solve(rayleigh(2, 2, 4, (20, 30)), ASLEEP, architecture=architecture, **asked)
    assert design.meets_floor.all() and not design.p[:, 1].any() and np.isfinite(design.W).all()


def test_a_hybrid_puts_its_spare_chains_to_sleep():
    system = System(rf_chains=5, shifter_loss_db=2, phase_shifter_w=1e-4, sleep_share=0)
    design = classical.hybrid(H[:2], system)
    assert design.analog.shape == (2, 6, 5) and (idle_chains(design) >= 2).all()
    assert_is_buildable(design, system)


def test_a_digital_array_keeps_its_best_antennas():
    channels, best = rayleigh(6, 2, 5, (15, 35)), 0
    for count in range(2, 6):
        for antennas in itertools.combinations(range(5), count):
            system = System(site_w=(5 - count) * 0.1 * CHAIN_W)
            best = np.maximum(best, classical.digital(channels[..., antennas], system).ee)
    assert classical.digital(channels, ASLEEP).ee.mean() > 0.99 * best.mean()


@pytest.mark.parametrize("solve", [classical.mrt, classical.tune, MODEL.tune, classical.sca])
def test_every_released_solver_chooses_its_chains(solve):
    options = {"weight": 0.0} if solve is classical.sca else {}
    channel = rayleigh(1, 2, 4, (20, 20))[0] * [[1], [1e-2]]
    awake, asleep = (solve(channel, system, **options) for system in (System(), ASLEEP))
    assert asleep.p[1] == 0 and asleep.ee > 1.1 * awake.ee


def test_the_traced_design_is_the_solved_one_and_absent_rows_get_no_gradient():
    channels = torch.tensor(H, requires_grad=True)
    traced = MODEL(channels, ASLEEP, present=PRESENT)
    np.testing.assert_allclose(traced.ee.detach(), MODEL.solve(H, ASLEEP, present=PRESENT).ee, 1e-5)
    traced.ee[:2].sum().backward()
    assert channels.grad[0].abs().max() > 0 == channels.grad[~PRESENT].abs().max()


@pytest.mark.parametrize("min_rates", [None, 0.5])
def test_from_pilots_an_absent_users_noise_is_no_channel(min_rates):
    system, sounder = System(pilot_dbm=15), unfold.load_sounder(gain="physical", slots=1)
    truth = data.open_channels(data.ChannelSettings(gain="physical")).draw(30)
    present = np.random.default_rng(0).random((30, 4)) < 0.4

    def powers(**marks):
        hear = milac.Uplink(truth * present[..., None], system)
        return sounder.solve(hear, 30, system, min_rates=min_rates, **marks).p

    assert powers()[~present].max() > 1e-3 and not powers(present=present)[~present].any()


def test_no_chain_sleeps_during_the_pilots():
    design = MODEL.solve(H[0], ASLEEP, present=PRESENT[0])
    watts = (design.total_power + milac.static_power(ASLEEP, 3, 6).total) / 2
    assert milac.net_ee(design, ASLEEP, 1, 2) == pytest.approx(1e8 * design.se / 2 / watts)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.solve(H, present=[0, 1, 2]), "not their indices"),
        (lambda: MODEL.solve(H, present=[True, False]), "present must be"),
        (lambda: MODEL.solve(Problem(H), present=PRESENT), "give them there"),
        (lambda: MODEL.solve(H, ASLEEP, start=MODEL.solve(H)), "sleep_share does not combine"),
        (lambda: classical.certify(H, ASLEEP), "does not take sleep_share"),
        (lambda: unfold.load_black_box("gnn").solve(H, ASLEEP), "does not take sleep_share"),
    ],
)
def test_what_does_not_fit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("marks", ["--presence 0.4", "--demands present.npy"])
def test_an_evaluation_has_absent_users_and_sleep(marks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    np.save("present.npy", np.tile(PRESENT, (4, 1)))
    flags = "--channel-model rician --users 3 --antennas 4 --path-gain-db 25 --samples 12 --out run"
    flags += f" --methods unfolded,best --min-rates 0.2 --sweep sleep_share=0,1 {marks}"
    assert run_main(evaluate, *flags.split()) == 0
    saved = np.load("run/designs/best.npz")
    absent = ~saved["H"].any(-1)
    assert absent.all(-1).any() and not absent.all()
    assert saved["p"][absent].max() < 1e-90 and saved["meets_floor"].all()
    rows = json.loads((tmp_path / "run/summary.json").read_text())["sweeps"]["sweep_sleep_share"]
    assert rows[0]["ee_mbit_per_j"] > 1.1 * rows[2]["ee_mbit_per_j"]


def test_the_scheduler_solves_anew_where_chains_sleep(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    flags = (
        "schedule --channel-model rayleigh --users 2 --antennas 4 --slots 3 --pools 1 --samples 2"
    )
    flags += " --methods unfolded --sleep-share 0"
    assert run_main(evaluate, *flags.split(), "--out", tmp_path / "run") == 0
