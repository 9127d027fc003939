import cvxpy
import numpy as np
import pytest
import torch
from scipy import optimize

import classical
import milac
import unfold
from classical import Limits
from classical.convex import sca, sca_subproblem
from classical.reduced.problem import gram_root, milac_objective, reduced_point
from classical.reduced.starts import paper_start
from classical.tradeoff import hypervolume, utility
from milac import System
from milac.demands import checked_demands
from tests.helpers import rayleigh, reference_ids

WEIGHTS = np.array([0, 0.3, 0.6, 0.9, 1])
SHORT = Limits(iterations=25)


def assert_none_dominates(design):
    se, ee = design.se[..., None], design.ee[..., None]
    assert not (
        (se > design.se[..., None, :] * (1 + 1e-5)) & (ee > design.ee[..., None, :] * (1 + 1e-5))
    ).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*SCA solves")
@pytest.mark.parametrize(
    "case",
    [
        "bundled/cases/strong",
        *reference_ids("cases", "default", "strong", "crowded", sources=["shared"]),
    ],
    indirect=True,
)
def test_sca_and_the_unfolded_solver_trace_reference_channels(case):
    H, system = case.H[: 1 if case.is_bundled else 2], case.system
    design = classical.sca(
        H, system, WEIGHTS, limits=Limits(iterations=4) if case.is_bundled else SHORT
    )
    case.scored(design)
    assert_none_dominates(design)
    assert (design.ee[:, 0] >= classical.dinkelbach(H, system).ee * (1 - 1e-9)).all()
    assert (
        design.se[:, -1] >= classical.dinkelbach(H, system, maximise="se").se * (1 - 1e-9)
    ).all()

    fast = unfold.load().solve(H, system, WEIGHTS)
    case.scored(fast)
    references = design.se[:, -1:], design.ee[:, :1]
    ours, theirs = (utility(d.se, d.ee, WEIGHTS, *references).mean(0) for d in (fast, design))
    # Near the SE end of `crowded`, SINRs of 28 dB leave the 20 layers 0.7% short of the optimum.
    assert (
        ours >= np.where((case.name == "crowded") & (WEIGHTS > 0.8), 0.99, 0.995) * theirs
    ).all()


@pytest.mark.parametrize("weight", [0.0, 0.6, 1.0])
def test_each_convex_solve_gains_without_the_safeguard(weight):
    H = torch.tensor(rayleigh(1, 3, 6, (5, 15)))
    G, objective = gram_root(H), milac_objective(H, System())
    objective = objective.at_eta(weight, *torch.tensor([[9.0], [9.0]], dtype=torch.double))
    point, utilities = paper_start(G, objective), []
    for _ in range(8):
        utilities.append(float(sca.standing(G, objective, point).utility))
        point = sca._convex_step(G, objective, point)
    assert (np.diff(utilities) > 0).all()


@pytest.mark.parametrize("solve", [classical.sca, lambda *a: unfold.load().solve(*a)])
def test_one_user_reaches_the_optimum_of_a_search_over_the_power(solve):
    H, system = np.array([[3.0, 4.0]]), System()
    p = np.geomspace(1e-4, 1 / system.alpha, 200_001)[:, None]
    grid = milac.score(H, H.T / 5 * np.sqrt(p)[:, None], p, system)
    references = (0.6, grid.se.max(), grid.ee.max())
    design = solve(H, system, 0.6)
    assert utility(design.se, design.ee, *references) == pytest.approx(
        utility(grid.se, grid.ee, *references).max(), rel=5e-4
    )


def test_the_problem_is_built_once_and_its_history_rises():
    H = rayleigh(1, 2, 4, (10, 12))[0]
    design = classical.sca(H, System(), 0.7)
    problem = sca_subproblem.subproblem(2).problem
    assert problem.is_dcp(dpp=True)
    assert (np.diff(design.history) >= 0).all()
    assert design.history[-1] > design.history[0]
    np.testing.assert_array_equal(classical.sca(H, System(), 0.7).W, design.W)
    assert sca_subproblem.subproblem(2).problem is problem


