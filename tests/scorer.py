"""The paper's Section II and Table I in plain NumPy. It imports nothing from the project.

Each `score_` function returns (EE in Mbit/J, SE in bit/s/Hz), and fails on a design that its
hardware cannot send. The signatures are those of the scorers under MILAC_REFERENCE_DIR.
"""

import numpy as np

BANDWIDTH_HZ, CARRIER_HZ, OHMS = 100e6, 3.5e9, 50
DRIVE_W, PHASE_SHIFTER_W, OSCILLATOR_W, DRAIN_EFFICIENCY = 35e-6, 21.6e-3, 22.5e-3, 0.27
SLACK = 1 + 1e-6


def _beta(bits):
    tabulated = (0.3634, 0.1175, 0.03454, 0.009497, 0.002499)
    return tabulated[bits - 1] if bits <= 5 else np.pi * np.sqrt(3) / 2 ** (2 * bits + 1)


def _rates(heard, D, bits):
    """[..., K] for channels from the DACs [..., M, K, chains] and precoders [..., M, chains, K]."""
    beta = _beta(bits)
    streams = abs((1 - beta) * heard @ D) ** 2
    noise_of_dacs = (1 - beta) * beta * (abs(D) ** 2).sum(-1).mean(-2)
    distortion = np.einsum("...mkc,...c->...mk", abs(heard) ** 2, noise_of_dacs)
    interference = (streams * (1 - np.eye(D.shape[-1]))).sum(-1)
    sinr = np.einsum("...kk->...k", streams) / (interference + distortion + 1)
    return np.log2(1 + sinr).mean(-2)


def _scores(rates, sent_w, chains, analog_w, power_dbm, bits):
    assert (sent_w <= SLACK * 10 ** (power_dbm / 10) / 1000).all(), "above the budget"
    chain_w = 2 * 14e-3 + 2 * 0.3e-3 + 3e-3 + 2 * (1.5e-5 * 2**bits + 9e-12 * BANDWIDTH_HZ * bits)
    total_w = sent_w / DRAIN_EFFICIENCY + OSCILLATOR_W + chains * chain_w + analog_w
    return BANDWIDTH_HZ / 1e6 * rates.sum(-1) / total_w, rates.sum(-1)


def _one_subcarrier(matrices):
    return matrices[..., None, :, :]


def _score_passive(H, F, D, parts, power_dbm, bits):
    """The amplifiers stand before the network F [..., N, K]."""
    assert (np.linalg.norm(F, 2, (-2, -1)) <= SLACK).all(), "the network amplifies"
    sent_w = (1 - _beta(bits)) * (abs(D) ** 2).sum((-2, -1)).mean(-1)
    rates = _rates(H @ _one_subcarrier(F), D, bits)
    return _scores(rates, sent_w, F.shape[-1], parts * DRIVE_W, power_dbm, bits)


def _score_phase_shifters(H, F, D, shifters, power_dbm, bits):
    """The amplifiers stand at the antennas, behind F [..., N, chains]."""
    beta = _beta(bits)
    distortion = beta * ((abs(F) ** 2) @ (abs(D) ** 2)).sum((-2, -1))
    sent_w = (1 - beta) * ((1 - beta) * (abs(F @ D) ** 2).sum((-2, -1)) + distortion)
    rates = _rates(_one_subcarrier(H @ F), _one_subcarrier(D), bits)
    return _scores(rates, sent_w, F.shape[-1], shifters * PHASE_SHIFTER_W, power_dbm, bits)


def _loading(p):
    return _one_subcarrier(np.sqrt(p)[..., None] * np.eye(p.shape[-1]))


def user_rates(H, W, dac_bits=4):
    return _rates(_one_subcarrier(H @ W), np.eye(W.shape[-1])[None], dac_bits)


def score_wideband(H, analog, baseband, mixes=False, power_dbm=30.0, dac_bits=4):
    users, antennas = H.shape[-2:]
    assert mixes or not (baseband * (1 - np.eye(users))).any(), "a MiLAC has no baseband precoder"
    parts = (users + antennas) * (users + antennas + 1) // 2
    return _score_passive(H, analog, baseband, parts, power_dbm, dac_bits)


def score_milac(H, W, p, power_dbm=30.0, dac_bits=4):
    F = W / np.sqrt(np.maximum(p, 1e-200))[..., None, :]
    return score_wideband(_one_subcarrier(H), F, _loading(p), False, power_dbm, dac_bits)


def score_digital(H, W, power_dbm=30.0, dac_bits=4):
    return _score_phase_shifters(H, np.eye(H.shape[-1]), W, 0, power_dbm, dac_bits)


def score_hybrid(H, analog, baseband, power_dbm=30.0, dac_bits=4):
    np.testing.assert_allclose(abs(analog[analog != 0]), 1)
    shifters = np.count_nonzero(analog, (-2, -1))
    return _score_phase_shifters(H, analog, baseband, shifters, power_dbm, dac_bits)


