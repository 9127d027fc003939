"""First settings for any board, from its sensitivities. Controls are times Z0.

With every part at its resonance, a crossbar passes almost nothing. A part then adds to a stream's
beam in proportion to its voltage from that stream, times its voltage from the beam's direction.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.networks.starts import OFF_SHARE
from milac.arrays import abs2
from milac.circuit.boards.network import BoardNetwork
from milac.circuit.network import Z0
from milac.circuit.tunable import PartNetwork

# A control is real, so a start takes one real part of the sensitivities, at one of these turns of
# phase. The first loads the lines capacitively, which is where a varactor has the most range.
TURNS = (0.0, 1.0, 0.5, -0.5)
LONGEST_PUSH = 3.0  # in a stream's controls together
LEAST_NORM = 1e-18  # squared, of a stream's slopes
LEAST_VOLTS = (0.1, 0.3)  # squared, from the streams and from the beams
SCATTERS = (0.3, 0.8, 1.5)  # of the controls, by turns in the starts beyond those
START_PARTS, KINDS = 1200, (6, 30)  # a small board has more optima, and its starts cost less


class Sensitivities(NamedTuple):
    """Of each stream's gain along its beam. Streams that are off have zeros."""

    gains: Tensor  # [starts, 1, K]
    slopes: Tensor  # [starts, parts, K] in each part's susceptance
    stream_volts: Tensor  # [starts, parts, K] squared, from each stream; 1 on an open line
    beam_volts: Tensor  # likewise from each beam, where 1 is an antenna's even share


def kinds_for(parts: int) -> int:
    return min(max(START_PARTS // parts, KINDS[0]), KINDS[1])


def resonance(network: PartNetwork) -> float:
    """The control at which a part passes least."""
    low, high = network.part.law.bounds
    return float(min(max(Z0 * network.part.law.offset, low), high))


def resonant(network: PartNetwork, starts: int) -> Tensor:
    """[starts, parts] all at the `resonance`."""
    return torch.full((starts, len(network.layout.slots)), resonance(network), dtype=torch.double)


def is_on(p: Tensor) -> Tensor:
    """[starts, 1, K]."""
    return (p > OFF_SHARE * p.amax(-1, True))[:, None]


def sensitivities(network: BoardNetwork, x: Tensor, V: Tensor, p: Tensor) -> Sensitivities:
    """At one frequency, for the unit beams V [starts, N, K] and the powers p [starts, K]."""
    users, antennas = network.layout.users, network.layout.antennas
    streams = torch.eye(users + antennas, users, dtype=V.dtype).expand(len(V), -1, -1)
    sources = torch.cat([streams, network.arriving(V.mH)], -1)[:, None]
    waves = network.driven(network.admittances(network.part.capacitance(x / Z0)), sources)
    own, other = (waves.across[:, 0] * is_on(p).repeat(1, 1, 2)).split(users, -1)
    gains = waves.leaving[:, 0, :users, users:].diagonal(0, 1, 2)[:, None]
    return Sensitivities(gains, -0.5j * own * other, abs2(own) / 4, abs2(other) * antennas / 4)


def pushes(found: Sensitivities, phases: Tensor) -> Tensor:
    """[starts, parts, K] the least moves that add 1 to each gain, at its `phases` [starts, 1, K].

    The imaginary part does so a quarter turn away.
    """
    turned = found.slopes * torch.exp(-1j * phases)
    norms = turned.real.square().sum(1, True) + LEAST_NORM
    return turned / torch.maximum(norms, norms.sqrt() / LONGEST_PUSH)


def first_phases(found: Sensitivities, kinds: Tensor) -> Tensor:
    """[starts, 1, K] where the slopes' real parts are largest, turned for each kind of start."""
    slopes = found.slopes.detach()
    phases = (slopes * slopes).sum(1, True).angle() / 2
    is_inductive = (slopes * torch.exp(-1j * phases)).real.sum(1, True) < 0
    turns = phases.new_tensor(TURNS)[kinds % len(TURNS), None, None]
    return phases + math.pi * (is_inductive + turns)


def control_scales(network: BoardNetwork, x: Tensor, V: Tensor, p: Tensor) -> Tensor:
    """Like x, a guess at the inverse curvature: a part at a high voltage wants a short step."""
    found, shares = sensitivities(network, x, V, p), (p / (p.amax(-1, True) + TINY))[:, None]
    own, other = ((volts * shares).sum(-1) for volts in found[2:])
    scales = 1 / ((own + LEAST_VOLTS[0]) * (other + LEAST_VOLTS[1]))
    return scales / scales.mean(1, True)


def origins(network: BoardNetwork, kinds: Tensor) -> Tensor:
    """[starts, parts] at the resonance, which the kinds beyond TURNS leave at random."""
    x = resonant(network, len(kinds))
    for each in kinds[kinds >= len(TURNS)].unique().tolist():
        drawn = torch.randn(
            x.shape[1], dtype=x.dtype, generator=torch.Generator().manual_seed(each)
        )
        x[kinds == each] += SCATTERS[each % len(SCATTERS)] * drawn
    return x.clamp(*network.part.law.bounds)


def first_controls(network: BoardNetwork, V: Tensor, p: Tensor, kind: int | Tensor) -> Tensor:
    """[starts, parts] after one push from the `origins`."""
    kinds = torch.as_tensor(kind).expand(len(V))
    found = sensitivities(network, x := origins(network, kinds), V, p)
    x = x + pushes(found, first_phases(found, kinds)).real.sum(-1)
    return x.clamp(*network.part.law.bounds)
