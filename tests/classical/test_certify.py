import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import classical
import milac
from classical.caching import Request, solve_cached
from classical.convex import relaxation
from classical.convex.boxes import Box, Instance, tightened
from milac import System
from milac.support.workers import Workers
from tests.helpers import on_references, rayleigh

SEEDS = st.integers(0, 2**32 - 1)


def poor(H, system):
    """One antenna for each stream, at the full budget."""
    users, antennas = H.shape[-2:]
    p = np.full(H.shape[:-1], system.budget_w / system.alpha / users)
    return milac.score(H, np.eye(antennas, users) * np.sqrt(p)[..., None, :] + 0j, p, system)


def problem_of(G, beta):
    ones = np.ones(len(G))
    return Instance(G, beta, 1.0, 0.3, 3.7, ones, 0 * ones)


@given(st.floats(0, 30), st.floats(1e-6, 1e3), st.floats(0, 1), st.sampled_from([0, 0.01, 0.36]))
@settings(max_examples=200)
def test_the_lines_lie_above_the_rate(low, width, place, beta):
    problem, t = problem_of(np.eye(1), beta), low + width * np.linspace(0, 1, 2000) ** 3
    slopes, intercepts = relaxation.rate_lines(problem, low, low + width, low + place * width)
    above = (np.outer(t, slopes) + intercepts).min(-1) - problem.rate(t)
    assert above.min() > -1e-12
    assert max(above[0], above[-1]) < 1e-6


@given(SEEDS, st.sampled_from([0, 0.01, 0.36]), st.floats(1e-3, 3), st.sampled_from([0, 1e-3, 1]))
@settings(max_examples=60)
def test_a_box_is_bounded_above_a_design_in_it_whatever_the_solver_says(seed, beta, width, error):
    rng = np.random.default_rng(seed)
    G, Y = rng.normal(size=(2, 3, 3, 2)).view(complex)[..., 0]
    problem = problem_of(G * 10 ** rng.uniform(-1, 2, (3, 1)), beta)
    p = rng.dirichlet(np.ones(3)) * 10 ** rng.uniform(-3, 0)
    left, _, right = np.linalg.svd(G.conj().T + 0.1 * Y)
    X = left @ right * np.sqrt(p)
    t = problem.quality(X)
    point = np.stack([t, np.sqrt(1 - beta) * abs((problem.G @ X).diagonal()) / t])
    low, high = point * np.exp(width * rng.uniform(0.1, 1, (2, 2, 3)) * [[[-1]], [[1]]])
    low[1], ee = low[1].clip(min=1), problem.efficiency(t, p.sum())
    box, solve = tightened(problem, Box(low, high, 1.0, t), 0, 0.999 * ee), relaxation.solve_conic

    def inaccurate(*program):
        y, z = solve(*program)
        return y, z * (1 + error * rng.normal(size=len(z))) + error * rng.normal(size=len(z)) / 100

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxation, "solve_conic", inaccurate)
        assert relaxation.relax(problem, box, 60)[0] >= ee


def dense_search(H, system, priorities, floor):
    """Over every real 2 x 2 F and both powers, on grids that close in on their best point."""
    centre, span = np.array([0, 0, 0.0, -4, -4]), np.array([np.pi / 2, np.pi / 2, 1, 4, 4])
    for _ in range(9):
        steps = np.array([*itertools.product(np.linspace(-1, 1, 9), repeat=5)])
        a, b, value, *logs = (centre + span * steps).T
        U, V = (np.array([[np.cos(x), -np.sin(x)], [np.sin(x), np.cos(x)]]).T for x in (a, b))
        F, p = U * np.stack([1 + 0 * a, value.clip(-1, 1)], 1)[:, None] @ V, np.exp(logs).T
        grid = milac.score(H, F * np.sqrt(p)[:, None] + 0j, p, system)
        fits = (grid.rates >= floor).all(-1) & (system.alpha * p.sum(-1) <= system.budget_w)
        ee = fits * grid.ee * (grid.rates @ priorities) / grid.se.clip(min=1e-300)
        centre, span = centre + span * steps[ee.argmax()], span * 0.6
    return ee.max()


@pytest.mark.parametrize(("priorities", "floor"), [([1, 1], 0), ([1, 3], 0), ([2, 1], 1.5)])
def test_it_agrees_with_a_dense_search_at_two_users(priorities, floor):
    H, system = np.array([[20.0, 3], [7, 9]]), System()
    demands = {"priorities": priorities, "min_rates": floor}
    proof = classical.certify(H, system, incumbent=poor(H, system), **demands)
    searched = dense_search(H, system, priorities, floor)
    assert proof.is_closed
    assert searched <= proof.bound < 1.003 * searched


@pytest.mark.parametrize(
    "system",
    [System(), System(ideal_dacs=True), System(dac_bits=1), System(topology="stem", power_dbm=10)],
)
def test_it_finds_the_optimum_from_a_poor_incumbent(system):
    H = rayleigh(2, 3, 6, (-20, 40))
    start, known = poor(H, system), classical.best_known(H, system)
    proof = classical.certify(H, system, incumbent=start)
    assert (start.ee < 0.7 * known.ee).all()
    assert proof.is_closed.all()
    assert milac.is_feasible(proof.design.W, proof.design.p, system).all()
    assert (known.ee <= proof.bound).all()
    assert (proof.bound <= 1.001 * proof.design.ee).all()


