"""Where a tuning begins: at the ideal design, at a lower budget's, and at one subcarrier's."""

import numpy as np
import torch

from classical.band.network import flattened
from classical.iterating import Search
from classical.networks.ascending import Bench, Tuned, ascended, has_kernel, ideal_opening, resumed
from classical.reduced.kernels.objective import ALPHA, BUDGET, PA_EFFICIENCY, SE_WORTH, STATIC
from milac.arrays import Array, namespace, to_numpy

# With more power the ideal design serves more users, and a sparse network may fail to part them.
# So a tuning also goes on from the result at each of these budgets that it exceeds.
LOWER_BUDGETS_W = (0.01, 0.1)


def opened(H: Array, table: np.ndarray, bench: Bench, search: Search) -> Tuned:
    """The best tuning for H [samples, M, K, N] and a table of objectives, under all its floors."""
    search = bench.effort(search, H, table)
    if H.shape[1] > 1:
        flat = flattened(torch.tensor(to_numpy(H))).numpy()[:, None]
        seed = resumed(H, table, opened(np.ascontiguousarray(flat), table, bench, search))
        return ascended(
            H, table, bench, ideal_opening(H, table, bench, search.starts), search, seed
        )
    found = ascended(H, table, bench, ideal_opening(H, table, bench, search.starts), search)
    if (lower := _at_lower_budget(H, table, bench)) is None:
        return found
    going_on = search._replace(layers=search.layers[len(search.layers) // 2 :], screening=1)
    other = ascended(H, table, bench, resumed(H, table, opened(H, lower, bench, search)), going_on)
    is_other, pairs = other.value > found.value, zip(other, found, strict=True)
    chosen = (namespace(H).where(is_other.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs)
    return Tuned(*chosen)._replace(depth=found.depth)


def _at_lower_budget(H: Array, table: np.ndarray, bench: Bench) -> np.ndarray | None:
    """The table at the next of LOWER_BUDGETS_W down, where the objective is EE."""
    first = table[0]
    most_w = first[ALPHA] * first[BUDGET]
    if not has_kernel(H, table):  # too dear for a budget that EE hardly ever reaches
        most_w = min(most_w, first[STATIC] * first[PA_EFFICIENCY])
    budgets = [watts for watts in LOWER_BUDGETS_W if watts < 0.999 * most_w]
    if not budgets or first[SE_WORTH] > 0 or not bench.tries_lower_budgets:
        return None
    lower = table.copy()
    lower[:, BUDGET] = budgets[-1] / table[:, ALPHA]
    return lower
