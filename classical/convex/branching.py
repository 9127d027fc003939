"""Branch and bound for one channel: first on the number of floors met, then on the EE."""

import heapq
import itertools
import math
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from classical.convex.boxes import NOISE, QUALITY, Box, Instance, tightened
from classical.convex.relaxation import Relaxed, relax
from classical.objective import Objective
from classical.power_control import Gains, meeting_floors
from classical.reduced.problem import Point
from classical.reduced.projection import projection

MOST_FAILURES = 8  # in a row down one branch; its box is then left open


class Incumbent(NamedTuple):
    floors_met: int
    efficiency: float
    point: Point | None = None  # None for the design that the search was given


@dataclass
class Tree:
    problem: Instance
    objective: Objective  # the same problem, with the margin on the floors that designs keep
    best: Incumbent
    deadline: float  # on this thread's CPU clock
    most_counted: float = math.inf  # floors; a design that meets more ranks by its EE alone
    solves: int = 0
    failed_solves: int = 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.thread_time()

    def most_floors(self) -> bool:
        """Raise the floors that `best` meets; whether it is proven that no design meets more."""
        problem, waiting, is_proven = self.problem, [Box.whole(self.problem)], True
        while waiting:
            required = self.best.floors_met + 1
            if (box := tightened(problem, waiting.pop(), required, 0.0)) is None:
                continue
            if self.seconds_left <= 0:
                return False
            bound, relaxed = self._solve(box)
            if bound == -math.inf:
                continue
            if halves := self._split_on_a_floor(box, relaxed):
                waiting += reversed(halves)
            elif self.best.floors_met < required:
                is_proven = False
        return is_proven

    def bound(self, gap: float) -> float:
        """Raise the EE of `best`; a bound on every design that meets as many floors."""
        problem, required, order = self.problem, self.best.floors_met, itertools.count()
        whole, settled = Box.whole(problem), 0.0
        waiting = [(-problem.efficiency(whole.high[QUALITY], 0), next(order), whole, 0)]
        while waiting and -waiting[0][0] > (1 + gap) * self.best.efficiency:
            if self.seconds_left <= 0:
                break
            inherited, _, loose, failures = heapq.heappop(waiting)
            if (box := tightened(problem, loose, required, self.best.efficiency)) is None:
                continue
            bound, relaxed = self._solve(box)
            if self.best.floors_met > required:  # what was dropped may beat the new incumbent
                return self.bound(gap)
            bound, failures = min(bound, -inherited), failures + 1 if relaxed is None else 0
            if bound <= (1 + gap) * self.best.efficiency or failures == MOST_FAILURES:
                settled = max(settled, bound)
                continue
            for half in self._split(box, relaxed, required):
                heapq.heappush(waiting, (-bound, next(order), half, failures))
        return max(settled, self.best.efficiency, -waiting[0][0] if waiting else 0)

    def _solve(self, box: Box) -> tuple[float, Relaxed | None]:
        bound, relaxed = relax(self.problem, box, max(self.seconds_left, 1e-3))
        self.solves += 1
        self.failed_solves += relaxed is None and bound > -math.inf
        if relaxed is not None:
            self._offer(relaxed, box.enforced(self.problem))
        return bound, relaxed

    def _offer(self, relaxed: Relaxed, enforced: np.ndarray) -> None:
        """Make a solution exactly feasible, and keep it if it is the best so far."""
        problem, t = self.problem, self.problem.quality(relaxed.X)
        kept = enforced | ((problem.floors > 0) & (t >= problem.floors))
        p = relaxed.p.clip(min=1e-18 * problem.budget)
        count = int(min(kept.sum(), self.most_counted))
        if (count, problem.efficiency(t, p.sum())) <= self.best[:2]:
            return
        objective = replace(self.objective, floors=self.objective.floors * torch.tensor(kept))
        Y = projection(torch.tensor(relaxed.X / np.sqrt(p))[None])
        gains = Gains.of_milac(torch.tensor(problem.G) @ Y, objective.alpha)
        powers, value = meeting_floors(gains, objective, torch.tensor(p)[None])
        found = Incumbent(count, float(value), Point(Y, powers.sqrt()))
        if found.efficiency >= 0 and found[:2] > self.best[:2]:
            self.best = found

    def _split_on_a_floor(self, box: Box, relaxed: Relaxed | None) -> tuple[Box, ...]:
        """With and without the undecided floor that the solution misses by most, if any."""
        problem = self.problem
        users = np.flatnonzero(box.possible(problem) & ~box.enforced(problem))
        if not len(users):
            return ()
        t = box.high[QUALITY] if relaxed is None else problem.quality(relaxed.X)
        user = users[(t[users] / problem.floors[users]).argmin()]
        return box.split(QUALITY, user, problem.floors[user])

    def _split(self, box: Box, relaxed: Relaxed | None, required: int) -> tuple[Box, ...]:
        problem, widths = self.problem, np.arcsinh(box.high) - np.arcsinh(box.low)
        if box.enforced(problem).sum() < required and (
            halves := self._split_on_a_floor(box, relaxed)
        ):
            return halves
        if relaxed is None:
            side, user = divmod(int(widths.argmax()), len(problem.G))
            middle = np.sinh(np.arcsinh(box.low) + widths / 2)
            return box.split(side, user, middle[side, user])
        box = box._replace(focus=relaxed.t)
        claimed, real = problem.rate(relaxed.t), problem.rate(problem.quality(relaxed.X))
        user = int((problem.priorities * (relaxed.rates - real)).argmax())
        is_envelope = relaxed.rates[user] - claimed[user] > claimed[user] - real[user]
        if is_envelope or widths[QUALITY, user] > widths[NOISE, user]:
            return box.split_near(QUALITY, user, relaxed.t[user])
        return box.split_near(NOISE, user, relaxed.n[user])