def test_the_bound_covers_every_set_of_as_many_floors():
    H, system = rayleigh(1, 3, 4, (10, 10))[0][[0, 0, 1]] * [[1], [2], [1]], System()
    proof = classical.certify(H, system, min_rates=1.5, incumbent=poor(H, system))
    assert proof.is_closed
    assert proof.design.meets_floor.tolist() == [False, True, True]  # twins cannot both have 1.5
    for floors in ([1.5, 0, 1.5], [0, 1.5, 1.5]):
        assert classical.best_known(H, system, min_rates=floors).ee <= proof.bound


@pytest.mark.parametrize("rows", [[0, 0], [1, 0], [1, 1]])
@pytest.mark.parametrize("floor", [None, 0.2])
def test_zero_and_identical_users(rows, floor):
    H = np.array([[0, 0, 0], [3, 4j, 1]])[rows]
    proof = classical.certify(H, min_rates=floor)
    assert proof.is_closed
    assert proof.design.ee <= proof.bound <= 1.001 * proof.design.ee


def test_a_floor_above_the_dacs_is_named_and_left_out():
    with pytest.warns(UserWarning, match="4-bit DACs"):
        proof = classical.certify(rayleigh(1, 2, 4, (20, 20))[0], min_rates=[7, 1])
    assert proof.is_closed
    assert proof.design.meets_floor.tolist() == [False, True]


@pytest.mark.parametrize("share", [0.3, 1])
def test_failed_solves_leave_the_bound_valid(monkeypatch, share):
    H, system, rng = rayleigh(1, 2, 3, (15, 25))[0], System(), np.random.default_rng(2)
    solve = relaxation.solve_conic
    monkeypatch.setattr(
        relaxation, "solve_conic", lambda *each: None if rng.random() < share else solve(*each)
    )
    proof = classical.certify(H, system, incumbent=poor(H, system))
    assert proof.design.failed_solves > 0
    assert classical.best_known(H, system).ee <= proof.bound < np.inf
    assert proof.design.stop_reason == ("converged" if share < 1 else "solve inaccurate")
    assert proof.is_closed == (share < 1)


@pytest.mark.parametrize("ticks", [0, 8])
def test_the_time_limit_leaves_the_gap_open(monkeypatch, ticks):
    H, system = rayleigh(1, 3, 3, (20, 30))[0], System()
    monkeypatch.setattr("time.thread_time", itertools.count().__next__)
    proof = classical.certify(H, system, time_limit=ticks, incumbent=poor(H, system))
    assert (proof.is_closed, proof.design.stop_reason) == (False, "time limit")
    assert proof.gap > 1e-3
    assert classical.best_known(H, system).ee <= proof.bound < np.inf


def test_tensors_come_back_and_the_bound_has_the_callers_priorities():
    H = rayleigh(2, 2, 4, (5, 15))
    plain, proof = classical.certify(H), classical.certify(torch.tensor(H), priorities=5)
    assert proof.is_closed.dtype == torch.bool
    np.testing.assert_allclose(proof.bound, 5 * plain.bound, rtol=1e-3)


def test_proofs_are_cut_into_tasks_and_cached(empty_cache, monkeypatch):
    H, system = rayleigh(3, 2, 4, (5, 15)), System()
    options = {"priorities": np.array([[1, 2], [3, 1], [1, 1]]), "incumbent": poor(H, system)}
    request = Request(classical.certified, H, system, options, chunk=2)
    direct = classical.certify(H, system, **options)
    for _ in range(2):
        with Workers(1) as workers:
            proof = classical.Proof(*solve_cached([request], workers, "proofs"))
        np.testing.assert_allclose(proof.bound, direct.bound, rtol=1e-9)
        assert proof.is_closed.all()
        monkeypatch.setattr(relaxation, "solve_conic", None)


@pytest.mark.parametrize(
    "options",
    [
        {"gap": 0},
        {"gap": np.nan},
        {"time_limit": -1},
        {"time_limit": "1"},
        {"incumbent": np.eye(2)},
        {"incumbent": poor(np.eye(3), System())},
        {"incumbent": poor(np.eye(2), System(power_dbm=40))},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        classical.certify(np.eye(2), **options)


@on_references("fairness", "floors-strong", "floors-crowded")
def test_it_matches_the_reference_proofs(case):
    part = slice(2, 3) if case.is_bundled else slice(4)
    H, system, stored = case.H[part], case.system, case.stored
    proof = classical.certify(
        H, system, 1e-2, min_rates=stored["min_rate"], incumbent=poor(H, system)
    )
    assert proof.is_closed.all()
    assert (proof.design.meets_floor.sum(-1) == stored["floors_met"][part]).all()
    best, bound = 1e6 * stored["ee_best"][part], 1e6 * stored["ee_bound"][part]
    known = np.isfinite(best)
    assert known.any()
    assert (best <= proof.bound)[known].all()
    assert (proof.design.ee <= bound)[known].all()
