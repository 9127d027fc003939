"""The voltages across real parts, their limit, and the warning."""

import warnings
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings

import milac
import unfold
from classical.general import nearest, solving
from evaluation.real_parts import as_built
from milac import RatingWarning, System, Varactor
from milac.architectures import rescored
from milac.circuit.ratings import SAFE_VOLTS, overdriven, without_rating_warning
from tests.helpers import hard_channels, over_a_band, problems, rayleigh
from unfold import calling

H, SYSTEM, LIMITED = rayleigh(3, 3, 8, (10, 25)), System(), Varactor(max_volts=0.3)
layers = cache(lambda count=6: unfold.load().variant(layers=count))


@pytest.mark.parametrize("wiring", ["star", "stem", "full"])
def test_the_peaks_are_the_scorers_also_as_built_and_backed_off(wiring, scorer):
    tuned = layers().tune(H, wiring=wiring)
    for design in (
        tuned,
        as_built(tuned, SYSTEM, Varactor(), 0.05, 0),
        rescored(tuned, H, SYSTEM, 0.5),
    ):
        np.testing.assert_allclose(
            design.peak_volts, scorer.peak_volts(design.capacitance, design.p), atol=1e-9
        )


def test_over_a_narrow_flat_band_the_peaks_are_those_of_the_mean_powers(scorer):
    design = layers(2).tune(over_a_band(), System(bandwidth_hz=1))
    np.testing.assert_allclose(
        design.peak_volts, scorer.peak_volts(design.capacitance, design.p), 1e-6
    )


def test_the_limit_is_reached_exactly_and_beats_backing_off():
    free, limited = layers().tune(H), layers().tune(H, parts=LIMITED)
    np.testing.assert_allclose(limited.peak_volts.max((1, 2)), 0.3, rtol=1e-6)
    backed_off = rescored(free, H, SYSTEM, (0.3 / free.peak_volts.max((1, 2))) ** 2)
    assert (limited.ee > 1.02 * backed_off.ee).all()
    np.testing.assert_array_equal(layers().tune(H, parts=Varactor(max_volts=100)).ee, free.ee)


def test_a_few_layers_come_close_to_many_under_a_limit():
    few, many = (layers(20).at_depth("parts", n).tune(H, parts=LIMITED).ee for n in (45, 70))
    assert (few > 0.98 * many).all()


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (over_a_band(2, 3), {}),
        (H, {"weight": [0.5, 1]}),
        (H, {"control_bits": 3}),
        (H, {"coupling": milac.dipole_coupling(8)}),
        (H, {"priorities": [1, 2, 4]}),
        (
            np.stack(
                [hard_channels()[name] for name in ("zero user", "zero channel", "identical users")]
            ),
            {},
        ),
    ],
)
def test_the_limit_holds_with_any_option(channels, options):
    design = layers(2).tune(channels, parts=LIMITED, **options)
    assert 0.29 < design.peak_volts.max() <= 0.3 and np.isfinite(design.ee).all()


@pytest.mark.slow
def test_floors_are_met_within_the_limit():
    tune = partial(layers().tune, rayleigh(2, 2, 6, (35, 35)) * [[1], [0.3]], parts=LIMITED)
    alone = tune(priorities=[0, 1], weight=1)
    floors = alone.rates * [0, 0.7]
    asked = tune(min_rates=floors)
    assert not (tune().rates >= floors).all(-1).any()
    assert asked.meets_floor.all() and asked.peak_volts.max() <= 0.3
    assert (asked.ee > 0.7 * alone.ee).all()


@settings(max_examples=6)
@given(problems(3))
def test_the_safe_limit_keeps_every_part_within_its_ratings(problem):
    design = layers(1).tune(*problem, Varactor(max_volts=SAFE_VOLTS), weight=1)
    assert design.peak_volts.max() <= SAFE_VOLTS
    bias = Varactor().bias_volts(design.capacitance)
    assert (design.peak_volts - bias).max() < 0.6 and (design.peak_volts + bias).max() < 15
    assert milac.transmit_power(design.p, problem[1]).max() <= problem[1].budget_w * (1 + 1e-9)


