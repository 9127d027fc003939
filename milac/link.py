"""A symbol-level check of the model: real DACs and amplifiers, the real network, the channel."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from milac.amplifiers.memoryless import MemorylessAmplifier
from milac.architectures import architecture_of, seen_channels
from milac.arrays import abs2, adjoint
from milac.circuit.network import stream_mapping
from milac.circuit.synthesis import has_ideal_network, susceptance, turned_baseband
from milac.design import Design, refuse_cells
from milac.quantiser import quantised
from milac.stages.amplifier import Amplifier, amplified_watts
from milac.support.overrides import overridden
from milac.system import System

BLOCK_ENTRIES = 1 << 20
MODELLED = ("alpha", "beta", "score", "stream_powers")  # what a simulation measures
STATISTICS = ("gain", "distortion", "distortion_covariance")  # likewise, of an amplifier
CONSTELLATIONS = {"gaussian": 0, "qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}  # levels per axis
MOST_SUBCARRIERS, MOST_OVERSAMPLING = 4096, 16


class _Pair(NamedTuple):
    sinr: np.ndarray  # [..., K], or [..., subcarriers, K] over a band
    transmit_power: np.ndarray  # [...] watts that the amplifiers deliver


class Measurement(_Pair):
    """It unpacks as `sinr` and `transmit_power`."""

    evm: np.ndarray  # like `sinr`: rms error over the signal, without the noise; NaN if unserved
    amplifiers_w: np.ndarray  # [...] the DC power that they draw


class _Waveform(NamedTuple):
    symbols: int  # on each subcarrier
    levels: int  # of a QAM's axis, or 0 for Gaussian symbols
    subcarriers: int
    oversampling: int

    def drawn(self, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
        """Symbols of unit mean power."""
        if not self.levels:
            return random.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]
        points = 2.0 * random.integers(self.levels, size=(*shape, 2)) + 1 - self.levels
        return np.asarray(points.view(complex)[..., 0] / math.sqrt(2 * (self.levels**2 - 1) / 3))


def simulate(
    design: Design,
    system: System,
    symbols: int = 200_000,
    seed: int = 0,
    *,
    constellation: str = "gaussian",
    subcarriers: int | None = None,
    oversampling: int = 1,
) -> Measurement:
    """Send symbols through the transmitter, with `design.amplifier`, and `design.H`, and measure.

    Each DAC's input is scaled to unit power. A user's signal is the part of what it receives that
    is linear in its own symbols. The unit noise is added as a variance, which spares the estimate
    its randomness. `constellation` may also be "qpsk", "16qam", "64qam" or "256qam".

    Over a band, the design's subcarriers make one OFDM symbol, and each carries `symbols` symbols.
    A narrowband design has a single carrier, or shares its `symbols` among that many OFDM
    `subcarriers`. The DACs act in time, between an IFFT and an FFT, with no cyclic prefix. The
    model takes their distortion as white; at few bits, a strongly coloured input colours it. With
    `oversampling`, the amplifiers see the ideally interpolated waveform, and the distortion that
    falls outside the band is filtered out. The model keeps all of it in band.
    """
    refuse_cells(design, "the simulated link")
    if symbols < 100:
        raise ValueError(f"a simulation needs at least 100 symbols, not {symbols}")
    waveform = _waveform(design, symbols, constellation, subcarriers, oversampling)
    _check_owners(design, system)
    design = design.numpy()
    sinr, evm = np.empty((2, *design.sinr.shape))
    power, drawn = (np.empty(design.p.shape[:-1]) for _ in range(2))
    for index in np.ndindex(power.shape):
        random = np.random.default_rng([seed, *index])
        measured = _measure(design[index], system, waveform, random)
        sinr[index], evm[index], power[index], drawn[index] = measured
    found = Measurement(sinr, power)
    found.evm, found.amplifiers_w = evm, drawn
    return found


def _waveform(
    design: Design, symbols: int, constellation: str, subcarriers: int | None, oversampling: int
) -> _Waveform:
    if (levels := CONSTELLATIONS.get(str(constellation).lower().replace("-", ""))) is None:
        raise ValueError(f"constellation must be one of {', '.join(CONSTELLATIONS)}")
    if oversampling not in range(1, MOST_OVERSAMPLING + 1):
        raise ValueError(f"oversampling must be a whole number from 1 to {MOST_OVERSAMPLING}")
    if subcarriers is None:
        count = design.W.shape[-3] if design.is_wideband else 1
        return _Waveform(symbols, levels, count, int(oversampling))
    if design.is_wideband:
        raise ValueError("a design for a band has its own subcarriers; leave that keyword out")
    if subcarriers not in range(1, MOST_SUBCARRIERS + 1):
        raise ValueError(f"subcarriers must be a whole number from 1 to {MOST_SUBCARRIERS}")
    return _Waveform(math.ceil(symbols / subcarriers), levels, int(subcarriers), int(oversampling))


def _check_owners(design: Design, system: System) -> None:
    for owner in (system, architecture_of(design.architecture)):
        if names := [name for name in overridden(owner) if name in MODELLED]:
            warnings.warn(
                f"{type(owner).__name__} replaces {', '.join(names)}, which the simulation does "
                "not use: it has Lloyd-Max DACs, and the design's own F and D",
                stacklevel=3,
            )
    check_amplifier(design.amplifier)


def check_amplifier(amplifier: Amplifier | None) -> None:
    if names := [name for name in overridden(amplifier or Amplifier) if name in STATISTICS]:
        raise ValueError(
            f"{type(amplifier).__name__} replaces {', '.join(names)}, which tells no waveform; to "
            "simulate it, give a subclass of milac.MemorylessAmplifier its output and supply"
        )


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


def modelled_watts(design: Design, system: System) -> np.ndarray:
    """[2, samples] what the model's amplifiers deliver and draw for a batch, to set beside it."""
    amplifier, found = design.amplifier or Amplifier().at(system), []
    for sample in range(len(design.p)):
        precoder, feed, _ = _chain(design[sample].numpy(), system)
        precoder = precoder if design.is_wideband else precoder[None]
        fed = system.alpha * abs2(feed @ precoder) + system.beta * abs2(feed) @ abs2(precoder)
        input_w = system.alpha * fed.sum(-1).mean(0)
        delivered_w = amplified_watts(amplifier, input_w[None])
        found.append([delivered_w.sum(), np.sum(amplifier.draw(input_w))])
    return np.transpose(found)


