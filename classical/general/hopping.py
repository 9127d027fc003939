"""Basin hopping, for a small rated network under floors.

Its optima lie far apart, few starts reach the best, and runs overtake each other late.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from classical.general.families import Setting
from classical.general.iteration import Best
from classical.general.starts import Factors, Start
from classical.networks.stalling import run_on
from classical.outer import joined, take

HOPS = 6  # rounds of starts around the best setting
LEADERS = 6  # the best runs of a round, which all go on while they gain
Run = Callable[[Tensor, Setting, Factors], Best]  # each row's own run, for the sample that it names


def _highest(sample: Tensor, values: Tensor, count: int) -> np.ndarray:
    """The rows of each sample's `count` highest values, by sample. Ties go to the earlier row."""
    order = np.lexsort((-values.numpy(), sample.numpy()))
    owners = sample.numpy()[order]
    return np.asarray(order[np.arange(len(order)) - owners.searchsorted(owners) < count])


def _round(run: Run, start: Start, factors: Factors = ()) -> Best:
    found = run(*start, factors)
    sample = start[0][rows := _highest(start[0], found.value, LEADERS)]
    found = run_on(take(found, rows), lambda due, now: run(sample[due], now.at, ()), True)
    best: Best = take(found, _highest(sample, found.value, 1))
    return best


def hopped(
    run: Run, start: Start, factors: Factors, around: Callable[[Setting, int], Start]
) -> Best:
    """Each sample's best run from the `start`, and then from those `around` its best setting."""
    best = _round(run, start, factors)
    twice = torch.arange(len(best.value)).repeat(2)
    for hop in range(HOPS):
        both = joined([best, _round(run, around(best.at, hop))])
        best = take(both, _highest(twice, both.value, 1))
    return best
