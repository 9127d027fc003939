import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import milac
import unfold
from classical.minorisers import rate_minoriser
from classical.reduced import updates
from classical.reduced.problem import gram_root, milac_objective, standing
from classical.reduced.starts import paper_start
from milac import System
from tests.helpers import hard_channels, problems, rayleigh, shaken_model

VARIANTS = [
    {},
    {"start": "paper"},
    {"hidden": 0, "candidates": 1},
    {"keep_best": False, "tolerance": 0},
    {"layers": 9, "tolerance": 1e-2},
]


@pytest.mark.parametrize("settings", VARIANTS, ids=str)
@pytest.mark.parametrize("weight", [0.0, [1.0, 0.3, 0.0, 0.8]], ids=str)
def test_the_kernel_equals_the_layers(settings, weight):
    model, H, system = shaken_model(**settings), rayleigh(21, 4, 5), System(power_dbm=22)
    compiled, eager = model.solve(H, system, weight), model(H, system, weight)
    for name in ("W", "p", "ee", "se", "sinr", "total_power", "iterations"):
        np.testing.assert_allclose(
            getattr(compiled, name), getattr(eager, name), rtol=1e-6, atol=1e-7
        )
    np.testing.assert_array_equal(compiled.stop_reason, eager.stop_reason)


@given(problems(most_users=9))
def test_both_paths_agree_with_the_shipped_weights(problem):
    model = unfold.load()
    np.testing.assert_allclose(model.solve(*problem).ee, model(*problem).ee, rtol=1e-6)


@given(problems(), strategies.floats(1, 60), strategies.sampled_from([0, 0.5, 1]))
def test_any_parameters_give_a_feasible_design(problem, scale, weight):
    H, system = problem
    model = shaken_model(keep_best=False)
    with torch.no_grad():
        model.predictor.scalars *= scale
    for design in (model.solve(H, system, weight), model(H, system, weight)):
        assert milac.is_feasible(design.W, design.p, system).all()


def test_an_untrained_layer_takes_the_papers_power_step_and_ascends():
    H, system = torch.tensor(rayleigh()), System()
    G, objective = gram_root(H), milac_objective(H, system)
    Y, s = start = paper_start(G, objective)
    bound = rate_minoriser(G @ Y * s[:, None], objective.alpha)
    gamma = standing(G, objective, start).tangent.price
    expected = updates.budgeted_amplitudes(
        *updates.power_coefficients(G @ Y, bound, gamma), objective.budget
    )
    plain = unfold.UnfoldedSolver().untrained(start="paper", keep_best=False, tolerance=0)
    torch.testing.assert_close(plain.variant(layers=1)(H, system).p, expected**2)
    assert (plain(H, system).history.diff() > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("start", ["paper", "water-filling"])
@pytest.mark.parametrize("power_dbm", [0, 30])
def test_gradients_pass_gradcheck(start, power_dbm):
    model = shaken_model(layers=2, hidden=2, start=start, tolerance=0, keep_best=False)
    names, parameters = zip(*model.predictor.named_parameters("paper.policy"), strict=True)
    gains_db = (20, 25) if power_dbm else (45, 50)  # or one user is served, with no gradient
    H = torch.tensor(rayleigh(1, 2, 3, gains_db), requires_grad=True)

    def log_ee(H, *parameters):
        arguments = (H, System(power_dbm=power_dbm))
        return torch.func.functional_call(
            model, dict(zip(names, parameters, strict=True)), arguments
        ).ee.log()

    assert torch.autograd.gradcheck(log_ee, (H, *parameters))
    (slopes,) = torch.autograd.grad(log_ee(H, *parameters), model.predictor.scalars)
    assert slopes.abs().max() > 1e-4  # a gradient of zero would pass too


@pytest.mark.parametrize("start", ["paper", "water-filling"])
@pytest.mark.parametrize("name", [*hard_channels(), "orthogonal"])
def test_gradients_are_finite_on_hard_channels(name, start):
    """Orthogonal users of equal gain make Y unitary."""
    model = shaken_model(start=start, tolerance=0)
    H = torch.tensor(hard_channels().get(name, 10 * np.eye(4, 8)), requires_grad=True)
    model(H, System(), [0, 0.5, 1]).ee.sum().backward()
    for tensor in (H, *model.paper.parameters()):
        assert tensor.grad.isfinite().all()


def test_solve_follows_parameters_that_change():
    model, H = shaken_model(start="paper"), rayleigh()
    before = model.solve(H).ee
    with torch.no_grad():
        model.predictor.scalars += 0.1
    assert abs(model.solve(H).ee / before - 1).max() > 1e-3
    np.testing.assert_allclose(model.solve(H).ee, model(H).ee, rtol=1e-8)
    model.predictor.scalars.data = model.predictor.scalars.data - 0.1
    np.testing.assert_allclose(model.solve(H).ee, before, rtol=1e-8)


def test_a_result_does_not_depend_on_its_batch_or_the_threads():
    model, H = unfold.load(), rayleigh(2100)
    whole = model.solve(H, threads=2)
    np.testing.assert_array_equal(whole.W, model.solve(H, threads=1).W)
    np.testing.assert_array_equal(whole.W[1500], model.solve(H[1500]).W)


def test_tuned_constants_beat_the_papers_steps_and_leave_the_model_alone():
    model, H = unfold.load(), rayleigh(64, gains_db=(15, 45))
    trained = model.solve(H).ee
    assert model.tuned().solve(H).ee.mean() > model.untrained().solve(H).ee.mean()
    np.testing.assert_allclose(model.tuned(layers=2).predictor.scalars.detach()[:, 2].exp(), [3, 3])
    np.testing.assert_array_equal(model.solve(H).ee, trained)


def test_a_variant_cuts_every_problems_layers_in_proportion():
    model = unfold.load()

    def depths(each):
        return {name: len(schedule) for name, schedule in each.schedules().items()}

    assert depths(model)["parts"] > model.settings.layers == 20
    assert depths(model.variant(layers=20)) == depths(model.untrained(layers=20)) == depths(model)
    assert depths(model.variant(layers=10)) == {n: -(-d // 2) for n, d in depths(model).items()}


@pytest.mark.parametrize(
    ("setting", "call"),
    [
        ({"keep_best": False}, {"min_rates": 0.5}),
        ({"start": "paper"}, {"architecture": "digital-milac"}),
    ],
)
def test_a_setting_that_a_problem_cannot_use_draws_a_warning(setting, call):
    with pytest.warns(UserWarning, match=f"{next(iter(setting))}=.* the paper's layers alone"):
        unfold.load().variant(**setting).solve(rayleigh(1, 2, 4), **call)


@pytest.mark.parametrize(
    ("shape", "asked"),
    [
        ((1, 3, 8), {}),
        ((1, 3, 8), {"min_rates": 2.0}),
        ((1, 8, 16), {}),
        ((1, 3, 8), {"wiring": "star"}),
        ((2, 4, 8), {"cells": 2}),
    ],
)
def test_weights_in_single_precision_still_give_double_arithmetic_and_gradients(shape, asked):
    H, single = rayleigh(*shape, (10, 25)), unfold.load().variant(layers=2).float()
    problem = milac.Problem(torch.tensor(H), **asked)
    (found := single(problem).ee).sum().backward()
    assert found.dtype == torch.double
    np.testing.assert_allclose(found.detach(), single.solve(problem).ee, rtol=1e-4)
    assert any(each.grad is not None and each.grad.any() for each in single.parameters())