def network_mapping(capacitance, users, frequency_hz=CARRIER_HZ):
    """F [..., N, K] of the default varactors; a capacitance of zero is no part."""
    is_fitted, identity = capacitance != 0, np.eye(capacitance.shape[-1])
    assert (abs(capacitance[is_fitted] - 1.41e-12) <= SLACK * 0.94e-12).all(), "out of range"
    s = 2j * np.pi * frequency_hz
    tuned = s * capacitance / (1 + s * capacitance * (1 + s * 0.7e-9))
    parts = is_fitted * (tuned + 1 / (s * 2.5e-9))
    Y = identity * parts.sum(-1, keepdims=True) - (1 - identity) * parts
    return np.linalg.solve(identity + OHMS * Y, identity - OHMS * Y)[..., users:, :users]


def score_network(H, capacitance, p, power_dbm=30.0, dac_bits=4):
    F, parts = network_mapping(capacitance, p.shape[-1]), np.triu(capacitance != 0).sum((-2, -1))
    return _score_passive(_one_subcarrier(H), F, _loading(p), parts, power_dbm, dac_bits)


def network_admittance(capacitance, frequency_hz=CARRIER_HZ):
    s, identity = 2j * np.pi * frequency_hz, np.eye(capacitance.shape[-1])
    tuned = s * capacitance / (1 + s * capacitance * (1 + s * 0.7e-9))
    parts = (capacitance != 0) * (tuned + 1 / (s * 2.5e-9))
    return identity * parts.sum(-1, keepdims=True) - (1 - identity) * parts


def _voltages_and_currents(admittance, users, coupling):
    """From the waves that bounce between the network and the array."""
    identity = np.eye(admittance.shape[-1])
    theta = np.linalg.solve(identity + OHMS * admittance, identity - OHMS * admittance)
    back = np.zeros(identity.shape, complex)
    back[users:, users:] = 0 if coupling is None else coupling
    leaving = np.linalg.solve(identity - theta @ back, theta[..., :users])
    entering = identity[:, :users] + back @ leaving
    return leaving + entering, (leaving - entering)[..., users:, :]


def score_coupled(H, admittance, p, parts, coupling, power_dbm=30.0, dac_bits=4):
    F = _voltages_and_currents(admittance, p.shape[-1], coupling)[1]
    rates = _rates(_one_subcarrier(H @ F), _loading(p), dac_bits)
    sent_w = (1 - _beta(dac_bits)) * p.sum(-1)
    return _scores(rates, sent_w, p.shape[-1], parts * DRIVE_W, power_dbm, dac_bits)


def peak_volts(capacitance, p, coupling=None, dac_bits=4):
    unit = _voltages_and_currents(network_admittance(capacitance), p.shape[-1], coupling)[0]
    rms = unit * np.sqrt(OHMS * (1 - _beta(dac_bits)) * p)[..., None, :]
    across = np.linalg.norm(rms[..., None, :] - rms[..., None, :, :], axis=-1)
    across += np.eye(across.shape[-1]) * np.linalg.norm(rms, axis=-1, keepdims=True)
    s = 2j * np.pi * CARRIER_HZ
    return 2**0.5 * (capacitance != 0) * across / abs(1 + s * capacitance * (1 + s * 0.7e-9))


def score_cells(H, W, p=None, power_dbm=30.0, dac_bits=4):
    """H [..., C, C K, N], as one transmitter with a block for each station. Digital without p."""
    cells, antennas, users = W.shape[-3:]
    joined = np.concatenate(np.moveaxis(H, -3, 0), -1)
    blocks = np.einsum("...cnk,cd->...cndk", W, np.eye(cells))
    blocks = blocks.reshape(*W.shape[:-3], cells * antennas, cells * users)
    if p is None:
        sent_w, chains, parts = (abs(W) ** 2).sum((-2, -1)), antennas, 0
        rates = _rates(_one_subcarrier(joined), _one_subcarrier(blocks), dac_bits)
    else:
        sent_w, chains, parts = p.sum(-1), users, (users + antennas) * (users + antennas + 1) / 2
        flat = p.reshape(*p.shape[:-2], -1)
        F = blocks / np.sqrt(np.maximum(flat, 1e-200))[..., None, :]
        assert (np.linalg.norm(F, 2, (-2, -1)) <= SLACK).all(), "a network amplifies"
        rates = _rates(_one_subcarrier(joined @ F), _loading(flat), dac_bits)
    ones = np.ones((*sent_w.shape, 1))
    sent_w = (1 - _beta(dac_bits)) * sent_w
    per_bit = _scores(ones, sent_w, chains, parts * DRIVE_W, power_dbm, dac_bits)[0]
    return rates.sum(-1) / (1 / per_bit).sum(-1), rates.sum(-1)
