"""The paper's eta, the share of SE in the utility. Solvers take it as `weight`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from classical.comparing import Solve, better, utility_of
from classical.objective import Objective
from milac import Design
from milac.demands import checked_etas
from milac.design import stack

Between = Callable[[list[Objective], list[Design]], list[Design]]  # given the EE and SE ends
PAPER_ETAS = tuple(step / 20 for step in range(21))


def chosen_eta(maximise: str, weight: Any) -> Any:
    """For the solvers that take either `maximise` or `weight`."""
    if maximise not in ("ee", "se"):
        raise ValueError(f'maximise must be "ee" or "se", not {maximise!r}')
    if weight is not None and maximise == "se":
        raise ValueError('give maximise="se" or weight, not both')
    return float(maximise == "se") if weight is None else weight


def or_an_end(design: Design, objective: Objective, ends: Sequence[Design]) -> Design:
    """The ends stand in wherever they are better."""
    return reduce(partial(better, objective=objective), ends, design)


def at_etas(solve: Solve, plain: Objective, eta: Any, between: Between | None = None) -> Design:
    """`solve` at one eta, or at a list, which adds an axis after the samples.

    The ends give the references. A solver that starts from them has its own `between`.
    """
    if type(eta) is float and eta == 0:  # a slot's call
        return solve(plain)
    etas = checked_etas(eta).tolist()
    inside, ends = [*{each for each in etas if 0 < each < 1}], {0.0: plain, 1.0: plain.for_se()}
    found = {at: solve(end) for at, end in ends.items() if inside or at in etas}
    if inside:
        best_ee, best_rate = (utility_of(found[at], end) for at, end in ends.items())
        objectives = [plain.at_eta(each, best_rate, best_ee) for each in inside]
        both = [*found.values()]
        if between is None:
            designs = [or_an_end(solve(each), each, both) for each in objectives]
        else:
            designs = between(objectives, both)
        found |= zip(inside, designs, strict=True)
    if np.ndim(eta) == 0:
        return found[etas[0]]
    return stack([replace(found[each], history=None) for each in etas])
