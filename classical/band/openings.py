"""Who begins with power, and in which direction: the part of a start that all families share."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from classical.band.loading import Loading, first_loading
from classical.band.network import dominant_directions
from classical.iterating import Search
from classical.minorisers import TINY
from classical.objective import Objective
from milac.arrays import abs2, diagonal

CONTESTED = 0.1  # the share of a user's gain that another's beam must reach, for a new start
MUTED = 2.0**-100  # times its priority


class Openings(NamedTuple):
    sample: Tensor  # [starts]
    V: Tensor  # [starts, N, K] the users' dominant directions
    g: Tensor  # [starts, K] their mean gains there
    loading: Loading


def openings(H: Tensor, objective: Objective, search: Search) -> Openings:
    V = dominant_directions(H)
    overlaps = abs2(H @ V[:, None]).mean(1)
    g = diagonal(overlaps)
    is_on = first_loading(g, objective, 1).p[:, 0] > 0
    reach = overlaps / (g[..., None] + TINY) * (1 - torch.eye(g.shape[1], device=g.device))
    is_contested = is_on & ((reach + reach.mT > CONTESTED) & is_on[:, None]).any(-1)
    ranks = (objective.priorities * g).argsort(dim=-1, descending=True, stable=True).argsort(-1)
    muted = torch.as_tensor(search.muted, device=H.device)[:, ranks].transpose(0, 1)
    wanted = (is_contested[:, None] | ~muted).all(-1) | (search.starts == 0)
    wanted &= wanted.cumsum(1) <= (search.starts or len(search.muted))
    sample, variant = wanted.nonzero(as_tuple=True)

    own = objective.take(sample)
    own = replace(own, priorities=own.priorities * torch.where(muted[sample, variant], MUTED, 1.0))
    return Openings(sample, V[sample], g[sample], first_loading(g[sample], own, H.shape[1]))
