"""No design shares memory with an array of its caller's, who may refill that for the next slot."""

from functools import partial

import numpy as np
import pytest
import torch

import classical
import milac
from milac import System
from milac.architectures import DIGITAL, MILAC, rescored
from milac.arrays import aligned, to_numpy
from tests.helpers import over_a_band, rayleigh
from tests.test_every_solver import SOLVERS
from tests.unfold.test_warm_starts import model, slots

FEW = classical.Limits(iterations=3, rounds=2)
KINDS = {"array": np.asarray, "tensor": torch.from_numpy}


def assert_apart(design, *given):
    own = design.arrays() | ({} if design.coupling is None else {"coupling": design.coupling})
    for name, values in own.items():
        assert not any(np.shares_memory(to_numpy(values), to_numpy(each)) for each in given), name


def short():
    return model().variant(layers=2)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_keeps_its_own_channels(name):
    H = aligned(rayleigh(1, 2, 4, (0, 10)))
    for given in (H, H[0], torch.from_numpy(H), memoryview(H)):
        design = SOLVERS[name](given, System())
        assert_apart(design, H)
        np.testing.assert_array_equal(to_numpy(design.H).reshape(H.shape), H)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("band", [False, True])
@pytest.mark.parametrize(
    "solver",
    [
        lambda: short().solve,
        lambda: short().tune,
        lambda: partial(short().solve, architecture="digital-milac"),
        lambda: partial(classical.digital, limits=FEW),
    ],
    ids=["solve", "tune", "digital-milac", "digital"],
)
def test_and_its_own_options(solver, band, kind):
    H = kind(aligned(over_a_band(2, 2, 2, 4) if band else rayleigh(2, 2, 4)))
    demands = {"priorities": kind(np.ones((2, 2))), "min_rates": kind(np.full((2, 2), 0.01))}
    for options in ({"weight": kind(np.arange(2.0))}, {"coupling": kind(milac.dipole_coupling(4))}):
        assert_apart(solver()(H, **options), H, *options.values())
    assert_apart(solver()(H, **demands), H, *demands.values())


@pytest.mark.parametrize("options", [{}, {"weight": [0.0, 0.5]}, {"min_rates": 2.0}])
@pytest.mark.parametrize("precision", [np.complex128, np.complex64])
def test_a_batch_that_is_spread_over_threads_keeps_its_own_channels(precision, options):
    H = rayleigh(1200, 4, 8, (10, 25)).astype(precision)[::-2]
    design = model().solve(H, threads=2, **options)
    assert_apart(design, H)
    assert design.H.dtype == precision and not np.shares_memory(design.H, design.W)
    for row in (0, 299, 599):
        alone = model().solve(H[row], **options)
        np.testing.assert_array_equal(design.H[row], alone.H)
        np.testing.assert_allclose(design.W[row], alone.W, atol=1e-7)


def test_coupled_antennas_keep_no_view_of_the_channels():
    H = aligned(rayleigh(2, 2, 4))
    assert_apart(design := model().solve(H, coupling=milac.dipole_coupling(4)), H)
    assert_apart(rescored(design, H, System()), H, *design.arrays().values(), design.coupling)


@pytest.mark.parametrize("band", [None, 3])
@pytest.mark.parametrize("method", ["solve", "tune"])
def test_a_warm_design_shares_nothing_with_its_start(method, band):
    solve, (before, H) = getattr(short(), method), map(aligned, slots(band))
    for start in (solve(before), solve(before[::-1])):
        assert_apart(solve(H, start=start), H, *start.arrays().values())


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_score_keeps_its_own_arguments(kind):
    own = model().solve(H := rayleigh(2, 2, 4))
    H, W, p, F, D = map(kind, (H, own.W, own.p, *(v + 0j for v in MILAC.factors(own))))
    assert_apart(milac.score(H, W, p, System()), H, W, p)
    assert_apart(DIGITAL.score(H, None, W, System()), H, W)
    assert_apart(MILAC.score(H, F, D, System()), H, F, D)


def test_a_proof_keeps_its_own_arrays():
    H = aligned(rayleigh(1, 2, 4, (0, 10)))
    design = model().solve(H)
    assert_apart(classical.certified(H, incumbent=design), H, *design.arrays().values())


def test_a_refilled_array_does_not_make_a_start_look_fresh():
    H = aligned(slots(3)[0].copy())
    start = model().solve(H)
    H[:] = H[::-1].copy()
    warm = model().solve(H, start=start)
    assert not warm.drift.any() and (warm.ee >= model().solve(H).ee * (1 - 1e-9)).all()
