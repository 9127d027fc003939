import numpy as np
import pytest
import torch
from hypothesis import given, strategies
from scipy import optimize

from classical.minorisers import fraction_minoriser, rate_minoriser
from classical.reduced import updates
from classical.reduced.problem import gram_root, milac_objective
from classical.reduced.projection import projection
from classical.reduced.starts import paper_start
from milac import System
from tests.helpers import problems, rayleigh

seeds = strategies.integers(0, 10**6)


def unitary(users=3):
    return torch.linalg.qr(torch.tensor(rayleigh(1, users, users)))[0]


@given(seeds)
def test_the_projection_clips_singular_values(seed):
    X = rayleigh(4, 4, 4, (-15, 10), seed)
    left, values, right = np.linalg.svd(X)
    expected = left * np.minimum(values, 1)[:, None] @ right
    np.testing.assert_allclose(projection(torch.tensor(X)), expected, atol=1e-12)


@pytest.mark.parametrize("values", [(2, 2, 2), (0.5, 0.5, 3), (1.5, 1.5, 0), (0.3, 0.9, 1.2)])
def test_the_projections_gradient_is_right_at_repeated_values(values):
    X = (unitary() * torch.tensor(values)).requires_grad_()
    assert torch.autograd.gradcheck(projection, X)


@pytest.mark.parametrize("Y", [unitary(), torch.eye(3, dtype=torch.cdouble)[None]])
def test_the_projections_gradient_is_bounded_at_a_unitary_matrix(Y):
    Y = Y.clone().requires_grad_()
    projection(Y).real.sum().backward()
    assert torch.linalg.matrix_norm(Y.grad) <= 3 + 1e-9  # a projection is non-expansive


@given(seeds, strategies.floats(-4, 2))
def test_newton_finds_the_multiplier_that_bisection_does(seed, log_budget):
    a, b = 10 ** np.random.default_rng(seed).uniform(-3, 3, (2, 6))
    budget = 10**log_budget

    def excess(mu):
        return ((a / (b + mu)) ** 2).sum() - budget

    mu = optimize.brentq(excess, 0, 1e7, xtol=1e-14) if excess(0) > 0 else 0
    found = updates.budgeted_amplitudes(*(torch.tensor(np.array([x])) for x in (a, b, budget)))
    np.testing.assert_allclose(found[0], a / (b + mu), rtol=1e-6)


@given(problems())
def test_the_gradient_is_the_rates_and_the_bounds_hold(problem):
    H, system = torch.tensor(problem[0]), problem[1]
    G, objective = gram_root(H), milac_objective(H, system)
    Y, s = paper_start(G, objective)
    Y = Y.clone().requires_grad_()
    bound = rate_minoriser(G @ Y * s[:, None], objective.alpha)
    (expected,) = torch.autograd.grad(bound.rates.sum(), Y)
    found = -2 * objective.alpha[:, None, None] * updates.gradient(G, G @ Y, s, bound)
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-6 * float(expected.abs().max()))
    exact = updates.lipschitz(G, s, bound)
    loose = updates.lipschitz_bound((G @ G.mH).abs() ** 2, s, bound)
    assert (loose >= exact * (1 - 1e-9)).all()
    assert (loose <= exact * (H.shape[1] ** 0.5 + 1e-9)).all()


@given(seeds)
def test_the_fraction_minoriser_is_a_tangent_from_below(seed):
    rate, power, other_rate, other_power = torch.tensor(
        np.random.default_rng(seed).uniform(0.1, 9, 4)
    )
    c, d = fraction_minoriser(rate, power)
    assert float(c * rate.sqrt() - d * power) == pytest.approx(float(rate / power))
    assert c * other_rate.sqrt() - d * other_power <= other_rate / other_power + 1e-12


def test_the_price_is_dinkelbachs_for_ee_and_zero_for_se():
    objective = milac_objective(torch.ones(1, 1, 1), System())
    point = torch.tensor([[3.0]]).double(), torch.tensor([2.0]).double()
    assert float(objective.tangent(*point).price) == pytest.approx(1.5 / 0.27)
    assert float(objective.for_se().tangent(*point).price) == 0


def test_the_exact_multiplier_survives_a_fading_user_who_disturbs_nobody():
    a, b = torch.tensor([[[1e-12, 1.0]], [[1e-30, 1.0 + 1e-9]]], dtype=torch.double)
    s = updates.budgeted_amplitudes(a, b, torch.ones(1).double(), updates.EXACT_NEWTON_STEPS)
    assert s[0, 1] == pytest.approx(1, abs=1e-7)
