"""Floors from pilots: one more slot through the design itself, and powers with a margin."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band.link import BandLink, Beams, least_shares, meeting_floors
from classical.band.search import BREADTH
from classical.objective import Objective
from classical.outer import take
from classical.sounding.listening import Hear, Listener
from milac import Design, System, score
from milac.architectures import architecture_of
from milac.arrays import abs2, diagonal
from milac.demands import Demands, with_demands

MARGIN = 1.5  # standard deviations, on each gain's amplitude
HELD = 1.05  # a user within this factor of its floor is served for the floor's sake alone
LEAST_BEAM = 0.03  # a direction that F passes more weakly tells too little to mend the estimate


def checked_design(design: Design, hear: Hear, system: System, demands: Demands) -> Design:
    """A MiLAC's NumPy batch on an estimate, with the powers that the heard H F can promise.

    Its H becomes the nearest estimate that agrees with what was heard.
    """
    architecture, is_band = architecture_of(design.architecture), design.is_wideband
    analog, baseband = architecture.factors(design)
    analog = analog / np.linalg.norm(analog, 2, (-2, -1), True).clip(min=1)
    shape = *design.H.shape[:-1], analog.shape[-1]
    Z = Listener(hear, len(analog), shape[-1], system.pilot_noise, shape=shape).answer(analog)
    F = analog[:, None] if analog.ndim < Z.ndim else analog
    H = design.H + (Z - design.H @ F) @ np.linalg.pinv(F, LEAST_BEAM)

    wide, p = (each if is_band else each[:, None] for each in (Z, abs2(diagonal(baseband))))
    static_w = architecture.static_power(system, *H.shape[-2:]).total
    objective = Objective.of(system, static_w, torch.tensor(wide)).with_demands(demands)
    gains = _doubted(torch.tensor(abs2(wide), dtype=torch.double), system.pilot_noise)
    link = BandLink.of(Beams(gains, gains), torch.tensor(p), objective.alpha)
    is_held = torch.tensor(design.rates * math.log(2)) < HELD * objective.floors

    def attempt(sample: Tensor, own: Objective) -> Attempts:
        stays = ((own.floors > 0) | ~is_held[sample]).double()
        factors, value = meeting_floors(take(link, sample).scaled(stays), own)
        return Attempts(factors * stays, value, factors * stays * link.p[sample])

    shares = least_shares(diagonal(gains).sqrt()[..., None], objective)
    is_off = torch.tensor(design.rates * math.log(2)) < objective.floors / 4
    factors = admitted(attempt, objective, shares.where(~is_off, 2.0), BREADTH).numpy()
    # Newton's method meets the budget only to its tolerance.
    spent = system.alpha * (factors * design.p).sum(-1, keepdims=True) / system.budget_w
    factors = factors / spent.clip(min=1)
    baseband = baseband * np.sqrt(factors).reshape(len(p), *[1] * (baseband.ndim - 2), -1)
    if design.baseband is None:
        scored = score(H, analog @ baseband, factors * design.p, system)
    else:
        scored = architecture.score(H, analog, baseband, system, is_band)
    return with_demands(replace(design, **scored.arrays()), demands)


def _doubted(heard: Tensor, noise: float) -> Tensor:
    """Low own gains and high cross gains, from |H F + noise|^2 [samples, subcarriers, K, K].

    Over a band the errors average out, and what is left of them is mostly a bias.
    """
    subcarriers, signs = heard.shape[1], 1 - 2 * torch.eye(heard.shape[-1])
    amplitudes = (heard - (signs < 0) * noise * (1 - 1 / subcarriers)).clamp(min=0).sqrt()
    return (amplitudes + signs * MARGIN * math.sqrt(noise / (2 * subcarriers))).clamp(min=0) ** 2
