"""A user's objective, system and scores give the values that they define."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import torch

import classical
import milac
import unfold
from classical.caching import Request, solve_cached
from classical.objective import Objective
from evaluation.methods import Method
from evaluation.refereeing import refereed
from milac import System, Varactor
from milac.support.workers import Workers
from tests.helpers import over_a_band, rayleigh
from unfold.settings import TrainingSettings
from unfold.sounding.hardware import Hardware
from unfold.training.paper import PaperCourse

H, BAND, SYSTEM = rayleigh(3, 3, 8, (15, 30)), over_a_band(2, 3, 3, 8, (15, 30)), System()
CALLS = {
    "plain": (H, {}),
    "eta": (H, {"weight": [0.0, 0.3]}),
    "floors": (H, {"min_rates": 0.5}),
    "band": (BAND, {}),
}
each_call = pytest.mark.parametrize(("channels", "asked"), CALLS.values(), ids=CALLS)


def solver(objective):
    model = unfold.load()
    model.objective = objective
    return model


class Wasteful(Objective):
    def total_power(self, p_sum):
        return self.alpha * p_sum / 0.02 + self.static


@each_call
def test_its_total_power_is_optimised_and_reported(channels, asked):
    """The same power model can be stated in the system, for the stock solver."""
    design = solver(Wasteful).solve(channels, **asked)
    due = unfold.load().solve(channels, same := System(pa_efficiency=0.02), **asked)
    np.testing.assert_allclose(design.ee, due.ee, rtol=5e-3)
    watts = milac.transmit_power(design.p, same) / 0.02 + milac.static_power(same, 3, 8).total
    np.testing.assert_allclose(design.total_power, watts)
    np.testing.assert_allclose(design.ee, same.bandwidth_hz * design.se / watts)


def test_a_curved_total_power_ends_where_no_common_factor_gains():
    class Root(Objective):
        def total_power(self, p_sum):
            return 5 * (p_sum + 1e-12).sqrt() + self.static

    design, static = solver(Root).solve(H), milac.static_power(SYSTEM, 3, 8).total
    for factor in (0.7, 1.4):
        other = milac.score(H, design.W * factor**0.5, design.p * factor, SYSTEM)
        assert (1e8 * other.se / (5 * other.p.sum(-1) ** 0.5 + static) < design.ee).all()
    np.testing.assert_allclose(design.total_power, 5 * design.p.sum(-1) ** 0.5 + static, 1e-6)


def test_a_total_power_that_falls_is_refused():
    class Falling(Objective):
        def total_power(self, p_sum):
            return self.static + 1 / (1 + p_sum)

    with pytest.raises(ValueError, match="Falling.total_power must be positive, and not fall"):
        solver(Falling).solve(H)


@dataclass(frozen=True, eq=False)
class WithFields(Objective):
    """K equals the number of channels, so a length cannot tell which array has a row for each."""

    scale: float = 2.0
    shares: torch.Tensor = field(default_factory=lambda: torch.tensor([1.0, 0.5, 0.2]))
    extra_w: torch.Tensor = None

    @classmethod
    def of(cls, system, static_w, H):
        return replace(super().of(system, static_w, H), extra_w=torch.ones(len(H)) * 0.5)

    def utility(self, rates, total_power):
        return self.scale * (self.shares * rates).sum(-1) * self.worth(total_power + self.extra_w)


@each_call
def test_fields_of_its_own_reach_every_step(channels, asked):
    design = solver(WithFields).solve(channels, **asked)
    due = unfold.load().solve(channels, System(site_w=0.5), priorities=[1, 0.5, 0.2], **asked)
    own = (design.rates * [1, 0.5, 0.2]).sum(-1) * 1e8 / (design.total_power + 0.5)
    np.testing.assert_allclose(own, due.priority_ee, rtol=2e-2)


def test_a_field_without_a_value_is_refused():
    @dataclass(frozen=True, eq=False)
    class Lacking(Objective):
        scale: float

    with pytest.raises(ValueError, match="Lacking cannot be built.*scale"):
        solver(Lacking).solve(H)


def test_training_refuses_what_it_cannot_call():
    course, table = PaperCourse(None, SYSTEM, TrainingSettings(), {}), torch.ones(2, 12)
    with pytest.raises(ValueError, match="WithFields replaces of, which training"):
        course.objective(solver(WithFields), table)
    assert type(course.objective(solver(Wasteful), table)) is Wasteful


def test_the_untrained_layers_keep_an_objective_that_is_set_on_the_model():
    assert solver(Wasteful).tuned().objective is Wasteful


def own_method(solve):
    return Method("mine", "mine", "k", "o", solve, source=__file__)


@pytest.mark.parametrize("name", ["ee", "se", "total_power"])
def test_a_methods_own_score_is_replaced_with_a_notice(name):
    due = classical.mrt(H)
    boasting = own_method(lambda *_: replace(due, **{name: 2 * getattr(due, name)}))
    with pytest.warns(UserWarning, match=f"mine states its own {name}, but"):
        np.testing.assert_allclose(refereed(boasting, H, SYSTEM).ee, due.ee)


def test_so_is_a_models_own_power():
    model = solver(Wasteful)
    with pytest.warns(UserWarning, match="states its own ee, total_power"):
        design = refereed(Method("unfolded", "", "k", "o", model.solve, model=model), H, SYSTEM)
    np.testing.assert_allclose(design.ee, milac.score(H, design.W, design.p, SYSTEM).ee)


@pytest.mark.filterwarnings("error")
def test_an_ideal_milac_with_its_own_static_power_keeps_it():
    class Cooled(milac.Milac):
        is_ideal_milac = True

        def static_power(self, *given):
            return super().static_power(*given)._replace(common=3.0)

    due = (cooled := Cooled("cooled")).score(H, *cooled.factors(classical.mrt(H)), SYSTEM)
    method = own_method(lambda *_: due)._replace(architecture=cooled)
    np.testing.assert_allclose(refereed(method, H, SYSTEM).ee, due.ee)


class Measured(System):
    def __init__(self, gain=0.9, **figures):
        super().__init__(**figures)
        self.gain = gain

    @property
    def alpha(self):
        return self.gain


def test_a_systems_own_gain_sets_the_distortion_and_passes_every_cache():
    assert Measured(0.9).beta == pytest.approx(0.1)
    for gain in (0.9, 0.5):
        system = Measured(gain)
        (cached,) = solve_cached([Request(classical.digital, H, system)], Workers(1), "")
        np.testing.assert_allclose(cached.ee, milac.score_digital(H, cached.W, system).ee)
        design = unfold.load().solve(H[0], system)
        np.testing.assert_allclose(design.ee, milac.score(H[0], design.W, design.p, system).ee)
    with pytest.warns(UserWarning, match="Measured replaces alpha, which the simulation"):
        milac.simulate(design, system, 100)


def test_a_gain_and_a_distortion_that_disagree_are_refused():
    with pytest.raises(ValueError, match="Both replaces alpha and beta"):
        classical.mrt(H, type("Both", (System,), {"alpha": 0.9, "beta": 0.3})())


def test_a_sounder_of_a_users_part_is_not_saved_as_a_stock_one(tmp_path):
    hardware = Hardware.of(type("Mine", (Varactor,), {})(), "star", SYSTEM, 4, 64, None)
    with pytest.raises(ValueError, match="not Mine"):
        unfold.save_sounder(unfold.Sounder(None, hardware), tmp_path / "model.pt")
    assert not [*tmp_path.iterdir()]
