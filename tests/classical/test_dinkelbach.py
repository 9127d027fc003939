import numpy as np
import pytest
import torch
from hypothesis import given

import classical
import milac
from classical import Limits
from classical.reduced.problem import gram_root, reduced_point
from classical.reduced.projection import projection
from milac import System
from tests.helpers import on_references, problems, rayleigh


def test_it_matches_the_reference(case):
    design = classical.dinkelbach(case.H, case.system)
    assert case.scored(design).mean() >= 0.998 * case.stored["ee_dinkelbach"].mean()
    assert (np.diff(design.history) >= -1e-12 * design.history[:, 1:]).all()


@given(problems())
def test_it_is_feasible_and_never_loses_ee(problem):
    H, system = problem
    design = classical.dinkelbach(H, system, limits=Limits(rounds=6, iterations=20))
    assert milac.is_feasible(design.W, design.p, system, tolerance=1e-8).all()
    assert (np.diff(design.history) >= -1e-9 * design.history[:, 1:]).all()
    np.testing.assert_allclose(design.history[:, -1], design.ee, rtol=1e-6)
    np.testing.assert_allclose(milac.score(H, design.W, design.p, system).ee, design.ee, rtol=1e-8)


@pytest.mark.parametrize("maximise", ["ee", "se"])
@pytest.mark.parametrize("power_dbm", [5, 30])
@pytest.mark.parametrize("pgd_steps", [8, None])
def test_the_kernel_takes_the_same_steps_as_torch(maximise, power_dbm, pgd_steps):
    H, system = rayleigh(11, 3, 6, (0, 20)), System(power_dbm=power_dbm)
    limits = Limits(rounds=5, iterations=25 if pgd_steps else 3, pgd_steps=pgd_steps)
    options = {"maximise": maximise, "limits": limits}
    compiled = classical.dinkelbach(H, system, **options)
    eager = classical.dinkelbach(H, system, backend="torch", **options)
    np.testing.assert_allclose(compiled.W, eager.W, atol=1e-7)
    np.testing.assert_allclose(compiled.history, eager.history, rtol=1e-7)
    for name in ("iterations", "rounds", "stop_reason"):
        np.testing.assert_array_equal(getattr(compiled, name), getattr(eager, name))


def test_it_ends_at_a_stationary_point():
    H, system = torch.tensor(rayleigh(4, 3, 8, (10, 20))), System()
    design = classical.dinkelbach(H, system, limits=Limits(tolerance=1e-13, iterations=5000))
    G = gram_root(H)
    Y, s = (part.requires_grad_() for part in reduced_point(H, G, design.W, design.p))
    se = milac.spectral_efficiency(milac.sinr(G @ Y * s[:, None], system.alpha))
    total_w = system.alpha * s.square().sum(-1) / 0.27 + milac.static_power(system, 3, 8).total
    (se / total_w).log().sum().backward()
    assert (s.grad * s).abs().max() < 1e-4
    assert (projection(Y + Y.grad) - Y).abs().max() < 1e-4


def test_the_stop_reason_tells_a_limit_from_convergence():
    H = rayleigh(1)[0]
    assert classical.dinkelbach(H).stop_reason == "converged"
    cut = classical.dinkelbach(H, limits=Limits(rounds=2, iterations=3))
    assert (cut.stop_reason, cut.rounds, cut.iterations) == ("round limit", 2, 6)
    assert cut.history.shape == (3,)


def test_a_result_does_not_depend_on_its_batch_or_the_threads():
    H = rayleigh(70, gains_db=(0, 15))
    whole = classical.dinkelbach(H, threads=2)
    np.testing.assert_array_equal(whole.W, classical.dinkelbach(H, threads=1).W)
    np.testing.assert_array_equal(whole.W[37], classical.dinkelbach(H[37]).W)


@on_references("cases", "strong")
def test_solving_the_subproblem_reaches_the_best_known_on_strong_channels(case):
    best = case.stored["ee_best"].mean()
    assert case.scored(classical.dinkelbach(case.H, case.system)).mean() >= 0.998 * best
    cut = classical.dinkelbach(case.H, case.system, limits=Limits(pgd_steps=50))
    share = case.scored(cut).mean() / case.stored["ee_dinkelbach"].mean()
    assert share >= 1 - 1e-4
    assert case.is_bundled or share <= 1 + 1e-4  # the shared one is another program's same steps


def test_a_limit_on_pgd_steps_shows_in_the_stop_reason_only_where_it_binds():
    H = rayleigh(1, gains_db=(10, 40))[0]
    cut, whole = classical.dinkelbach(H, limits=Limits(pgd_steps=2)), classical.dinkelbach(H)
    assert (cut.stop_reason, whole.stop_reason) == ("PGD step limit", "converged")
    assert cut.ee < whole.ee
    assert classical.dinkelbach(H[:1], limits=Limits(pgd_steps=2)).stop_reason == "converged"


def test_se_never_falls_while_a_user_fades_out():
    design = classical.dinkelbach(rayleigh(64, 4, 16, (-25, 30)), maximise="se")
    assert (design.stop_reason == "converged").all()
    assert (np.diff(design.history) >= -1e-9 * design.history[:, 1:]).all()
