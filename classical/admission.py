"""Which floors to enforce, when not all can be met: as many as possible, then the best utility."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from classical.outer import State, joined, take


class Attempts(NamedTuple):
    """The results for some sets of enforced floors."""

    state: State
    value: Tensor  # [attempts] the utility, or a negative number where a floor is missed
    needs: Tensor  # [attempts, K] each user's power, which shows who stands in the way
    depth: Any = None  # [attempts] iterations run, where the state does not hold them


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
    attempt: Callable[[Tensor, Tensor], Attempts], least_shares: Tensor, breadth: int
) -> Attempts:
    """The best attempt for each sample, among those with the most floors that succeed.

    `attempt(samples [n], enforced [n, K])` solves with those floors alone, and must succeed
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
        found = attempt(
            torch.tensor(owner, device=device), torch.tensor(np.array(masks), device=device)
        )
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
        depth = 0 * found.value if found.depth is None else found.depth
        winners.append((take(found.state, best), found.value[best], found.needs[best], depth[best]))
        waiting = failed
    states, *rest = zip(*winners, strict=True)
    back = torch.tensor(solved, device=least_shares.device).argsort()
    return Attempts(take(joined(states), back), *(torch.cat(parts)[back] for parts in rest))
