"""Step lengths as a table: iteration t takes the steps table[t] @ features.

A classical solver runs a long table of constants. An unfolded one learns a short one.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

MAX_LOG_STEP = 8.0


class Steps(NamedTuple):
    """The shape of an iteration's row. Its first feature is 1."""

    names: tuple[str, ...]
    features: int

    def constant(self, iterations: int, **values: float) -> np.ndarray:
        """[iterations, steps, features], with zero for each step that is not given."""
        table = np.zeros((iterations, len(self.names), self.features))
        for name, value in values.items():
            table[:, self.names.index(name), 0] = value
        return table


def bounded(step: Tensor) -> Tensor:
    """Between 0 and 2, and 1 at zero."""
    return 1 + step / (1 + step.abs())
