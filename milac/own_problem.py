"""A function that states a problem: a user's, from `--problem FILE.py:NAME`, or the flags' own."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from milac.design import Design
from milac.problem import Problem
from milac.support.own_code import imported
from milac.support.storage import fingerprint
from milac.system import System


class OwnProblem:
    """It pickles as its address, so that a worker runs the file for itself."""

    def __init__(self, address: str, token: str | None = None) -> None:
        self.address, self.token = address, token or uuid.uuid4().hex
        self._function, self.file = imported(address, "--problem", "function")

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnProblem, (self.address, self.token)

    def inputs(self) -> dict[str, str]:
        """What a run's folder must match."""
        return {"the problem's code": fingerprint(self.file.read_bytes())}

    def __call__(self, H: np.ndarray, system: System, **flags: Any) -> Problem:
        """For a batch H. `flags` are keywords that the command line adds, such as `min_rates`."""
        problem = self._function(np.array(H), system)
        if not isinstance(problem, Problem):
            kind = type(problem).__name__
            raise ValueError(f"--problem {self.address} must return a milac.Problem, not {kind}")
        if problem.cells:
            raise ValueError(f"--problem {self.address} sets cells; several cells take --cells")
        if len(problem.checked.H) != len(H) or np.ndim(problem.H) == 2 or np.ndim(problem.weight):
            raise ValueError(
                f"--problem {self.address} must keep the samples of the H that it is given, and "
                "have one weight"
            )
        if both := [name for name in flags if getattr(problem, name) is not None]:
            raise ValueError(f"--problem {self.address} sets {both[0]}, and so does a flag")
        return replace(problem, **flags) if flags else problem

    def solved_by(
        self, solve: Callable[[Problem], Design], H: np.ndarray, system: System, **flags: Any
    ) -> Design:
        """For one channel too, although the user's function is promised a batch."""
        if H.ndim == 2:
            return self.solved_by(solve, H[None], system, **flags)[0]
        return solve(self(H, system, **flags))


class FlaggedProblem(OwnProblem):
    """The problem that the flags state alone, as with `--amplifier`."""

    def __init__(self, architecture: str = "milac") -> None:
        self.address = self.token = self.architecture = architecture

    def __reduce__(self) -> tuple[Any, ...]:
        return FlaggedProblem, (self.architecture,)

    def inputs(self) -> dict[str, str]:
        return {}

    def __call__(self, H: np.ndarray, system: System, **flags: Any) -> Problem:
        return Problem(H, system, architecture=self.architecture, **flags)
