"""The unfolded solver's calls."""

import warnings
from contextvars import ContextVar, copy_context
from inspect import signature
from typing import Any, cast

import numpy as np
import torch

from classical.objective import Objective
from classical.reduced.kernels.objective import plain_objective
from classical.reduced.realising import built
from classical.restarting import with_start
from classical.routes import checked_of, explanation
from milac import Design, Problem, System
from milac.architectures import MILAC
from milac.arrays import Array, checked_channels
from milac.checking import Checked, checked_problem
from milac.circuit.orthonormal import for_topology
from milac.circuit.parts import Part
from milac.scoring import behind_the_array
from milac.support.moved import moved_names
from milac.system import checked_system
from unfold.calling import Call
from unfold.kernels.calling import EE_ALONE, is_one_channel, solve_one
from unfold.layer_sets import MANY_USERS, LayerSets
from unfold.routes import ON_THE_MODEL, ROUTES

_IS_SOLVING = ContextVar("is_solving", default=False)  # tells `forward`, through a user's own


class UnfoldedSolver(LayerSets):
    """A set of `Layers` for each problem. Untrained, they take the classical solvers' plain steps.

    Calls take H [K, N], [samples, K, N] or [samples, subcarriers, K, N], and the paper's eta as
    `weight`: 0 is EE and 1 is SE. A list of etas adds an axis after the samples. `priorities` and
    `min_rates` (bit/s/Hz) are a number, [K] or [samples, K]. `present` marks the users who are
    there, likewise, and the others get no power. In place of all these, `solve` and `forward`
    take a `milac.Problem`. All arithmetic is in double precision.
    """

    def forward(
        self,
        H: Array,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
        architecture: str = "milac",
        parts: Part | None = None,
        wiring: Any = None,
        coupling: Array = None,
        present: Any = None,
        rounds: int | None = None,
    ) -> Design:
        """The design of `solve`, or of `tune` if `parts` or `wiring` is given, in PyTorch.

        It is differentiable in H and in the parameters of the layers that ran. In the paper's
        problem and for many users, `history` is the utility in bit/J after each layer. For a stem
        on one subcarrier, this is the design before `solve` makes its beams orthonormal; with
        N >= 2 K both score the same. A tuning that has stalled is not solved again here.
        """
        asked = weight, architecture, priorities, min_rates, coupling
        if isinstance(H, Problem):
            problem = _alone(H, *asked, system, parts, wiring, present)
        else:
            problem = checked_problem(
                H, system, *asked, parts=parts, wiring=wiring, present=present
            )
        if problem.bits:
            raise ValueError("control_bits leave no gradient; call solve")
        traced = problem.traced(next(self.parameters()).device)
        return Call(self, traced.system, None, _IS_SOLVING.get(), rounds).solved(traced)

    def solve(
        self,
        H: Array,
        system: System | None = None,
        weight: Any = 0.0,
        *,
        priorities: Any = None,
        min_rates: Any = None,
        architecture: str = "milac",
        coupling: Array = None,
        start: Design | None = None,
        threads: int | None = None,
        present: Any = None,
        rounds: int | None = None,
    ) -> Design:
        """The design without gradients, from the compiled kernels for built-in layers.

        A batch is spread over `threads` threads, by default as many as Numba is set to use.
        `coupling` is the array's [N, N] scattering matrix, and W then holds the antennas' currents.
        `start` is an earlier design to go on from, such as the last slot's. For a `Problem` with
        `cells`, the stations exchange reports in `rounds` rounds, by default two.
        """
        is_plain = type(weight) is float and weight == 0 and type(architecture) is str
        is_plain = is_plain and architecture == "milac" and coupling is None and start is None
        is_plain = is_plain and rounds is None
        is_plain = is_plain and priorities is None and min_rates is None and is_one_channel(H)
        is_plain = is_plain and (len(H) < MANY_USERS or self.settings.start != "learned")
        is_plain = (
            is_plain and (present is None or _marks_some(present, H)) and not self._replaced()
        )
        is_plain = is_plain and (system := checked_system(system)).sleep_share is None
        if is_plain and self.objective is Objective and cast(Any, self._modules["paper"]).is_stock:
            # A slot's call takes less time than stating its problem would.
            assert system is not None
            rest, layers = self.kernel_arguments(system, EE_ALONE), self.settings.layers
            H = H if present is None else np.where(present[:, None], H, 0)
            design = solve_one(H, plain_objective(system, *H.shape), rest, layers)
            if present is not None:  # the kernel leaves them a power below any rounding
                design.W, design.p = design.W * present, design.p * present
            return design if system.topology == "full" else built(design, system)
        asked = weight, architecture, priorities, min_rates, coupling
        if isinstance(H, Problem):
            problem = _alone(H, *asked, system, present)
        else:
            problem = checked_problem(H, system, *asked, is_lazy=start is None, present=present)
        if start is None and "forward" in self._replaced() and (rounds is None or problem.cells):
            if isinstance(H, Problem):
                priorities, min_rates, present = H.priorities, H.min_rates, H.present
                if problem.part or problem.cells or self.route_of(problem) in ON_THE_MODEL:
                    with torch.no_grad():
                        return cast(Design, self(H) if rounds is None else self(H, rounds=rounds))
            other = None if problem.architecture is MILAC else problem.architecture
            named = {"priorities": priorities, "min_rates": min_rates, "architecture": other}
            return self._through_forward(problem, named | {"present": present})
        return self._solved(problem, start, threads, rounds)

    def tune(
        self,
        H: Array,
        system: System | None = None,
        parts: Part | None = None,
        wiring: Any = "star",
        weight: Any = 0.0,
        *,
        control_bits: int | None = None,
        priorities: Any = None,
        min_rates: Any = None,
        coupling: Array = None,
        start: Design | None = None,
        threads: int | None = None,
        present: Any = None,
    ) -> Design:
        """`classical.tune` in a fixed number of layers, with a learned start and steps.

        For a star or a stem its cost is linear in N. The general layers go on from there behind a
        `coupling`, where `max_volts` binds, and in PyTorch for a part of your own. From an earlier
        tuning as `start`, a few layers are enough while the channels stay near its own.
        """
        named: dict[str, Any] = {"parts": parts, "wiring": "star" if wiring is None else wiring}
        named |= {"priorities": priorities, "min_rates": min_rates, "coupling": coupling}
        named["present"] = present
        problem = checked_problem(H, system, weight, **named, control_bits=control_bits)
        if start is None and "forward" in self._replaced():
            taken = signature(self.forward).parameters.values()
            takes_wiring = any(n.name == "wiring" or n.kind is n.VAR_KEYWORD for n in taken)
            if takes_wiring and not control_bits:
                return self._through_forward(problem, named)
            lacking = "control_bits" if control_bits else "wiring"
            warnings.warn(f"`tune` bypasses your `forward`, which takes no {lacking}", stacklevel=2)
        return self._solved(problem, start, threads)

    def explain(self, problem: Problem) -> str:
        """The layers that `solve` runs, after a line for each faster set with what it lacks."""
        return explanation(ROUTES, self._features_of(checked_of(problem)))

    @property
    def takes_start(self) -> bool:
        """Whether a run from an earlier design would bypass none of a user's code."""
        is_stock = self.has_kernel and self.floors.is_stock and self.many.is_stock
        return is_stock and "forward" not in self._replaced()

    def _solved(
        self, problem: Checked, start: Design | None, threads: int | None, rounds: int | None = None
    ) -> Design:
        if start is not None and problem.cells:
            raise ValueError("start does not combine with cells")
        if start is not None and not self.takes_start:
            raise ValueError(
                "start does not combine with a replaced forward, objective or narrowband layer, "
                "which the run from it would bypass"
            )
        problem = problem if start is None else with_start(problem, start)
        return Call(self, problem.system, threads, False, rounds).solved(problem)

    @torch.no_grad()
    def _through_forward(self, problem: Checked, asked: dict[str, Any]) -> Design:
        """A replaced `forward` gets only the keywords that are set, as it may predate others."""
        (context := copy_context()).run(_IS_SOLVING.set, True)
        options = {name: value for name, value in asked.items() if value is not None}

        def solve(own: Checked) -> Design:
            batch = checked_channels(own.H, band=True)
            design: Design = context.run(self, batch, own.system, own.eta, **options)
            return design if design.analog is not None else for_topology(design, own.system)

        if problem.part:  # which `forward` tunes behind the array
            return solve(problem).like(problem.given)
        return behind_the_array(solve)(problem)


def _marks_some(present: Any, H: np.ndarray) -> bool:
    """Whether it is an array of K booleans, not all of them false."""
    is_mask = type(present) is np.ndarray and present.dtype == bool and present.shape == H.shape[:1]
    return is_mask and bool(np.count_nonzero(present))


def _alone(problem: Problem, weight: Any, architecture: str, *others: Any) -> Checked:
    if np.any(weight) or architecture != "milac" or any(each is not None for each in others):
        raise ValueError("a Problem holds the system and all options; give them there")
    return problem.checked


__getattr__ = moved_names(__name__)