def test_the_bias_inverts_the_diodes_law_at_any_carrier():
    volts = np.array([0, 1, 4, 13.0])
    farads = (0.44 + 1.88 / (1 + volts / 10.13) ** 4.999) * 1e-12
    np.testing.assert_allclose(Varactor().bias_volts(farads), volts, atol=1e-9)
    np.testing.assert_allclose(Varactor().at(7e9).bias_volts(farads / 2), volts, atol=1e-9)


@pytest.mark.parametrize(
    ("farads", "peak", "faults"),
    [(2.3e-12, 0.7, ["conduction"]), (0.47e-12, 2.5, ["breakdown"]), (1e-12, 2.5, [])],
)
def test_each_rating_has_its_own_end_of_the_range(farads, peak, faults):
    design = layers(1).tune(H[0])
    design.capacitance, design.peak_volts = np.array([[farads]]), np.array([[peak]])
    assert [name for name, is_in in overdriven(design, Varactor()).items() if is_in] == faults


def test_a_batch_beyond_its_ratings_draws_one_warning_with_the_remedy():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        layers().tune(H, weight=1)
        layers(1).tune(H, parts=LIMITED, weight=1)
    assert [each.category for each in caught] == [RatingWarning]
    assert "max_volts" in str(caught[0].message)


TWICE = np.repeat(rayleigh(2, 2, 12, (10, 25)), 2, 0)


@pytest.mark.parametrize(
    ("channels", "options", "spared"),
    [
        (TWICE, {}, 1),
        (TWICE[:, None], {"weight": 1.0}, 1),
        (TWICE, {"priorities": [[1, 3], [3, 1], [7, 2], [1, 1]]}, 1),
        (TWICE, {"min_rates": 0.3}, 1),
        (over_a_band(2, 3, 2, 12, (10, 25)), {}, 1),
        (TWICE, {"weight": 0.5}, 4),
        (TWICE, {"weight": [1.0, 0.0]}, 2),
        (TWICE, {"weight": [0.3, 0.0, 0.6]}, 6),
        (TWICE, {"control_bits": 3}, 0),
    ],
)
def test_the_tuning_without_the_limit_is_solved_once(channels, options, spared, monkeypatch):
    calls, tuned = [], calling.tuned
    monkeypatch.setattr(calling, "tuned", lambda *given: calls.append(1) or tuned(*given))
    problem = milac.Problem(channels, parts=Varactor(max_volts=0.2), **options)
    once, count = layers().solve(problem), len(calls)
    monkeypatch.setattr(solving, "recalling", lambda fast, *_: fast)
    twice = layers().solve(problem)
    assert len(calls) - count == count + spared
    assert count == 1 or options.keys() & {"min_rates", "control_bits"}
    np.testing.assert_allclose(once.ee, twice.ee, rtol=1e-6)


@pytest.mark.parametrize("weight", [0.5, [1.0, 0.0], [0.3, 1.0]])
def test_the_tunings_without_the_limit_are_recalled_by_their_weight(weight):
    def checked(weight, part):
        return milac.Problem(H, weight=weight, parts=part).checked

    fast, problem = calling.Call(layers(), SYSTEM).solved, checked(weight, LIMITED)
    with without_rating_warning():
        design, by_eta, _ = nearest.unrated_designs(problem, fast)
        np.testing.assert_allclose(design.ee, fast(checked(weight, Varactor())).ee, rtol=1e-9)
        for end in (checked(0.0, Varactor()), checked(1.0, Varactor())):
            recalled = nearest.recalling(None, problem, by_eta)(end)
            np.testing.assert_allclose(recalled.p, fast(end).p, rtol=1e-9)
