"""What holds for every solver: its array types, hard channels and bad input."""

import numpy as np
import pytest
import torch

import classical
import milac
import unfold
from milac import System
from tests.helpers import hard_channels, rayleigh

SOLVERS = {
    "dinkelbach": classical.dinkelbach,
    "best": classical.best_known,
    "digital": classical.digital,
    "hybrid-fc": lambda *problem: classical.hybrid(*problem, "fc"),
    "hybrid-sc": lambda *problem: classical.hybrid(*problem, "sc"),
    "mrt": classical.mrt,
    "rzf": classical.rzf,
    "sca": lambda *problem: classical.sca(*problem, 0.3, limits=classical.Limits(iterations=10)),
    "tradeoff": lambda *problem: unfold.load().solve(*problem, 0.6),
    "compiled": lambda *problem: unfold.load().solve(*problem),
    "gnn": lambda *problem: unfold.load_black_box("gnn").solve(*problem),
    "eager": lambda *problem: unfold.load()(*problem),
}

pytestmark = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


@pytest.mark.parametrize("name", hard_channels())
def test_a_hard_channel_gets_a_finite_feasible_design(solve, name):
    H, system = hard_channels()[name], System()
    design = solve(H, system)
    assert design.W.shape == H.shape[::-1]
    assert all(np.isfinite(value).all() for value in (design.W, design.p, design.ee, design.se))
    assert (design.ee > 0) == H.any()
    assert milac.transmit_power(design.p, system) <= system.budget_w * (1 + 1e-9)
    if design.architecture == "milac":
        assert milac.is_feasible(design.W, design.p, system)


def test_the_result_is_the_callers_kind_of_array(solve):
    H = rayleigh(2, 2, 4, (0, 10)).astype(np.complex64)
    H.flags.writeable = False
    batch, single = solve(H, System()), solve(torch.tensor(H[1]), System())
    assert isinstance(batch.ee, np.ndarray)
    assert (batch.W.shape, batch.p.shape, batch.ee.shape) == ((2, 4, 2), (2, 2), (2,))
    assert isinstance(single.W, torch.Tensor)
    assert (single.W.shape, single.ee.shape) == ((4, 2), ())
    assert single.ee.item() == pytest.approx(batch.ee[1], rel=1e-5)


def placed(H, offset):
    """A copy that starts `offset` bytes after a cache line, as arrays from a socket may."""
    memory = np.empty(H.nbytes + 128, np.uint8)
    first = -memory.ctypes.data % 64 + offset
    copy = memory[first : first + H.nbytes].view(H.dtype).reshape(H.shape)
    copy[...] = H
    return copy


@pytest.mark.slow
def test_the_memory_layout_changes_no_bit(solve):
    H = rayleigh(2, 2, 5, (0, 10))
    expected = solve(placed(H, 0), System()).W
    layouts = [placed(H, offset) for offset in (1, 8, 16)]
    layouts += [np.asfortranarray(H), H[::-1].copy()[::-1], H.astype(">c16")]
    for layout in layouts:
        np.testing.assert_array_equal(solve(layout, System()).W, expected)
    design = solve(torch.from_numpy(placed(H, 8)), System())
    np.testing.assert_array_equal(design.W.detach(), expected)
    assert (design.H @ design.W).isfinite().all()


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (np.full((2, 4), np.nan), "NaN"),
        (np.array([[[1, 1]], [[1, np.inf]]]), "channel 1 holds NaN or infinity"),
        (np.full((2, 4), 1e200), "300 dB"),
        (np.ones((5, 4)), "more users than antennas"),
        (np.ones((0, 2, 4)), "empty"),
        (np.ones(4), "shape"),
        (np.ones((1, 1, 1, 2, 4)), "shape"),
        (np.broadcast_to(1.0, (200, 300)), "limit of 128"),
        ("channels.npy", "numbers"),
        ([[1, 2], [3]], "not an array"),
    ],
)
def test_bad_input_names_its_cause(solve, H, message):
    with pytest.raises(ValueError, match=message):
        solve(H, System())


def test_a_system_must_be_a_system(solve):
    with pytest.raises(ValueError, match="milac.System"):
        solve(np.eye(2), 30)
