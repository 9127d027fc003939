"""A user's utility decides the design in every problem, or is refused."""

import numpy as np
import pytest

import milac
import unfold
from classical.objective import Objective
from milac import System
from tests.laws.test_cases import draw, flat


class GeometricMean(Objective):
    def utility(self, rates, total_power):
        return (rates + 1e-9).log().mean(-1).exp() * self.worth(total_power)


class Roots(Objective):
    """Infinitely steep at a rate of zero."""

    def utility(self, rates, total_power):
        return (self.priorities * rates.sqrt()).sum(-1) * self.worth(total_power)


def solver(utility, layers=200):
    class Own(unfold.UnfoldedSolver):
        objective = utility

    return Own(unfold.NetworkSettings(layers=layers, start="paper"))


def geometric_mean(design):
    return np.exp(np.log(design.rates).mean(-1)) / design.total_power


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shaped", "demands"),
    [
        (np.asarray, {}),
        (np.asarray, {"min_rates": 1e-3}),
        (flat, {}),
        (flat, {"min_rates": 1e-3}),
    ],
    ids=["plain", "floors", "band", "both"],
)
def test_a_slack_floor_and_a_flat_band_change_nothing(shaped, demands):
    design = solver(GeometricMean).solve(shaped(draw(3, antennas=16)[1:]), **demands)
    assert (geometric_mean(design).round(2) >= [1.05, 1.46]).all()


@pytest.mark.parametrize("is_band", [False, True])
@pytest.mark.parametrize(
    "demands", [{"min_rates": [0, 1.0]}, {"priorities": [1, 0.3]}], ids=["floor", "priorities"]
)
def test_the_utility_decides_where_the_demands_bind(is_band, demands):
    H, powers = np.diag([30.0, 4.0]), np.geomspace(1e-3, 0.9, 300)
    p = np.stack(np.meshgrid(powers, powers), -1).reshape(-1, 2)
    p = p[p.sum(-1) < 1]

    def utility(design):
        value = (np.sqrt(design.rates) * demands.get("priorities", 1)).sum(-1) / design.total_power
        return value * (design.rates >= demands.get("min_rates", 0)).all(-1)

    best = utility(milac.score(H, np.sqrt(p)[..., None] * np.eye(2), p, System())).max()
    H = flat(H[None]) if is_band else H
    assert utility(solver(Roots, 60).solve(H, **demands)) > 0.998 * best
    assert utility(solver(Objective, 60).solve(H, **demands)) < 0.995 * best


def test_a_steep_utility_survives_a_slack_floor():
    H = draw(3, antennas=16)[1:]
    plain, floored = (solver(Roots).solve(H, min_rates=floor) for floor in (None, 1e-6))
    utility = [np.sqrt(each.rates).sum(-1) / each.total_power for each in (plain, floored)]
    assert (utility[1] > 0.99 * utility[0]).all()


@pytest.mark.parametrize(
    ("value", "fault"),
    [
        (lambda rates, power: rates.log().sum(-1) / power, "is not positive"),
        (lambda rates, power: (rates[:, 0] + 1 / (1 + rates[:, 1])) / power, "falls with a rate"),
        (lambda rates, power: rates.sum(-1) * power, "rises with the power"),
    ],
)
def test_a_utility_that_cannot_be_climbed_is_refused(value, fault):
    class Wrong(Objective):
        def utility(self, rates, total_power):
            return value(rates, total_power)

    with pytest.raises(ValueError, match=f"Wrong {fault}"):
        solver(Wrong, 2).solve(draw(1))


def test_priorities_that_the_utility_does_not_read_draw_a_warning():
    with pytest.warns(UserWarning, match="does not read self.priorities"):
        solver(GeometricMean, 2).solve(draw(1), priorities=[1, 2, 3, 4])
