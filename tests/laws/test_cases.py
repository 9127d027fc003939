"""Channels of the bundled scenario on which a released solver broke a law, with the right EE."""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest

import classical
import milac
import unfold
from classical.convex import proof
from data import ChannelSettings, open_channels
from milac import System

STEM = System(topology="stem")
model = cache(unfold.load)
as_released = partial(ChannelSettings, carrier_phase="stored")  # on which the faults showed


def draw(samples, users=4, antennas=8):
    settings = as_released(users=users, antennas=antennas, gain="physical")
    return open_channels(settings).draw(samples)


def flat(H):
    return H[:, None].repeat(4, 1)


def unfolded(*problem, **options):
    return model().solve(*problem, **options)


@pytest.mark.parametrize("solve", [unfolded, classical.dinkelbach, classical.best_known])
def test_a_flat_band_is_one_subcarrier(solve):
    assert solve(flat(draw(8, 8, 16)[:1])).ee[0] > 4071e6
    design = solve(flat(draw(8)[1:2]), min_rates=1)
    assert design.meets_floor.sum() == 3  # the fourth is out of reach
    assert design.ee[0] > 400e6


@pytest.mark.parametrize(
    ("solve", "right"),
    [(classical.digital, 1960), (lambda H: classical.hybrid(H, kind="sc"), 1808)],
)
def test_a_user_without_a_channel_changes_nothing(solve, right):
    H = draw(3)[1:2] * [[1], [0], [1], [1]]
    assert round(solve(H).ee[0] / 1e6) >= right


def test_nor_does_a_twin():
    assert round(classical.digital_milac(draw(3)[1:2, [0, 0, 2, 3]]).ee[0] / 1e6) >= 3198


def test_a_twin_under_floors_is_a_dark_user():
    H = draw(30)
    twin, dark = H[:, [0, 0, 2, 3]], H * [[1], [0], [1], [1]]
    for solve, rows, share in ((unfolded, slice(None), 0.99), (model().tune, slice(3), 1 - 1e-9)):
        found, due = (solve(each[rows], min_rates=1) for each in (twin, dark))
        assert (found.ee >= share * due.ee).all()


@pytest.mark.parametrize(("users", "antennas", "split"), [(8, 16, "test"), (4, 64, "train")])
def test_a_tuner_has_no_lucky_budget(users, antennas, split):
    H = open_channels(as_released(users=users, antennas=antennas, gain="physical"))
    H = H.draw(800 // users, split)
    ee = np.array([model().tune(H, System(power_dbm=dbm)).ee for dbm in (5, 7.5, 12.5, 15, 30)])
    assert (ee > 0.99 * np.maximum.accumulate(ee)).all()


def test_nor_has_it_under_floors_on_a_small_array():
    H = open_channels(as_released(antennas=8, gain="physical")).draw(600, "train")
    H = H[[37, 355, 408]]
    designs = [model().tune(H, System(power_dbm=dbm), min_rates=1) for dbm in (4, 9, 17, 30, 41)]
    for low, high in combinations(designs, 2):
        gained = high.meets_floor.sum(-1) - low.meets_floor.sum(-1)
        # One draw loses 3.4% on some processors, and under 2% on others, by rounding alone.
        assert ((gained > 0) | (gained == 0) & (high.ee > 0.95 * low.ee)).all()


def test_more_budget_never_hurts():
    H = draw(8, 8, 16)[:1]
    low, high = (classical.dinkelbach(H, System(power_dbm=dbm)) for dbm in (10, 30))
    assert high.ee[0] >= low.ee[0] > 3935e6
    assert high.history[0, -1] == pytest.approx(high.ee[0])
    assert classical.dinkelbach(H, restarts=False).ee[0] == pytest.approx(3451e6, rel=1e-3)


def test_asking_for_floors_meets_no_fewer():
    H = draw(12, antennas=4)[10]
    assert (classical.best_known(H, STEM).rates >= 1).sum() == 2
    assert classical.best_known(H, STEM, min_rates=1).meets_floor.sum() >= 2


def through_a_wrapped_forward(*problem, **options):
    wrapped = unfold.load()
    wrapped.register_forward_hook(lambda *_: None)
    return wrapped.solve(*problem, **options)


@pytest.mark.parametrize(
    "solve", [unfolded, through_a_wrapped_forward, classical.dinkelbach, classical.best_known]
)
def test_a_stem_with_few_antennas_meets_the_floors_in_reach(solve):
    design = solve(draw(3, 6), STEM, min_rates=0.5)
    assert (design.rates >= 0.5).sum() >= 14
    assert milac.is_feasible(design.W, design.p, STEM).all()


@pytest.mark.parametrize("is_restored", [True, False])
def test_no_design_exceeds_the_bound(is_restored, monkeypatch):
    """From an incumbent without power. The search's design may lose a floor as it is built."""

    def a_little_short(design, objective, system):
        return milac.score(design.H, 0.7 * design.W, 0.49 * design.p, system)

    if not is_restored:
        monkeypatch.setattr(proof, "with_floors_restored", a_little_short)
    twins = np.array([[10, 0], [10, 0]], complex)
    for H, system, floor in ((draw(12, antennas=4)[10], STEM, 1), (twins, System(), 0.5)):
        silent = milac.score(H, 0 * H, np.zeros(len(H)), system)
        found = classical.certify(H, system, min_rates=floor, time_limit=2, incumbent=silent)
        met = found.design.meets_floor.sum()
        for asked in (floor * np.eye(len(H))[0], floor, None):
            rival = classical.best_known(H, system, min_rates=asked)
            assert (rival.rates >= floor).sum() < met or rival.ee <= found.bound
        assert (met == len(H)) == is_restored
        assert is_restored or found.bound > (3337e6 if len(H) == 4 else 922e6)


def test_as_many_users_as_antennas_keep_the_first_releases_ee():
    H = draw(8, 16, 16)
    first_release = model().variant(start="water-filling").solve(H).ee
    assert (unfolded(H).ee >= first_release).all()
    assert unfolded(H).ee.mean() > first_release.mean()


@pytest.mark.parametrize(
    "solve", [classical.digital_milac, partial(unfolded, architecture="digital-milac")]
)
def test_a_baseband_never_hurts_under_floors(solve):
    settings = as_released(antennas=8, gain="physical")
    H = open_channels(settings).draw(30, "train")[[11, 13, 18]]
    assert (solve(H, min_rates=1).ee > 0.999 * classical.best_known(H, min_rates=1).ee).all()


@pytest.mark.parametrize("solve", [classical.tune, lambda *problem: model().tune(*problem)])
def test_more_budget_never_hurts_real_parts(solve):
    settings = as_released(users=8, antennas=16, gain="physical")
    H = open_channels(settings).draw(100, "train")[[4, 66]]
    low, high = (solve(H, System(power_dbm=dbm)).ee for dbm in (10, 30))
    assert (high >= low * (1 - 1e-6)).all()


@pytest.mark.parametrize("solve", [unfolded, classical.dinkelbach])
def test_more_budget_never_hurts_under_floors(solve):
    H = draw(30)[25]  # at its best, two of the strongest users are held at their floors
    low, high = (solve(H, System(power_dbm=dbm), min_rates=1) for dbm in (20, 30))
    assert high.meets_floor.all()
    assert high.ee > 0.99 * low.ee


def test_a_run_that_circles_round_its_floors_is_stopped():
    assert classical.digital(draw(30), min_rates=1).iterations.max() < 300
