"""Each kind of analog part, as real parameters that are feasible wherever they are in bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from classical.band.network import completed, strongest_first
from classical.band.transmitters import LEAST_SHARE, DigitalMilacBand
from classical.boards import starts as boards
from classical.boards.compiled import at_the_carrier, for_search
from classical.minorisers import TINY
from classical.networks.starts import first_controls
from milac.architectures import Digital, DigitalMilac, Hybrid, Milac
from milac.arrays import Array, abs2, adjoint, diagonal, namespace
from milac.checking import Checked
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.boards.network import BoardNetwork
from milac.circuit.layout import MAX_HUB
from milac.circuit.network import Z0
from milac.circuit.tunable import PartNetwork
from milac.scoring import network_of

NUDGE = 1e-3  # towards a generic direction, which keeps the beams of idle streams independent
FIRST_GAIN = 0.99  # of plain beams: one that reflects nothing never begins to
SHORT_LINE = 0.15  # wavelengths of a stream's line, under which a board is nearly lumped
Opener = Callable[[BoardNetwork, Tensor, Tensor, Tensor], Tensor]  # as `boards.first_controls`


class Setting(NamedTuple):
    """[starts, ...] each."""

    x: Tensor
    scales: Tensor  # like x: a guess at the inverse curvature
    fixed: Tensor  # whatever else the analog part takes from its start


def scales_for(p: Array) -> Array:
    """Like the powers p [starts, ...]: a strong stream's parameters want the shorter steps."""
    top = namespace(p).amax(p, axis=tuple(range(1, p.ndim)), keepdims=True)
    return 1 / (p / (top + TINY) + LEAST_SHARE)


def compact(x: Tensor) -> Tensor:
    """A copy that can be viewed as complex, which a slice with an odd stride or offset cannot."""
    return x.clone(memory_format=torch.contiguous_format)


def generic(like: Tensor) -> Tensor:
    random = torch.Generator().manual_seed(0)
    drawn = torch.randn(like.shape[1:], dtype=like.dtype, generator=random).to(like.device)
    return drawn / like.shape[1] ** 0.5


def gram_schmidt(X: Array) -> Array:
    Q, R = namespace(X).linalg.qr(X)
    return Q * namespace(X).sign(diagonal(R).real)[:, None]


def orthonormal_beams(V: Array, p: Array, nudge: Array = None) -> Array:
    """A weak stream's beam gives way. A `nudge` stands for NUDGE `generic`, in another basis."""
    nudged, shuffle = V + (NUDGE * generic(V) if nudge is None else nudge), strongest_first(p)
    return gram_schmidt(nudged @ shuffle) @ adjoint(shuffle)


class Family:
    """A digital array, which has no analog part."""

    mixes = True  # whether the baseband may be any matrix, or is diagonal
    bounds: tuple[float, float] = (-np.inf, np.inf)
    kinds = 1  # of plain starts

    def for_kernel(self, circuit: Any) -> "Family":
        """The family for a compiled search on that `Circuit`, which may have compiled starts."""
        return self

    def entries(self, users: int, antennas: int) -> int:
        """About how many numbers `response` holds for each start and subcarrier."""
        return 4 * users * antennas

    def of_design(self, F: Any, capacitance: Any, loads: Tensor) -> Setting:
        """For F [starts, N, chains], and the chains' mean input powers."""
        return Setting(*[loads[:, :0]] * 3)

    def of_beams(self, V: Tensor, p: Tensor, kind: int) -> Setting:
        """Near the unit beams V [starts, N, K], for the streams' mean powers p."""
        return self.of_design(None, None, p)

    def response(self, x: Tensor, fixed: Tensor) -> tuple[Tensor | None, Tensor | None]:
        """F [starts, 1 or M, N, chains]; and where parts are rated, `peak_gains` over the limit."""
        return None, None


class Passive(Family):
    """F is the top of an orthonormalised X, which has K more rows for what is reflected."""

    def __init__(self, mixes: bool, is_lossless: bool) -> None:
        self.mixes, self.is_lossless, self._lifting = mixes, is_lossless, DigitalMilacBand()

    def of_design(self, F: Any, capacitance: Any, loads: Tensor) -> Setting:
        shuffle, is_idle = strongest_first(loads), abs2(F).sum(1, True) < NUDGE
        F = F + self.is_lossless * is_idle * generic(F)
        X = torch.view_as_real(completed(F @ shuffle, self.is_lossless))
        scales = scales_for(loads).sort(-1).values[:, None, :, None].expand_as(X)
        return Setting(X.flatten(1), scales.flatten(1), shuffle.mT)

    def of_beams(self, V: Tensor, p: Tensor, kind: int) -> Setting:
        setting = self.of_design(FIRST_GAIN * orthonormal_beams(V, p), None, p)
        if not self.mixes:
            return setting
        # Spread over all DACs, a stream's distortions add up without coherence.
        return setting._replace(fixed=torch.fft.fft(setting.fixed, norm="ortho"))

    def response(self, x: Tensor, fixed: Tensor) -> tuple[Tensor, None]:
        return self._lifting.analog(compact(x), fixed), None