@pytest.mark.parametrize("fault", ["failed", "inaccurate"])
def test_a_bad_solve_keeps_the_incumbent_and_is_reported(monkeypatch, fault):
    def solve(*_, **__):
        if fault == "failed":
            raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", solve)
    monkeypatch.setattr(cvxpy.Problem, "status", cvxpy.OPTIMAL_INACCURATE)
    H = rayleigh(1, 2, 4)[0]
    with pytest.warns(UserWarning, match="2 of 2 SCA solves failed") as said:
        design = classical.sca(H, System(), 0.1)
    assert said[-1].filename == __file__
    assert design.stop_reason == f"solve {fault}"
    assert milac.is_feasible(design.W, design.p, System())
    assert design.ee == pytest.approx(classical.dinkelbach(H).ee)


@pytest.mark.parametrize("architecture", ["digital", "hybrid-fc", "hybrid-sc"])
def test_the_other_architectures_have_boundaries(architecture):
    H, system = rayleigh(2, 2, 6, (10, 20)), System(power_dbm=35)
    design = classical.boundary(H, system, architecture, WEIGHTS)
    assert_none_dominates(design)
    assert (design.se[:, 1] > design.se[:, 0] * 1.01).all()
    references = design.se[:, -1:], design.ee[:, :1]
    for factor in (0.9, 1.1):  # an inner point is the best along its own power
        other = milac.design.rescored(design, design.H, system, factor)
        gain = utility(other.se, other.ee, WEIGHTS, *references) - utility(
            design.se, design.ee, WEIGHTS, *references
        )
        assert (gain[:, :2] < 0).all()


def test_hypervolume_is_the_dominated_area():
    assert hypervolume(np.array([1, 2, 1.5]), np.array([4.0, 1, 0.5]), 2, 4) == pytest.approx(5 / 8)


@pytest.mark.parametrize("solver", ["milac", lambda *a, **k: unfold.load().solve(*a, **k)])
def test_the_most_efficient_design_meets_its_target_or_says_so(solver):
    H, system = np.tile([[3.0, 4.0]], (3, 1, 1)), System()
    design, is_met, highest = classical.most_efficient(H, system, [0.1, 4.0, 9.0], solver)
    assert is_met.tolist() == [True, True, False]
    assert milac.is_feasible(design.W, design.p, system).all()
    assert design.ee[0] == pytest.approx(classical.best_known(H[0]).ee, rel=1e-4)

    def se(p):
        return milac.score(H[0], H[0].T / 5 * np.sqrt(p), np.array([p]), system).se

    assert design.se[1] >= 4
    assert design.p[1, 0] == pytest.approx(optimize.brentq(lambda p: se(p) - 4, 0, 1), rel=1e-5)
    assert design.se[2] == highest[2] == pytest.approx(se(1 / system.alpha))


@pytest.mark.slow
def test_a_hybrid_meets_a_target_too():
    H, system = rayleigh(1, 2, 6, (10, 20))[0], System(power_dbm=40)
    target = classical.hybrid(H, system, "sc").se + 1
    design, is_met, _ = classical.most_efficient(H, system, target, "hybrid-sc")
    assert is_met
    assert design.se == pytest.approx(target, rel=1e-4)


@pytest.mark.parametrize("weight", [-0.1, 1.1, np.nan, [], [[0.5]], "0.5", None])
def test_a_bad_weight_is_refused(weight):
    for solve in (classical.sca, classical.digital, unfold.load().solve, unfold.load()):
        with pytest.raises(ValueError, match="weight"):
            solve(np.eye(2), System(), weight)


@pytest.mark.parametrize("twin", [1, 1j, 1 + 1e-9])
def test_sca_serves_one_of_two_users_with_the_same_channel(twin):
    H = rayleigh(1, 2, 6, (10, 10))[0][[0, 0, 1]] * [[1], [twin], [1]]
    both, one = classical.sca(H, System(), [0, 0.5, 1]), classical.sca(H[1:], System(), [0, 0.5, 1])
    assert (np.sort(both.sinr[:, :2])[:, 0] < 1e-6).all()
    assert both.se[-1] == pytest.approx(one.se[-1], rel=1e-3)