def _converted(spectrum: np.ndarray, system: System) -> np.ndarray:
    """OFDM symbols [subcarriers, chains, symbols] of unit mean power, through the DACs."""
    if system.ideal_dacs:
        return spectrum
    if len(spectrum) == 1:
        return quantised(spectrum, system.dac_bits)
    in_time = np.fft.ifft(spectrum, axis=0, norm="ortho")
    return np.fft.fft(quantised(in_time, system.dac_bits), axis=0, norm="ortho")


def _amplified(
    amplifier: MemorylessAmplifier, spectrum: np.ndarray, oversampling: int
) -> tuple[np.ndarray, float, float]:
    """The band [subcarriers, amplifiers, symbols] of the output, and its and the DC mean watts."""
    is_single = len(spectrum) == 1
    band = np.fft.fft(spectrum.T, axis=0, norm="ortho") if is_single else spectrum
    count, scale = len(band), math.sqrt(oversampling)
    in_time = scale * np.fft.ifft(band, count * oversampling, axis=0, norm="ortho")
    output, dc_w = amplifier.amplified(in_time.swapaxes(1, 2))
    band = np.fft.fft(output.swapaxes(1, 2), axis=0, norm="ortho")[:count] / scale
    band = np.fft.ifft(band, axis=0, norm="ortho").T if is_single else band
    return band, abs2(output).sum(-1).mean(), dc_w.sum(-1).mean()


def _measure(
    design: Design, system: System, waveform: _Waveform, random: np.random.Generator
) -> tuple[Any, ...]:
    """The SINR, the EVM, and the watts that the amplifiers deliver and draw."""
    precoder, feed, network = _chain(design, system)
    (symbols, _, subcarriers, oversampling), (chains, users) = waveform, precoder.shape[-2:]
    precoder = np.broadcast_to(precoder, (subcarriers, chains, users))
    level = np.sqrt(abs2(precoder).sum(-1).mean(0))
    precoder = precoder / np.where(level > 0, level, 1)[:, None]
    feed, reach = feed * level, design.H @ network
    amplifier: Any = design.amplifier or Amplifier().at(system)
    has_curves = isinstance(amplifier, MemorylessAmplifier)

    cross, watts = np.zeros((subcarriers, users), complex), np.zeros(2)
    sent_power, received_power = np.zeros((2, *cross.shape))
    loads, to_users = np.zeros((chains, chains), complex), reach @ feed
    width = len(feed) * oversampling if has_curves else chains
    block = max(1, BLOCK_ENTRIES // (width * subcarriers))
    for first in range(0, symbols, block):
        count = min(block, symbols - first)
        sent = waveform.drawn((subcarriers, users, count), random)
        converted = _converted(precoder @ sent, system)
        if has_curves:
            output, *own_w = _amplified(amplifier, feed @ converted, oversampling)
            watts += np.multiply(own_w, count / symbols)
        received = reach @ output if has_curves else to_users @ converted
        cross += (received * sent.conj()).sum(-1)
        sent_power += abs2(sent).sum(-1)
        received_power += abs2(received).sum(-1)
        loads += (converted @ adjoint(converted)).mean(0) / symbols
    input_w = ((feed @ loads) * feed.conj()).real.sum(-1)
    watts[0] = watts[0] if has_curves else input_w.sum()
    if not has_curves or "draw" in overridden(amplifier):
        watts[1] = np.sum(amplifier.draw(input_w))
    if not design.is_wideband:  # any subcarriers are alike
        cross, sent_power, received_power = (x.sum(0) for x in (cross, sent_power, received_power))
        symbols *= subcarriers
    signal = abs2(cross) / sent_power
    error = np.maximum(received_power - signal, 0)
    is_served = (design.sinr > 0) & (signal > 0)
    evm = np.sqrt(error / np.where(is_served, signal, np.nan))
    return signal / (error + symbols), evm, *watts
