"""`best_known` against answers that are provably optimal."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize

import classical
import milac
from milac import System
from tests.helpers import problems, rayleigh


def optimum_without_interference(gains, system, antennas):
    """Concave over affine, so any local optimum is the global one."""
    alpha, static = system.alpha, milac.static_power(system, len(gains), antennas).total

    def ee(shares):
        x = gains * system.budget_w * shares
        se = np.log2((1 + x) / (1 + (1 - alpha) * x)).sum()
        return se / (system.budget_w * shares.sum() / 0.27 + static)

    found = optimize.minimize(
        lambda shares: -ee(shares),
        np.full(len(gains), 0.01),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * len(gains),
        constraints={"type": "ineq", "fun": lambda shares: 1 - shares.sum()},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return -1e8 * found.fun


@pytest.mark.parametrize(
    "system", [System(), System(power_dbm=5), System(dac_bits=1)], ids=["default", "5 dBm", "1 bit"]
)
@pytest.mark.parametrize(
    "gains", [[0.5], [3000], [900, 300, 40, 0.1], [50, 60, 70, 80, 90, 100, 5, 1]], ids=str
)
def test_one_user_and_orthogonal_users_reach_the_optimum(gains, system):
    basis = np.linalg.qr(rayleigh(1, 8, 8)[0])[0][: len(gains)]
    design = classical.best_known(np.sqrt(gains)[:, None] * basis, system)
    assert design.ee == pytest.approx(
        optimum_without_interference(np.array(gains), system, 8), rel=1e-6
    )


@pytest.mark.parametrize("correlation", [0.3, 0.75, 0.97])
@pytest.mark.parametrize("gains_db", [(15, 20), (35, 48)])
def test_two_users_match_an_exhaustive_search(correlation, gains_db):
    """Two users' channels can be made real, and Y is then two rotations and two singular values."""
    directions = np.array([[1, 0], [correlation, np.sqrt(1 - correlation**2)]])
    H, system = directions * 10 ** (np.array(gains_db)[:, None] / 20), System(dac_bits=5)

    def rotation(angle):
        return np.stack([np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)], -1).reshape(
            -1, 2, 2
        )

    def ee(x):
        values = np.stack([np.ones(len(x)), np.sin(x[:, 2])], -1)
        p = 10 ** np.minimum(x[:, 3:], -0.31)
        W = rotation(x[:, 0]) * values[:, None] @ rotation(x[:, 1]) * np.sqrt(p)[:, None]
        return milac.score(H, W, p, system).ee

    angles, powers = np.linspace(0, np.pi, 24, endpoint=False), np.linspace(-5, -0.5, 7)
    grid = np.stack(
        np.meshgrid(angles, angles, np.linspace(-1.5, 1.5, 9), powers, powers), -1
    ).reshape(-1, 5)
    scores = ee(grid)
    polished = [
        optimize.minimize(lambda x: -np.log(ee(x[None])[0]), start)
        for start in grid[np.argsort(-scores)[:200:20]]
    ]
    searched = np.exp(-min(found.fun for found in polished))
    assert classical.best_known(H, system).ee == pytest.approx(searched, rel=1e-4)


@settings(max_examples=15)
@given(problems(most_users=7))
def test_it_is_feasible_and_never_below_the_papers_solver(problem):
    design = classical.best_known(*problem)
    assert milac.is_feasible(design.W, design.p, problem[1]).all()
    assert (design.ee >= classical.dinkelbach(*problem).ee * (1 - 1e-8)).all()


def test_it_matches_the_reference(case):
    part = slice(8 if case.name == "many-users" else None)
    ee = case.scored(classical.best_known(case.H[part], case.system))
    assert ee.mean() >= 0.9995 * case.stored["ee_best"][part].mean()
    if "ee_bound" in case.stored:
        assert (ee >= 0.998 * case.stored["ee_bound"]).all()
        assert (ee <= case.stored["ee_bound"]).all()
