"""`solve` and `tune` from an earlier design."""

from functools import cache, partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings

import milac
import unfold
from classical import restarting
from data import ChannelSettings, open_channels
from milac import System
from milac.architectures import architecture_of, rescored
from tests.helpers import hard_channels, problems, rayleigh

model = cache(unfold.load)
FIFTIETH_S = 3e8 / 3.5e9 / 50  # of a wavelength, at 1 m/s
# The method, its options, the subcarriers, and whether a start may spare the cold call.
CALLS = {
    "plain": ("solve", {}, None, False),
    "stem": ("solve", {"system": System(topology="stem")}, None, False),
    "floors": ("solve", {"min_rates": 1.0}, None, False),
    "one subcarrier": ("solve", {}, 1, False),
    "eta": ("solve", {"weight": 0.4}, 3, False),
    "band": ("solve", {}, 3, True),
    "band for SE": ("solve", {"weight": 1.0, "priorities": [1, 2, 3]}, 3, True),
    "band with floors": ("solve", {"min_rates": 1.0}, 3, True),
    "coupled band": ("solve", {"coupling": milac.dipole_coupling(16)}, 3, True),
    "digital-milac": ("solve", {"architecture": "digital-milac"}, None, True),
    "digital-milac band": ("solve", {"architecture": "digital-milac"}, 3, True),
    "tune": ("tune", {}, None, True),
    "finite Q": ("tune", {"parts": milac.FiniteQ(), "wiring": "stem"}, None, True),
    "tune everything": ("tune", {"min_rates": 0.5}, 3, True),
}


@cache
def slots(band=None, count=2):
    own = {"users": 3, "antennas": 16, "gain": "physical", "carrier_phase": "stored"}
    source = open_channels(ChannelSettings(**own, band=band))
    return source.draw_moving(1.0, FIFTIETH_S * np.arange(count), 8)


def case(name):
    method, options, band, _ = CALLS[name]
    return partial(getattr(model(), method), **options), *slots(band)


def assert_sound(design, system):
    assert all(
        v.all() for v in architecture_of(design.architecture).verdicts(design, system).values()
    )
    np.testing.assert_allclose(rescored(design, design.H, system).ee, design.ee, rtol=1e-6)


@pytest.mark.parametrize("name", CALLS)
def test_the_last_slots_design_gives_the_cold_ee(name):
    solve, before, H = case(name)
    warm, cold = solve(H, start=solve(before)), solve(H)
    score = "priority_se" if name == "band for SE" else "ee"
    assert getattr(warm, score).mean() > 0.995 * getattr(cold, score).mean()
    assert (warm.meets_floor.sum(-1) >= cold.meets_floor.sum(-1)).all()
    assert ((warm.drift > 0).mean() > 0.5) == CALLS[name][-1]
    assert warm.W.shape == cold.W.shape and warm.route == cold.route
    np.testing.assert_allclose(warm.H, H)
    assert_sound(warm, CALLS[name][1].get("system", System()))


@pytest.mark.parametrize("name", [name for name in CALLS if name not in ("eta", "band for SE")])
def test_other_users_start_loses_nothing(name):
    solve, before, H = case(name)
    start = solve(before)[[0, 1, 2, 3, 5, 6, 7, 4]]
    warm, cold = solve(H, start=start)[4:], solve(H)[4:]
    more = warm.meets_floor.sum(-1) - cold.meets_floor.sum(-1)
    assert (more + (warm.ee >= cold.ee * (1 - 1e-9)) > 0).all() and not warm.drift.any()


@pytest.mark.parametrize(
    "earlier",
    [
        {"weight": 1.0},
        {"system": System(power_dbm=-5)},
        {"priorities": [1, 0, 0]},
        {"min_rates": 2},
    ],
    ids=str,
)
def test_nor_does_a_start_for_another_objective(earlier):
    H = slots()[0]
    assert (model().tune(H, start=model().tune(H, **earlier)).ee > 0.99 * model().tune(H).ee).all()


def test_a_start_is_worth_something_on_one_subcarrier():
    H, poor = slots()[0], model().untrained(layers=1, start="paper")
    assert poor.solve(H).ee.mean() < 0.9 * model().solve(H).ee.mean()
    assert poor.solve(H, start=model().solve(H)).ee.mean() > 0.999 * model().solve(H).ee.mean()


def test_a_chain_of_warm_calls_is_renewed_and_does_not_drift():
    first, *later = slots(count=61)
    design, drifts = model().tune(first), []
    for H in later:
        drifts.append((design := model().tune(H, start=design)).drift)
    assert design.ee.mean() > 0.995 * model().tune(H).ee.mean()
    assert 0.9 < np.max(drifts) / restarting.MOST_DRIFT < 1
    assert np.mean(np.equal(drifts, 0)) < 0.1


