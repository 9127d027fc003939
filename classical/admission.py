"""Which floors to enforce, when not all can be met: as many as possible, then the best utility."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.objective import Objective
from classical.outer import State, joined, take


class Attempts(NamedTuple):
    """The results for some sets of enforced floors."""

    state: State
    value: Tensor  # [attempts] the utility, or a negative number where a floor is missed
    needs: Tensor  # [attempts, K] each user's power, which shows who stands in the way


def cheapest_sets(size: int, among: int, breadth: int) -> Iterator[list[int]]:
    """At most `breadth` sets of `size` ranks below `among`, the highest changing last."""
    ranks = [*range(size), among]
    for _ in range(breadth):
        yield ranks[:-1]
        place = next((i for i in range(size) if ranks[i] + 1 < ranks[i + 1]), None)
        if place is None:
            return
        ranks[: place + 1] = [*range(place), ranks[place] + 1]


def admitted(
    attempt: Callable[[Tensor, Objective], Attempts],
    objective: Objective,
    least_shares: Tensor,
    breadth: int,
) -> State:
    """For each sample, the state of the best attempt among those that meet the most floors.

    `attempt(samples [n], their objective)` solves with some of the floors, and must succeed
    without any. `least_shares` [samples, K] bound each floor's share of the budget from below,
    and are 0 without a floor. Up to `breadth` sets of each size are tried, the largest first.
    """
    shares = least_shares.detach().cpu().numpy()
    orders = [[k for k in row.argsort(kind="stable") if 0 < row[k] <= 1] for row in shares]
    sizes = [
        int((row[order].cumsum() <= 1).sum()) for row, order in zip(shares, orders, strict=True)
    ]
    waiting, solved, winners = [*range(len(shares))], [], []
    while waiting:
        owners, masks = [], []
        for sample in waiting:
            for index, ranks in enumerate(
                cheapest_sets(sizes[sample], len(orders[sample]), breadth)
            ):
                mask = np.zeros(shares.shape[1], bool)
                mask[[orders[sample][rank] for rank in ranks]] = True
                if index == 0 or shares[sample][mask].sum() <= 1:
                    owners.append(sample)
                    masks.append(mask)
        owner, device = np.array(owners), least_shares.device
        samples, enforced = (torch.tensor(np.array(x), device=device) for x in (owner, masks))
        own = objective.take(samples)
        found = attempt(samples, replace(own, floors=own.floors * enforced))
        value, needs = (each.detach().cpu().numpy() for each in found[1:3])
        best, failed = [], []
        for sample in waiting:
            rows = np.flatnonzero(owner == sample)
            if value[rows].max() >= 0 or sizes[sample] == 0:
                solved.append(sample)
                best.append(rows[value[rows].argmax()])
                continue
            order, size = orders[sample], sizes[sample]
            order[:size] = sorted(order[:size], key=needs[rows[0]].__getitem__)
            sizes[sample] -= 1
            failed.append(sample)
        winners.append(take(found.state, best))
        waiting = failed
    return take(joined(winners), torch.tensor(solved, device=least_shares.device).argsort())
