"""The paper's eta, the share of SE in the utility. Solvers take it as `weight`."""

from typing import Any

import numpy as np

from milac.arrays import to_numpy

PAPER_ETAS = tuple(step / 20 for step in range(21))
MAX_ETAS = 10_000


def checked_etas(weight: Any) -> np.ndarray:
    """One eta or a list of them, as float64 [etas]."""
    values = to_numpy(weight)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not 0 < values.size <= MAX_ETAS:
        raise ValueError(f"weight must be a number or a list of 1 to {MAX_ETAS:,}, not {weight!r}")
    etas = np.array(values, float, ndmin=1)
    if not all(0 <= eta <= 1 for eta in etas.tolist()):
        raise ValueError(f"weight must lie between 0 (EE) and 1 (SE), not {weight!r}")
    return etas
