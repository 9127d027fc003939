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
from classical.reduced.kernels.objective import problem_table
from milac import Design, Milac
from milac.architectures import DIGITAL_MILAC, TOLERANCE
from milac.arrays import is_tensor, with_subcarriers
from milac.checking import Checked
from milac.demands import with_demands
from milac.design import with_rows

WARM_LAYERS = 12  # of a run from an earlier tuning
# In `change`s. A user who moves a fiftieth of a wavelength changes by about 0.1 at most.
MOST_CHANGE, MOST_DRIFT = 0.3, 1.0
SHORT_PATIENCE = 0.25  # the share of MOST_DRIFT for a chain that may be serving the wrong users
MOST_SURPRISE = 0.05  # the share by which the utility may differ from the start's


def with_start(problem: Checked, start: Any) -> Checked:
    """With an earlier design, which is checked against it."""
    H, architecture, layout = problem.H, problem.architecture, problem.layout
    if not isinstance(start, Design):
        raise ValueError(f"start must be an earlier Design, not a {type(start).__name__}")
    if not isinstance(architecture, Milac):
        raise ValueError(f"start is for a MiLAC, and not for the architecture {architecture}")
    start = start.numpy() if is_tensor(start.W) else start
    start = start.map(lambda value: np.asarray(value)[None]) if start.p.ndim == 1 else start
    if start.H.shape != H.shape or start.p.ndim != 2:
        raise ValueError(
            f"start must be a design at one weight for channels of the shape {list(H.shape)}, "
            f"and this one's are {list(start.H.shape)}"
        )
    if np.ndim(problem.eta):
        raise ValueError("a start is for one design; give one weight, not a list")
    is_tuned = start.capacitance is not None
    if is_tuned != bool(layout) or not (is_tuned or start.architecture == architecture):
        wanted = "`tune`" if layout else f"the architecture {architecture}"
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
    if layout:
        capacitance = start.capacitance[:, layout.ends[0], layout.ends[1]]
        if not (capacitance.all() and np.isfinite(capacitance.sum())):
            raise ValueError("start lacks parts of this wiring; it was tuned for another")
    return problem._replace(start=start)


def signature_of(problem: Checked, *rest: Any) -> tuple[Any, ...]:
    """For `Design.solved_for`: plain values that tell its system, eta and stock hardware."""
    system, part, layout, S = problem.system, problem.part, problem.layout, problem.S
    hardware = part and part.signature(), layout and layout.ends.tobytes(), problem.bits
    array = None if S is None else S.tobytes()
    rest = (problem.board.fingerprint, *rest) if problem.board else rest
    return type(system).__qualname__, *vars(system).values(), problem.eta, *hardware, array, *rest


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
    problem: Checked,
    cold: Callable[[Checked], Design],
    warm: Callable[[Objective], Design],
    signature: tuple[Any, ...],
    patience: np.ndarray | float = 1.0,
    is_sound: Callable[[Design], np.ndarray] | None = None,
) -> Design:
    """The `warm` design where it passes the checks, and elsewhere the better of it and the `cold`.

    `warm` keeps to all floors of its objective, if it can. `patience` [samples] is the share of
    MOST_DRIFT that is allowed. A warm design counts only where it `is_sound` [samples].
    """
    H, eta, demands, start = problem.H, problem.eta, problem.demands, problem.start
    assert start is not None
    plain, anew = Objective.from_table(problem_table(problem)), None
    objective = plain.for_se() if eta == 1 else plain
    if 0 < eta < 1:  # its references are the cold ends
        ends = cold(problem._replace(eta=[0.0, eta, 1.0], start=None))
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
    is_trusted &= start.solved_for == signature
    if len(rows := np.flatnonzero(~(is_trusted & (anew is None)))):
        anew = anew or cold(problem._replace(start=None).take(rows))
        anew.drift = np.zeros(len(rows))
        rival = replace(design[rows], drift=anew.drift)
        best = better(
            anew, either(anew, rival, is_valid[rows]), objective.for_each(len(H)).take(rows)
        )
        design = with_rows(design, rows, best)
    return with_demands(design, demands)
