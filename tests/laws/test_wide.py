"""Feasibility beyond the quick tests' sizes: many users, K = N, nearly dependent channels, and
warm starts under every limit.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import classical
from benchmarks.combinations import (
    CONDITIONS,
    STARTS,
    Combination,
    channels,
    combination,
    faults,
    solved,
)
from milac import System, Varactor, dipole_coupling, is_feasible
from tests.helpers import rayleigh

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
seeds, one_of = strategies.integers(0, 10**6), strategies.sampled_from


@settings(max_examples=150)
@given(
    solver=one_of(["best_known", "dinkelbach", "model.solve"]),
    users=strategies.integers(4, 8),
    spare=one_of([0, 0, 1, 8]),
    condition=one_of([*CONDITIONS, "ill-conditioned"]),
    min_rates=one_of([0.0, 0.3, 1.0, 2.0]),
    topology=one_of(["full", "stem"]),
    seed=seeds,
)
def test_larger_and_nearly_dependent_channels(
    solver, users, spare, condition, min_rates, topology, seed
):
    H = channels(np.random.default_rng(seed), (2, 1, users, users + spare), condition)[:, 0]
    case = Combination(solver, H, System(topology=topology), {"min_rates": min_rates})
    assert not faults(case, solved(case))


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_the_best_known_design_under_floors_on_singular_square_channels(topology):
    H = channels(np.random.default_rng(1), (3000, 1, 4, 4), "ill-conditioned")[:, 0]
    H = H[[243, 608, 616, 858, 1068, 2178]]  # on these, rounding breaks the projection
    design = classical.best_known(H, system := System(topology=topology), min_rates=1)
    assert is_feasible(design.W, design.p, system).all()


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(
    "limits",
    [
        {"parts": Varactor(max_volts=0.55), "min_rates": 1.5},
        {"parts": Varactor(max_volts=0.3), "control_bits": 4},
        {"parts": Varactor(max_volts=0.55), "coupling": dipole_coupling(8), "min_rates": 1.0},
    ],
    ids=lambda limits: ", ".join(limits),
)
def test_a_warm_tuning_under_every_limit(start, limits):
    H, options = rayleigh(2, 4, 8, (10, 35)), {"wiring": "star", **limits}
    case = Combination("model.tune", H, System(power_dbm=20), options, start)
    assert not faults(case, solved(case))


@pytest.mark.parametrize("seed", range(20))
def test_random_combinations_of_options(seed):
    case = combination(seed)
    assert not faults(case, solved(case))


def test_the_check_of_a_combination_finds_each_kind_of_fault():
    part, H = Varactor(max_volts=0.55), rayleigh(1, 2, 4, (20, 20))
    case = Combination("model.tune", H, System(), {"parts": part, "wiring": "star"})
    design = solved(case)
    louder = replace(design, baseband=1e3 * design.baseband)
    assert {"the rating holds", "the power is within the budget"} <= {*faults(case, louder)}
    assert faults(case, replace(design, ee=1.01 * design.ee)) == ["the EE is the scorer's"]
