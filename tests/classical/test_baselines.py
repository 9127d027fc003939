from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies
from scipy import optimize

import classical
import milac
from classical import Limits
from classical.precoders.digital import DigitalWmmse
from classical.precoders.iteration import Link, Precoder
from classical.reduced.problem import milac_objective
from milac import System
from tests.helpers import on_references, problems, rayleigh

TIGHT = Limits(tolerance=1e-10, rounds=30, iterations=100)


def assert_never_falls(design):
    assert (np.diff(design.history) >= -1e-9 * design.history[:, 1:]).all()
    np.testing.assert_allclose(design.history[:, -1], design.ee, rtol=1e-8)


@pytest.mark.slow
def test_digital_matches_the_reference(case):
    design = classical.digital(case.H, case.system)
    assert case.scored(design).mean() >= 0.9995 * case.stored["ee_digital"].mean()
    assert_never_falls(design)


@on_references("cases", "crowded", sources=["bundled"])
@pytest.mark.parametrize(("kind", "share"), [("fc", 0.999), ("sc", 0.9999)])
def test_a_hybrid_matches_the_reference(case, kind, share):
    ee = case.scored(classical.hybrid(case.H, case.system, kind))
    assert ee.mean() >= share * case.stored[f"ee_hybrid_{kind}"].mean()


def test_digital_reaches_the_sum_rate_of_pellaco_et_al():
    """Their WMMSE reaches 9.84 +/- 0.04 bit/s/Hz on such channels."""
    H = rayleigh(1000, 4, 4, (0, 0))
    assert classical.digital(H, System(power_dbm=40, ideal_dacs=True), weight=1).se.mean() >= 9.75


def test_woodbury_solves_the_full_system():
    H = torch.tensor(rayleigh(1, 3, 7, (0, 10)))
    objective, state = milac_objective(H, System(dac_bits=2)), Precoder.at(H, H.mH / 9)
    bound = Link(*DigitalWmmse().link(state, objective)).bound(objective)
    weighted = (H.mH * bound.z[:, None] @ H)[0]
    matrix = 0.8825 * weighted + 0.1175 * weighted.diag().diag() + 0.3 * torch.eye(7)
    expected = torch.linalg.solve(matrix, H[0].mH * (bound.omega * bound.u).conj())
    found = DigitalWmmse().baseband(state, bound, torch.tensor([0.3]), objective)
    torch.testing.assert_close(found[0], expected)


@settings(max_examples=12)
@given(problems(most_users=4), strategies.sampled_from(["fc", "sc"]), strategies.integers(0, 3))
def test_a_hybrid_keeps_its_hardware_limits(problem, kind, spare):
    H, system = problem
    _, users, antennas = H.shape
    chains = min(users + spare, antennas)
    system = replace(system, rf_chains=chains)
    design = classical.hybrid(H, system, kind, limits=Limits(rounds=5, iterations=10))
    F, B, alpha = design.analog[0], design.baseband[0], system.alpha
    wired = abs(F) > 0
    np.testing.assert_allclose(abs(F[wired]), 1)
    if kind == "sc":
        assert (wired.sum(1) == 1).all()
        assert set(wired.sum(0)) <= {antennas // chains, -(-antennas // chains)}
    else:
        assert wired.all()

    distortion = alpha * (1 - alpha) * F * (abs(B) ** 2).sum(1) @ F.conj().T
    radiated = alpha**2 * np.linalg.norm(F @ B) ** 2 + np.trace(distortion).real
    assert radiated <= system.budget_w * (1 + 1e-9)
    received = alpha**2 * abs(H[0] @ F @ B) ** 2
    total = received.sum(1) + np.diag(H[0] @ distortion @ H[0].conj().T).real + 1
    se = np.log2(total / (total - np.diag(received))).sum()
    static = milac.static_power(system, users, antennas, f"hybrid-{kind}").total
    assert design.ee[0] == pytest.approx(1e8 * se / (radiated / 0.27 + static), rel=1e-6)
    assert_never_falls(design)


@pytest.mark.slow
@pytest.mark.parametrize("power_dbm", [5, 40])
@pytest.mark.parametrize("kind", ["digital", "fc", "sc"])
def test_the_result_is_stationary(kind, power_dbm):
    """No change of phase or of baseband raises log EE, once it is scaled back into the budget."""
    H, system = torch.tensor(rayleigh(3, 3, 10, (10, 20))), System(power_dbm=power_dbm)
    turns = torch.zeros(3, 10, 3, dtype=torch.double, requires_grad=True)
    if kind == "digital":
        design = classical.digital(H, system, limits=TIGHT)
    else:
        design = classical.hybrid(H, system, kind, limits=TIGHT)
    B = (design.W if kind == "digital" else design.baseband).clone().requires_grad_()

    def scored(B):
        if kind == "digital":
            return milac.score_digital(H, B * torch.exp(1j * turns), system)
        return milac.score_hybrid(
            H, design.analog * torch.exp(1j * turns), B, system, f"hybrid-{kind}"
        )

    load = milac.transmit_power(scored(B).p, system) / system.budget_w
    assert ((load > 1 - 1e-9) == (power_dbm == 5)).all()
    scored(B * load.rsqrt()[:, None, None] if power_dbm == 5 else B).ee.log().sum().backward()
    assert (torch.linalg.matrix_norm(B.grad) * torch.linalg.matrix_norm(B)).max() < 1e-3
    assert turns.grad.abs().max() < 1e-3


@pytest.mark.parametrize("chains", [2, 9])
def test_too_few_or_too_many_chains_are_refused(chains):
    with pytest.raises(ValueError, match="rf_chains"):
        classical.hybrid(rayleigh(), System(rf_chains=chains), "sc")


@pytest.mark.parametrize("solve", [classical.mrt, classical.rzf])
def test_closed_forms_have_ee_optimal_powers(solve):
    H, system = rayleigh(5, 3, 16, (25, 30)), System()
    design = solve(H, system)
    assert (design.ee <= classical.best_known(H, system).ee * (1 + 1e-9)).all()
    for one in (design[index] for index in range(len(H))):

        def loss(log_scale, one=one):
            scale = np.exp(log_scale)
            return -milac.score(one.H, one.W * scale, one.p * scale**2, system).ee / one.ee

        assert optimize.minimize(loss, np.zeros(3)).fun > -1 - 1e-5


def test_mrt_follows_the_channel_and_rzf_nulls_the_others():
    H, system = rayleigh(1, 2, 8, (40, 40))[0], System(dac_bits=10)
    W = classical.mrt(H[:1], system).W[:, 0]
    assert abs(H[0] @ W) == pytest.approx(np.linalg.norm(H[0]) * np.linalg.norm(W))
    coupling = abs(H @ classical.rzf(H, system).W)
    assert coupling[0, 1] < 0.01 * coupling[0, 0]
