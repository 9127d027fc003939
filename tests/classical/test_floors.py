"""Priorities and rate floors in the MiLAC's solvers, classical and unfolded."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, strategies
from scipy import optimize

import classical
import milac
import train
import unfold
from classical import Limits
from classical.admission import cheapest_sets
from milac import System
from tests.helpers import hard_channels, on_references, problems, rayleigh, run_main, shaken_model

SOLVERS = {
    "dinkelbach": classical.dinkelbach,
    "best": classical.best_known,
    "compiled": lambda *problem, **asked: unfold.load().solve(*problem, **asked),
    "eager": lambda *problem, **asked: unfold.load()(*problem, **asked),
}
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
FILES = ("floors-default", "floors-strong", "floors-crowded", "priorities")


@on_references("fairness", *FILES)
def test_the_reference_optima_are_reached(case):
    H, stored, floor = case.H, case.stored, float(case.stored["min_rate"])

    def scored(solve):
        design = solve(H, case.system, priorities=stored["priorities"], min_rates=floor)
        ee, rates = case.scored(design), case.scorer.user_rates(H, design.W, case.system.dac_bits)
        np.testing.assert_allclose(design.rates, rates, atol=1e-8)
        np.testing.assert_array_equal(design.meets_floor, rates >= floor)
        return ee * (stored["priorities"] * rates).sum(-1) / design.se, (rates >= floor).sum(-1)

    within = np.isfinite(stored["ee_best"])
    ee, met = scored(classical.best_known)
    assert (met == stored["floors_met"]).all()
    assert ee[within].mean() >= 0.998 * stored["ee_best"][within].mean()
    assert (ee[within] <= stored["ee_bound"][within] * (1 + 1e-6)).all()

    easy = stored["least_power_w"] < 0.9
    ee, met = scored(unfold.load().solve)
    assert (met[easy] == 4).all()
    share = 0.99 if case.name == "floors-crowded" else 0.999
    assert ee[easy].mean() >= share * stored["ee_best"][easy].mean()
    assert met.sum() >= 0.98 * stored["floors_met"].sum()


@pytest.mark.filterwarnings("ignore:a minimum rate of")
@given(problems(most_users=7), strategies.integers(0, 10**6), strategies.sampled_from([0, 0.5, 1]))
def test_a_floor_is_never_wrongly_met(problem, seed, eta):
    (H, system), random = problem, np.random.default_rng(seed)
    floors = 10 ** random.uniform(-2, 0.7, H.shape[:2]) * (random.random(H.shape[:2]) < 0.8)
    asked = {"priorities": random.uniform(0.1, 5, H.shape[:2]), "min_rates": floors}
    for model in (unfold.load(), shaken_model(seed)):
        design = model.solve(H, system, eta, **asked)
        heard = system.alpha * abs(H @ design.W) ** 2
        own = heard.diagonal(0, 1, 2)
        rest = (heard * (1 - np.eye(H.shape[1]))).sum(-1) + system.beta * own + 1
        rates = np.log2(1 + system.alpha * own / rest)
        assert (rates >= floors - 1e-9)[design.meets_floor].all()
        assert (rates < floors + 1e-9)[~design.meets_floor].all()
        assert milac.is_feasible(design.W, design.p, system).all()


@pytest.mark.parametrize("users", [1, 4, 7])
@pytest.mark.parametrize("eta", [0.0, [1.0, 0.4]], ids=str)
@pytest.mark.parametrize("floor", [None, 2.0])
def test_the_kernel_equals_the_layers(users, eta, floor):
    model, H = shaken_model(layers=6), rayleigh(9, users, 8, (-10, 30))
    asked = {"priorities": np.random.default_rng(0).uniform(0.2, 3, (9, users)), "min_rates": floor}
    compiled, eager = model.solve(H, None, eta, **asked), model(H, None, eta, **asked)
    for name in ("ee", "rates", "priority_ee"):
        np.testing.assert_allclose(getattr(compiled, name), getattr(eager, name), 1e-5, 1e-6)
    np.testing.assert_array_equal(compiled.meets_floor, eager.meets_floor)


def test_both_backends_of_dinkelbach_agree():
    H, limits = rayleigh(3, 3, 4), Limits(rounds=2, iterations=10)
    for floor in (None, 1):
        asked = {"priorities": [1, 2, 3], "min_rates": floor, "limits": limits}
        eager = classical.dinkelbach(H, backend="torch", **asked)
        np.testing.assert_allclose(eager.ee, classical.dinkelbach(H, **asked).ee, rtol=1e-5)


@every_solver
def test_orthogonal_users_get_the_powers_of_a_direct_search(solve):
    H, system = np.diag([30.0, 4.0, 8.0]), System()
    priorities, floors = np.array([1, 1, 3]), np.array([0.5, 2.0, 0.0])

    def scored(log_p):
        return milac.score(H, np.diag(np.exp(log_p / 2)), np.exp(log_p), system)

    found = optimize.minimize(
        lambda x: -(scored(x).rates @ priorities) / scored(x).total_power,
        np.full(3, -2.0),
        constraints={"type": "ineq", "fun": lambda x: scored(x).rates - floors},
    )
    design = solve(H, system, priorities=priorities, min_rates=floors)
    assert design.priority_ee == pytest.approx(-1e8 * found.fun, rel=1e-3)
    assert 2 <= design.rates[1] < 2 + 1e-3
    assert design.ee == pytest.approx(1e8 * design.se / design.total_power)


@every_solver
def test_it_leaves_out_as_few_as_it_must_and_then_the_least_efficient(solve):
    H = np.diag([100.0, 1.6, 1.3, 0.1])  # the middle two fit the budget one at a time
    design = solve(H, System(power_dbm=29), min_rates=1)
    assert design.meets_floor.tolist() == [True, True, False, False]


@every_solver
def test_eta_moves_along_the_boundary_and_keeps_the_floors(solve):
    design = solve(rayleigh(2, 3, 6, (10, 25)), System(), weight=[0, 0.3, 1], min_rates=1.5)
    assert design.meets_floor.shape == (2, 3, 3)
    assert design.meets_floor.all()
    assert (np.diff(design.se) > 0).all()
    assert (np.diff(design.ee) < 0).all()


@every_solver
@pytest.mark.parametrize("name", hard_channels())
def test_a_hard_channel_gets_a_finite_feasible_design(solve, name):
    design = solve(hard_channels()[name], System(), min_rates=1.2)
    assert milac.is_feasible(design.W, design.p, System())
    left_out = {"zero channel": 4, "raw gains": 4, "all users identical": 3}
    left_out |= dict.fromkeys(("zero user", "identical users", "120 dB apart"), 1)
    assert (~design.meets_floor).sum() == left_out.get(name, 0)


@every_solver
def test_a_floor_above_the_dacs_says_so(solve):
    with pytest.warns(UserWarning, match="4-bit DACs allow.*6.72"):
        design = solve(rayleigh(1, 2, 4, (40, 40))[0], System(), min_rates=[7, 1])
    assert design.meets_floor.tolist() == [False, True]


@every_solver
@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"min_rates": [1, 2, 3]}, r"\[K\] = \[2\]"),
        ({"min_rates": -1}, "between 0"),
        ({"min_rates": [np.nan, 1]}, "NaN"),
        ({"priorities": [0, 0]}, "all zero"),
        ({"priorities": "high"}, "real numbers"),
        ({"priorities": [[1], [1, 2]]}, "real numbers"),
    ],
)
def test_bad_demands_name_their_cause(solve, asked, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(2), System(), **asked)


def test_options_that_do_not_combine_are_refused():
    with pytest.raises(ValueError, match="pgd_steps"):
        classical.dinkelbach(np.eye(2), min_rates=1, limits=Limits(pgd_steps=5))
    with pytest.raises(ValueError, match="not both"):
        classical.best_known(np.eye(2), maximise="se", weight=0.5)


def test_the_sets_of_floors_are_all_there_cheapest_first():
    expected = sorted(map(list, itertools.combinations(range(5), 3)), key=lambda ranks: ranks[::-1])
    assert [*cheapest_sets(3, 5, 99)] == expected
    assert [*cheapest_sets(3, 5, 4)] == expected[:4]


def test_gradients_pass_gradcheck():
    model = shaken_model(layers=2, tolerance=0, candidates=1)
    H = torch.tensor(rayleigh(1, 2, 3, (8, 25), seed=1), requires_grad=True)

    def log_ee(H, table):
        call = torch.func.functional_call
        return call(model, {"floors.policy.table": table}, (H,), {"min_rates": 2.5}).ee.log()

    assert torch.autograd.gradcheck(log_ee, (H, model.floors.table), atol=1e-4)
    (slopes,) = torch.autograd.grad(log_ee(H, model.floors.table), model.floors.table)
    assert slopes.abs().max() > 1e-3  # a gradient of zero would pass too


def test_training_learns_the_floors_layers_and_keeps_the_others(tmp_path):
    small = ["--train-samples", 128, "--validation-samples", 16, "--mixture", "fixed"]
    flags = ["--min-rates", 1, "--gain", "physical", "--antennas", 8, "--layers", 3, "--steps", 15]
    assert run_main(train, *small, *flags, "--out", tmp_path) == 0
    model = unfold.load(tmp_path)
    found = model.provenance["validation"]
    assert found["val/ratio"] > found["val/untrained_ratio"]
    assert len(model.floors) == 3
    assert torch.equal(model.predictor.scalars, unfold.load().predictor.scalars)
    assert run_main(train, *small, *flags, "--hidden", 3, "--out", tmp_path / "other") == 2


@every_solver
def test_priorities_that_span_decades_are_followed(solve):
    """As a proportional-fair scheduler sets them: the weakest user counts most."""
    g, system = np.array([1e3, 30, 0.5, 0.01]), System()
    priorities = 1 / np.log1p(0.003 * g)

    def loss(log_p):
        design = milac.score(np.diag(g**0.5), np.diag(np.exp(log_p / 2)), np.exp(log_p), system)
        return -(design.rates @ priorities) / design.total_power

    within = {"type": "ineq", "fun": lambda log_p: 1 - system.alpha * np.exp(log_p).sum()}
    best = -1e8 * optimize.minimize(loss, np.full(4, -3.0), constraints=within).fun
    assert solve(np.diag(g**0.5), priorities=priorities).priority_ee == pytest.approx(
        best, rel=5e-3
    )
