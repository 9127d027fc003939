"""A learned start for a board."""

import copy
import math

import numpy as np
import torch
from torch import Tensor, nn

from classical.boards import starts
from classical.boards.starts import Sensitivities
from classical.general.circuits import circuit_of
from classical.general.families import Family, OnBoard, Setting, board_network
from classical.general.iteration import General
from classical.general.kernels.network import Circuit
from classical.minorisers import TINY
from classical.policies import Replaceable
from milac.checking import Checked
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.boards.network import BoardNetwork
from milac.circuit.layout import FEED, ROLES
from milac.circuit.network import Z0
from unfold.boards.kernels.starts import (
    LEARNED_KINDS,
    MOST_COUNTED,
    SHIFT,
    SOFT_VOLTS,
    compiled_starts,
)

STAGES, FEATURES, HIDDEN = 3, 18, 24
BOARD_STARTS, USUAL_ANTENNAS = 4, 64


def _of_the_board(network: BoardNetwork) -> np.ndarray:
    """[parts, ROLES + 4] each part's role and place along its line, and the board's figures."""
    layout, fixed = network.layout, network.board.fixed
    roles = layout.roles if fixed.is_placed else np.full_like(layout.roles, FEED)
    place = (layout.ends[1] - layout.users).clip(min=0) / layout.antennas * fixed.is_placed
    length = fixed.wavelengths(network.frequencies[0]) if isinstance(fixed, Crossbar) else 1.0
    size = math.log(min(layout.antennas / USUAL_ANTENNAS, 4)) / 2
    loss = min(math.sqrt(network.part.law.ohms / Z0 * 4), 1.5)
    figures = np.broadcast_to([size, math.log1p(min(length, 10)), loss], (len(roles), 3))
    return np.column_stack([np.eye(ROLES)[roles], place, figures])


def _of_the_state(found: Sensitivities, moves: Tensor, p: Tensor) -> list[Tensor]:
    """[starts, parts] each. A part takes most after the stream whose voltage it sees."""
    shares, volts = (p / (p.amax(-1, True) + TINY)).sqrt()[:, None], found.stream_volts
    weights = volts / (volts.sum(-1, True) + SOFT_VOLTS)
    return [
        moves.real.tanh(),
        moves.imag.tanh(),
        volts.sum(-1).log1p(),
        (weights * shares).sum(-1),
        (weights * found.gains.abs()).sum(-1),
        (found.beam_volts * shares).sum(-1).log1p(),
        starts.is_on(p).sum(-1).clamp(1, MOST_COUNTED).double().log().expand_as(moves.real),
    ]


class BoardOpener(Replaceable):
    """A few long steps along the board's sensitivities. At zero, it takes the plain start.

    In each, a small network that all parts share sets each part's gain on the two real parts of its
    sensitivity, and a shift.
    """

    def __init__(self) -> None:
        super().__init__()
        random, shape = torch.Generator().manual_seed(0), (STAGES, FEATURES, HIDDEN)
        self.encoder = nn.Parameter(torch.randn(shape, generator=random, dtype=torch.double) / 2)
        self.decoder = nn.Parameter(torch.zeros(STAGES, HIDDEN, 3, dtype=torch.double))

    def forward(self, network: BoardNetwork, V: Tensor, p: Tensor, kinds: Tensor) -> Tensor:
        """In place of `classical.boards.starts.first_controls`."""
        x, is_learned = starts.resonant(network, len(V)), kinds < LEARNED_KINDS
        for rows, start in ((is_learned, self._learned), (~is_learned, starts.first_controls)):
            if rows.any():
                x = x.index_put((rows,), start(network, V[rows], p[rows], kinds[rows]))
        return x

    def _learned(self, network: BoardNetwork, V: Tensor, p: Tensor, kinds: Tensor) -> Tensor:
        x = rest = starts.resonant(network, len(V))
        fixed = torch.tensor(_of_the_board(network)).expand(len(V), -1, -1)
        size = math.sqrt(network.layout.antennas)
        for stage, (encoder, decoder) in enumerate(zip(self.encoder, self.decoder, strict=True)):
            found = starts.sensitivities(network, x, V, p)
            phases = found.gains.detach().angle() if stage else starts.first_phases(found, kinds)
            moves = starts.pushes(found, phases).sum(-1)
            own = [
                *_of_the_state(found, size * moves, p),
                (x - rest).tanh(),
                0 * x + kinds[:, None],
            ]
            hidden = torch.relu(torch.cat([fixed, torch.stack(own, -1)], -1) @ encoder.to(x))
            gain, turn, shift = (hidden @ decoder.to(x) / HIDDEN**0.5).unbind(-1)
            x = x + (gain + (not stage)) * moves.real + turn * moves.imag + SHIFT * shift
            x = x.clamp(*network.part.law.bounds)
        return x


class _LearnedStarts(OnBoard):
    """Where a kernel runs the search, another takes the place of the stock opener."""

    circuit: Circuit | None = None  # at the carrier, for that kernel

    def for_kernel(self, circuit: Circuit) -> Family:
        twin, is_band = copy.copy(self), len(self.network.frequencies) > 1
        twin.circuit = circuit_of(self.middle) if is_band else circuit
        return twin

    def opened(self, V: Tensor, p: Tensor, kinds: Tensor) -> Setting:
        opener, is_training = self.opener, torch.is_grad_enabled()
        if self.circuit is None or is_training or type(opener) is not BoardOpener:
            return super().opened(V, p, kinds)
        weights, fixed = opener.arrays(), _of_the_board(self.middle)
        x, scales = compiled_starts(self.middle, self.circuit, weights, fixed, (V, p, kinds))
        return self._at(x)._replace(scales=torch.from_numpy(scales))


class BoardTuning(General):
    """The general iteration on a board, from the start of its `opener`."""

    def __init__(self) -> None:
        super().__init__()
        self.opener = BoardOpener()

    def family_of(self, problem: Checked) -> Family:
        return _LearnedStarts(board_network(problem), self.opener)
