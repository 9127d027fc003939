"""Going on from an earlier design, and solving anew wherever that cannot be trusted.

A run from a start finds the optimum beside it. That is still the best one only if the problem has
barely changed, so the run must pass four checks: the hardware, eta and floors are the start's, the
channels and priorities are near the start's, they have not crept far since the last cold call, and
the utility is near the start's own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from classical.band.link import least_shares
from classical.comparing import better, either, floors_held, utility_of
from classical.minorisers import TINY
from classical.objective import Objective
from milac import Design, System
from milac.architectures import DIGITAL_MILAC, TOLERANCE
from milac.arrays import is_tensor, to_numpy, with_subcarriers
from milac.demands import Demands, checked_etas, with_demands
from milac.design import concatenate

# In `change`s. A user who moves a fiftieth of a wavelength changes by about 0.1 at most.
MOST_CHANGE, MOST_DRIFT = 0.3, 1.0
MOST_SURPRISE = 0.05  # the share by which the utility may differ from the start's


def checked_start(start: Any, H: np.ndarray, architecture: str, has_parts: bool) -> Design:
    """As a NumPy batch, for the batch H."""
    if not isinstance(start, Design):
        raise ValueError(f"start must be an earlier Design, not a {type(start).__name__}")
    start = start.numpy() if is_tensor(start.W) else start
    start = start.map(lambda value: np.asarray(value)[None]) if start.p.ndim == 1 else start
    if start.H.shape != H.shape or start.p.ndim != 2:
        raise ValueError(
            f"start must be a design at one weight for channels of the shape {list(H.shape)}, "
            f"and this one's are {list(start.H.shape)}"
        )
    is_tuned = start.capacitance is not None
    if is_tuned != has_parts or not (is_tuned or start.architecture == architecture):
        wanted = "`tune`" if has_parts else f"the architecture {architecture}"
        raise ValueError(f"start must be a design of {wanted}, not of {start.architecture}")
    samples, *band, users, antennas = H.shape
    shapes = {"W": (samples, *band, antennas, users), "p": (samples, users), "sinr": H.shape[:-1]}
    if is_tuned or band or architecture == DIGITAL_MILAC:
        shapes["analog"] = shapes["W"] if is_tuned else (samples, antennas, users)
        shapes["baseband"] = (samples, *band, users, users)
    if is_tuned:
        shapes["capacitance"] = (samples, users + antennas, users + antennas)
    for name, shape in shapes.items():  # a kernel does not check its indices
        if getattr(values := getattr(start, name), "shape", None) != shape:
            raise ValueError(f"the start's {name} must have the shape {list(shape)}")
        if name != "capacitance" and not np.isfinite(values.sum()):
            raise ValueError(f"the start's {name} is not finite")
    if start.p.min() < 0:
        raise ValueError("the start has a negative power")
    return start


def problem_of(system: System, eta: Any, *rest: Any) -> tuple[Any, ...]:
    """For `Design.solved_for`. `rest` holds plain values that tell the hardware."""
    etas = eta if type(eta) is float else to_numpy(eta).tolist()
    return type(system).__qualname__, *vars(system).values(), etas, *rest


def change(start: Design, H: np.ndarray, objective: Objective) -> np.ndarray:
    """[samples] the most that a user's channel or priority has changed, as a share.

    A turn of a user's phase is no change.
    """
    before = start.H
    sums = np.array(
        [np.vecdot(H, H).real, np.vecdot(before, before).real, abs(np.vecdot(H, before))]
    )
    own, other, shared = sums.sum(2) if H.ndim == 4 else sums
    moved = np.sqrt(abs(own + other - 2 * shared) / (np.maximum(own, other) + TINY))
    then = 1.0 if start.priorities is None else start.priorities / start.priorities.max(-1)[:, None]
    shifted = abs(objective.priorities - then) / (np.maximum(objective.priorities, then) + TINY)
    return np.asarray(np.maximum(moved, shifted).max(-1))


def restarted(
    cold: Callable[[np.ndarray, Any, Demands | None], Design],
    warm: Callable[[Objective], Design],
    H: np.ndarray,
    plain: Objective,
    eta: Any,
    demands: Demands | None,
    start: Design,
    patience: np.ndarray | float = 1.0,
    problem: tuple[Any, ...] | None = None,
    is_sound: Callable[[Design], np.ndarray] | None = None,
) -> Design:
    """The `warm` design where it passes the checks, and elsewhere the better of it and the `cold`.

    `cold` takes channels, an eta and demands. `warm` keeps to all floors of its objective, if it
    can. `plain` has NumPy fields. `patience` [samples] is the share of MOST_DRIFT that is allowed.
    `problem` is the call's `problem_of`. A warm design counts only where it `is_sound` [samples].
    """
    if np.ndim(eta):
        raise ValueError("a start is for one design; give one weight, not a list")
    eta, anew = eta if type(eta) is float and eta == 0 else checked_etas(eta).item(), None
    objective = plain.for_se() if eta == 1 else plain
    if 0 < eta < 1:  # its references are the cold ends
        ends = cold(H, [0.0, eta, 1.0], demands)
        best_ee, best_rate = utility_of(ends[:, 0], plain), utility_of(ends[:, 2], plain.for_se())
        objective, anew = plain.at_eta(eta, best_rate, best_ee), ends[:, 1]
    in_reach = objective
    if objective.has_floors():
        in_reach = objective.for_each(len(H))
        is_possible = least_shares(with_subcarriers(H), in_reach) <= 1
        in_reach = replace(in_reach, floors=in_reach.floors * is_possible)
    design = warm(in_reach)
    is_valid = design.p.sum(-1) <= objective.budget * (1 + TOLERANCE)
    is_valid &= floors_held(design, in_reach).all(-1) & (not is_sound or is_sound(design))

    step, expected = change(start, H, objective), utility_of(start, objective)
    design.drift = TINY + (step if start.drift is None else step + start.drift)  # 0 says "anew"
    is_trusted = abs(utility_of(design, objective) - expected) < MOST_SURPRISE * expected
    is_trusted &= is_valid & (step < MOST_CHANGE) & (design.drift < patience * MOST_DRIFT)
    if demands is not None or start.min_rates is not None:
        then = 0.0 if start.min_rates is None else start.min_rates
        is_trusted &= np.equal(demands.min_rates if demands else 0.0, then).all(-1)
    is_trusted &= start.solved_for == problem
    if len(rows := np.flatnonzero(~(is_trusted & (anew is None)))):
        anew = anew or cold(H[rows], eta, demands and demands.take(rows))
        anew.drift = np.zeros(len(rows))
        rival = replace(design[rows], drift=anew.drift)
        best = better(
            anew, either(anew, rival, is_valid[rows]), objective.for_each(len(H)).take(rows)
        )
        design = _with_rows(design, rows, best)
    return with_demands(design, demands)


def _with_rows(whole: Design, rows: np.ndarray, part: Design) -> Design:
    if len(rows) == len(whole.p):
        return part
    source = np.arange(len(whole.p))
    source[rows] = len(source) + np.arange(len(rows))
    lacking: dict[str, Any] = dict.fromkeys(whole.arrays().keys() - part.arrays().keys())
    return concatenate([replace(whole, **lacking), part])[source]
