import numpy as np
import pytest
from hypothesis import given, strategies

import classical
import unfold
from data import ChannelSettings, open_channels
from milac import System
from tests.helpers import on_references, problems


def test_the_shipped_weights_reach_the_best_known_ee(case):
    ee, best = case.scored(unfold.load().solve(case.H, case.system)), case.stored["ee_best"]
    assert ee.mean() >= (0.999 if case.name in ("strong", "crowded") else 0.9995) * best.mean()
    assert (ee >= 0.98 * best).all()
    assert (ee <= case.stored.get("ee_bound", np.inf)).all()


@on_references("cases", "strong", "crowded")
def test_untrained_layers_fall_short_at_three_times_the_depth(case):
    model = unfold.load()
    deeper = model.untrained(layers=3 * model.settings.layers, tolerance=0)
    assert deeper.solve(case.H, case.system).ee.mean() < model.solve(case.H, case.system).ee.mean()


def test_with_floors_three_trained_layers_beat_three_plain_ones():
    H = open_channels(ChannelSettings(gain="physical", antennas=16)).draw(128)
    model = unfold.load().variant(layers=3)
    trained, plain = (each.solve(H, min_rates=1) for each in (model, model.untrained()))
    served = [(design.ee * design.meets_floor.all(-1)).mean() for design in (trained, plain)]
    assert served[0] > 1.005 * served[1]


@pytest.mark.parametrize(
    ("channels", "system"),
    [
        ({"users": 1, "antennas": 1}, {"power_dbm": 0}),
        ({"users": 2, "antennas": 1024, "gain": "physical"}, {"dac_bits": 12, "power_dbm": 45}),
        ({"users": 4, "antennas": 4, "gain": "physical"}, {"drive_power_scale": 1000}),
        ({"users": 3, "antennas": 16}, {"dac_bits": 1, "drive_power_scale": 0}),
        ({"users": 16, "antennas": 256}, {}),
    ],
    ids=str,
)
def test_one_set_of_weights_covers_the_range(channels, system):
    H = open_channels(ChannelSettings(**channels)).draw(4 if channels["users"] > 4 else 40)
    ee, best = (
        solve(H, System(**system)).ee for solve in (unfold.load().solve, classical.best_known)
    )
    assert ee.mean() >= 0.995 * best.mean()
    assert (ee >= 0.9 * best).all()


@given(problems(most_users=8), strategies.randoms())
def test_the_order_of_the_users_does_not_matter(problem, random):
    H, system = problem
    order = random.sample(range(H.shape[1]), H.shape[1])
    plain, shuffled = unfold.load().solve(H, system), unfold.load().solve(H[:, order], system)
    np.testing.assert_allclose(shuffled.ee, plain.ee, rtol=1e-6)
    np.testing.assert_allclose(shuffled.W, plain.W[..., order], atol=1e-3 * abs(plain.W).max())
