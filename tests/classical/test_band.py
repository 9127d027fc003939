"""Every solver over an OFDM band, and the digital-MiLAC hybrid."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import classical
import milac
import train
import unfold
from classical import Limits
from classical.band.link import BandLink, Beams, meeting_floors
from classical.reduced.problem import milac_objective
from milac import System
from milac.architectures import MILAC, rescored
from milac.demands import checked_demands
from tests.helpers import (
    assert_has_learned,
    assert_is_buildable,
    hard_channels,
    on_references,
    over_a_band,
    rayleigh,
    run_main,
    shaken_model,
)

SHORT = Limits(rounds=1, iterations=60, tolerance=1e-3)
SOLVERS = {
    "dinkelbach": partial(classical.dinkelbach, limits=SHORT),
    "compiled": lambda *problem, **asked: unfold.load().solve(*problem, **asked),
    "eager": lambda *problem, **asked: unfold.load()(*problem, **asked),
    "digital": partial(classical.digital, limits=SHORT),
    "hybrid-fc": partial(classical.hybrid, kind="fc", limits=SHORT),
    "hybrid-sc": partial(classical.hybrid, kind="sc", limits=SHORT),
    "digital-milac": partial(classical.digital_milac, limits=SHORT),
    "unfolded digital-milac": lambda *problem, **asked: unfold.load().solve(
        *problem, **asked, architecture="digital-milac"
    ),
}
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


@pytest.mark.slow
@on_references("wideband", "default", "strong")
def test_the_references_are_reached(case):
    model = unfold.load()
    for solve, column, share in (
        (classical.dinkelbach, "ee_milac", 0.995),
        (classical.best_known, "ee_milac", 0.999),
        (model.solve, "ee_milac", 0.995),
        (SOLVERS["digital-milac"], "ee_digital_milac", 0.999),
        (partial(model.solve, architecture="digital-milac"), "ee_digital_milac", 0.999),
    ):
        assert case.scored(solve(case.H)).mean() >= share * case.stored[column].mean()


@pytest.mark.slow
@pytest.mark.parametrize("solve", [*SOLVERS.values(), classical.best_known], ids=[*SOLVERS, "best"])
def test_one_subcarrier_gives_the_narrowband_ee(solve):
    H = rayleigh(2, 3, 6)
    narrow, wide = solve(H, System()), solve(H[:, None], System())
    assert wide.W.shape == (2, 1, 6, 3)
    np.testing.assert_allclose(wide.ee, narrow.ee, rtol=1e-9)
    np.testing.assert_allclose(rescored(wide, H[:, None], System()).ee, narrow.ee, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wide", "narrow"),
    [
        (classical.best_known, classical.best_known),
        (classical.digital, classical.digital),
        (partial(classical.hybrid, kind="sc"),) * 2,
        (partial(classical.hybrid, kind="fc"),) * 2,
    ],
)
@pytest.mark.parametrize("floor", [None, 1.5])
def test_a_flat_band_is_at_least_as_good_as_its_narrowband_design(wide, narrow, floor):
    H = rayleigh(3, 2, 6, (5, 25))
    flat, single = wide(np.stack([H, 1j * H], 1), min_rates=floor), narrow(H, min_rates=floor)
    np.testing.assert_array_equal(flat.meets_floor, single.meets_floor)
    assert flat.ee.mean() >= 0.998 * single.ee.mean()


def test_the_distortion_is_white():
    """One user, all power on one of two subcarriers: half the distortion misses it."""
    system, H = System(dac_bits=1), np.full((2, 1, 1), 1e6)
    design = MILAC.score(H, np.ones((1, 1)), np.array([[[1.0]], [[0.0]]]), system)
    assert design.sinr[0, 0] == pytest.approx(2 * system.alpha / system.beta)
    assert design.p == 0.5


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(3, 1, 1), (9, 3, 5), (16, 4, 30), (2, 6, 13)])
@pytest.mark.parametrize("eta", [0.0, [1.0, 0.4]], ids=str)
def test_the_kernel_equals_the_layers(shape, eta):
    model, H = shaken_model(layers=6), over_a_band(4, *shape)
    asked = {"priorities": 1 + np.arange(shape[1])}
    for system in (System(), System(topology="stem", power_dbm=10)):
        compiled, eager = model.solve(H, system, eta, **asked), model(H, system, eta, **asked)
        for name in ("W", "analog", "baseband", "p", "ee", "sinr", "iterations"):
            pair = [getattr(each, name) for each in (compiled, eager)]
            # With one antenna all starts tie, and differ in their phase alone.
            np.testing.assert_allclose(*(np.abs(pair) if shape[2] == 1 else pair), 1e-5, 1e-6)
    overlaps = compiled.analog.conj().swapaxes(-1, -2) @ compiled.analog
    assert abs(overlaps - np.eye(shape[1])).max() < 1e-9  # a stem reflects nothing


@given(
    strategies.tuples(*(strategies.integers(1, most) for most in (20, 5, 10))),
    strategies.floats(-40, 40),
    strategies.floats(0, 45),
    strategies.integers(1, 12),
    strategies.sampled_from([0, 0.5, 1]),
)
def test_any_steps_give_a_buildable_design(sizes, gain_db, power_dbm, bits, eta):
    subcarriers, users, spare = sizes
    H = over_a_band(2, subcarriers + 1, users, users + spare - 1, (gain_db, gain_db + 30))
    model, system = shaken_model(), System(power_dbm=power_dbm, dac_bits=bits)
    model.band.table.data *= 20
    design = model.solve(H, system, eta)
    assert_is_buildable(design, system)
    np.testing.assert_allclose(rescored(design, H, system).ee, design.ee, rtol=1e-8)


def test_it_ends_at_a_stationary_point():
    H, system = torch.tensor(over_a_band(gains_db=(10, 20))), System()
    design = classical.dinkelbach(H, system, limits=Limits(tolerance=1e-11))
    F, s = design.analog.requires_grad_(), design.baseband.diagonal(0, 2, 3).real.requires_grad_()
    MILAC.score(H, F, torch.diag_embed(s + 0j), system).ee.log().sum().backward()
    left, values, right = torch.linalg.svd(F + F.grad, full_matrices=False)
    assert (s.grad * s).abs().max() < 1e-4
    assert (left * values.clamp(max=1)[:, None] @ right - F).abs().max() < 1e-3


@pytest.mark.slow
@every_solver
def test_floors_priorities_and_eta_combine(solve):
    H = over_a_band(2, 4, 3, 6, (0, 0)) * np.array([[20], [3], [0.02]])
    design = solve(H, System(), weight=[0, 1], priorities=[2, 1, 1], min_rates=2)
    assert (design.meets_floor == [True, True, False]).all()
    assert design.sinr.shape == (2, 2, 4, 3)
    assert (design.se[:, 1] > design.se[:, 0]).all()
    assert_is_buildable(design, System())


def test_floors_are_met_exactly_and_the_others_yield_to_the_budget():
    H, system = torch.tensor(over_a_band(8, gains_db=(8, 20))), System()
    objective = milac_objective(H, system).with_demands(checked_demands(None, [1, 0, 2], H.shape))
    beams = Beams.of_milac(H @ torch.linalg.pinv(H.mean(1, keepdim=True)).sgn() / 5)
    link = BandLink.of(
        beams, torch.tensor([1e-3, 5, 1e-3]).double().expand(8, 6, 3), objective.alpha
    )
    factors, value = meeting_floors(link, objective)
    reached = link.scaled(factors)
    assert (value > 0).sum() >= 6
    torch.testing.assert_close(reached.rates[value > 0, ::2], objective.floors[value > 0, ::2])
    torch.testing.assert_close(reached.p.sum(-1)[value > 0], objective.budget[value > 0])


@pytest.mark.slow
@every_solver
@pytest.mark.parametrize("floor", [None, 0.5])
def test_hard_channels_get_buildable_designs(solve, floor):
    hard = [H for H in hard_channels().values() if H.shape == (4, 8)]
    H = np.stack([hard, hard, np.zeros_like(hard)], 1)
    design = solve(H, System(), min_rates=floor)
    assert_is_buildable(design, System())
    np.testing.assert_array_equal(design.ee > 0, H.any((1, 2, 3)))


@every_solver
def test_bad_channels_name_their_cause(solve):
    H = over_a_band()
    H[1, 2, 0, 0] = np.nan
    with pytest.raises(ValueError, match="channel 1 holds NaN"):
        solve(H, System())


@pytest.mark.parametrize("solve", [classical.sca, classical.mrt, classical.certify])
def test_a_narrowband_solver_says_so(solve):
    with pytest.raises(ValueError, match="narrowband"):
        solve(over_a_band(), System())


@pytest.mark.slow
def test_with_ideal_dacs_the_digital_milac_has_digital_beamformings_se():
    """The 4 x 4 Rayleigh check of Pellaco et al., at 10 dB."""
    H, system = rayleigh(300, 4, 4, (0, 0)), System(ideal_dacs=True, power_dbm=40)
    se = classical.digital_milac(H, system, 1.0).se.mean()
    assert se == pytest.approx(classical.digital(H, system, 1.0).se.mean(), rel=1e-3)
    assert se >= 9.75


def test_its_baseband_has_a_power_figure_of_its_own():
    costly = System(baseband_w=0.2)
    extra = [milac.static_power(costly, 4, 8, name).total for name in ("digital-milac", "milac")]
    assert extra[0] - extra[1] == pytest.approx(0.2)


def test_gradients_pass_gradcheck():
    model = shaken_model(layers=2, tolerance=0, candidates=1)
    H = torch.tensor(over_a_band(1, 2, 2, 3, (20, 22)), requires_grad=True)

    def log_ee(H, table):
        return torch.func.functional_call(model, {"band.policy.table": table}, (H,)).ee.log()

    assert torch.autograd.gradcheck(log_ee, (H, model.band.table))
    (slopes,) = torch.autograd.grad(log_ee(H, model.band.table), model.band.table)
    assert slopes.abs().max() > 1e-4  # a gradient of zero would pass too


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["milac", "digital-milac"])
def test_training_mends_the_layers_of_its_problem_alone(architecture, tmp_path, poor_first_steps):
    flags = ["--band", 4, "--gain", "physical", "--antennas", 8, "--layers", 4, "--steps", 10]
    flags += ["--users", 6, "--bandwidth-hz", 2e8]  # far from flat, where the seed leaves work
    flags += ["--train-samples", 64, "--validation-samples", 4, "--mixture", "fixed"]
    flags += ["--batch-size", 16, "--learning-rate", 0.5]
    assert run_main(train, *flags, "--architecture", architecture, "--out", tmp_path) == 0
    model, part = unfold.load(tmp_path), "band" if architecture == "milac" else "digital_milac"
    for name, schedule in model.schedules().items():
        assert torch.equal(schedule.table, unfold.load().schedules()[name].table) == (name != part)
    assert_has_learned(model)
    assert 0.9 < model.provenance["validation"]["val/ratio"] < 1.001