class Phases(Family):
    def __init__(self, wiring: np.ndarray) -> None:
        self.wiring = torch.from_numpy(wiring)

    def of_design(self, F: Any, capacitance: Any, loads: Tensor) -> Setting:
        x = F.angle()[:, self.wiring]
        return Setting(x, torch.full_like(x, len(self.wiring)), x[:, :0])

    def of_beams(self, V: Tensor, p: Tensor, kind: int) -> Setting:
        """The chains are dealt out to the served users."""
        served = (p > 0).sum(-1, True).clamp(min=1)
        turns = torch.arange(self.wiring.shape[1]) % served
        dealt = p.argsort(dim=-1, descending=True, stable=True).gather(1, turns)
        F = V.gather(2, dealt[:, None].expand(-1, V.shape[1], -1))
        return self.of_design(F + 0.1 * generic(F), None, p)

    def response(self, x: Tensor, fixed: Tensor) -> tuple[Tensor, None]:
        F = torch.zeros(len(x), *self.wiring.shape, dtype=torch.cdouble)
        return F.masked_scatter(self.wiring, torch.polar(torch.ones_like(x), x))[:, None], None


class Parts(Family):
    """The parameters are the controls times Z0. `fixed` holds those that may not move, else NaN."""

    mixes, kinds = False, 3

    def __init__(self, network: PartNetwork) -> None:
        self.network = self.searched = network  # the second may be a faster twin
        self.bounds = network.part.law.bounds

    def entries(self, users: int, antennas: int) -> int:
        is_dense = self.network.coupling is not None or len(self.network.layout.hub) > 4 * users
        return antennas**2 if is_dense else super().entries(users, antennas)

    def _at(self, controls: Array) -> Setting:
        x = torch.as_tensor(controls).clamp(*self.bounds)
        return Setting(x, torch.ones_like(x), torch.full_like(x, torch.nan))

    def of_design(self, F: Any, capacitance: Any, loads: Tensor) -> Setting:
        first, second = self.network.layout.ends
        return self._at(Z0 * self.network.stated.control(capacitance[:, first, second]))

    def of_beams(self, V: Tensor, p: Tensor, kind: int) -> Setting:
        layout, law = self.network.layout, self.network.part.law
        F = orthonormal_beams(V, p).numpy()
        return self._at(first_controls(F, p.numpy(), layout, law, self.kinds)[:, kind])

    def farads(self, x: Tensor, fixed: Tensor) -> Tensor:
        values: Tensor = self.network.part.capacitance(torch.where(fixed.isnan(), x, fixed) / Z0)
        return values

    def response(self, x: Tensor, fixed: Tensor) -> tuple[Tensor, Tensor | None]:
        network, limit = self.searched, self.network.part.max_volts
        voltages = network.voltages(farads := self.farads(x, fixed))
        gains = network.peak_gains(farads, voltages) / limit**2 if limit else None
        return network.currents(voltages), gains


class OnBoard(Parts):
    """Parts on a board, whose starts follow from its sensitivities at the carrier."""

    def __init__(self, network: BoardNetwork, opener: Opener = boards.first_controls) -> None:
        super().__init__(network)
        self.opener, self.kinds = opener, boards.kinds_for(len(network.layout.slots))
        self.searched, self.middle = for_search(network), at_the_carrier(network)

    def entries(self, users: int, antennas: int) -> int:
        parts, is_coupled = len(self.network.layout.slots), self.network.coupling is not None
        is_dense = self.searched is self.network
        return 4 * parts * (users + antennas * is_coupled + parts * is_dense // 2)

    def takes_lumped_start(self, is_thorough: bool) -> bool:
        board = self.network.board
        if not isinstance(board.fixed, Crossbar):
            return is_thorough and board.fixed.is_placed and len(board.layout.hub) <= MAX_HUB
        return is_thorough or board.fixed.wavelengths(self.middle.frequencies[0]) < SHORT_LINE

    def of_design(self, F: Any, capacitance: Any, loads: Tensor) -> Setting:
        if capacitance is None:  # an ideal network's
            return self.of_beams(F, loads, 0)
        F = F if F.ndim == 3 else F[:, F.shape[1] // 2]
        return self._scaled(super().of_design(F, capacitance, loads).x, unit_beams(F), loads)

    def of_beams(self, V: Tensor, p: Tensor, kind: int | Tensor) -> Setting:
        """Each start may have a `kind` of its own."""
        return self.opened(unit_beams(V), p, torch.as_tensor(kind).expand(len(V)))

    def opened(self, V: Tensor, p: Tensor, kinds: Tensor) -> Setting:
        return self._scaled(self.opener(self.middle, V, p, kinds), V, p)

    def _scaled(self, x: Tensor, V: Tensor, p: Tensor) -> Setting:
        return self._at(x)._replace(scales=boards.control_scales(self.middle, x.detach(), V, p))


def board_network(problem: Checked) -> BoardNetwork:
    assert problem.board
    return cast(BoardNetwork, network_of(problem, problem.board.layout))


def unit_beams(F: Tensor) -> Tensor:
    return F * (abs2(F).sum(1, True) + TINY).rsqrt()


def family_of(problem: Checked) -> Family:
    architecture, (users, antennas) = problem.architecture, problem.H.shape[-2:]
    if problem.board is not None:
        return OnBoard(board_network(problem))
    if problem.layout is not None:
        return Parts(network_of(problem, problem.layout))
    if isinstance(architecture, Milac):
        return Passive(isinstance(architecture, DigitalMilac), problem.system.topology == "stem")
    if isinstance(architecture, Hybrid):
        chains = architecture.chains(problem.system, users, antennas)
        return Phases(architecture.wiring(antennas, chains))
    if isinstance(architecture, Digital):
        return Family()
    raise ValueError(
        f"no solver knows what F may be in the architecture {architecture}; derive it from "
        "milac.Milac, or write a method for it"
    )
