"""Passive phase shifters behind the amplifiers, and the rest of the site."""

from dataclasses import replace

import numpy as np
import pytest

import classical
import milac
from benchmarks.common import bundled_case
from milac import System
from milac.architectures import BUILT_IN, rescored
from tests.helpers import over_a_band, rayleigh

H, LOSSY = rayleigh(2, 2, 8, (10, 25)), System(shifter_loss_db=3, dac_bits=6)


def test_a_sub_connected_hybrid_loses_what_a_weaker_channel_would():
    weaker = classical.hybrid(H * 10**-0.15, System(dac_bits=6), "sc")
    np.testing.assert_allclose(classical.hybrid(H, LOSSY, "sc").ee, weaker.ee, rtol=1e-6)


def test_combiners_pass_all_only_where_the_chains_agree():
    def radiated_share(analog, baseband):
        design = milac.score_hybrid(H[0], analog, baseband, LOSSY, "hybrid-fc")
        return (abs(design.W) ** 2).sum() / design.p.sum() * 10**0.3

    assert radiated_share(np.ones((8, 2)), np.array([[1.0, 0], [1, 0]])) == pytest.approx(1)
    assert radiated_share(np.ones((8, 2)), np.eye(2)) == pytest.approx(1 / 2)


@pytest.mark.parametrize("kind", ["fc", "sc"])
@pytest.mark.parametrize(
    ("channels", "options"), [(H, {}), (H, {"min_rates": 1}), (over_a_band(2, 2, 2), {})]
)
def test_the_solver_optimises_for_where_the_amplifiers_stand(kind, channels, options):
    design = classical.hybrid(channels, LOSSY, kind, **options)
    np.testing.assert_allclose(rescored(design, channels, LOSSY).ee, design.ee)
    assert all(holds.all() for holds in design.architecture.verdicts(design, LOSSY).values())
    measured = milac.simulate(design, LOSSY, 20_000)
    np.testing.assert_allclose(measured.transmit_power, milac.transmit_power(design.p, LOSSY), 0.03)
    np.testing.assert_allclose(np.log2(1 + measured.sinr), np.log2(1 + design.sinr), atol=0.15)
    assert design.meets_floor.all()
    for factor in (1.2,) if options else (0.8, 1.2):
        assert (rescored(design, channels, LOSSY, factor).ee < design.ee).all()


@pytest.mark.parametrize("subcarriers", [1, 2])
def test_a_floor_that_takes_all_chains_in_phase_is_met(subcarriers):
    channels = np.zeros((1, subcarriers, 2, 8), complex)
    channels[:, :, 0] = 0.5
    highest = classical.hybrid(channels, LOSSY, "fc", 1.0).rates
    assert classical.hybrid(channels, LOSSY, "fc", min_rates=0.9 * highest).meets_floor.all()


def test_more_budget_does_not_tempt_the_combiners_with_a_further_user():
    channels, system, _ = bundled_case(100, 4, 8, "physical", carrier_phase="stored")
    low, high = (
        classical.hybrid(channels[[18, 42]], replace(system, shifter_loss_db=3, power_dbm=dbm)).ee
        for dbm in (17, 30)
    )
    assert (high > 0.999 * low).all()


def test_a_list_of_etas_keeps_the_channel():
    design = classical.hybrid(H[0], LOSSY, "sc", [0, 1])
    np.testing.assert_array_equal(design.H, [H[0], H[0]])


@pytest.mark.parametrize("name", [*BUILT_IN, "milac-30-parts"])
def test_every_architecture_draws_the_sites_power(name):
    with_site, without = (milac.static_power(System(site_w=w), 2, 8, name).total for w in (5, 0))
    assert with_site - without == pytest.approx(5)
