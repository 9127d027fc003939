"""A network of real parts for `QuasiNewton`. Its parameters are the controls times Z0."""

import torch
from torch import Tensor

from classical.band.link import BandLink, Beams
from classical.band.loading import Loading
from classical.band.quasi_newton import QuasiNewton, Start, State, Trial
from classical.iterating import Search
from classical.minorisers import TINY
from classical.networks import limiting
from classical.networks.opener import Opener
from classical.networks.starts import Opening
from classical.objective import Objective
from classical.outer import mapped
from milac.arrays import like
from milac.circuit.coupling import port_loads
from milac.circuit.layout import Layout
from milac.circuit.network import Z0
from milac.circuit.parts import Part
from milac.circuit.tunable import PartNetwork


class RealNetwork(QuasiNewton):
    """The iteration for real parts. `fixed` holds the controls that may not move, and else NaN."""

    mixes = False
    network: PartNetwork  # these are bound for each call
    layout: Layout
    part: Part
    opening: Opening
    # Above zero, it tunes as in `limiting`. A state's B then holds the parts' `peak_gains` over the
    # limit, and its level the merit.
    sharpness = 0.0

    def __init__(self) -> None:
        super().__init__()
        self.opener = Opener()

    @property
    def loads(self) -> Tensor | None:
        """`port_loads`, behind coupled antennas."""
        S = self.network.coupling if "network" in vars(self) else None
        return None if S is None else torch.from_numpy(port_loads(self.layout.users, len(S), S))

    def first(self, H: Tensor, objective: Objective, search: Search) -> Start:
        x, p, level, is_free = (like(each, H) for each in self.opening[:4])
        x, scales = self.opener(self.opening._replace(x=x), self.layout, self.part.law)
        sample = torch.arange(len(x), device=H.device).repeat_interleave(x.shape[1])
        x, worth = x.flatten(0, 1), objective.priorities * level[:, None]
        loading = Loading(p[sample], worth[sample], level[sample])
        fixed = torch.where(is_free[sample], torch.nan, x)
        scales = scales.flatten(0, 1)
        if self.sharpness:
            p = loading.p + limiting.LEAST_SHARE * loading.p.amax((1, 2), True) + TINY
            p = limiting.within(p, self.limit_shares(H[sample], x, p, objective.take(sample)), None)
            logs = (p.log() + 1 / self.sharpness).flatten(1)
            scales = torch.ones_like(x)  # the opener's are learned without a limit, and stall here
            x, scales = torch.cat([x, logs], 1), torch.cat([scales, p.shape[1] + 0 * logs], 1)
        return Start(sample, x, scales, fixed, 0 * loading.worth, loading)

    def limit_shares(self, H: Tensor, x: Tensor, p: Tensor, objective: Objective) -> Tensor:
        """`limiting.loads` at the controls x."""
        return limiting.loads(self._responses(H, x, x, objective.alpha)[1], p, objective)

    def _responses(
        self, H: Tensor, x: Tensor, fixed: Tensor, alpha: Tensor
    ) -> tuple[Beams, Tensor]:
        """With each part's squared peak for a watt of p, over the limit's."""
        capacitance, limit = self._capacitance(x, fixed), self.part.max_volts or torch.inf
        voltages = self.network.voltages(capacitance)
        gains, alpha = self.network.peak_gains(capacitance, voltages), alpha[:, None, None, None]
        # The distortion is white, so a watt on one subcarrier sends some on all.
        gains = alpha * (alpha * gains + (1 - alpha) * gains.mean(1, True))
        beams = Beams.of_milac(H @ self.network.currents(voltages))
        return beams, gains * (1 + limiting.ROUNDING) / limit**2

    def _powers(self, x: Tensor) -> Tensor:
        logs = x[:, len(self.layout.slots) :]
        return logs.exp().unflatten(1, (-1, self.layout.users))

    def _trial(
        self,
        H: Tensor,
        objective: Objective,
        x: Tensor,
        fixed: Tensor,
        prices: Tensor,
        loading: Loading,
        step: Tensor | float,
    ) -> Trial:
        if not self.sharpness:
            return super()._trial(H, objective, x, fixed, prices, loading, step)
        is_traced = torch.is_grad_enabled()
        with torch.enable_grad():
            probe = x + 0 if is_traced and x.requires_grad else x.detach().requires_grad_()
            beams, volts = self._responses(H, probe, fixed, objective.alpha)
            p = self._powers(probe)
            p = limiting.within(p, limiting.loads(volts, p, objective), self.sharpness)
            link = BandLink.of(beams, p, objective.alpha)
            merit = limiting.merit(link, objective, self.sharpness)
            gradient = torch.autograd.grad(merit.sum(), probe, create_graph=is_traced)[0]
        trial = Trial(x, volts, p, loading.worth, merit, *link[:2], gradient.nan_to_num(0, 0, 0))
        return trial if is_traced else mapped(Tensor.detach, trial)

    def _gain(self, now: State, trial: Trial) -> tuple[Tensor, Tensor]:
        if not self.sharpness:
            return super()._gain(now, trial)
        return (gain := (trial.level - now.level)[:, None]), gain

    def feasible(self, now: State, objective: Objective) -> tuple[State, Tensor]:
        if not self.sharpness:
            return super().feasible(now, objective)
        link = self.link(now, objective)
        if objective.has_floors():
            p, value = limiting.floors_within(link, now.p, now.B, objective)
            return now._replace(p=p), value
        # The smooth maximum overstates the true one, so a result can take more power.
        p = self._powers(now.x)
        p = limiting.within(p, limiting.loads(now.B, p, objective), None)
        factors = (p.sum((1, 2)) / now.p.sum((1, 2)))[:, None].expand_as(link.p)
        return now._replace(p=p), link.scaled(factors).utility(objective)

    def analog(self, x: Tensor, fixed: Tensor) -> Tensor:
        """F [samples, M, N, K], from the streams to the antennas' currents."""
        return self.network.currents(self.network.voltages(self._capacitance(x, fixed)))

    def _capacitance(self, x: Tensor, fixed: Tensor) -> Tensor:
        """[samples, parts]."""
        controls = torch.where(fixed.isnan(), x[:, : fixed.shape[1]], fixed)
        return self.part.capacitance(controls / Z0)
