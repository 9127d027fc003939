"""Whether a lossless reciprocal MiLAC can realise a design (the paper's Proposition 1)."""

import numpy as np

from milac.arrays import Array, adjoint, to_numpy
from milac.power import transmit_power
from milac.system import System


def is_feasible(W: Array, p: Array, system: System, tolerance: float = 1e-6) -> np.ndarray:
    """For each design, whether W^H W <= diag(p) and alpha sum(p) <= P_max.

    W is [..., N, K] and p is [..., K], or one [K] for all, in watts.
    The tolerance is relative to max(p) and P_max.
    """
    W, p = to_numpy(W).astype(complex), to_numpy(p).astype(float)
    if W.ndim > p.ndim + 1 > 2:
        raise ValueError(
            f"W {list(W.shape)} has an axis more than p {list(p.shape)}, as over a band, where W "
            "and p do not tell whether one network serves all subcarriers. Use "
            "design.architecture.verdicts(design, system); for a batch, give each W its p"
        )
    finite = np.isfinite(W).all((-2, -1)) & np.isfinite(p).all(-1)
    W, p = np.where(finite[..., None, None], W, 0), np.where(finite[..., None], p, 0)
    slack = p[..., None] * np.eye(p.shape[-1]) - adjoint(W) @ W
    return (
        finite
        & (p >= 0).all(-1)
        & (np.linalg.eigvalsh(slack)[..., 0] >= -tolerance * p.max(-1))
        & (transmit_power(p, system) <= system.budget_w * (1 + tolerance))
    )
