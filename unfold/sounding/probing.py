"""Learned probes: aimed by what has been heard, or the fixed settings of real parts."""

import numpy as np
import torch
from torch import Tensor, nn

from classical.boards import starts as boards
from classical.boards.compiled import at_the_carrier
from classical.networks.starts import first_controls
from classical.policies import Replaceable
from classical.sounding.clustering import Site
from classical.sounding.listening import orthonormal
from classical.sounding.sparse_bayes import Belief, Evidence, power
from milac import Board
from milac.circuit.boards.network import BoardNetwork
from milac.circuit.layout import Layout
from milac.circuit.network import Z0
from milac.circuit.parts import Part
from milac.circuit.tunable import PartNetwork

SITE_FOCUS, AIM_FOCUS = 0.4, 0.5  # powers of a spectrum, that shape the probes' amplitudes
FAVOUR = 0.3  # a user counts by this power of its gain, and under floors all count alike
LEAST_AIM = 1e-7


class Aimed(Replaceable):
    """A slot's probes span D^H (a * patterns), for amplitudes a [angles, chains].

    In a fixed slot, a follows the site's spectrum. Later it follows the users' `aim`, and each
    chain weighs the users by their gains and their ranks.
    """

    site_amplitudes: Tensor

    def __init__(self, slots: int, angles: int, chains: int, seed: int) -> None:
        super().__init__()
        random = torch.Generator().manual_seed(seed)
        self.patterns = nn.Parameter(0.7 * torch.randn(slots, angles, chains, 2, generator=random))
        # Without floors and with them: a logit for each rank, and changes to FAVOUR and AIM_FOCUS.
        self.favours = nn.Parameter(torch.zeros(2, slots, chains + 2, chains))
        self.register_buffer("site_amplitudes", torch.ones(angles))

    @torch.no_grad()
    def fit(self, site: Site) -> None:
        spectrum = site.weights @ site.shares()
        self.site_amplitudes.copy_((spectrum / spectrum.mean() + 1e-4) ** SITE_FOCUS)

    def of_slot(self, slot: int, has_floors: bool) -> tuple[Tensor, Tensor]:
        """Patterns and favours. Slots beyond the trained ones take the last, with new phases."""
        own = min(slot, len(self.patterns) - 1)
        patterns, favours = (
            torch.view_as_complex(self.patterns[own]),
            self.favours[int(has_floors), own],
        )
        if slot > own:
            turns = torch.rand(patterns.shape, generator=torch.Generator().manual_seed(slot))
            patterns = patterns * torch.exp(2j * torch.pi * turns).to(patterns.device)
        gain, focus = favours[-2] + FAVOUR * (not has_floors), favours[-1] / 4 + AIM_FOCUS
        return patterns, torch.cat([favours[:-2], gain[None], focus[None]])

    def forward(
        self, D: Tensor, slot: int, has_floors: bool, heard: tuple[Evidence, Belief] | None
    ) -> Tensor:
        """[samples or 1, 1, N, chains]."""
        patterns, favours = self.of_slot(slot, has_floors)
        if heard is None:
            return orthonormal(D.mH @ (self.site_amplitudes[:, None] * patterns))[None, None]
        evidence, belief = heard
        gains = (power(belief.mean).mean(1) + belief.variance).sum(-1, True) * evidence.scale
        ranks = gains[..., 0].argsort(dim=-1, descending=True, stable=True).argsort(-1)
        shares = (favours[ranks] + favours[-2] * (gains + 1e-30).log()).softmax(1)
        aims = (belief.aim / belief.aim.sum(-1, True)).mT @ shares
        X = (aims + LEAST_AIM) ** favours[-1] * patterns
        return orthonormal((X.mT @ D.conj()).mT)[:, None]


class Tuned(Replaceable):
    """Each slot's probes are the F of a network of real parts, with its loss."""

    def __init__(
        self,
        slots: int,
        layout: Layout,
        part: Part,
        frequencies: np.ndarray,
        board: Board | None = None,
    ) -> None:
        super().__init__()
        self.layout, self.part = layout, part
        self.network = (
            board.network(frequencies) if board else PartNetwork(layout, part, frequencies)
        )
        self.controls = nn.Parameter(torch.zeros(slots, len(layout.slots)))  # times Z0

    @torch.no_grad()
    def fit(self, site: Site) -> None:
        """Near the ideal probes for the site."""
        slots, users = len(self.controls), self.layout.users
        ideal = Aimed(slots, len(site.D), users, 0)
        ideal.fit(site)
        F = torch.cat([ideal(site.D, slot, False, None)[0] for slot in range(slots)]).numpy()
        if isinstance(self.network, BoardNetwork):
            beams, p = torch.tensor(F, dtype=torch.cdouble), torch.ones(slots, users)
            self.controls.copy_(boards.first_controls(at_the_carrier(self.network), beams, p, 0))
            return
        x = first_controls(F, np.ones((slots, users)), self.layout, self.part.law, 1)
        self.controls.copy_(torch.from_numpy(x[:, 0]))

    def _within_range(self) -> Tensor:
        """The gradient passes the limits, so that a part can come back from one."""
        x, law = self.controls.double(), self.part.law
        return x + (x.clamp(*law.bounds) - x).detach()

    @property
    def capacitance(self) -> np.ndarray:
        """[slots, K + N, K + N] farads, as in a tuned design."""
        x = self._within_range().numpy(force=True)
        return np.asarray(self.layout.matrix(self.part.capacitance(x / Z0)))

    def forward(self, D: Tensor, slot: int, has_floors: bool, heard: object) -> Tensor:
        """[1, subcarriers or 1, N, chains]."""
        network = self.network
        capacitance = network.part.capacitance(self._within_range()[slot, None] / Z0)
        return network.currents(network.voltages(capacitance)).to(D.dtype)
