"""A start that was made for another problem, or by hand, neither misleads nor breaks a limit."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import classical
import milac
from data import ChannelSettings, open_channels
from milac import FiniteQ, System, Varactor
from milac.architectures import DIGITAL_MILAC
from milac.design import concatenate
from tests.helpers import over_a_band, rayleigh
from tests.unfold.test_warm_starts import assert_sound, model, slots

STEM = System(topology="stem")
# The subcarriers, the method, the start's options and the call's.
OTHERS = {
    "wiring": (None, "tune", {"wiring": "stem"}, {}),
    "budget": (None, "tune", {"system": System(power_dbm=10)}, {}),
    "DACs": (None, "tune", {"system": System(dac_bits=5)}, {"system": System(dac_bits=6)}),
    "resistance": (None, "tune", {"parts": Varactor(ohms=1.2)}, {}),
    "kind of part": (None, "tune", {"parts": FiniteQ()}, {}),
    "control bits": (None, "tune", {"control_bits": 6}, {}),
    "coupling": (None, "tune", {"coupling": 0.05 * milac.dipole_coupling(16)}, {}),
    "floors": (None, "tune", {"min_rates": 0.05}, {}),
    "eta": (None, "tune", {"weight": 0.05}, {}),
    "budget of a band": (3, "solve", {"system": System(power_dbm=10)}, {}),
    "topology of a band": (3, "solve", {"system": STEM}, {}),
    "floors of a band": (3, "solve", {"min_rates": 0.05}, {}),
    "eta of a band": (3, "solve", {"weight": 0.05}, {}),
    "budget of a digital-MiLAC": (
        None,
        "solve",
        {"architecture": "digital-milac", "system": System(power_dbm=10)},
        {"architecture": "digital-milac"},
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_start_for_another_problem_is_not_trusted(name):
    band, method, earlier, options = OTHERS[name]
    solve, (before, H) = getattr(model().variant(layers=6), method), slots(band)[:, :4]
    warm = solve(H, start=solve(before, **earlier), **options)
    assert not warm.drift.any()
    assert (warm.ee >= solve(H, **options).ee * (1 - 1e-9)).all()


def test_nor_is_one_that_was_scored_by_hand_or_joined_from_two_problems():
    (before, H), solve = slots(3), model().solve
    own, other = solve(before), solve(before, System(power_dbm=10))
    by_hand = own.architecture.score(before, own.analog, own.baseband, System(), band=True)
    for start in (by_hand, concatenate([own[:4], other[4:]])):
        assert not solve(H, start=start).drift.any()


@pytest.mark.parametrize("band", [None, 3])
def test_a_start_for_the_same_problem_is_trusted_on_the_same_channels(band):
    H = slots(band)[0]
    solve = model().solve if band else model().tune
    start = pickle.loads(pickle.dumps(solve(H)))
    assert (solve(H, start=start).drift > 0).all()


def test_so_is_the_classical_tuners():
    H = slots()[0][:2]
    assert (model().tune(H, start=classical.tune(H)).drift > 0).all()


def test_a_pickle_that_lacks_a_field_opens():
    design = model().tune(slots()[0])
    del design.solved_for
    assert pickle.loads(pickle.dumps(design))[0].solved_for is None


@pytest.mark.parametrize("bits", [None, pytest.param(5, marks=pytest.mark.slow)])
def test_floors_do_not_push_a_warm_tuning_over_the_rating(bits):
    H = open_channels(ChannelSettings(antennas=16, gain="physical")).draw(6)
    short = model().variant(layers=3)
    part = Varactor(max_volts=0.55)
    start = short.tune(H, min_rates=1.5)
    design = short.tune(H, parts=part, min_rates=1.5, control_bits=bits, start=start)
    assert start.peak_volts.max() > 0.55 >= design.peak_volts.max()


def test_capacitances_keep_to_their_range_from_a_start_beyond_it():
    H, part = slots()[0], Varactor(lowest_f=0.6e-12, highest_f=1e-12)
    for earlier in (Varactor(), FiniteQ()):
        C = model().tune(H, parts=part, start=model().tune(H, parts=earlier)).capacitance
        assert C[C != 0].min() >= 0.6e-12 * (1 - 1e-9) and C.max() <= 1e-12 * (1 + 1e-9)


@pytest.mark.parametrize("system", [System(), STEM], ids=["full", "stem"])
@pytest.mark.parametrize("architecture", ["milac", "digital-milac"])
@pytest.mark.parametrize("band", [None, 3])
def test_a_start_that_no_network_gives_leads_to_one_that_a_network_does(system, architecture, band):
    H = over_a_band(16, band) if band else rayleigh(16, 3)
    solve = partial(model().solve, H, system, architecture=architecture)
    own = solve()
    nearly_dependent = [(1 + size * np.eye(3)) / 3 for size in (0, 1e-12, 1e-8, 1e-6)]
    for mixing in (3 * np.eye(3), np.zeros((3, 3)), *nearly_dependent):
        analog = None if own.analog is None else own.analog @ mixing
        design = solve(start=replace(own, W=own.W @ mixing, analog=analog))
        assert_sound(design, system)
        if system is STEM and design.analog is not None:
            np.testing.assert_allclose(np.linalg.svd(design.analog)[1], 1, atol=1e-5)


def test_a_start_whose_arrays_do_not_fit_is_named():
    H = rayleigh(2, 3, 8)
    ideal, tuned = model().solve(H), model().tune(H)
    mixed = model().solve(H, architecture=DIGITAL_MILAC)
    for call, start in (
        (model().solve, replace(ideal, W=ideal.W[:, :4])),
        (model().tune, replace(tuned, capacitance=tuned.capacitance[:, :4, :4])),
        (model().tune, replace(tuned, analog=None)),
        (partial(model().solve, architecture=DIGITAL_MILAC), replace(mixed, baseband=None)),
    ):
        with pytest.raises(ValueError, match="start's .* must have the shape"):
            call(H, start=start)
    with pytest.raises(ValueError, match="not finite"):
        model().tune(H, start=replace(tuned, analog=np.nan * tuned.analog))