def test_a_tuning_does_not_stay_with_a_user_who_is_overtaken():
    """Two users nearly in line, of whom one is served. Each changes by little."""
    one, other = rayleigh(1, 2, 16, (10, 10))[0]
    pair = np.stack([one, one + 0.05 * other])
    pair *= np.linalg.norm(one) / np.linalg.norm(pair, axis=1, keepdims=True)
    before, H = pair * [[1], [0.9]], pair * [[0.98], [1.15]]
    start = model().tune(before)
    warm = model().tune(H, start=start)
    assert start.p.argmax() == 0 and warm.p.argmax() == 1 and warm.drift == 0


def test_a_tuning_that_leaves_out_an_ideal_milacs_user_is_renewed_sooner():
    """On this way, a second user comes within the star's reach while no other check fails."""
    source = open_channels(ChannelSettings(gain="physical"))
    first, *later = source.draw_moving(1.0, FIFTIETH_S * np.arange(69), 150, "train")[:, 106]
    design = model().tune(first)
    warm = [(design := model().tune(H, start=design)).ee for H in later]
    assert (warm / model().tune(np.array(later)).ee).min() > 0.93


def test_a_turn_of_a_users_phase_is_no_change():
    H = slots()[0]
    turned = model().tune(H * np.exp(1j * np.arange(3))[:, None], start=model().tune(H))
    assert (turned.drift < 1e-6).all() and (turned.iterations < 20).all()


def test_one_channel_and_tensors():
    before, H = slots()
    batch = model().tune(H, start=model().tune(before))
    one = model().tune(torch.tensor(H[2]), start=model().tune(torch.tensor(before[2])))
    assert one.ee.shape == () and one.ee.item() == pytest.approx(batch.ee[2], rel=1e-6)


def test_levels_limits_and_coupling_hold_from_a_start():
    (before, H), short = slots()[:, :2], model().variant(layers=3)
    part, S = milac.Varactor(max_volts=0.3), milac.dipole_coupling(16)
    rated = partial(short.tune, parts=part, coupling=S)
    design = rated(H, start=rated(before))
    assert design.peak_volts.max() <= 0.3 and design.ee.mean() > 0.99 * rated(H).ee.mean()
    C = short.tune(H, control_bits=2, start=short.tune(before)).capacitance
    assert len(np.unique(C[C > 0])) <= 4


def test_replaced_layers_for_the_band_take_the_start():
    (before, H), own, steps = slots(3), unfold.load(), []
    start = own.solve(before)
    own.band.policy.register_forward_hook(lambda *_: steps.append(1))
    np.testing.assert_allclose(own.solve(H, start=start).ee, model().solve(H, start=start).ee, 1e-6)
    assert steps


@settings(max_examples=15)
@given(problems(3))
def test_any_start_gives_a_sound_design(problem):
    H, system = problem
    for solve in (model().solve, model().variant(layers=4).tune):
        design = solve(H, system, start=solve(H[::-1], System(power_dbm=45), weight=1.0))
        assert_sound(design, system)
        assert (design.ee >= solve(H, system).ee * (1 - 1e-9)).all()


@pytest.mark.parametrize("name", hard_channels())
def test_hard_channels(name):
    H = hard_channels()[name]
    for solve in (
        model().solve,
        model().tune,
        partial(model().solve, architecture="digital-milac"),
    ):
        cold = solve(H)
        assert solve(H, start=cold).ee >= 0.99 * cold.ee


def test_a_start_that_does_not_fit_is_named():
    H, solve, tune = rayleigh(2, 3, 8), model().solve, model().tune
    hooked, broken = unfold.load(), solve(H)
    hooked.register_forward_hook(lambda *_: None)
    broken.W[0, 0, 0] = np.nan
    for call, cause in (
        (partial(solve, H, start=solve(H).W), "earlier Design"),
        (partial(solve, H, start=solve(H[:1])), "shape"),
        (partial(solve, H, start=solve(H, None, [0, 1])), "one weight"),
        (partial(solve, H, None, [0, 1], start=solve(H)), "not a list"),
        (partial(solve, H, start=tune(H)), "architecture milac"),
        (partial(solve, H, architecture="digital-milac", start=solve(H)), "digital-milac"),
        (partial(solve, H, start=broken), "not finite"),
        (partial(tune, H, start=solve(H)), "`tune`"),
        (partial(tune, H, wiring="full", start=tune(H)), "wiring"),
        (partial(hooked.solve, H, start=solve(H)), "replaced forward"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
