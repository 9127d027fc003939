"""The voltage across each real part, and whether a varactor can stand it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from milac.arrays import Array, abs2, like, to_numpy
from milac.circuit.coupling import voltage_map
from milac.circuit.lossy import band_frequencies, part_admittances
from milac.circuit.network import Z0
from milac.circuit.parts import BREAKDOWN_VOLTS, FORWARD_VOLTS, Part, Varactor
from milac.design import Design
from milac.quantiser import sent_watts
from milac.stages.amplifier import amplified_watts
from milac.system import System

SAFE_VOLTS = 0.55  # under FORWARD_VOLTS, less the forward bias that the highest C needs


class RatingWarning(UserWarning):
    """A tuned design drives a varactor into conduction or breakdown."""


def peak_gains(voltages: Array, ends: np.ndarray, shares: Array) -> Array:
    """[..., parts, K] each tuned element's squared peak voltage, for a watt into each stream.

    `voltages` [..., K + N, K] are for unit waves, `ends` [2, parts] the parts' ports, and `shares`
    their `voltage_share`.
    """
    (first, second), is_coupling = ends, like((ends[0] != ends[1])[:, None], voltages)
    across = voltages[..., first, :] - is_coupling * voltages[..., second, :]
    return 2 * Z0 * shares[..., None] * abs2(across)


def _port_voltages(F: np.ndarray, y: np.ndarray, S: np.ndarray | None) -> np.ndarray:
    """[..., K + N, K] from the currents F, and the streams' parts y [..., K, K + N] times Z0."""
    identity, users = np.eye(F.shape[-1]), F.shape[-1]
    at_antennas = F if S is None else np.linalg.inv(voltage_map(S)) @ F
    own = np.where(identity > 0, 1 + y.sum(-1, keepdims=True), -y[..., :users])
    at_streams = np.linalg.solve(own, 2 * identity + y[..., users:] @ at_antennas)
    return np.concatenate([at_streams, at_antennas], -2)


def _fitted_ends(design: Design) -> np.ndarray:
    """[2, parts] the ports of each part that any design of the batch has."""
    capacitance = to_numpy(design.capacitance)
    return np.argwhere(np.triu(capacitance.reshape(-1, *capacitance.shape[-2:]).any(0))).T


def with_peak_volts(
    design: Design, system: System, part: Part, ends: np.ndarray | None = None
) -> Design:
    """A tuned design with `peak_volts`: sqrt(2) times the rms over all streams and subcarriers.

    Here and below, the parts' `ends` spare a search that is quadratic in N.
    """
    capacitance, F, D = map(to_numpy, (design.capacitance, design.analog, design.baseband))
    F, D = (F, D) if design.is_wideband else (F[..., None, :, :], D[..., None, :, :])
    sent, users = sent_watts(abs2(D).sum(-1), system.alpha), F.shape[-1]
    sent = amplified_watts(design.amplifier, sent)
    if board := design.board:
        network = board.network(band_frequencies(system, F.shape[-3]), design.coupling)
        gains = network.peak_gains_at(board.part_values(capacitance).astype(float))
        peaks = np.sqrt((gains @ sent[..., None])[..., 0].mean(-2))
        return replace(design, peak_volts=like(board.layout.matrix(peaks), design.capacitance))
    ends = _fitted_ends(design) if ends is None else ends
    values, squares = capacitance[..., ends[0], ends[1]], np.zeros(1)
    for m, hertz in enumerate(band_frequencies(system, F.shape[-3])):
        y = Z0 * part_admittances(capacitance[..., :users, :], part, hertz)
        voltages = _port_voltages(F[..., m, :, :], y, design.coupling)
        shares = part.voltage_share(values, hertz) * (values != 0)
        squares = squares + peak_gains(voltages, ends, shares) @ sent[..., m, :, None]
    volts = np.zeros(capacitance.shape)
    volts[..., ends[0], ends[1]] = volts[..., ends[1], ends[0]] = np.sqrt(
        squares[..., 0] / F.shape[-3]
    )
    return replace(design, peak_volts=like(volts, design.capacitance))


def overdriven(design: Design, part: Part, ends: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """Where [...] a varactor's peak takes it into "conduction", and into "breakdown"."""
    if not isinstance(part, Varactor):
        return {}
    first, second = _fitted_ends(design) if ends is None else ends
    peak, farads = (
        to_numpy(v)[..., first, second] for v in (design.peak_volts, design.capacitance)
    )
    bias = part.bias_volts(farads)
    return {
        "conduction": (peak - bias > FORWARD_VOLTS).any(-1),
        "breakdown": (peak + bias > BREAKDOWN_VOLTS).any(-1),
    }


def rating_notice(design: Design, part: Part, ends: np.ndarray | None = None) -> str | None:
    """It has no figures, so that Python says it once for a loop of calls."""
    faults = [name for name, is_in in overdriven(design, part, ends).items() if is_in.any()]
    if not faults:
        return None
    return (
        f"a tuned design drives a varactor into {' and '.join(faults)}, where the linear model "
        "fails; see its peak_volts, and limit them with Varactor(max_volts=...) or "
        f"--part-max-volts. At {SAFE_VOLTS} V, no bias is at risk"
    )


@contextmanager
def without_rating_warning() -> Iterator[None]:
    """For designs that nobody builds, or whose caller says it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RatingWarning)
        yield
