"""The paper's eta, the weight of SE against EE."""

from typing import Any

import numpy as np

from milac.arrays import to_numpy

PAPER_WEIGHTS = tuple(step / 20 for step in range(21))
MAX_WEIGHTS = 10_000


def checked_weights(weight: Any) -> np.ndarray:
    """One weight or a list of them, as float64 [weights]."""
    values = to_numpy(weight)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not 0 < values.size <= MAX_WEIGHTS:
        raise ValueError(
            f"weight must be a number or a list of 1 to {MAX_WEIGHTS:,}, not {weight!r}"
        )
    etas = np.array(values, float, ndmin=1)
    if not all(0 <= eta <= 1 for eta in etas.tolist()):
        raise ValueError(f"weight must lie between 0 (EE) and 1 (SE), not {weight!r}")
    return etas
