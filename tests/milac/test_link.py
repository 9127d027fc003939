import numpy as np
import pytest
from scipy import stats

import classical
import milac
import unfold
from milac import System
from milac.quantiser import lloyd_max_levels
from tests.helpers import rayleigh


def true_distortion(bits):
    levels = lloyd_max_levels(bits)
    mass = np.diff(stats.norm.cdf([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf]))
    return 1 - mass @ levels**2


def gaps_db(design, system):
    measured = milac.simulate(design, system)
    np.testing.assert_allclose(
        measured.transmit_power, milac.transmit_power(design.p, system), rtol=0.015
    )
    served = design.sinr > 0.007
    return 10 * np.log10(measured.sinr[served] / design.sinr[served])


def test_the_levels_are_maxs():
    np.testing.assert_allclose(lloyd_max_levels(1), [-0.7979, 0.7979], atol=1e-4)
    np.testing.assert_allclose(lloyd_max_levels(3)[4:], [0.2451, 0.7560, 1.344, 2.152], atol=1e-3)


@pytest.mark.parametrize(
    ("bits", "flattery_db"),
    [(1, 0), (2, 0), (3, 0), (4, 0), (5, 0.01), (6, -0.13), (7, -0.07), (8, -0.03), (12, 0)],
)
def test_the_models_beta_against_the_real_quantisers(bits, flattery_db):
    """The formula above 5 bits is asymptotic, and overstates the distortion."""
    found = 10 * np.log10(true_distortion(bits) / System(dac_bits=bits).beta)
    assert found == pytest.approx(flattery_db, abs=0.01)


@pytest.mark.parametrize("topology", ["full", "stem"])
@pytest.mark.parametrize("bits", range(1, 9))
def test_a_milac_link_has_the_models_sinr(bits, topology):
    system = System(dac_bits=bits, topology=topology)
    assert (
        abs(gaps_db(unfold.load().solve(rayleigh(2, gains_db=(10, 30)), system), system)).max()
        < 0.1
    )


def test_the_link_sees_a_wrong_network():
    design = unfold.load().solve(rayleigh(1, gains_db=(25, 30)))
    design.network = 0.5 * milac.susceptance(design)
    assert gaps_db(design, System()).min() < -1


@pytest.mark.parametrize(
    "solve", [classical.digital, classical.hybrid, lambda *a: classical.hybrid(*a, "sc")]
)
def test_the_other_chains_agree_when_their_dacs_are_fine(solve):
    system = System(dac_bits=10)
    assert abs(gaps_db(solve(rayleigh(1, 2, 6, (10, 20)), system), system)).max() < 0.05


def test_the_model_flatters_a_digital_array_whose_dacs_see_one_signal():
    """All antennas then distort alike, so the distortion is beamformed with the signal."""
    system = System(dac_bits=2)
    design = classical.digital(np.full((1, 16), 30.0), system)
    assert design.sinr > 2 * system.alpha / system.beta > 2 * milac.simulate(design, system).sinr