def test_sca_matches_the_unfolded_solver_on_the_twins_file(reference_dir):
    H = np.load(reference_dir / "inputs/twins.npy")
    ends, design = unfold.load().solve(H, System(), [0, 1]), classical.sca(H, System(), 0.5)
    assert utility(design.se, design.ee, 0.5, ends.se[1], ends.ee[0]) > 0.691


DEMANDS = {"priorities": [1, 3, 0.5], "min_rates": [0, 0.5, 2.5]}


@pytest.mark.parametrize("weight", [0.0, 0.6, 1.0])
def test_convex_solves_gain_and_hold_a_floor_that_binds(weight):
    H, system = torch.tensor(rayleigh(1, 3, 6, (10, 15))), System()
    demands = checked_demands([1, 1, 0], [0, 0, 1.5], H.shape)
    G, plain = gram_root(H), milac_objective(H, system).with_demands(demands)
    start = classical.dinkelbach(H, system, min_rates=1.5)
    point = reduced_point(H, G, start.W, start.p)
    objective = plain.at_eta(weight, *torch.tensor([[9.0], [9.0]], dtype=torch.double))
    ascent = sca.ascend(G, objective, point, Limits(iterations=60))
    best = classical.best_known(H, system, weight=round(weight), **demands._asdict())
    assert 1.5 <= ascent.rates[0, 2] / np.log(2) < 1.501
    assert ascent.history[-1] > 1.02 * ascent.history[0]
    rates = best.rates * np.log(2)
    assert ascent.history[-1] > 0.995 * objective.utility(rates, best.total_power)


@pytest.mark.slow
def test_sca_keeps_the_floors_that_dinkelbach_meets():
    H = rayleigh(2, 3, 6, (10, 15))
    H[1, 1] *= 1e-3
    design, ends = (
        s(H, weight=[0, 0.5, 1], **DEMANDS) for s in (classical.sca, classical.best_known)
    )
    assert design.meets_floor[0].all()
    assert (design.meets_floor[1] == [True, False, True]).all()
    assert milac.is_feasible(design.W, design.p, System()).all()
    references = np.array([0, 0.5, 1]), ends.priority_se[:, 2:], ends.priority_ee[:, :1]
    ours, theirs = (utility(d.priority_se, d.priority_ee, *references) for d in (design, ends))
    np.testing.assert_allclose(ours, theirs, rtol=3e-3)


def test_sca_serves_the_twin_with_the_higher_priority():
    H = rayleigh(1, 1, 4, (10, 10))[0][[0, 0]]
    rates = classical.sca(H, priorities=[1, 1.2]).rates
    assert rates[0] < 1e-4 < rates[1]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["milac", "digital", classical.best_known])
def test_a_boundary_takes_priorities_and_floors(solver):
    design = classical.boundary(
        rayleigh(1, 3, 6, (10, 15))[0], None, solver, [0, 0.5, 1], **DEMANDS
    )
    assert design.meets_floor.all()
    assert design.priority_ee[0] == design.priority_ee.max() > design.priority_ee[2]
    assert design.priority_se[2] == design.priority_se.max() > design.priority_se[0]


def test_the_most_efficient_design_keeps_floors_and_weighs_its_target():
    H = rayleigh(2, 3, 6, (10, 15))
    ends = classical.dinkelbach(H, weight=[0, 1], **DEMANDS)
    target = np.array([ends.priority_se[0].mean(), 1000])
    design, is_met, highest = classical.most_efficient(H, None, target, **DEMANDS)
    assert is_met.tolist() == [True, False]
    assert design.meets_floor.all()
    np.testing.assert_allclose(design.priority_se, [target[0], highest[1]], rtol=1e-3)


@pytest.mark.parametrize("name", DEMANDS)
def test_a_solver_without_demands_is_refused_by_name(name):
    def plain(H, system, weight):
        return classical.dinkelbach(H, system, weight=weight)

    with pytest.raises(ValueError, match=f"plain does not take {name}"):
        classical.boundary(np.eye(3), None, plain, **{name: DEMANDS[name]})
    with pytest.raises(ValueError, match=f"plain does not take {name}"):
        classical.most_efficient(np.eye(3), None, 1, plain, **{name: DEMANDS[name]})
