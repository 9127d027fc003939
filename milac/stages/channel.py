"""The channel, and the covariance of its error."""

from typing import Any, NamedTuple

import numpy as np

from milac.arrays import Array, adjoint, diagonal, namespace, to_numpy

ROUNDING = 1e-5  # of a covariance's trace, which leaves room for single precision


class Channel(NamedTuple):
    """Row k of H is h_k^H, and `error` holds E[e_k e_k^H] for the error e_k of h_k."""

    H: Array  # [..., M, K, N]
    error: Array = None  # [samples, 1 or M, K, N, N], or None for a known channel

    def leaks(self, W: Array) -> Array:
        """[samples, M, K, J] w_j^H C_k w_j, for the columns of W [samples, M, N, J]."""
        einsum = namespace(W).einsum
        if self.error.shape[1] == 1:  # a product that broadcasts would copy C for each subcarrier
            turned = einsum("sknp,smpj->smknj", self.error[:, 0], W)
        else:
            turned = einsum("smknp,smpj->smknj", self.error, W)
        return (W.conj()[:, :, None] * turned).real.sum(-2).clip(min=0)


def checked_covariance(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """[samples or 1, M or 1, K, N, N] for H of `shape` [samples, ..., K, N]."""
    (samples, *band, users, antennas), C = shape, to_numpy(given)
    own, leading = (users, antennas, antennas), C.shape[:-3]
    fits = len(leading) <= 1 + len(band) and all(
        size in (1, whole) for size, whole in zip(leading, (samples, *band), strict=False)
    )
    if C.dtype.kind not in "iufc" or C.shape[-3:] != own or not fits:
        raise ValueError(
            f"error_covariance must hold numbers, as [K, N, N] = {list(own)} or with the leading "
            f"axes {[samples, *band]} of H, and not be of shape {list(C.shape)}"
        )
    C = C.astype(complex).reshape(*leading, *[1] * (2 - len(leading)), *own)
    if not np.isfinite(C).all():
        raise ValueError("error_covariance holds NaN or infinity")
    slack = ROUNDING * abs(diagonal(C)).sum(-1)[..., None, None] + 1e-200
    if (abs(C - adjoint(C)) > slack).any():
        raise ValueError("error_covariance must be Hermitian, as E[e e^H] is")
    try:
        np.linalg.cholesky(C + slack * np.eye(antennas))
    except np.linalg.LinAlgError:
        raise ValueError("error_covariance must be positive semidefinite") from None
    return C
