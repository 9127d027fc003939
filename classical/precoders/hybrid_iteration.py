"""A hybrid's WMMSE iteration and its starts."""

import torch
from torch import Tensor

from classical.minorisers import TINY, RateMinoriser
from classical.objective import Objective
from classical.precoders import multistart
from classical.precoders.iteration import (
    BOOST_CUT,
    BOOST_RISE,
    MAX_BOOST,
    Link,
    Powered,
    Precoder,
    Starts,
    Wmmse,
    noise_loading,
)
from classical.reduced.problem import gains
from classical.reduced.starts import POWER_FLOOR
from milac.architectures import Hybrid
from milac.arrays import abs2


class HybridWmmse(Wmmse):
    """The DACs sit between F_BB and F_RF, whose wired entries have modulus one."""

    has_kernel = True

    def __init__(
        self, architecture: Hybrid, antennas: int, chains: int, amplifies_last: bool = True
    ) -> None:
        self.architecture, self.is_full = architecture, architecture.is_fully_connected
        # Amplifiers before the shifters pay for each chain alone, however the chains add up.
        self.sums_chains = self.is_full and amplifies_last
        self.wiring = torch.from_numpy(architecture.wiring(antennas, chains)).double()

    def _phases(self, values: Tensor) -> Tensor:
        """The nearest F_RF. The offset gives a zero entry the phase zero."""
        values = values + TINY
        return values * (abs2(values).rsqrt() * self.wiring)

    def form(self, analog: Tensor, alpha: Tensor) -> Tensor:
        """The power's form is M = alpha F_RF^H F_RF + beta diag(F_RF^H F_RF)."""
        alpha, sizes = alpha[:, None, None], torch.diag(self.wiring.sum(0))
        return (
            alpha * (analog.mH @ analog if self.sums_chains else sizes + 0j) + (1 - alpha) * sizes
        )

    def _with_analog(self, state: Precoder, analog: Tensor, objective: Objective) -> Precoder:
        form = self.form(analog, objective.alpha)
        return state._replace(analog=analog, effective=state.H @ analog, form=form)

    def link(self, state: Precoder, objective: Objective) -> Link:
        effective, baseband = state.effective, state.baseband
        dac_gains = (abs2(effective) * abs2(baseband).sum(-1)[:, None]).sum(-1)
        p_sum = (baseband.conj() * (state.form @ baseband)).real
        return Link(effective @ baseband, dac_gains, p_sum.sum((1, 2)))

    def baseband(
        self, state: Precoder, bound: RateMinoriser, loading: Tensor, objective: Objective
    ) -> Tensor:
        effective, alpha = state.effective, objective.alpha[:, None, None]
        received = effective.mH @ (bound.z[..., None] * effective)
        matrix = alpha * received + loading[:, None, None] * state.form
        # Ideal DACs with two equal analog beams would leave the matrix singular.
        diagonal = matrix.diagonal(0, 1, 2) * 1e-12 + (1 - alpha[:, 0]) * received.diagonal(0, 1, 2)
        pull = effective.mH * (bound.omega * bound.u).conj()[:, None]
        return torch.linalg.solve(matrix + torch.diag_embed(diagonal), pull)

    def extrapolated(self, state: Precoder, momentum: Tensor, objective: Objective) -> Precoder:
        analog = self._phases(state.analog + momentum * (state.analog - state.last_analog))
        return self._with_analog(
            super().extrapolated(state, momentum, objective), analog, objective
        )

    def improved(self, now: Powered, objective: Objective, gamma: Tensor) -> Powered:
        """F_BB in closed form, a projected gradient step on F_RF, and F_BB again.

        The second F_BB cancels the interference that the step causes, so the step can be far
        longer than 1 / L_f. Its length adapts, and a step that does not gain is dropped.
        """
        bound, p_sum = now.link.bound(objective), now.link.p_sum
        loading = noise_loading(bound, p_sum, objective)
        state = now.state._replace(baseband=self.baseband(now.state, bound, loading, objective))
        H, analog, baseband = state[:3]
        alpha, z = objective.alpha[:, None, None], bound.z[..., None]
        effective, covariance = state.effective, baseband @ baseband.mH
        chain_power = covariance.diagonal(0, 1, 2)[:, None]
        residual = (bound.omega * bound.u).conj()[..., None] * baseband.mH - z * (
            alpha * effective @ covariance + (1 - alpha) * effective * chain_power
        )
        if self.sums_chains:
            spread, curvature = alpha * analog @ covariance, covariance.abs().sum(1, keepdim=True)
        else:
            spread, curvature = analog * chain_power, chain_power.real
        descent = (H.mH @ residual) / loading[:, None, None] - spread
        moved = self._phases(analog + descent * (state.boost[:, None, None] / (curvature + TINY)))

        stepped = self.with_baseband(
            self._with_analog(state, moved, objective), bound, p_sum, objective, gamma
        )
        best, gained = stepped.or_else(self.powered(state, objective, gamma, p_sum))
        risen = (BOOST_RISE * state.boost).clamp(max=MAX_BOOST)
        boost = torch.where(gained, risen, BOOST_CUT * state.boost)
        return best._replace(state=best.state._replace(boost=boost))

    def starts(self, H: Tensor, objective: Objective) -> Starts:
        """Each chain on a mix of all beams, or dealt in turn to the strongest users."""
        sample, p = multistart.water_filled_sets(H, objective, rules=2)
        served = (p > 2 * POWER_FLOOR * p.amax(-1, keepdim=True)).sum(-1).clamp(min=1)
        dealt = [served]
        if not self.is_full:  # there, a chain's user cannot change by small steps
            dealt += [(served + 1) // 2, (served + 1).clamp(max=H.shape[1])]
        elif not self.sums_chains:  # each further user loses power in the combiners
            dealt += [served.clamp(max=count) for count in range(1, H.shape[1])]
        counts = torch.stack([0 * served, *dealt], 1)  # zero stands for the mix
        is_new = counts != served[:, None]
        is_new[:, 0], is_new[:, 1] = served > 1, True
        row, column = is_new.nonzero(as_tuple=True)
        sample, p, counts = sample[row], p[row], counts[row, column]
        H, objective = H[sample], objective.take(sample)

        ranked = (gains(H) * (p > 0)).argsort(dim=-1, descending=True, stable=True)
        beams = H.mH * (p / (gains(H) + TINY)).sqrt()[:, None]
        beams = beams.gather(2, ranked[:, None].expand_as(beams))
        analog = torch.where(
            counts[:, None, None] > 0, self.dealt(beams, counts.clamp(min=1)), self.mixed(beams)
        )
        state = self._with_analog(Precoder.at(H, analog.mH @ H.mH, analog), analog, objective)
        g = (abs2(state.effective) / self.wiring.sum(0)).sum(-1).minimum(gains(H))
        return sample, multistart.started(self, state, g, p, objective)

    def mixed(self, beams: Tensor) -> Tensor:
        """F_RF from a DFT of beams [samples, N, K], which spreads each stream over all DACs."""
        users, chains = beams.shape[2], self.wiring.shape[1]
        turns = torch.outer(torch.arange(users), torch.arange(chains)).double() / chains
        return self._phases(beams @ torch.exp(2j * torch.pi * turns))

    def dealt(self, beams: Tensor, counts: Tensor) -> Tensor:
        """F_RF whose chain j follows beam j mod `counts` of beams [samples, N, K].

        Two fully connected chains on one beam also match its amplitudes, as
        2 cos(phi) = exp(j phi) + exp(-j phi).
        """
        antennas, chains = self.wiring.shape
        chain, counts = torch.arange(chains), counts[:, None]
        beams = beams.gather(2, (chain % counts)[:, None].expand(-1, antennas, -1))
        if not self.is_full:
            return self._phases(beams)
        copy = chain // counts
        is_paired = (copy % 2 == 1) | (chain + counts < chains)
        phi = torch.acos(0.95 * beams.abs() / (beams.abs().amax(1, keepdim=True) + TINY))
        # Each further pair flips its signs in another pattern, so that no two chains are equal.
        flips = (
            torch.arange(antennas)[:, None]
            // (copy[:, None] // 2).clamp(min=1)
            * (copy[:, None] > 1)
        )
        signs = 1 - 2 * ((copy[:, None] + flips) % 2)
        return self._phases(beams) * torch.exp(1j * phi * signs * is_paired[:, None])
