"""The centralised solver and the baselines for several cells."""

from dataclasses import replace

import numpy as np
import pytest

import classical
import unfold
from classical import cell_baselines
from classical.cells import central
from milac import ClassB, Problem, System, is_feasible
from milac.cells import own_first
from tests.helpers import hard_networks, in_cells
from tests.scorer import score_cells

H = in_cells()
PROBLEM = Problem(H, cells=3)


def test_the_centralised_solver_is_ahead_of_every_baseline():
    best = classical.solve(PROBLEM)
    np.testing.assert_allclose(best.ee / 1e6, score_cells(H, best.W, best.p)[0], rtol=1e-9)
    alone, wmmse = cell_baselines.alone(PROBLEM), cell_baselines.wmmse(PROBLEM, 3)
    priced = cell_baselines.constant_price(PROBLEM, cell_baselines.best_price(PROBLEM))
    for rival in (alone, wmmse, priced, unfold.load().solve(PROBLEM, rounds=8)):
        assert (score_cells(H, rival.W, rival.p)[0] <= best.ee / 1e6 * (1 + 1e-6)).all()
    assert priced.ee.mean() > 1.01 * alone.ee.mean()
    np.testing.assert_allclose(wmmse.history[:, 0], alone.ee, rtol=1e-6)
    assert (np.diff(wmmse.history) > 0).all()
    assert wmmse.exchanged[0] == unfold.load().solve(PROBLEM, rounds=3).exchanged[0]


def test_alone_and_a_price_of_zero_are_each_stations_own_solve():
    own = classical.solve(Problem(own_first(H)[:, :, :2].reshape(6, 2, 4)))
    for design in (
        cell_baselines.alone(PROBLEM),
        cell_baselines.constant_price(PROBLEM, np.int64(0)),
    ):
        np.testing.assert_allclose(design.p.reshape(6, 2), own.p, rtol=2e-3, atol=1e-9)


def test_no_selfish_station_gains_by_a_change_of_its_own():
    design = cell_baselines.selfish(PROBLEM)[0]
    leaks = PROBLEM.system.alpha * (abs(H[0, 1:, :2] @ design.W[1:]) ** 2).sum((0, 2))
    own = Problem(H[0, 0, :2] / np.sqrt(1 + leaks)[:, None])
    kept = own.score(replace(design, W=design.W[0], p=design.p[0], sinr=design.sinr[:2]))
    assert kept.ee == pytest.approx(classical.solve(own).ee, rel=1e-3)
    assert not np.allclose(design.p, cell_baselines.alone(PROBLEM).p[0], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        {"system": System(power_dbm=5)},
        {"architecture": "digital"},
        {"architecture": "digital", "system": System(power_dbm=10), "min_rates": 1.0},
        {"min_rates": 2.0, "priorities": [1, 2, 4]},
        {"amplifier": ClassB(peak_dbm=22)},
        {"amplifier": ClassB(peak_dbm=24), "architecture": "digital"},
    ],
    ids=str,
)
def test_its_own_search_matches_the_solvers_for_one_cell(asked):
    problem = Problem(in_cells(3, 1, 3, 6), cells=1, **asked)
    found, due = central.solve(problem.checked), classical.solve(problem)
    np.testing.assert_array_equal(found.meets_floor.sum(-1), due.meets_floor.sum(-1))
    np.testing.assert_allclose(found.priority_ee, due.priority_ee, rtol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["milac", "digital"])
def test_each_station_keeps_to_its_own_budget(architecture):
    system, channels = System(power_dbm=0), H * np.array([1, 1, 0.02])[:, None, None]
    design = classical.solve(Problem(channels, system, cells=3, architecture=architecture))
    p = design.p if architecture == "milac" else None
    np.testing.assert_allclose(design.ee / 1e6, score_cells(channels, design.W, p, 0)[0], rtol=1e-9)
    shares = design.p.sum(-1) * system.alpha / system.budget_w
    assert (shares[:, :2] > 0.99).all()


@pytest.mark.slow
def test_degenerate_channels_give_feasible_designs():
    for name, channels in hard_networks().items():
        problem = Problem(channels[:1], cells=3)
        best, learned = classical.solve(problem), unfold.load().solve(problem)
        for design in (best, cell_baselines.wmmse(problem), cell_baselines.selfish(problem)):
            assert is_feasible(design.W, design.p, problem.system).all(), name
        assert (best.ee >= 0.999 * learned.ee).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "strong", "crowded"])
def test_the_reference(name, reference_dir, shared_cells):
    """On a third of the draws. `benchmarks.cells reference` takes all."""
    stored = {
        key: each[::3]
        for key, each in np.load(reference_dir / f"reference/cells/{name}.npz").items()
    }
    problem = Problem(stored["H"], cells=3)
    for design, key, least in (
        (classical.solve(problem), "ee_best", 0.998),
        (cell_baselines.wmmse(problem), "ee_rounds_2", 0.998),
    ):
        ee = shared_cells.score(stored["H"], design.W, design.p)[0]
        np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-5)
        assert ee.mean() >= least * stored[key].mean()
