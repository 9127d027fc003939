import numpy as np
import pytest

import milac
import unfold
from classical.networks.discrete import at_resolution, discretised, level_spacing
from milac import System
from tests.helpers import rayleigh


def on_levels(bits, topology="full", banks="by-kind", **options):
    system = at_resolution(System(topology=topology), bits)
    design = unfold.load().solve(rayleigh(6, 3, 12, (15, 30)), system)
    spacing = level_spacing(design, system, bits, banks)
    return design, discretised(design, system, bits, spacing, **options), spacing, system


@pytest.mark.parametrize("banks", ["by-kind", "shared"])
@pytest.mark.parametrize("topology", ["full", "stem"])
@pytest.mark.parametrize("bits", [1, 4])
def test_each_component_sits_on_a_level_and_the_score_is_that_networks(bits, topology, banks):
    _, design, spacing, system = on_levels(bits, topology, banks)
    values, wired = milac.components(design.network), spacing > 0
    assert np.triu(wired).sum() == milac.power.admittance_count(3, 12, topology)
    assert not values[:, ~wired].any()
    indices = values[:, wired] / spacing[wired] + 2 ** (bits - 1) - 0.5
    np.testing.assert_allclose(indices, indices.round().clip(0, 2**bits - 1), atol=1e-6)
    W = milac.stream_mapping(design.network, 3) * np.sqrt(design.p)[:, None]
    np.testing.assert_allclose(milac.score(design.H, W, design.p, system).ee, design.ee)
    assert milac.is_feasible(W, design.p, system).all()


def test_the_search_beats_rounding_and_fine_levels_lose_nothing():
    assert (on_levels(2)[1].ee > on_levels(2, sweeps=0)[1].ee).all()
    continuous, fine, *_ = on_levels(12, sweeps=0)
    np.testing.assert_allclose(fine.ee, continuous.ee, rtol=2e-3)


def test_each_bit_costs_a_control_signal():
    assert at_resolution(System(), 1).drive_w == pytest.approx(8.75e-6)
    assert at_resolution(System(), 4) == System()
