from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import milac
import unfold
from classical.objective import Objective
from classical.reduced.problem import milac_objective
from milac import System
from tests.helpers import rayleigh, shaken_model


class Restated(Objective):
    def utility(self, rates, total_power):
        return (self.priorities * rates).sum(-1) * (self.se_worth + self.ee_worth / total_power)


class Harmonic(Objective):
    """The harmonic mean of the rates for each watt, which leaves no user out."""

    def utility(self, rates, total_power):
        return self.worth(total_power) / (1 / (rates + 1e-9)).mean(-1)


def varied(seed, eta):
    random = torch.Generator().manual_seed(seed)
    priorities, rates, (power, *_) = 0.1 + torch.rand(3, 3, 3, generator=random).double()
    objective = milac_objective(torch.ones(3, 3, 4), System()).at_eta(eta, power, 2 * power)
    return replace(objective, priorities=priorities / priorities.amax(-1, True)), rates, power


@given(strategies.integers(0, 10**6), strategies.floats(0, 1))
def test_the_closed_form_tangent_is_autograds(seed, eta):
    objective, *point = varied(seed, eta)
    restated = Restated.from_table(objective.table())
    torch.testing.assert_close(restated.tangent(*point), objective.tangent(*point))


def test_a_table_holds_every_field():
    objective, *_ = varied(0, 0.3)
    torch.testing.assert_close(vars(Objective.from_table(objective.table())), vars(objective))


def test_the_layers_follow_a_utility_that_is_not_the_stock_one():
    class Own(unfold.UnfoldedSolver):
        objective = Harmonic

    H, system = np.diag([30.0, 4.0]), System()
    powers = np.geomspace(1e-3, 0.5, 200)
    p = np.stack(np.meshgrid(powers, powers), -1).reshape(-1, 2)

    def utility(design):
        return 1 / (1 / (design.rates + 1e-9)).mean(-1) / design.total_power

    best = utility(milac.score(H, np.sqrt(p)[..., None] * np.eye(2), p, system)).max()
    settings = unfold.NetworkSettings(layers=60, start="paper")
    assert utility(Own(settings).solve(H)) == pytest.approx(best, rel=0.01)
    assert utility(unfold.UnfoldedSolver(settings).solve(H)) < 0.5 * best


def test_a_subclass_runs_through_the_layers_and_is_differentiable():
    class Own(unfold.UnfoldedSolver):
        objective = Restated

    stock, H = shaken_model(), rayleigh()
    own = Own(stock.settings)
    own.load_state_dict(stock.state_dict())
    np.testing.assert_allclose(own.solve(H, None, 0.4).ee, stock.solve(H, None, 0.4).ee, rtol=1e-7)
    for model in (own, stock):
        model(torch.tensor(H)).ee.log().sum().backward()
    assert own.predictor.scalars.grad == pytest.approx(stock.predictor.scalars.grad, abs=1e-8)
