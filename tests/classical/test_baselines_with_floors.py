import itertools
import warnings
from dataclasses import replace

import cvxpy
import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies
from scipy import optimize

import classical
from classical import Limits
from milac import System
from milac.architectures import DIGITAL, HYBRID_FC, HYBRID_SC
from tests.helpers import hard_channels, problems, rayleigh

ARCHITECTURES = (DIGITAL, HYBRID_FC, HYBRID_SC)
QUICK = Limits(rounds=4, iterations=10)
every_architecture = pytest.mark.parametrize("architecture", ARCHITECTURES, ids=str)


def solved(architecture, H, system, **options):
    if architecture is DIGITAL:
        return classical.digital(H, system, **options)
    return classical.hybrid(H, system, architecture[-2:], **options)


def rates_and_watts(H, F, D, system):
    """From the covariance of x = F (alpha D s + n), for one channel in torch."""
    alpha, W = system.alpha, F @ D
    distortion = alpha * system.beta * (F * (D * D.conj()).sum(1)) @ F.mH
    coupling = alpha * H @ W
    heard = (coupling * coupling.conj()).real
    rest = (heard * (1 - torch.eye(len(H)))).sum(1) + (H @ distortion @ H.mH).diag().real + 1
    return torch.log2(1 + heard.diag() / rest), (alpha**2 * W @ W.mH + distortion).trace().real


def factors(design):
    F, D = design.architecture.factors(design)
    return torch.tensor(np.eye(len(D)) + 0j if F is None else F), torch.tensor(D)


def least_watts(H, floor, system):
    """The second-order cone program for a digital precoder that gives every user `floor`."""
    alpha, W = system.alpha, cvxpy.Variable(H.shape[::-1], complex=True)
    cones = []
    for k, h in enumerate(H):
        size = np.linalg.norm(h)
        heard = alpha * (h / size) @ W
        spread = np.diag(np.sqrt(alpha * system.beta) * abs(h) / size) @ W
        others = [heard[j : j + 1] for j in range(len(H)) if j != k]
        rest = cvxpy.hstack([*others, cvxpy.vec(spread, order="F"), np.array([1 / size])])
        cones.append(np.sqrt(2**floor - 1) * cvxpy.norm(rest) <= cvxpy.real(heard[k]))
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(W, "fro")), cones)
    return alpha * problem.solve(cvxpy.CLARABEL) ** 2


@pytest.mark.parametrize(("bits", "floor"), [(4, 2.0), (2, 2.5)])
def test_digital_meets_as_many_floors_as_a_convex_program(bits, floor):
    H, system = rayleigh(8, 3, 4, (-5, 25), seed=bits), System(dac_bits=bits)

    def most(channel):
        sets = (s for size in (3, 2, 1) for s in itertools.combinations(range(3), size))
        met = (s for s in sets if least_watts(channel[list(s)], floor, system) <= system.budget_w)
        return len(next(met, ()))

    expected = [most(channel) for channel in H]
    assert len(set(expected)) > 1
    assert classical.digital(H, system, min_rates=floor).meets_floor.sum(1).tolist() == expected


@pytest.mark.parametrize(("share", "is_met"), [(1.002, True), (0.998, False)])
def test_digital_finds_the_edge_of_what_the_budget_allows(share, is_met):
    H = rayleigh(1, 4, 6, (0, 30), seed=3)[0]
    system = System(power_dbm=30 + 10 * np.log10(share * least_watts(H, 3.0, System())))
    assert classical.digital(H, system, min_rates=3.0).meets_floor.all() == is_met


def stationarity_error(design, system, weight):
    """The share of the gradient that no multipliers of the tight constraints explain."""
    F, D = factors(design)
    scale = D.norm(dim=0)

    def outputs(x):
        change, phases = x[: 2 * D.numel()].view(*D.shape, 2), x[2 * D.numel() :].view(F.shape)
        analog = F if design.analog is None else F * torch.exp(1j * phases)
        baseband = D + scale * torch.view_as_complex(change)
        rates, watts = rates_and_watts(torch.tensor(design.H), analog, baseband, system)
        static = design.total_power - system.alpha * design.p.sum() / system.pa_efficiency
        total = watts / system.pa_efficiency + static
        gain = (torch.tensor(design.priorities) @ rates).log()
        return torch.cat([gain[None], (weight - 1) * total.log()[None], -watts[None], rates])

    x = torch.zeros(2 * D.numel() + F.numel(), dtype=torch.double)
    gain, cost, *slopes = torch.autograd.functional.jacobian(outputs, x).numpy()
    is_spent = system.alpha * design.p.sum() > 0.9999 * system.budget_w
    is_tight = [is_spent, *(design.meets_floor & (design.rates < 1.0001 * design.min_rates))]
    tight = np.array(slopes).T * is_tight
    return optimize.nnls(tight, -(gain + cost))[1] / np.linalg.norm(gain)


