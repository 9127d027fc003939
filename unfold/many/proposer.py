"""The learned start: whom to serve, with what power, and how hard each beam nulls the others.

It works on Gamma = (I + D H H^H D)^-1, the MMSE matrix of the dual uplink with powers D^2. Its
normalised entries say how much each user costs each other one. A small network, shared by all
users and so permutation-equivariant, reads their sums and drops one user at a time.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from classical.minorisers import TINY
from classical.objective import Objective
from classical.policies import Replaceable
from classical.power_control import Powers
from classical.reduced.starts import first_power, water_filling
from milac.arrays import abs2, diagonal

FEATURES, HIDDEN, OUTPUTS = 8, 12, 3
DROP, LOG_POWER, LOG_NULLING = range(OUTPUTS)
MARGIN = 2.0  # users this far under the water level are still considered
LEAST_SNR = 0.5  # that a considered user gets
MOST_OVERLAP = 1 - 1e-9  # keeps a twin's harm finite
MAX_LOG_FACTOR = 4.0  # on a power, so that wild weights still give a usable start
LOADING = 1e-12  # above the Gram matrix's rounding, for identical users


class Proposal(NamedTuple):
    is_on: Tensor  # [samples, K]
    powers: Powers


def filled(g: Tensor, objective: Objective) -> tuple[Tensor, Tensor]:
    """Powers [samples, K] for gains g without interference, and the nats that a watt costs."""
    alpha = objective.alpha
    p = water_filling(g, objective, first_power(objective))
    strongest, leader = g.max(-1)
    x = alpha * strongest * p.gather(1, leader[:, None])[:, 0]
    return p, alpha**2 * strongest / ((1 + x) * (1 + (1 - alpha) * x)) + TINY


class Proposer(Replaceable):
    """With a zero decoder, it drops a user while that raises the dual uplink's net rate."""

    def __init__(self, seed: int = 0) -> None:
        super().__init__()
        generator = torch.Generator().manual_seed(seed)
        self.encoder = nn.Parameter(
            torch.randn(HIDDEN, FEATURES, generator=generator, dtype=torch.double) / 2
        )
        self.decoder = nn.Parameter(torch.zeros(HIDDEN, OUTPUTS, dtype=torch.double))

    def _outputs(
        self, inverse: Tensor, is_on: Tensor, snr: Tensor, spent: Tensor, beta: Tensor
    ) -> tuple[Tensor, Tensor]:
        """[samples, K, OUTPUTS], and each user's SINR before distortion."""
        errors = torch.where(is_on, diagonal(inverse).real, 1).clamp(1e-30, 1)
        x, others = 1 / errors - 1, ~torch.eye(is_on.shape[1], dtype=torch.bool, device=snr.device)
        pairs = is_on[:, None] & is_on[..., None] & others
        overlaps = (abs2(inverse) / (errors[:, None] * errors[..., None])).clamp(
            max=MOST_OVERLAP
        ) * pairs
        rates = torch.log1p((1 - beta) * x / (1 + beta * x))
        elasticities = (1 - beta) / (1 + beta * x)
        harm = (torch.log1p(overlaps / (1 - overlaps)) * elasticities[:, None]).sum(-1)
        mean_rate = rates.sum(-1, keepdim=True) / is_on.sum(-1, keepdim=True)
        crowding = (overlaps + 1e-30).sqrt().sum(-1)
        features = (
            rates / 4,
            harm / (harm + 2),
            spent,
            crowding / (crowding + 2),
            elasticities,
            torch.log1p(snr) / 8,
            mean_rate.expand_as(x) / 4,
            torch.ones_like(x),
        )
        outputs = torch.relu(torch.stack(features, -1) @ self.encoder.to(x).T) @ self.decoder.to(x)
        net_gain = nn.functional.pad((harm + spent - rates)[..., None], (0, OUTPUTS - 1))
        return outputs + net_gain, x

    def forward(self, gram: Tensor, objective: Objective) -> Proposal:
        """For the Gram matrices H H^H [samples, K, K]."""
        g, alpha, users = diagonal(gram).real + TINY, objective.alpha[:, None], gram.shape[1]
        p, mu = filled(g, objective)
        is_on = (MARGIN * alpha**2 * g > mu[:, None]) | (g == g.amax(-1, keepdim=True))
        snr = (alpha * g * p).clamp(min=LEAST_SNR)
        q, scale = snr / (alpha * g), (snr / g).sqrt() * is_on
        inverse = torch.linalg.inv(
            scale[..., None] * gram * scale[:, None] + torch.diag_embed(1 + LOADING * snr)
        )
        rows = torch.arange(len(g), device=g.device)
        while True:
            outputs, x = self._outputs(inverse, is_on, snr, mu[:, None] * q, 1 - alpha)
            gain, user = torch.where(is_on, outputs[..., DROP], -torch.inf).max(-1)
            drops = (gain > 0) & (is_on.sum(-1) > 1)
            if not drops.any():
                break
            column = inverse[rows, :, user] * drops[:, None]
            pivot = torch.where(drops, inverse[rows, user, user].real, 1)[:, None, None]
            inverse = inverse - column[..., None] * column.conj()[:, None] / pivot
            is_on = is_on & ~(nn.functional.one_hot(user, users).bool() & drops[:, None])

        left = x / (alpha * q) + TINY  # of each gain, once the others are nulled
        p, mu = filled(left * is_on, objective)
        p = torch.maximum(p, (LEAST_SNR / (alpha * left)).minimum(p.amax(-1, keepdim=True))) * is_on
        factors = outputs.clamp(-MAX_LOG_FACTOR, MAX_LOG_FACTOR).exp()
        return Proposal(
            is_on, Powers(p * factors[..., LOG_POWER], p * factors[..., LOG_NULLING], mu)
        )
