"""`QuasiNewton` on the model itself, with an augmented Lagrangian for the floors and the limits.

The parameters are the analog part's, any baseband's beams, and the logarithms of the powers. In a
state, B holds the logarithm of each constraint's load, `worth` its multiplier, and `level` the
merit. The constraints are the K floors, the budget, and then any parts' ratings.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from classical.band.link import BandLink, meeting_floors
from classical.band.quasi_newton import QuasiNewton, State, Trial
from classical.band.search import FLOOR_CHECKS
from classical.general.families import Family, Setting, compact, family_of, scales_for
from classical.iterating import Runs
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import mapped
from classical.policies import Policy
from milac.arrays import Array, abs2, diagonal, namespace
from milac.checking import Checked
from milac.model import Model, Reception
from milac.stages.channel import Channel

PENALTY, MOST_MULTIPLIER = 10.0, 1e3
# Dozens of ratings bind at once, and their curvatures add up. So their penalty starts at 1, and
# falls to this as the multipliers settle. Under floors it rises to PENALTY, as no scaling of the
# powers could mend the result.
LAST_RATING_PENALTY = 0.05
REPRICING = 10  # iterations between updates of the multipliers
STALE_ITERATIONS = 100  # a new multiplier sets a run back for a while
SLACK = -50.0  # the load's logarithm where there is no floor
ACTIVE = -0.05  # above it, a start's constraint gets a multiplier
LEAST_POWER = 1e-16  # of the highest, for a stream that is off
ROUNDING = 1e-7  # a result may exceed the budget by this share, and aims as far inside a rating
RATING_AIM = 2e-3  # under floors, no scaling could mend a rating that ends a little over
REPAIRS, CURVED_AIM = 6, 1e-4  # behind a nonlinear amplifier, a repair falls short of its aim
RAISING_REPAIRS = 2  # after these, more power only saturates it, so the other users give way


class Point(NamedTuple):
    x: Tensor
    fixed: Tensor


class Best(NamedTuple):
    """The best run of each sample."""

    at: Setting
    value: Tensor
    depth: Tensor
    needs: Tensor  # [samples, K] the powers at which it ended


def log_powers(p: Array) -> Array:
    """The parameters for the powers p [starts, all], finite for a stream that is off."""
    xp = namespace(p)
    return xp.log(p + LEAST_POWER * (xp.amax(p, axis=1, keepdims=True) + TINY))


class General(QuasiNewton):
    """Its H is a `Channel`."""

    stale_iterations = STALE_ITERATIONS
    model: Model  # these are bound for each call
    coarse: Model  # its cheaper twin for the trials; the results are judged by the model itself
    progress = 0.0  # the share of the layers that came before the multipliers' last update
    family: Family
    shape: tuple[int, int, int]  # of D: subcarriers, chains and users

    def family_of(self, problem: Checked) -> Family:
        """A subclass may give it starts of its own."""
        return family_of(problem)

    def _split(self, x: Tensor) -> tuple[Tensor, ...]:
        """The analog part's parameters, the beams' and the powers'."""
        subcarriers, chains, users = self.shape
        beams, powers = 2 * subcarriers * chains * users * self.family.mixes, subcarriers * users
        return x.split([x.shape[1] - beams - powers, beams, powers], 1)

    def analog_parameters(self, x: Tensor) -> Tensor:
        return self._split(x)[0]

    def baseband(self, x: Tensor) -> Tensor:
        """D [samples, M, chains, K]."""
        _, beams, logs = self._split(x)
        s = (logs / 2).exp().unflatten(1, (self.shape[0], -1))
        if not self.family.mixes:
            return torch.diag_embed(s + 0j)
        B = torch.view_as_complex(compact(beams).unflatten(1, (*self.shape, 2)))
        return B * (s * abs2(B).sum(2).rsqrt())[:, :, None]

    def scaled(self, x: Tensor, factors: Tensor) -> Tensor:
        """With each stream's power times its factor [samples, K]."""
        *rest, logs = self._split(x)
        return torch.cat([*rest, logs + factors.log().repeat(1, self.shape[0])], 1)

    def _loads(
        self,
        channel: Channel,
        objective: Objective,
        x: Tensor,
        response: tuple[Any, Any],
        model: Model,
    ) -> tuple[Reception, Tensor, Tensor]:
        """What the model gives, the logarithms of the loads, and the utility."""
        (F, gains), floors = response, objective.floors
        found = model.received(channel, F, D := self.baseband(x))
        nats, p_sum = found.nats, found.p.sum(-1)
        loads = [(p_sum / objective.budget)[:, None]]
        loads += [] if gains is None else [self.model.squared_peaks(gains, D) * (1 + 2 * ROUNDING)]
        missed = torch.where(floors > 0, ((floors + TINY) / (nats + TINY)).log(), SLACK)
        total_w = self.model.total_w(found, nats.sum(-1) / math.log(2))
        total_w = objective.total_power(p_sum) if objective.has_own_power else total_w
        utility = objective.utility(nats, total_w)
        return found, torch.cat([missed, (torch.cat(loads, 1) + TINY).log()], 1), utility

    def _is_rating(self, loads: Tensor) -> Tensor:
        return torch.arange(loads.shape[1], device=loads.device) > self.shape[2]

    def _penalties(self, loads: Tensor, objective: Objective) -> Tensor:
        last = torch.where(objective.floors.any(-1, True), PENALTY, LAST_RATING_PENALTY)
        return torch.where(self._is_rating(loads), last**self.progress, PENALTY)

    def _at(self, channel: Channel, objective: Objective, at: Point, multipliers: Tensor) -> Trial:
        is_traced = torch.is_grad_enabled()
        with torch.enable_grad():
            x = at.x + 0 if is_traced and at.x.requires_grad else at.x.detach().requires_grad_()
            response = self.family.response(self.analog_parameters(x), at.fixed)
            found, loads, utility = self._loads(channel, objective, x, response, self.coarse)
            aims = RATING_AIM * self._is_rating(loads) * objective.floors.any(-1, True)
            loads, penalties = loads + aims, self._penalties(loads, objective)
            excess = (multipliers + penalties * loads).clamp(min=0)
            merit = (utility + TINY).log() - (excess.square() / (2 * penalties)).sum(-1)
            gradient = torch.autograd.grad(merit.sum(), x, create_graph=is_traced)[0]
        own = found.p[:, None], multipliers, merit, *found[:2], gradient.nan_to_num(0, 0, 0)
        trial = Trial(at.x, loads, *own)
        return trial if is_traced else mapped(Tensor.detach, trial)

    def packed(self, setting: Setting, D: Tensor, objective: Objective) -> Setting:
        """All parameters, from the analog part's and D [starts, M, chains, K]."""
        p, subcarriers = abs2(D).sum(2), self.shape[0]
        top = p.amax((1, 2), True) + TINY
        scales = subcarriers * scales_for(torch.where(objective.floors[:, None] > 0, top, p))
        x, own = [setting.x], [setting.scales]
        if self.family.mixes:
            B = torch.view_as_real(torch.where(p[:, :, None] > 0, D, 1))
            x.append((B / B.square().sum((2, 4), True).sqrt()).flatten(1))
            own.append(scales[:, :, None, :, None].expand_as(B).flatten(1))
        x.append(log_powers(p.flatten(1)))
        return Setting(torch.cat(x, 1), torch.cat([*own, scales.flatten(1)], 1), setting.fixed)

    def opened(self, channel: Channel, objective: Objective, sample: Tensor, at: Setting) -> Runs:
        """A run for each row. Its first multipliers balance the slopes in the powers."""
        kept, value = self.repaired(channel, objective, Point(at.x, at.fixed))
        is_better = (value >= 0) | ~objective.floors.any(-1)
        point, users = Point(kept.x.where(is_better[:, None], at.x), at.fixed), self.shape[2]
        first = self._at(channel, objective, point, value[:, None] * 0)
        loads, link = first.B, BandLink(first.signal, first.cross, first.p[:, 0])
        pull = self._split(first.gradient)[2].unflatten(1, (-1, users)).sum(1)
        of_floors = -pull * link.rates / (diagonal(link.slopes()) + TINY)
        is_tightest = loads[:, users:] == loads[:, users:].amax(1, True)
        of_limits = pull.clamp(min=0).sum(1, True) * is_tightest / is_tightest.sum(1, True)
        multipliers = (torch.cat([of_floors, of_limits], 1) * (loads > ACTIVE)).clamp(0, PENALTY)
        trial = self._at(channel, objective, point, multipliers.detach())
        return Runs.at(sample, self._opened(trial, at.scales, at.fixed), kept, value)

    def _moved(self, H: Any, objective: Objective, now: State, x: Tensor, step: Tensor) -> Trial:
        *rest, logs = self._split(x)
        x = torch.cat([*rest, self._split(now.x)[2].lerp(logs, step)], 1)
        return self._at(H, objective, Point(x, now.fixed), now.worth)

    def _gain(self, now: State, trial: Trial) -> tuple[Tensor, Tensor]:
        return (gain := (trial.level - now.level)[:, None]), gain

    def step(self, H: Any, objective: Objective, now: State, policy: Policy, index: int) -> State:
        layer = self.bound(progress=(index - index % REPRICING) / len(policy))
        if index and not index % REPRICING:
            multipliers = now.worth + layer._penalties(now.B, objective) * now.B
            multipliers = multipliers.clamp(0, MOST_MULTIPLIER).detach()
            if not torch.equal(multipliers, now.worth):
                trial = layer._at(H, objective, Point(now.x, now.fixed), multipliers)
                now = State(*trial, *now[len(trial) :])
        return super(General, layer).step(H, objective, now, policy, index)

    def least_rise(self, objective: Objective, tolerance: float) -> float:
        """Without floors too: the ratings' multipliers can keep a run from ever being calm."""
        return super().least_rise(objective, tolerance) or tolerance

    def period(self, objective: Objective) -> int:
        return FLOOR_CHECKS

    def valued(self, H: Any, objective: Objective, runs: Runs) -> tuple[Any, Tensor]:
        return self.repaired(H, objective, Point(runs.now.x, runs.now.fixed))

    def repaired(self, channel: Channel, objective: Objective, at: Point) -> tuple[Point, Tensor]:
        """With powers that keep every constraint, and the utility; else minus the worst load."""
        (x, fixed), users = at, self.shape[2]
        response = self.family.response(self.analog_parameters(x), fixed)
        aims = objective.floors * (1 if self.model.is_linear else 1 + CURVED_AIM)
        is_hopeless = torch.zeros_like(objective.budget, dtype=torch.bool)
        for repair in range(REPAIRS + 1):
            found, loads, utility = self._loads(channel, objective, x, response, self.model)
            worst = loads.amax(-1).nan_to_num(-SLACK)
            is_open = (worst > ROUNDING) & ~is_hopeless
            if repair == REPAIRS or not is_open.any():
                break
            # An amplifier that compresses passes on only a part of each cut.
            factors = (-(1 + repair) * loads[:, users:].amax(1, True).clamp(min=0)).exp()
            factors = factors.expand_as(found.p)
            if objective.has_floors():
                over = torch.cat([0 * loads[:, :1], loads[:, users + 1 :]], 1).amax(1)
                less = torch.where(over > 0, found.p.sum(-1) / (2 * over).exp(), torch.inf)
                own = replace(objective, floors=aims, budget=torch.minimum(objective.budget, less))
                raised, value = meeting_floors(BandLink(*found[:3]), own)
                has_floors = objective.floors.any(-1)
                is_hopeless = is_hopeless | (has_floors & (value < 0))
                if repair >= RAISING_REPAIRS and not self.model.is_linear:
                    own = replace(own, budget=torch.minimum(own.budget, found.p.sum(-1)))
                    shifted, value = meeting_floors(BandLink(*found[:3]), own)
                    raised = torch.where(value[:, None] >= 0, shifted, raised)
                factors = torch.where(has_floors[:, None], raised, factors)
            x = self.scaled(x, torch.where((is_open & ~is_hopeless)[:, None], factors, 1))
        value = torch.where(worst <= ROUNDING, utility.nan_to_num(-1), -worst.exp())
        return Point(x, fixed), value
