"""Several cells as a `Problem`: its checks, and its scores against independent ones."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

import classical
import milac
import unfold
from classical import cell_baselines
from milac import ClassB, Problem, System
from milac.architectures import rescored
from tests.helpers import in_cells
from tests.scorer import score_cells

H = in_cells()


def random_design(architecture="milac"):
    """Of one network, as a batch of its three stations."""
    random = np.random.default_rng(0)
    F = np.linalg.qr(random.normal(size=(3, 4, 4)).view(complex)).Q
    p = random.uniform(0.01, 0.1, (3, 2))
    W, own = F * np.sqrt(p)[:, None], H[0, :, :2]
    if architecture == "digital":
        return milac.score_digital(own, W, System())
    return milac.score(own, W, p, System())


@pytest.mark.parametrize("architecture", ["milac", "digital"])
def test_the_score_is_all_bits_over_all_joules(architecture):
    design = Problem(H[0], System(dac_bits=2), cells=3).score(random_design(architecture))
    p = design.p if architecture == "milac" else None
    ee, se = score_cells(H[0], design.W, p, dac_bits=2)
    np.testing.assert_allclose([design.ee / 1e6, design.se], [ee, se], rtol=1e-10)
    assert design.has_cells and design.rates.shape == (6,) and design.p.shape == (3, 2)


@pytest.mark.parametrize("architecture", ["milac", "digital"])
def test_an_amplifiers_distortion_reaches_the_other_cells(architecture):
    """As from one transmitter with all the stations' antennas and amplifiers."""
    design, joined = random_design(architecture), np.hstack(H[0])
    found = Problem(H[0], cells=3, amplifier=ClassB(peak_dbm=20)).score(design)
    W, whole = block_diag(*design.W), ClassB(peak_dbm=20 + 10 * np.log10(3))
    one = milac.score(joined, W, design.p.ravel(), System())
    one = milac.score_digital(joined, W, System()) if architecture == "digital" else one
    due = Problem(joined, amplifier=whole).score(one)
    np.testing.assert_allclose(found.sinr, due.sinr, rtol=1e-9)
    assert not np.allclose(found.sinr, Problem(H[0], cells=3).score(design).sinr, rtol=0.01)


def test_a_score_has_slopes_in_the_channels():
    traced = torch.tensor(H[0], requires_grad=True)
    Problem(traced, cells=3).score(random_design()).ee.backward()
    assert traced.grad.abs().amax(-1).all()


@pytest.mark.parametrize(
    ("channels", "asked", "message"),
    [
        (H, {"cells": 2}, r"H must be \[2, 2 K, N\]"),
        (H[:, None], {}, "a band does not combine"),
        (H[:, :, :5], {}, "5 users, which 3 cells"),
        (H[..., :1], {}, "K = 2 > N = 1"),
        (H * np.nan, {}, "not finite"),
        (H, {"cells": 3.0}, "whole number"),
        (H, {"cells": 0}, "whole number"),
        (H, {"min_rates": [1, 1]}, r"\[6\]"),
        (H, {"parts": milac.Varactor()}, "with parts"),
        (H, {"wiring": "star"}, "with wiring"),
        (H, {"board": milac.Board.crossbar(2, 4)}, "with board"),
        (H, {"control_bits": 4}, "with control_bits"),
        (H, {"coupling": milac.dipole_coupling(4)}, "with coupling"),
        (H, {"utility": milac.Utility()}, "with utility"),
        (H, {"power_model": milac.PowerModel()}, "with power_model"),
        (H, {"error_covariance": np.zeros((6, 4, 4))}, "with error_covariance"),
        (H, {"present": [True] * 6}, "with present"),
        (H, {"weight": 0.5}, "with weight"),
        (H, {"architecture": "hybrid-fc"}, "with the architecture hybrid-fc"),
        (H, {"system": System(topology="stem")}, "stem"),
        (H, {"system": System(sleep_share=0)}, "with sleep_share"),
    ],
)
def test_what_it_does_not_take_is_refused_by_name(channels, asked, message):
    with pytest.raises(ValueError, match=message):
        Problem(channels, **{"cells": 3} | asked)


def test_calls_refuse_what_they_would_ignore():
    model, problem = unfold.load(), Problem(H, cells=3)
    design, single = problem.score(random_design().map(lambda x: np.stack([x, x]))), H[0, 0, :2]
    own = unfold.load()
    own.objective = type("Own", (own.objective,), {})
    digital = replace(problem, architecture="digital")
    for call, message in (
        (lambda: model.solve(single, rounds=1), "only to a Problem with cells"),
        (lambda: model(Problem(single), rounds=1), "only to a Problem with cells"),
        (lambda: model.solve(problem, rounds=-1), "between 0 and"),
        (lambda: model.solve(problem, rounds=1.5), "whole number"),
        (lambda: model.solve(problem, start=design), "start does not combine"),
        (lambda: model.solve(digital), "with digital"),
        (lambda: model.explain(digital), "with digital"),
        (lambda: own.solve(problem), "with own objective"),
        (lambda: classical.solve(problem, fast=False), "fast=False"),
        (lambda: cell_baselines.alone(Problem(single)), "needs a Problem with cells"),
        (lambda: cell_baselines.wmmse(replace(problem, min_rates=1)), "with min_rates"),
        (lambda: cell_baselines.constant_price(problem, -1), "not negative"),
        (lambda: Problem(H[0, :, :2]).score(design[0]), "is for several cells"),
        (lambda: problem.score(random_design()), "does not fit"),
        (lambda: milac.simulate(design, System()), "for one cell"),
        (lambda: milac.net_ee(design, System(), 1, 100), "for one cell"),
        (lambda: milac.susceptance(design, "stem"), "for one cell"),
        (lambda: rescored(design, H, System()), "for one cell"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_route_for_cells_takes_no_problem_without_them():
    problem = Problem(H[0, 0, :2], amplifier=ClassB(peak_dbm=26))
    assert classical.explain(problem).endswith("general runs.")
    assert "cells" not in classical.explain(problem) + unfold.load().explain(problem)


@pytest.mark.parametrize("asked", [{}, {"min_rates": [3.0, 1.0]}], ids=str)
def test_one_cell_gives_the_result_without_cells(asked):
    single = H[:, 0, :2]
    for solve in (classical.solve, unfold.load().solve):
        plain, found = (
            solve(Problem(single, **asked)),
            solve(Problem(H[:, :1, :2], cells=1, **asked)),
        )
        for name in ("W", "p"):
            np.testing.assert_array_equal(getattr(found, name)[:, 0], getattr(plain, name))
        np.testing.assert_array_equal(found.ee, plain.ee)
        assert not found.exchanged.any()