@pytest.mark.slow
@every_architecture
@pytest.mark.parametrize("weight", [0, 1])
def test_a_design_is_a_kkt_point(architecture, weight):
    H, system = rayleigh(3, 3, 9, (0, 25), seed=1), System()
    options = {"priorities": [1, 2, 4], "min_rates": 2.5, "weight": weight}
    design = solved(architecture, H, system, limits=Limits(tolerance=1e-9), **options)
    assert np.isclose(design.rates, 2.5, rtol=1e-5).any()
    assert max(stationarity_error(design[i], system, weight) for i in range(3)) < 0.01


@pytest.mark.slow
@every_architecture
def test_slack_floors_cost_nothing(architecture):
    H, system = rayleigh(), System()
    free = solved(architecture, H, system)
    design = solved(architecture, H, system, min_rates=0.5 * free.rates * (free.rates > 0.01))
    assert design.meets_floor.all()
    assert (design.ee >= free.ee * (1 - 1e-9)).all()
    assert design.ee.mean() == pytest.approx(free.ee.mean(), rel=0.02)


@pytest.mark.slow
@every_architecture
def test_priorities_alone_move_the_design(architecture):
    H, system, priorities = rayleigh(), System(), np.array([8, 1, 1, 0])
    plain = solved(architecture, H, system)
    design = architecture.solver(H, system, priorities=priorities)
    assert (
        design.priority_ee.mean() > 1.05 * (plain.ee * (plain.rates @ priorities) / plain.se).mean()
    )
    assert design.rates[:, 3].max() < 1e-6


@pytest.mark.slow
def test_a_fully_connected_hybrid_meets_nearly_the_floors_of_digital():
    H = rayleigh(16, 4, 32, (-20, 35))
    digital = classical.digital(H, min_rates=2).meets_floor.sum()
    assert 0.96 * digital <= classical.hybrid(H, min_rates=2).meets_floor.sum() <= digital < 64


@pytest.mark.slow
@every_architecture
def test_a_list_of_weights_keeps_the_floors(architecture):
    H, weights = torch.tensor(rayleigh(1, gains_db=(10, 30))[0]), [0, 0.5, 1]
    design = solved(architecture, H, System(), weight=weights, min_rates=1.5, limits=QUICK)
    assert design.meets_floor.shape == (3, 4)
    assert design.meets_floor.all()
    assert (design.se.diff() > 0).all()
    assert (design.ee.diff() < 0).all()


@every_architecture
def test_the_ceiling_grows_with_the_chains(architecture):
    system = System(dac_bits=2, rf_chains=2)
    H, chains = np.full((1, 8), 1e3 + 0j), architecture.chains(system, 1, 8)
    ceiling = np.log2(1 + chains * system.alpha / system.beta)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solved(architecture, H, system, min_rates=ceiling - 0.05).meets_floor.all()
    with pytest.warns(UserWarning, match=f"under {ceiling:.2f} bit/s/Hz"):
        assert not solved(architecture, H, system, min_rates=ceiling + 0.01).meets_floor.any()


@pytest.mark.slow
@every_architecture
@pytest.mark.parametrize("name", hard_channels())
def test_degenerate_channels_give_a_valid_design(architecture, name):
    H, system = hard_channels()[name], System(ideal_dacs=name == "identical users")
    design = solved(architecture, H, system, min_rates=1.5, limits=QUICK)
    assert all(architecture.verdicts(design, system).values())
    assert design.meets_floor.any() == (name not in ("zero channel", "raw gains"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a minimum rate of")
@settings(max_examples=20)
@given(problems(most_users=4), strategies.sampled_from(ARCHITECTURES), strategies.data())
def test_meets_floor_is_true_and_the_hardware_rules_hold(problem, architecture, data):
    H, system = problem
    _, users, antennas = H.shape
    system = replace(system, rf_chains=min(antennas, users + data.draw(strategies.integers(0, 2))))
    random = np.random.default_rng(data.draw(strategies.integers(0, 10**6)))
    floors = random.choice([0, 0.01, 0.5, 2, 5], (2, users))
    options = {"priorities": random.uniform(0.1, 4, users), "weight": random.choice([0, 1])}
    design = solved(architecture, H, system, min_rates=floors, limits=QUICK, **options)
    assert all(holds.all() for holds in architecture.verdicts(design, system).values())
    for i in range(2):
        rates, watts = rates_and_watts(torch.tensor(H[i]), *factors(design[i]), system)
        assert watts <= system.budget_w * (1 + 1e-9)
        np.testing.assert_array_equal(design.meets_floor[i], rates.numpy() >= floors[i])
