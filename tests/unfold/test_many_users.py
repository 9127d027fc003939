import numpy as np
import pytest
import torch
from hypothesis import given, settings

import milac
import train
import unfold
from benchmarks.common import bundled_case
from tests.helpers import problems, rayleigh, run_main, shaken_model

H = rayleigh(3, 9, 12, (5, 30))


@pytest.mark.parametrize("eta", [0.0, 0.5, 1.0])
def test_the_kernel_takes_pytorchs_steps(eta):
    model = shaken_model(start="learned")
    with torch.no_grad():
        eager = model(H, weight=eta)
    np.testing.assert_allclose(model.solve(H, weight=eta).ee, eager.ee, rtol=1e-6)


@settings(max_examples=25)
@given(problems(14))
def test_any_weights_give_a_feasible_design(problem):
    channels, system = problem
    design = shaken_model(start="learned").solve(channels, system)
    assert np.all(milac.is_feasible(design.W, design.p, system))
    scored = milac.score(channels, design.W, design.p, system)
    np.testing.assert_allclose(design.ee, scored.ee, rtol=1e-6)


@pytest.mark.parametrize(
    "channel",
    [0 * H[0], H[0, [0] * 9], H[0, [0, 0, 1, 1, 2, 3, 4]], H[0, :, :9], H[0] * 1e-7, H[0] * 1e3],
    ids=["zero", "all identical", "twins", "square", "raw gains", "very strong"],
)
def test_hard_channels(channel):
    model = unfold.load()
    design = model.solve(channel)
    assert milac.is_feasible(design.W, design.p, milac.System())
    assert design.ee >= 0.97 * model.variant(start="water-filling").solve(channel).ee


def test_the_order_of_the_users_does_not_matter():
    order, model = np.random.default_rng(0).permutation(9), unfold.load()
    design, shuffled = model.solve(H), model.solve(H[:, order])
    np.testing.assert_array_equal(shuffled.p > 0, design.p[:, order] > 0)
    np.testing.assert_allclose(shuffled.ee, design.ee, rtol=1e-6)


def test_one_learned_start_does_the_work_of_ten():
    channels, model = bundled_case(30, 16, gain="physical").H, unfold.load()
    ten, trained, tuned = (
        each.solve(channels).ee.mean()
        for each in (model.variant(start="water-filling"), model, model.tuned())
    )
    assert trained > max(tuned, 0.998 * ten)


def test_training_mends_the_start_and_its_layers_alone(tmp_path, poor_first_steps):
    small = ("--layers", 3, "--batch-size", 32, "--train-samples", 32, "--validation-samples", 1)
    sizes = ("--users", 7, "--antennas", 8, "--mixture", "fixed", "--gain", "physical")
    steps = ("--steps", 30, "--learning-rate", 0.15, "--start", "learned")
    assert run_main(train, *small, *sizes, *steps, "--out", tmp_path) == 0
    model = unfold.load(tmp_path)
    channels = bundled_case(128, 7, 8, "physical").H
    poor, tuned, trained = (
        each.solve(channels).ee.mean() for each in (model.untrained(), model.tuned(), model)
    )
    assert trained - poor > 0.3 * (tuned - poor) > 0
    assert not torch.equal(model.many.table, model.untrained().many.table)
    assert model.proposer.decoder.any() and not model.untrained().proposer.decoder.any()
    assert model.floors.table.equal(unfold.load().floors.table)
