"""A symbol-level check of the quantisation model: real DACs, the real network, the channel."""

import warnings
from typing import NamedTuple

import numpy as np

from milac.architectures import architecture_of, seen_channels
from milac.arrays import abs2, adjoint
from milac.circuit.network import stream_mapping
from milac.circuit.synthesis import has_ideal_network, susceptance, turned_baseband
from milac.design import Design
from milac.quantiser import quantised
from milac.support.overrides import overridden
from milac.system import System

BLOCK_ENTRIES = 1 << 20
MODELLED = ("alpha", "beta", "score", "stream_powers")  # what a simulation measures


class Measurement(NamedTuple):
    sinr: np.ndarray  # [..., K], or [..., subcarriers, K] over a band
    transmit_power: np.ndarray  # [...] watts that the amplifiers deliver


def simulate(design: Design, system: System, symbols: int = 200_000, seed: int = 0) -> Measurement:
    """Send Gaussian symbols through the transmitter and `design.H`, and measure.

    Each DAC's input is scaled to unit power. A user's signal is the part of what it receives that
    is linear in its own symbols. The unit noise is added as a variance, which spares the estimate
    its randomness.

    Over a band, the design's subcarriers make one OFDM symbol, and each carries `symbols` symbols.
    The DACs act in time, between an IFFT and an FFT, with no oversampling or cyclic prefix. The
    model takes their distortion as white; at few bits, a strongly coloured input colours it.
    """
    if symbols < 100:
        raise ValueError(f"a simulation needs at least 100 symbols, not {symbols}")
    for owner in (system, architecture_of(design.architecture)):
        if names := [name for name in overridden(owner) if name in MODELLED]:
            warnings.warn(
                f"{type(owner).__name__} replaces {', '.join(names)}, which the simulation does "
                "not use: it has Lloyd-Max DACs, and the design's own F and D",
                stacklevel=2,
            )
    design = design.numpy()
    sinr, power = np.empty(design.sinr.shape), np.empty(design.p.shape[:-1])
    for index in np.ndindex(power.shape):
        random = np.random.default_rng([seed, *index])
        sinr[index], power[index] = _measure(design[index], system, symbols, random)
    return Measurement(sinr, power)


def _chain(design: Design, system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices from symbols to DACs, from DACs to amplifiers, and from there to antennas."""
    (antennas, users), architecture = design.W.shape[-2:], architecture_of(design.architecture)
    if has_ideal_network(architecture):
        B = susceptance(design, system.topology) if design.network is None else design.network
        F = stream_mapping(B, users, design.coupling)
        if architecture.is_ideal_milac and not design.is_wideband:
            return np.eye(users), np.diag(np.sqrt(design.p)), F
        return turned_baseband(design, B), np.eye(users), F
    analog, baseband = architecture.factors(design)
    analog, direct = np.eye(antennas) if analog is None else analog, np.eye(baseband.shape[-2])
    array = np.eye(antennas)
    if not architecture.matches_array:  # whose F holds the currents already
        array = seen_channels(array, design.coupling, architecture)
    before, after = architecture.around_amplifiers(analog, system)
    return baseband, direct if before is None else before, array if after is None else array @ after


def _converted(spectrum: np.ndarray, system: System) -> np.ndarray:
    """OFDM symbols [subcarriers, chains, symbols] of unit mean power, through the DACs."""
    if system.ideal_dacs:
        return spectrum
    if len(spectrum) == 1:
        return quantised(spectrum, system.dac_bits)
    in_time = np.fft.ifft(spectrum, axis=0, norm="ortho")
    return np.fft.fft(quantised(in_time, system.dac_bits), axis=0, norm="ortho")


def _measure(
    design: Design, system: System, symbols: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    precoder, feed, network = _chain(design, system)
    precoder = precoder if design.is_wideband else precoder[None]
    subcarriers, chains, users = precoder.shape
    level = np.sqrt(abs2(precoder).sum(-1).mean(0))
    precoder = precoder / np.where(level > 0, level, 1)[:, None]
    feed = feed * level
    to_users = design.H @ network @ feed

    cross = np.zeros((subcarriers, users), complex)
    sent_power, received_power, energy = np.zeros(cross.shape), np.zeros(cross.shape), 0.0
    block = max(1, BLOCK_ENTRIES // (chains * subcarriers))
    for first in range(0, symbols, block):
        shape = (subcarriers, users, min(block, symbols - first), 2)
        sent = random.normal(scale=0.5**0.5, size=shape).view(complex)[..., 0]
        converted = _converted(precoder @ sent, system)
        received = to_users @ converted
        cross += (received * sent.conj()).sum(-1)
        sent_power += abs2(sent).sum(-1)
        received_power += abs2(received).sum(-1)
        energy += np.vdot(converted, adjoint(feed) @ feed @ converted).real
    signal = abs2(cross) / sent_power
    sinr = signal / (np.maximum(received_power - signal, 0) + symbols)
    return sinr.reshape(design.sinr.shape), float(energy / (symbols * subcarriers))
