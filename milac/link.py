"""A symbol-level check of the quantisation model: real DACs, the real network, the channel."""

from typing import NamedTuple

import numpy as np

from milac.architectures import architecture_of
from milac.arrays import abs2
from milac.circuit.network import stream_mapping
from milac.circuit.synthesis import susceptance
from milac.design import Design
from milac.quantiser import quantised
from milac.system import System

BLOCK_ENTRIES = 1 << 20


class Measurement(NamedTuple):
    sinr: np.ndarray  # [..., K]
    transmit_power: np.ndarray  # [...] watts that the amplifiers deliver


def simulate(design: Design, system: System, symbols: int = 200_000, seed: int = 0) -> Measurement:
    """Send Gaussian symbols through the transmitter and `design.H`, and measure.

    Each DAC's input is scaled to unit power. A user's signal is the part of what it receives that
    is linear in its own symbols. The unit noise is added as a variance, which spares the estimate
    its randomness.
    """
    if symbols < 100:
        raise ValueError(f"a simulation needs at least 100 symbols, not {symbols}")
    design = design.numpy()
    sinr, power = np.empty(design.p.shape), np.empty(design.p.shape[:-1])
    for index in np.ndindex(power.shape):
        random = np.random.default_rng([seed, *index])
        sinr[index], power[index] = _measure(design[index], system, symbols, random)
    return Measurement(sinr, power)


def _chain(design: Design, system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices from symbols to DACs, from DACs to amplifiers, and from there to antennas."""
    (antennas, users), architecture = design.W.shape, architecture_of(design.architecture)
    if architecture.is_ideal_milac:
        B = susceptance(design, system.topology) if design.network is None else design.network
        return np.eye(users), np.diag(np.sqrt(design.p)), stream_mapping(B, users)
    analog, baseband = architecture.factors(design)
    analog, direct = np.eye(antennas) if analog is None else analog, np.eye(len(baseband))
    if architecture.amplifies_last:
        return baseband, analog, np.eye(antennas)
    return baseband, direct, analog


def _measure(
    design: Design, system: System, symbols: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    precoder, feed, network = _chain(design, system)
    users, level = len(design.p), np.linalg.norm(precoder, axis=1)
    precoder = precoder / np.where(level > 0, level, 1)[:, None]
    feed = feed * level
    to_users = design.H @ network @ feed

    cross, sent_power, received_power = np.zeros(users, complex), np.zeros(users), np.zeros(users)
    output = np.zeros((len(level), len(level)), complex)
    block = max(1, BLOCK_ENTRIES // len(level))
    for first in range(0, symbols, block):
        shape = (users, min(block, symbols - first), 2)
        sent = random.normal(scale=0.5**0.5, size=shape).view(complex)[..., 0]
        converted = (
            precoder @ sent if system.ideal_dacs else quantised(precoder @ sent, system.dac_bits)
        )
        received = to_users @ converted
        cross += (received * sent.conj()).sum(1)
        sent_power += abs2(sent).sum(1)
        received_power += abs2(received).sum(1)
        output += converted @ converted.conj().T
    signal = abs2(cross) / sent_power
    sinr = signal / (np.maximum(received_power - signal, 0) + symbols)
    return sinr, float(np.vdot(feed, feed @ output).real / symbols)
