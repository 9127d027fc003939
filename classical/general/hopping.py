"""Basin hopping, for a small rated network under floors.

Its optima lie far apart, few starts reach the best, and runs overtake each other late.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from classical.general.families import Setting
from classical.general.iteration import Best
from classical.general.starts import Factors, Start
from classical.networks.stalling import run_on
from classical.outer import highest, joined, take

HOPS = 6  # rounds of starts around the best setting
LEADERS = 6  # the best runs of a round, which all go on while they gain
Run = Callable[[Tensor, Setting, Factors], Best]  # each row's own run, for the sample that it names


def _round(run: Run, start: Start, factors: Factors = ()) -> Best:
    found = run(*start, factors)
    sample = start[0][rows := highest(start[0], found.value, LEADERS)]
    found = run_on(take(found, rows), lambda due, now: run(sample[due], now.at, ()), True)
    best: Best = take(found, highest(sample, found.value))
    return best


def hopped(
    run: Run, start: Start, factors: Factors, around: Callable[[Setting, int], Start]
) -> Best:
    """Each sample's best run from the `start`, and then from those `around` its best setting."""
    best = _round(run, start, factors)
    twice = torch.arange(len(best.value)).repeat(2)
    for hop in range(HOPS):
        both = joined([best, _round(run, around(best.at, hop))])
        best = take(both, highest(twice, both.value))
    return best
