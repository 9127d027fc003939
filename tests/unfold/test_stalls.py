"""A tuning under minimum rates that has stalled goes on, or is solved again."""

from functools import cache

import numpy as np
import pytest
import torch

import classical
import evaluate
import unfold
from classical.general.families import Setting
from classical.general.solving import Solver
from classical.general.starts import starts_around
from classical.networks.stalling import SOLVED_AGAIN
from data import ChannelSettings, open_channels
from evaluation.report.statistics import credited, floors_met
from milac import Board, Problem, System, Varactor
from tests.helpers import rayleigh, run_main

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
model = cache(unfold.load)


def source(antennas):
    return open_channels(ChannelSettings(antennas=antennas, gain="physical"))


def draws(samples, antennas=8):
    return source(antennas).draw(samples, "validation")


def alone():
    return model().at_depth("parts", len(model().parts))


def shares(design, truth):
    needed = floors_met(truth)
    return np.where(floors_met(design) > needed, 1, credited(design, needed) / truth.ee)


def test_a_small_array_keeps_up_with_the_classical_tuner_and_with_less_budget():
    H, (low, high) = draws(24), (System(power_dbm=dbm) for dbm in (20, 40))
    truth, found = classical.tune(H, high, min_rates=1), model().tune(H, high, min_rates=1)
    assert shares(alone().tune(H, high, min_rates=1), truth).min() < 0.9
    assert shares(found, truth).min() > 0.9
    assert shares(found, model().tune(H, low, min_rates=1)).min() > 0.9
    assert SOLVED_AGAIN in found.stop_reason


def test_a_large_array_goes_on_and_is_solved_again_where_it_has_stalled():
    H = draws(40, 64)
    found, bare = (each.tune(H, min_rates=1) for each in (model(), alone()))
    assert shares(found, bare).min() > 1 - 1e-9 and shares(found, bare).max() > 1.02
    assert 0 < np.mean(found.stop_reason == SOLVED_AGAIN) < 1


def test_a_band_is_solved_again_too():
    H = open_channels(ChannelSettings(antennas=8, gain="physical", band=4)).draw(10, "validation")
    truth = classical.tune(H, min_rates=1)
    assert shares(alone().tune(H, min_rates=1), truth).min() < 0.95
    assert shares(model().tune(H, min_rates=1), truth).min() > 0.97


def test_a_board_goes_on_too(monkeypatch):
    problem = Problem(draws(3, 16), board=Board.crossbar(4, 16), min_rates=1)
    found = model().solve(problem)
    monkeypatch.setattr("classical.general.solving.run_on", lambda best, *_: best)
    bare = model().solve(problem)
    assert shares(found, bare).min() > 1 - 1e-9 and shares(found, bare).max() > 1.005


def test_a_channel_without_minimum_rates_is_left_alone_in_any_batch():
    H = draws(8)
    found = model().tune(H, min_rates=[[1] * 4] + 7 * [[0] * 4])
    np.testing.assert_allclose(found.ee[0], model().tune(H[0], min_rates=1).ee, rtol=1e-9)
    np.testing.assert_allclose(found.ee[1:], alone().tune(H[1:]).ee, rtol=1e-9)


def test_the_switch_reaches_the_baselines_and_forward_never_solves_again():
    H, short = draws(2), unfold.load().variant(layers=2)
    assert SOLVED_AGAIN in short.tuned().tune(H, min_rates=1).stop_reason
    traced = short(H, wiring="star", min_rates=1)
    short.solves_again = False
    assert SOLVED_AGAIN not in short.tuned().tune(H, min_rates=1).stop_reason
    np.testing.assert_allclose(short.tune(H, min_rates=1).ee, traced.ee, rtol=1e-5)


def test_a_report_says_that_tunings_were_solved_again(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    flags = "compare --parts varactor --antennas 8 --gain physical --min-rates 1 --samples 2"
    assert run_main(evaluate, *flags.split(), "--methods", "unfolded", "--out", tmp_path) == 0
    report = (tmp_path / "report.html").read_text()
    assert "Some tunings of unfolded stalled" in report and "ee_vs_layers" in report


def test_a_warm_chain_under_minimum_rates_keeps_up_with_cold_calls():
    first, *slots = source(64).draw_moving(1.0, 1.7e-3 * np.arange(9), 60, "validation")
    warm = model().tune(first, min_rates=1)
    for H in slots:
        warm = model().tune(H, min_rates=1, start=warm)
    assert warm.drift.any()
    assert np.mean(shares(warm, model().tune(H, min_rates=1)) < 0.99) < 0.06


def test_a_low_rating_on_a_small_array_has_no_far_optimum(monkeypatch):
    H = open_channels(ChannelSettings(antennas=8)).draw(16, "validation")
    found, truth = (
        tune(H, parts=Varactor(max_volts=0.3)) for tune in (model().tune, classical.tune)
    )
    assert shares(found, truth).min() > 0.9
    monkeypatch.setattr("classical.general.starts.MOST_SCATTERED", 0)
    assert classical.tune(H, parts=Varactor(max_volts=0.3)).ee.mean() < 0.95 * found.ee.mean()


def test_a_rating_turns_on_a_user_whom_the_unrated_tuning_leaves_off():
    H, part = source(8).draw(2109, "train")[-1], Varactor(max_volts=0.3)
    found = model().tune(H, parts=part)
    assert model().tune(H).rates[found.rates.argmax()] < 0.01
    assert found.ee > 0.95 * classical.tune(H, parts=part).ee


RATED = {"parts": Varactor(max_volts=0.5), "min_rates": 1}


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["classical", "unfolded"])
def test_a_small_rated_network_under_minimum_rates_hops_to_better_optima(solver, monkeypatch):
    tune = (classical if solver == "classical" else model()).tune
    H = rayleigh(16, 3, 9, (20, 35)) + rayleigh(16, 1, 9, (20, 30), 1)  # users who compete
    found = tune(H, **RATED)
    assert (found.peak_volts <= 0.5).all()
    monkeypatch.setattr("classical.general.hopping.HOPS", 0)
    gains = shares(found, tune(H, **RATED))
    assert gains.min() > 1 - 1e-9 and gains.max() > 1.001


def test_only_a_small_rated_network_under_minimum_rates_hops(monkeypatch):
    monkeypatch.delattr("classical.general.solving.hopped")
    H, brief = draws(1)[:, :2, :6], model().variant(layers=2)
    with pytest.raises(NameError, match="hopped"):
        brief.tune(H, **RATED | {"min_rates": 3})
    brief.tune(H, parts=RATED["parts"])
    brief.tune(draws(1)[:, :2], **RATED | {"min_rates": 3})
    brief.at_depth("general", 4).tune(H, **RATED | {"min_rates": 3})


def test_the_hops_starts_follow_the_users_in_any_order():
    def moved(order):
        problem = Problem(draws(2)[:, order], **RATED).checked
        solver, channel, objective = Solver.of(
            problem, model().general.search(model().settings, 3), None
        )
        iteration, layout = solver.search.iteration, problem.layout
        x = torch.zeros(2, len(layout.slots) + 3, dtype=torch.double)
        _, at = starts_around(channel.H, objective, iteration, Setting(x, x, x), 1)
        ports = np.r_[np.argsort(order), 3:11]
        return layout.matrix(iteration.analog_parameters(at.x).numpy())[:, ports][:, :, ports]

    assert np.ptp(moved([0, 1, 2])) > 0.1
    np.testing.assert_array_equal(moved([2, 0, 1]), moved([0, 1, 2]))
