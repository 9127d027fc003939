"""The simulated link and the network, over a band and in the digital-MiLAC hybrid."""

import numpy as np
import pytest

import milac
from milac import System
from milac.architectures import DIGITAL, DIGITAL_MILAC, HYBRID_FC, HYBRID_SC, MILAC
from milac.circuit.export import baseband_rows
from milac.circuit.synthesis import turned_baseband

M, K, N = 8, 2, 6


def gaussian(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).view(complex)[..., 0]


H, F, D = 30 * gaussian(M, K, N), np.linalg.qr(gaussian(N, K))[0], 0.1 * gaussian(M, K, K)


def loaded(loads, system):
    """One stream, heard far above the noise, so that distortion sets its SINR."""
    channels = np.tile(1e3 * F[:, :1].conj().T, (M, 1, 1))
    return MILAC.score(channels, F[:, :1], 0.1j * np.sqrt(loads)[:, None, None], system)


def gaps_db(design, system):
    measured = milac.simulate(design, system, 20_000)
    power = milac.transmit_power(design.p, system)
    np.testing.assert_allclose(measured.transmit_power, power, rtol=0.02)
    return 10 * np.log10(measured.sinr / design.sinr)


def test_distortion_is_white_under_uneven_loading():
    system = System(dac_bits=4)
    design = loaded(np.geomspace(1, 0.01, M), system)
    gaps = gaps_db(design, system)
    each_alone = milac.score(design.H, design.W, abs(design.baseband[..., 0]) ** 2, system)
    assert abs(gaps).max() < 0.5
    assert abs(gaps + 10 * np.log10(design.sinr / each_alone.sinr)).max() > 10


def test_one_bit_colours_the_distortion_of_a_coloured_input():
    system = System(dac_bits=1)
    assert abs(gaps_db(loaded(np.ones(M), system), system)).max() < 0.2
    assert abs(gaps_db(loaded(np.r_[1, np.full(M - 1, 0.01)], system), system)).max() > 1


@pytest.mark.parametrize("architecture", [MILAC, DIGITAL_MILAC, DIGITAL, HYBRID_FC, HYBRID_SC])
def test_every_architecture_has_the_models_sinr(architecture):
    system, analog, baseband = System(dac_bits=5), F, D
    inverse = np.linalg.pinv
    if architecture == MILAC:
        baseband = D * np.eye(K)
    elif architecture == DIGITAL:
        analog, baseband = None, inverse(H)
    else:
        analog = F if architecture == DIGITAL_MILAC else F / abs(F) * architecture.wiring(N, K)
        baseband = inverse(H @ analog)
    design = architecture.score(H, analog, baseband, system, band=True)
    assert abs(gaps_db(design, system)[design.sinr > 0.3]).max() < 0.3


@pytest.mark.parametrize(("topology", "analog"), [("full", F * [1, 0.6]), ("stem", F)])
@pytest.mark.parametrize("index", [0, slice(None)])
def test_the_network_and_the_turned_baseband_give_w(topology, analog, index):
    design = DIGITAL_MILAC.score(H[index], analog, D[index], System())
    batch = design.map(lambda value: np.stack([value] * 3))
    B = milac.susceptance(batch, topology)
    realised = milac.stream_mapping(B[2], K)
    np.testing.assert_allclose(realised @ turned_baseband(batch, B)[2], design.W, atol=1e-6)
    gains = [row["real"] + 1j * row["imaginary"] for row in baseband_rows(design, B[2])]
    np.testing.assert_allclose(realised @ np.reshape(gains, D[index].shape), design.W, atol=1e-6)


@pytest.mark.parametrize(("scale", "cause"), [(0.9, "orthonormal"), (1.1, "not feasible")])
def test_an_f_that_no_stem_gives_is_refused(scale, cause):
    with pytest.raises(ValueError, match=cause):
        milac.susceptance(DIGITAL_MILAC.score(H, scale * F, D, System()), "stem")


def test_w_and_p_alone_do_not_tell_feasibility_over_a_band():
    design = loaded(np.ones(M), System())
    with pytest.raises(ValueError, match="over a band"):
        milac.is_feasible(design.W[None], design.p[None], System())
